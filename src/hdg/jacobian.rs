//! The derivatives of a batch's equations by z = (u, û).
//!
//! Each row comes from running the kernel's two linear steps backwards, so the matrices that take
//! z to q and H are never formed, and curved cells cost no more than straight ones.

use super::kernel::{Fields, Kernel};
use super::metrics::Pair;
use super::reference::Reference;
use crate::element::{Lanes, vectorized};

/// The paper's blocks: cell equations `a` by u and `b` by û; face equations `c` by u and `d` by û.
pub struct Jacobian {
    pub a: Vec<Lanes>,
    pub b: Vec<Lanes>,
    pub c: Vec<Lanes>,
    pub d: Vec<Lanes>,
    masses: [Vec<Fields>; 2],
    row: Row,
}

/// The derivatives of one equation by the kernel's intermediate values.
struct Row {
    by_q: Vec<Pair>,
    by_q_slope: Vec<Pair>,
    by_h_lift: Vec<[Lanes; 3]>,
    by_u_slope: Vec<Lanes>,
    by_q_lift: Vec<Pair>,
}

impl Jacobian {
    pub fn new(reference: &Reference) -> Self {
        let (n, m) = reference.sizes();
        let zeros = |count| vec![Lanes::ZERO; count];
        let longest = reference.mass.factors.iter().map(|factor| factor.row_count()).max();
        Self {
            a: zeros(n * n),
            b: zeros(n * m),
            c: zeros(m * n),
            d: zeros(m * m),
            masses: [(); 2].map(|()| vec![Fields::default(); longest.unwrap_or(0)]),
            row: Row {
                by_q: vec![Pair::default(); n],
                by_q_slope: vec![Pair::default(); 2 * n],
                by_h_lift: vec![Default::default(); n],
                by_u_slope: zeros(2 * n),
                by_q_lift: vec![Pair::default(); n],
            },
        }
    }

    /// `a` and `b`, after [`Kernel::evaluate`] with a derivative.
    pub fn form_cell_rows(&mut self, kernel: &Kernel) {
        let mass = &kernel.reference.mass;
        let ((n, m), row) = (kernel.reference.sizes(), &mut self.row);
        let [masses, spare] = &mut self.masses;
        vectorized!({
            mass.factors[0].apply(&kernel.slopes, masses);
            for factor in &mass.factors[1..] {
                factor.apply(masses, spare);
                std::mem::swap(masses, spare);
            }
        });
        for w in 0..n {
            let by_jump = &mut self.b[w * m..][..m];
            row.back_through_h(kernel, masses, &mass.entry[w * n..][..n], by_jump);
            row.back_through_q(kernel, &mut self.a[w * n..][..n], by_jump);
        }
    }

    /// `c` and `d`, which away from the boundary depend on the geometry alone.
    pub fn form_face_rows(&mut self, kernel: &Kernel) {
        let ((n, m), row, trace) =
            (kernel.reference.sizes(), &mut self.row, &kernel.reference.trace[0]);
        for (k, slope) in kernel.face_slopes.iter().enumerate() {
            let by_jump = &mut self.d[k * m..][..m];
            vectorized!({
                row.by_q.fill(Pair::default());
                for &(i, value) in trace.entries(k) {
                    row.by_q[i] = [slope.by_q[0] * value, slope.by_q[1] * value];
                }
                by_jump.fill(Lanes::ZERO);
                by_jump[k] = slope.by_jump;
            });
            row.back_through_q(kernel, &mut self.c[k * n..][..n], by_jump);
            by_jump[k] += slope.by_trace;
        }
    }
}

impl Row {
    /// The transpose of [`Kernel::find_h`]. `masses[entries[i]]` is the derivative by the fields
    /// at node `i`.
    fn back_through_h(
        &mut self,
        kernel: &Kernel,
        masses: &[Fields],
        entries: &[usize],
        by_jump: &mut [Lanes],
    ) {
        let Reference { derivative: [_, derivative], lift: [_, lift], .. } = kernel.reference;
        let n = entries.len();
        vectorized!({
            for (i, node) in kernel.metrics.nodes.iter().enumerate() {
                let [_, _, h00, h01, h10, h11] = masses[entries[i]];
                for (r, [x, y]) in node.inverse.into_iter().enumerate() {
                    self.by_q_slope[r * n + i] = [(x * h00).plus(y, h01), (x * h10).plus(y, h11)];
                }
                let scale = node.inverse_det;
                self.by_h_lift[i] = [h00 * scale, (h01 + h10) * scale, h11 * scale];
            }
            for (i, by_q) in self.by_q.iter_mut().enumerate() {
                let (direct, through_h) =
                    (&masses[entries[i]], derivative.row(i, &self.by_q_slope));
                *by_q = [direct[0] + through_h[0], direct[1] + through_h[1]];
            }
            for (k, face) in kernel.metrics.faces.iter().enumerate() {
                let ([xx, xy, yy], lifted) = (face.penalty, lift.row(k, &self.by_h_lift));
                by_jump[k] = (xx * lifted[0]).plus(xy, lifted[1]).plus(yy, lifted[2]);
            }
        })
    }

    /// The transpose of [`Kernel::find_q`]. The finished derivative by the jump is that by û.
    fn back_through_q(&mut self, kernel: &Kernel, by_u: &mut [Lanes], by_jump: &mut [Lanes]) {
        let Reference { derivative: [_, derivative], trace: [_, trace], lift: [_, lift], .. } =
            kernel.reference;
        let n = by_u.len();
        vectorized!({
            for (i, node) in kernel.metrics.nodes.iter().enumerate() {
                let by_q = self.by_q[i];
                for (r, [x, y]) in node.inverse.into_iter().enumerate() {
                    self.by_u_slope[r * n + i] = (x * by_q[0]).plus(y, by_q[1]);
                }
                self.by_q_lift[i] = [by_q[0] * node.inverse_det, by_q[1] * node.inverse_det];
            }
            for (k, face) in kernel.metrics.faces.iter().enumerate() {
                let lifted = lift.row(k, &self.by_q_lift);
                by_jump[k] =
                    by_jump[k].plus(face.normal[0], lifted[0]).plus(face.normal[1], lifted[1]);
            }
            for (i, by_u) in by_u.iter_mut().enumerate() {
                *by_u = derivative.dot(i, &self.by_u_slope) - trace.dot(i, by_jump);
            }
        })
    }
}
