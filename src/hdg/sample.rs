//! What callers read off a state: q and H at the mesh's nodes, and sizes of q.

use super::discretization::{Batch, Discretization, State};
use super::kernel::Kernel;
use crate::element::{Lanes, Operator, PerShape, Point, vectorized};
use crate::stopwatch::time;

impl Discretization<'_> {
    /// Calls `visit` for each batch, with a kernel that has found its q, and its z.
    fn for_each_q(&self, state: &State, mut visit: impl FnMut(&Batch, &mut Kernel, &[Lanes])) {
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
                for &[x, y] in &kernel.q {
                    square = square.max(x * x + y * y);
                }
                square / batch.area
            });
            largest = largest.max(Lanes::from_fn(|l| {
                if square[l].is_nan() { f64::INFINITY } else { square[l] }
            }));
        });
        self.mesh.comm.max(largest.0.into_iter().fold(0.0, f64::max)).sqrt()
    }

    fn to_mesh_nodes(&self) -> PerShape<Operator> {
        PerShape::of_dimension(2, |shape| {
            Operator::new(self.references[shape].values(&shape.nodes(self.mesh.degree)).as_ref())
        })
    }

    /// q at the mesh's nodes, laid out like its points.
    pub fn displacement(&self, state: &State) -> Vec<Point> {
        let (tables, mut values) = (self.to_mesh_nodes(), vec![[0.0; 2]; self.mesh.points.len()]);
        self.for_each_q(state, |batch, kernel, _| {
            let first = self.mesh.span(batch.cells.start);
            vectorized!({
                for node in 0..first.len() {
                    let [x, y] = tables[batch.shape].row(node, &kernel.q);
                    for lane in 0..batch.cells.len() {
                        values[first.start + lane * first.len() + node] = [x[lane], y[lane]];
                    }
                }
            })
        });
        values
    }

    /// u, q₀, q₁, H₀₀, H₀₁, H₁₀ and H₁₁ at the mesh's nodes, laid out like its points.
    pub fn fields(&self, state: &State) -> Vec<[f64; 7]> {
        let (tables, mut values) = (self.to_mesh_nodes(), vec![[0.0; 7]; self.mesh.points.len()]);
        self.for_each_q(state, |batch, kernel, z| {
            let (table, first) = (&tables[batch.shape], self.mesh.span(batch.cells.start));
            kernel.find_h();
            vectorized!({
                for node in 0..first.len() {
                    let (u, rest) = (table.dot(node, z), table.row(node, &kernel.fields));
                    for lane in 0..batch.cells.len() {
                        let field = |k: usize| if k == 0 { u[lane] } else { rest[k - 1][lane] };
                        values[first.start + lane * first.len() + node] =
                            std::array::from_fn(field);
                    }
                }
            })
        });
        values
    }
}
