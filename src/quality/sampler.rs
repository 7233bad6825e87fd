//! Positions and Jacobians of a batch of cells at given reference points.

use crate::element::{Lagrange, Lanes, Operator, Point, Shape, vectorized};
use crate::mesh::Mesh;
use std::ops::Range;

pub struct Sampler {
    values: Operator,
    slopes: [Operator; 2],
    /// The nodes, from the first.
    pub offsets: Vec<[Lanes; 2]>,
    origin: [Lanes; 2],
    /// `[point][reference direction][coordinate]`
    pub tangents: Vec<[[Lanes; 2]; 2]>,
    pub det: Vec<Lanes>,
}

impl Sampler {
    pub fn new(shape: Shape, degree: usize, points: &[Point]) -> Self {
        let basis = Lagrange::new(shape, degree);
        Self {
            values: Operator::new(basis.values(points).as_ref()),
            slopes: basis.gradients(points).map(|table| Operator::new(table.as_ref())),
            offsets: vec![Default::default(); basis.count()],
            origin: Default::default(),
            tangents: vec![Default::default(); points.len()],
            det: vec![Lanes::ZERO; points.len()],
        }
    }

    /// `points` are laid out like the mesh's own. Spare lanes repeat the last cell.
    pub fn load(&mut self, mesh: &Mesh, points: &[Point], cells: &Range<usize>) {
        vectorized!({
            self.origin = mesh.gather_nodes(points, cells, &mut self.offsets);
            for (k, det) in self.det.iter_mut().enumerate() {
                let (a, b) =
                    (self.slopes[0].row(k, &self.offsets), self.slopes[1].row(k, &self.offsets));
                self.tangents[k] = [a, b];
                *det = a[0] * b[1] - a[1] * b[0];
            }
        })
    }

    pub fn positions(&self, [x, y]: &mut [Vec<Lanes>; 2]) {
        vectorized!({
            for k in 0..self.det.len() {
                let offset = self.values.row(k, &self.offsets);
                (x[k], y[k]) = (self.origin[0] + offset[0], self.origin[1] + offset[1]);
            }
        })
    }
}
