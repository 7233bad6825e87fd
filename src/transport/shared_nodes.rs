//! A weighted mean for each node that cells share: those of vertices and faces.

use crate::element::{MAX_DEGREE, Point};
use crate::mesh::{Mesh, Skeleton};

pub struct SharedNodes<'a> {
    pub mesh: &'a Mesh,
    pub skeleton: &'a Skeleton,
    /// (weighted x, weighted y, weight) of the vertices, then of each face's inner nodes.
    sums: Vec<[f64; 3]>,
}

impl<'a> SharedNodes<'a> {
    pub fn new(mesh: &'a Mesh, skeleton: &'a Skeleton) -> Self {
        let count = skeleton.vertices.ids.len() + skeleton.faces.ids.len() * (mesh.degree - 1);
        Self { mesh, skeleton, sums: vec![[0.0; 3]; count] }
    }

    /// The place of each of a cell's nodes, up to its interior ones.
    pub fn slots(&self, cell: usize) -> impl Iterator<Item = usize> + use<> {
        let (skeleton, per_face) = (self.skeleton, self.mesh.degree - 1);
        let (own, mut slots) = (&self.mesh.cells[cell], [0; 4 * MAX_DEGREE]);
        let faces = own.shape.face_count();
        for face in 0..faces {
            slots[face] = skeleton.cell_vertices[cell][face] as usize;
            let first =
                skeleton.vertices.ids.len() + skeleton.cell_faces[cell][face] as usize * per_face;
            for k in 0..per_face {
                slots[faces + face * per_face + k] = first
                    + if own.glued().face_orientation(face) == 1 { per_face - 1 - k } else { k };
            }
        }
        slots.into_iter().take(faces * self.mesh.degree)
    }

    pub fn add(&mut self, slot: usize, weight: f64, [x, y]: Point) {
        let sum = &mut self.sums[slot];
        *sum = [sum[0] + weight * x, sum[1] + weight * y, sum[2] + weight];
    }

    pub fn sum_over_ranks(&mut self) {
        let (vertices, faces) = self.sums.split_at_mut(self.skeleton.vertices.ids.len());
        self.skeleton.vertices.halo.sum(vertices.as_flattened_mut(), 3);
        self.skeleton.faces.halo.sum(faces.as_flattened_mut(), 3 * (self.mesh.degree - 1));
    }

    pub fn mean(&self, slot: usize) -> Option<Point> {
        let [x, y, weight] = self.sums[slot];
        (weight > 0.0).then(|| [x / weight, y / weight])
    }

    /// Takes the means of `other`, wherever it has any.
    pub fn overrule(&mut self, other: Self) {
        self.sums
            .iter_mut()
            .zip(other.sums)
            .filter(|(_, new)| new[2] > 0.0)
            .for_each(|(old, new)| *old = new);
    }
}
