//! The linearised face equations C δu + D δû. On a hexahedron, running the kernel again is as fast
//! as reading C or K from memory, so neither is stored.

use super::fields::{plus_dot, zeros};
use super::kernel::Kernel;
use crate::element::{Lanes, Narrow, one_at_a_time, vectorized};
use crate::linear::block::Block;
use std::rc::Rc;

/// A run of batches with the same geometry and conditions shares them.
pub enum FaceRows {
    /// C. Then the trace matrix holds K.
    Formed(Block),
    /// The metrics and the face slopes.
    Implicit(Vec<Narrow>),
}

/// Applies [`FaceRows`] of one shape.
pub struct FaceProducts<'a, const D: usize> {
    kernel: Kernel<'a, D>,
    loaded: Option<Rc<FaceRows>>,
    /// (δu, δû)
    z: Vec<Lanes>,
}

impl FaceRows {
    /// Of the batch that the kernel has just evaluated.
    pub fn implicit<const D: usize>(kernel: &mut Kernel<D>) -> Self {
        let (n, m) = kernel.reference.sizes();
        let mut numbers = Vec::with_capacity(n * (D * D + 1) + m * (2 * D + 1));
        vectorized!({
            for_each_number(
                kernel,
                #[inline(always)]
                |it| numbers.push(it.narrow()),
            )
        });
        Self::Implicit(numbers)
    }
}

/// All that the face equations depend on, where no value is given.
#[inline(always)]
fn for_each_number<const D: usize>(kernel: &mut Kernel<D>, mut visit: impl FnMut(&mut Lanes)) {
    for node in &mut kernel.metrics.nodes {
        for entry in node.inverse.as_flattened_mut() {
            visit(entry);
        }
        visit(&mut node.inverse_det);
    }
    for (face, slope) in kernel.metrics.faces.iter_mut().zip(&mut kernel.face_slopes) {
        for d in 0..D {
            visit(&mut face.normal[d]);
            visit(&mut slope.by_q[d]);
        }
        visit(&mut slope.by_jump);
    }
}

impl<'a, const D: usize> FaceProducts<'a, D> {
    pub fn new(kernel: Kernel<'a, D>) -> Self {
        Self { z: zeros(kernel.residual.len()), kernel, loaded: None }
    }

    /// `flux = C u`
    #[inline(always)]
    pub fn of_cell(&mut self, rows: &Rc<FaceRows>, u: &[Lanes], flux: &mut [Lanes]) {
        if let FaceRows::Formed(c) = &**rows {
            return c.multiply(u, flux);
        }
        self.z[..u.len()].copy_from_slice(u);
        self.z[u.len()..].fill(Lanes::ZERO);
        self.apply(rows, flux);
    }

    /// `flux = K û = D û - C by_trace û`, for implicit rows.
    pub fn of_trace(
        &mut self,
        rows: &Rc<FaceRows>,
        by_trace: &Block,
        u_hat: &mut [Lanes],
        flux: &mut [Lanes],
    ) {
        vectorized!({
            let (u, own) = self.z.split_at_mut(self.kernel.q.len());
            // This takes a constant out of û, to which K is blind.
            by_trace.multiply_about_constant(0.0, u_hat, u);
            own.copy_from_slice(u_hat);
            for u in u {
                *u = -*u;
                one_at_a_time();
            }
        });
        self.apply(rows, flux);
    }

    fn apply(&mut self, rows: &Rc<FaceRows>, flux: &mut [Lanes]) {
        let FaceRows::Implicit(numbers) = &**rows else {
            unreachable!("formed rows have a matrix")
        };
        let kernel = &mut self.kernel;
        if self.loaded.as_ref().is_none_or(|loaded| !Rc::ptr_eq(loaded, rows)) {
            let mut next = 0;
            vectorized!({
                for_each_number(
                    kernel,
                    #[inline(always)]
                    |it| {
                        *it = numbers[next].into();
                        next += 1;
                    },
                )
            });
            self.loaded = Some(rows.clone());
        }
        kernel.find_q(&self.z);
        let trace = &kernel.reference.trace[0];
        vectorized!({
            for (k, slope) in kernel.face_slopes.iter().enumerate() {
                let q = trace.row(k, &kernel.q);
                flux[k] = plus_dot(slope.by_jump * kernel.jump[k], &slope.by_q, &q);
            }
        })
    }
}
