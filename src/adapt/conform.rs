//! Turns displacements that jump between cells into a conforming mesh on its walls.

use super::shared_nodes::SharedNodes;
use super::spread::spread;
use crate::element::Point;
use crate::element::plane::{distance, minus, plus};
use crate::mesh::{Boundary, Mesh, Rule, Skeleton};

/// The moved nodes, laid out like the mesh's own. Collective.
pub fn conform(
    mesh: &Mesh,
    skeleton: &Skeleton,
    boundary: &Boundary,
    mut displacement: Vec<Point>,
) -> Vec<Point> {
    average(mesh, skeleton, boundary, &mut displacement);
    let mut snaps = Snaps::new(mesh, skeleton, boundary, &displacement);
    if spread(mesh, &mut displacement, |cell, face| snaps.of_face(cell, face)) {
        average(mesh, skeleton, boundary, &mut displacement);
        snaps = Snaps::new(mesh, skeleton, boundary, &displacement);
    }
    snaps.apply(&mut displacement);
    let mut points = displacement;
    points.iter_mut().zip(&mesh.points).for_each(|(d, &x)| *d = plus(x, 1.0, *d));
    if mesh.serendipity {
        (mesh.triangles..mesh.cells.len())
            .for_each(|cell| centre_quad(&mut points[mesh.span(cell)]));
    }
    points
}

/// The mesh's nodes with those of the boundary on their walls, if any was off. Collective.
pub fn fit_to_walls(mesh: &Mesh, boundary: &Boundary) -> Option<Vec<Point>> {
    let is_off = |(cell, face, side)| {
        let nodes = &mesh.points[mesh.span(cell)];
        let gap = |node: usize| distance(boundary.foot(side, nodes[node]).point, nodes[node]);
        let mut on_face = mesh.cells[cell].shape.face_nodes(mesh.degree, face);
        boundary.wall(side).rule == Rule::Slide
            && on_face.any(|node| gap(node) > 1e-8 * mesh.chord(cell, face))
    };
    let still = || vec![[0.0; 2]; mesh.points.len()];
    mesh.comm
        .any(mesh.boundary_faces().any(is_off))
        .then(|| conform(mesh, &Skeleton::new(mesh), boundary, still()))
}

/// Whether `points` keep held nodes in place, others on their walls, and seams matched. Collective.
pub fn is_conforming(mesh: &Mesh, boundary: &Boundary, points: &[Point]) -> bool {
    let displacement = points.iter().zip(&mesh.points).map(|(&to, &from)| minus(to, from));
    let conformed = conform(mesh, &Skeleton::new(mesh), boundary, displacement.collect());
    let has_changed = |cell: usize| {
        let allowed = 1e-7 * mesh.rough_area(cell).sqrt();
        mesh.span(cell).any(|node| distance(points[node], conformed[node]) > allowed)
    };
    !mesh.comm.any((0..mesh.cells.len()).any(has_changed))
}

/// The weight of a corner, and of a mid-side node, in the centre of an 8-node quadrilateral.
pub const SERENDIPITY: [f64; 2] = [-0.25, 0.5];

pub fn centre_quad(nodes: &mut [Point]) {
    let term = |sum, k: usize| plus(sum, SERENDIPITY[k / 4], minus(nodes[k], nodes[0]));
    nodes[8] = plus(nodes[0], 1.0, (1..8).fold([0.0; 2], term));
}

fn average(mesh: &Mesh, skeleton: &Skeleton, boundary: &Boundary, displacement: &mut [Point]) {
    let mut shared = SharedNodes::new(mesh, skeleton);
    for cell in 0..mesh.cells.len() {
        // A small cell has the least room for a compromise.
        let weight = 1.0 / mesh.rough_area(cell);
        for (&d, slot) in displacement[mesh.span(cell)].iter().zip(shared.slots(cell)) {
            shared.add(slot, weight, d);
        }
    }
    shared.sum_over_ranks();
    follow_thin_cells(&mut shared, boundary, displacement);
    for cell in 0..mesh.cells.len() {
        for (d, slot) in displacement[mesh.span(cell)].iter_mut().zip(shared.slots(cell)) {
            *d = shared.mean(slot).expect("its own cell has added to it");
        }
    }
}

