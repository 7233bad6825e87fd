//! Turns displacements that jump between cells into a conforming mesh on its walls.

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
    average(mesh, skeleton, &mut displacement);
    let mut snaps = Snaps::new(mesh, skeleton, boundary, &displacement);
    if spread(mesh, &mut displacement, |cell, face| snaps.of_face(cell, face)) {
        average(mesh, skeleton, &mut displacement);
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

/// The weight of a corner, and of a mid-side node, in the centre of an 8-node quadrilateral.
pub const SERENDIPITY: [f64; 2] = [-0.25, 0.5];

pub fn centre_quad(nodes: &mut [Point]) {
    let term = |sum, k: usize| plus(sum, SERENDIPITY[k / 4], minus(nodes[k], nodes[0]));
    nodes[8] = plus(nodes[0], 1.0, (1..8).fold([0.0; 2], term));
}

fn average(mesh: &Mesh, skeleton: &Skeleton, displacement: &mut [Point]) {
    let mut shared = SharedNodes::new(mesh, skeleton);
    for cell in 0..mesh.cells.len() {
        // A small cell has the least room for a compromise.
        let weight = 1.0 / mesh.rough_area(cell);
        for (&d, slot) in displacement[mesh.span(cell)].iter().zip(shared.slots(cell)) {
            shared.add(slot, weight, d);
        }
    }
    shared.sum_over_ranks();
    for cell in 0..mesh.cells.len() {
        for (d, slot) in displacement[mesh.span(cell)].iter_mut().zip(shared.slots(cell)) {
            *d = shared.mean(slot).expect("its own cell has added to it");
        }
    }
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

/// A weighted mean for each node of a vertex or a face.
struct SharedNodes<'a> {
    mesh: &'a Mesh,
    skeleton: &'a Skeleton,
    /// (weighted x, weighted y, weight) of the vertices, then of each face's inner nodes.
    sums: Vec<[f64; 3]>,
}

impl<'a> SharedNodes<'a> {
    fn new(mesh: &'a Mesh, skeleton: &'a Skeleton) -> Self {
        let count = skeleton.vertices.ids.len() + skeleton.faces.ids.len() * (mesh.degree - 1);
        Self { mesh, skeleton, sums: vec![[0.0; 3]; count] }
    }

    /// The place of each of a cell's nodes, up to its interior ones.
    fn slots(&self, cell: usize) -> impl Iterator<Item = usize> + use<> {
        let (skeleton, per_face) = (self.skeleton, self.mesh.degree - 1);
        let (own, mut slots) = (&self.mesh.cells[cell], [0; 4 * crate::element::MAX_DEGREE]);
        let faces = own.shape.faces();
        for face in 0..faces {
            slots[face] = skeleton.cell_vertices[cell][face] as usize;
            let first =
                skeleton.vertices.ids.len() + skeleton.cell_faces[cell][face] as usize * per_face;
            for k in 0..per_face {
                slots[faces + face * per_face + k] =
                    first + if own.glued.reversed[face] { per_face - 1 - k } else { k };
            }
        }
        slots.into_iter().take(faces * self.mesh.degree)
    }

    fn add(&mut self, slot: usize, weight: f64, [x, y]: Point) {
        let sum = &mut self.sums[slot];
        *sum = [sum[0] + weight * x, sum[1] + weight * y, sum[2] + weight];
    }

    fn sum_over_ranks(&mut self) {
        let (vertices, faces) = self.sums.split_at_mut(self.skeleton.vertices.ids.len());
        self.skeleton.vertices.halo.sum(vertices.as_flattened_mut(), 3);
        self.skeleton.faces.halo.sum(faces.as_flattened_mut(), 3 * (self.mesh.degree - 1));
    }

    fn mean(&self, slot: usize) -> Option<Point> {
        let [x, y, weight] = self.sums[slot];
        (weight > 0.0).then(|| [x / weight, y / weight])
    }
}
