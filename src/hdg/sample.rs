//! What callers read off a state: q and H at the mesh's nodes, and sizes of q.

use super::batch::Batch;
use super::discretization::{Discretization, State};
use super::fields::dot;
use super::kernel::Kernel;
use crate::element::point::side_of;
use crate::element::{Lanes, Operator, PerShape, Point, vectorized};
use crate::stopwatch::time;

/// The solution at a point.
#[derive(Clone, Copy)]
pub struct Values<const D: usize> {
    pub u: f64,
    pub q: Point<D>,
    /// `h[c][d]` is ∂q_c/∂x_d.
    pub h: [Point<D>; D],
}

impl<const D: usize> Discretization<'_, D> {
    /// Calls `visit` for each batch, with a kernel that has found its q, and its z.
    fn for_each_q(&self, state: &State, mut visit: impl FnMut(&Batch, &mut Kernel<D>, &[Lanes])) {
        let mut kernels = self.kernels();
        for batch in &self.batches {
            let (kernel, z) = (&mut kernels[batch.shape], &state.z[batch.unknowns.clone()]);
            kernel.load(batch);
            kernel.find_q(z);
            visit(batch, kernel, z);
        }
    }

    /// The largest change that a step makes to q, in cell widths. Collective.
    pub fn movement(&self, step: &State) -> f64 {
        let (_timer, mut largest) = (time("residual"), Lanes::ZERO);
        self.for_each_q(step, |batch, kernel, _| {
            let square = vectorized!({
                let mut square = Lanes::ZERO;
                for q in &kernel.q {
                    square = square.max(dot(q, q));
                }
                square
            });
            let square = Lanes::from_fn(|l| square[l] / side_of(batch.volume[l].powi(2), D));
            largest = largest.max(Lanes::from_fn(|l| {
                if square[l].is_nan() { f64::INFINITY } else { square[l] }
            }));
        });
        self.mesh.comm.max(largest.0.into_iter().fold(0.0, f64::max)).sqrt()
    }

    fn to_mesh_nodes(&self) -> PerShape<Operator> {
        self.mesh.per_shape(|shape| {
            Operator::new(self.references[shape].values(&shape.nodes(self.mesh.degree)).as_ref())
        })
    }

    /// q at the mesh's nodes, laid out like its points.
    pub fn displacement(&self, state: &State) -> Vec<Point<D>> {
        let (tables, mut values) = (self.to_mesh_nodes(), vec![[0.0; D]; self.mesh.points.len()]);
        self.for_each_q(state, |batch, kernel, _| {
            let first = self.mesh.span(batch.cells.start);
            vectorized!({
                for node in 0..first.len() {
                    let q = tables[batch.shape].row(node, &kernel.q);
                    for lane in 0..batch.cells.len() {
                        values[first.start + lane * first.len() + node] = q.map(|q| q[lane]);
                    }
                }
            })
        });
        values
    }

    /// At the mesh's nodes, laid out like its points.
    pub fn fields(&self, state: &State) -> Vec<Values<D>> {
        let zero = Values { u: 0.0, q: [0.0; D], h: [[0.0; D]; D] };
        let (tables, mut values) = (self.to_mesh_nodes(), vec![zero; self.mesh.points.len()]);
        self.for_each_q(state, |batch, kernel, z| {
            let (table, first) = (&tables[batch.shape], self.mesh.span(batch.cells.start));
            kernel.find_h();
            vectorized!({
                for node in 0..first.len() {
                    let (u, rest) = (table.dot(node, z), table.row(node, &kernel.fields));
                    for lane in 0..batch.cells.len() {
                        let (q, h) =
                            (rest.q.map(|q| q[lane]), rest.h.map(|row| row.map(|h| h[lane])));
                        values[first.start + lane * first.len() + node] =
                            Values { u: u[lane], q, h };
                    }
                }
            })
        });
        values
    }
}