/// A wall node sees only one side, so its mean is biased where the next node's is not. Across a
/// thin cell that bias can exceed the gap, so the wall node takes the next node's change instead.
fn follow_thin_cells(shared: &mut SharedNodes, boundary: &Boundary, displacement: &[Point]) {
    let (mesh, mut followers) = (shared.mesh, SharedNodes::new(shared.mesh, shared.skeleton));
    for (cell, face, _) in
        mesh.boundary_faces().filter(|face| boundary.wall(face.2).rule == Rule::Slide)
    {
        let Some([a, b]) = mesh.long_faces(cell).filter(|long| long.contains(&face)) else {
            continue;
        };
        let (shape, own) = (mesh.cells[cell].shape, &displacement[mesh.span(cell)]);
        let slots: Vec<usize> = shared.slots(cell).collect();
        let across: Vec<usize> = shape.face_nodes(mesh.degree, a + b - face).collect();
        for (node, &next) in shape.face_nodes(mesh.degree, face).zip(across.iter().rev()) {
            if let Some(mean) = shared.mean(slots[next]).filter(|_| node != next) {
                followers.add(slots[node], 1.0, plus(own[node], 1.0, minus(mean, own[next])));
            }
        }
    }
    followers.sum_over_ranks();
    shared.overrule(followers);
}

/// The changes that put boundary nodes on their walls, and held nodes back where they were.
struct Snaps<'a> {
    sliding: SharedNodes<'a>,
    /// Kept apart, because one face that holds a node overrules the other.
    held: SharedNodes<'a>,
}

impl<'a> Snaps<'a> {
    fn new(
        mesh: &'a Mesh,
        skeleton: &'a Skeleton,
        boundary: &Boundary,
        displacement: &[Point],
    ) -> Self {
        let [mut sliding, mut held] = [(); 2].map(|()| SharedNodes::new(mesh, skeleton));
        for (cell, face, side) in mesh.boundary_faces() {
            let (slots, start): (Vec<_>, _) = (held.slots(cell).collect(), mesh.span(cell).start);
            for node in mesh.cells[cell].shape.face_nodes(mesh.degree, face) {
                let (x, d) = (mesh.points[start + node], displacement[start + node]);
                let moved = plus(x, 1.0, d);
                if boundary.holds(side, x, mesh.chord(cell, face)) {
                    held.add(slots[node], 1.0, d.map(|d| -d));
                } else if boundary.wall(side).rule == Rule::Slide {
                    sliding.add(
                        slots[node],
                        1.0,
                        minus(boundary.foot(side, moved).on_wall(), moved),
                    );
                }
            }
        }
        sliding.sum_over_ranks();
        held.sum_over_ranks();
        Self { sliding, held }
    }

    fn at(&self, slot: usize) -> Option<Point> {
        self.held.mean(slot).or_else(|| self.sliding.mean(slot))
    }

    fn of_face(&self, cell: usize, face: usize) -> Vec<Point> {
        let (mesh, slots): (_, Vec<_>) = (self.held.mesh, self.held.slots(cell).collect());
        let nodes = mesh.cells[cell].shape.face_nodes(mesh.degree, face);
        nodes.map(|node| self.at(slots[node]).unwrap_or_default()).collect()
    }

    fn apply(&self, displacement: &mut [Point]) {
        let Self { sliding, held } = self;
        for (cell, vertices) in held.skeleton.cell_vertices.iter().enumerate() {
            if vertices.iter().any(|&vertex| self.at(vertex as usize).is_some()) {
                for (d, slot) in displacement[held.mesh.span(cell)].iter_mut().zip(held.slots(cell))
                {
                    let slid = plus(*d, 1.0, sliding.mean(slot).unwrap_or_default());
                    *d = if held.mean(slot).is_some() { [0.0; 2] } else { slid };
                }
            }
        }
    }
}
