//! Turns displacements that jump between cells into a conforming mesh on its walls.

use crate::element::plane::{distance, minus, plus};
use crate::element::{PerShape, Point, Shape, line_basis};
use crate::mesh::{Boundary, Mesh, Rule, Skeleton};

/// The moved nodes, laid out like the mesh's own. Collective.
pub fn conform(
    mesh: &Mesh,
    skeleton: &Skeleton,
    boundary: &Boundary,
    mut displacement: Vec<Point>,
) -> Vec<Point> {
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
    snap_to_walls(shared, boundary, &mut displacement);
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

fn snap_to_walls(mut corrections: SharedNodes, boundary: &Boundary, displacement: &mut [Point]) {
    let mesh = corrections.mesh;
    corrections.clear();
    // Held nodes gather their votes apart, because one such vote overrules all others.
    let mut held = SharedNodes::new(mesh, corrections.skeleton);
    for (cell, face, side) in mesh.boundary_faces() {
        let (slots, start): (Vec<_>, _) =
            (corrections.slots(cell).collect(), mesh.span(cell).start);
        for node in mesh.cells[cell].shape.face_nodes(mesh.degree, face) {
            let x = mesh.points[start + node];
            let moved = plus(x, 1.0, displacement[start + node]);
            if boundary.holds(side, x, mesh.chord(cell, face)) {
                held.add(slots[node], 1.0, [0.0; 2]);
            } else if boundary.wall(side).rule == Rule::Slide {
                corrections.add(
                    slots[node],
                    1.0,
                    minus(boundary.foot(side, moved).on_wall(), moved),
                );
            }
        }
    }
    corrections.sum_over_ranks();
    held.sum_over_ranks();

    let blends = PerShape::new(|shape| blends(shape, mesh.degree));
    let mut changes = Vec::new();
    for cell in 0..mesh.cells.len() {
        let (shape, nodes) = (mesh.cells[cell].shape, &mut displacement[mesh.span(cell)]);
        let touched = |slot| held.mean(slot).or(corrections.mean(slot)).is_some();
        if !corrections.slots(cell).take(shape.faces()).any(touched) {
            continue;
        }
        changes.clear();
        changes.extend(corrections.slots(cell).zip(&*nodes).map(
            |(slot, d)| match held.mean(slot) {
                Some(_) => d.map(|d| -d),
                None => corrections.mean(slot).unwrap_or_default(),
            },
        ));
        nodes.iter_mut().zip(&changes).for_each(|(d, &change)| *d = plus(*d, 1.0, change));
        for &(face, inner, node, weight) in &blends[shape] {
            if mesh.cells[cell].sides[face].is_some() {
                nodes[inner] = plus(nodes[inner], weight, changes[node]);
            }
        }
    }
}

/// (face, interior node, face node, weight): how a face's bulge fades into its cell. Without
/// that, a cell of high degree would lose its order of accuracy.
fn blends(shape: Shape, degree: usize) -> Vec<(usize, usize, usize, f64)> {
    let line: Vec<f64> = (0..=degree).map(|k| k as f64 / degree as f64).collect();
    let mut entries = Vec::new();
    for (inner, [x, y]) in shape.nodes(degree).into_iter().enumerate().skip(shape.faces() * degree)
    {
        for face in 0..shape.faces() {
            let (t, fade) = match shape {
                Shape::Quad => [(x, 1.0 - y), (y, x), (1.0 - x, y), (1.0 - y, 1.0 - x)][face],
                Shape::Triangle => {
                    let [from, to] = [face, face + 1].map(|corner| [1.0 - x - y, x, y][corner % 3]);
                    let t = (1.0 + to - from) / 2.0;
                    (t, from * to / (t * (1.0 - t)))
                }
            };
            for (k, node) in shape.face_nodes(degree, face).enumerate() {
                let chord = if k == 0 {
                    1.0 - t
                } else if k == degree {
                    t
                } else {
                    0.0
                };
                entries.push((face, inner, node, fade * (line_basis(&line, k, t) - chord)));
            }
        }
    }
    entries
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

    fn clear(&mut self) {
        self.sums = vec![[0.0; 3]; self.sums.len()];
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
