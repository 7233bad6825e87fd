//! The derivatives of a batch's equations by z = (u, û).
//!
//! Each row comes from running the kernel's two linear steps backwards, so the matrices that take
//! z to q and H are never formed, and curved cells cost no more than straight ones.

use super::fields::{Fields, Symmetric, Vector, dot, plus_dot, scaled, zeros};
use super::kernel::{Kernel, test_exactly};
use super::reference::Reference;
use crate::element::{Lanes, Summable, vectorized};

/// The paper's blocks: cell equations `a` by u and `b` by û; face equations `c` by u and `d` by û.
pub struct Jacobian<const D: usize> {
    pub a: Vec<Lanes>,
    pub b: Vec<Lanes>,
    pub c: Vec<Lanes>,
    pub d: Vec<Lanes>,
    masses: [Vec<Fields<D>>; 2],
    row: Row<D>,
}

/// The derivatives of one equation by the kernel's intermediate values.
struct Row<const D: usize> {
    by_q: Vec<Vector<D>>,
    by_q_slope: Vec<Vector<D>>,
    by_h_lift: Vec<Symmetric<D>>,
    by_u_slope: Vec<Lanes>,
    by_q_lift: Vec<Vector<D>>,
}

impl<const D: usize> Jacobian<D> {
    pub fn new(reference: &Reference<D>) -> Self {
        let (n, m) = reference.sizes();
        Self {
            a: zeros(n * n),
            b: zeros(n * m),
            c: zeros(m * n),
            d: zeros(m * m),
            masses: reference.mass.products.scratch(),
            row: Row {
                by_q: zeros(n),
                by_q_slope: zeros(D * n),
                by_h_lift: zeros(n),
                by_u_slope: zeros(D * n),
                by_q_lift: zeros(n),
            },
        }
    }

    /// `a` and `b`, after [`Kernel::evaluate`] with a derivative.
    pub fn form_cell_rows(&mut self, kernel: &Kernel<D>) {
        let mass = &kernel.reference.mass;
        let ((n, m), row) = (kernel.reference.sizes(), &mut self.row);
        let masses = mass.products.apply(&kernel.slopes, &mut self.masses);
        for w in 0..n {
            let by_jump = &mut self.b[w * m..][..m];
            row.back_through_h(kernel, masses, &mass.entry[w * n..][..n], by_jump);
            row.back_through_q(kernel, &mut self.a[w * n..][..n], by_jump);
        }
    }

    /// `c` and `d`, which away from the boundary depend on the geometry alone.
    pub fn form_face_rows(&mut self, kernel: &Kernel<D>) {
        let ((n, m), row, trace) =
            (kernel.reference.sizes(), &mut self.row, &kernel.reference.trace[0]);
        for (k, slope) in kernel.face_slopes.iter().enumerate() {
            let by_jump = &mut self.d[k * m..][..m];
            vectorized!({
                row.by_q.fill(Summable::ZERO);
                for &(i, value) in trace.entries(k) {
                    row.by_q[i] = scaled(slope.by_q, Lanes::splat(value));
                }
                by_jump.fill(Lanes::ZERO);
                by_jump[k] = slope.by_jump;
            });
            row.back_through_q(kernel, &mut self.c[k * n..][..n], by_jump);
            by_jump[k] += slope.by_trace;
        }
        for rows in [&mut self.c, &mut self.d] {
            test_exactly(kernel.reference, &kernel.face_slopes, rows);
        }
    }
}

impl<const D: usize> Row<D> {
    /// The transpose of [`Kernel::find_h`]. `masses[entries[i]]` is the derivative by the fields
    /// at node `i`.
    fn back_through_h(
        &mut self,
        kernel: &Kernel<D>,
        masses: &[Fields<D>],
        entries: &[usize],
        by_jump: &mut [Lanes],
    ) {
        let Reference { derivative: [_, derivative], lift: [_, lift], .. } = kernel.reference;
        let n = entries.len();
        vectorized!({
            for (i, node) in kernel.metrics.nodes.iter().enumerate() {
                let (h, lifted) = (masses[entries[i]].h, &mut self.by_h_lift[i].0);
                for r in 0..D {
                    let slope = &mut self.by_q_slope[r * n + i];
                    for c in 0..D {
                        slope[c] = dot(&node.inverse[r], &h[c]);
                        if c <= r {
                            let both = if c == r { h[r][c] } else { h[r][c] + h[c][r] };
                            lifted[r][c] = both * node.inverse_det;
                        }
                    }
                }
            }
            for (i, by_q) in self.by_q.iter_mut().enumerate() {
                let (direct, through_h) =
                    (&masses[entries[i]].q, derivative.row(i, &self.by_q_slope));
                for d in 0..D {
                    by_q[d] = direct[d] + through_h[d];
                }
            }
            for (k, face) in kernel.metrics.faces.iter().enumerate() {
                let (lifted, mut sum) = (lift.row(k, &self.by_h_lift), Lanes::ZERO);
                for c in 0..D {
                    for d in 0..D {
                        if d <= c {
                            sum = sum.plus(face.penalty.0[c][d], lifted.0[c][d]);
                        }
                    }
                }
                by_jump[k] = sum;
            }
        })
    }

    /// The transpose of [`Kernel::find_q`]. The finished derivative by the jump is that by û.
    fn back_through_q(&mut self, kernel: &Kernel<D>, by_u: &mut [Lanes], by_jump: &mut [Lanes]) {
        let Reference { derivative: [_, derivative], trace: [_, trace], lift: [_, lift], .. } =
            kernel.reference;
        let n = by_u.len();
        vectorized!({
            for (i, node) in kernel.metrics.nodes.iter().enumerate() {
                let by_q = self.by_q[i];
                for r in 0..D {
                    self.by_u_slope[r * n + i] = dot(&node.inverse[r], &by_q);
                }
                self.by_q_lift[i] = scaled(by_q, node.inverse_det);
            }
            for (k, face) in kernel.metrics.faces.iter().enumerate() {
                by_jump[k] = plus_dot(by_jump[k], &face.normal, &lift.row(k, &self.by_q_lift));
            }
            for (i, by_u) in by_u.iter_mut().enumerate() {
                *by_u = derivative.dot(i, &self.by_u_slope) - trace.dot(i, by_jump);
            }
        })
    }
}
