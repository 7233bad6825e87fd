//! The derivatives of a function of the Jacobian at one point.

use crate::element::Lanes;
use crate::element::columns::{Columns, add, add_outer, zeros};
use crate::element::vectorized;

/// For a batch of cells. The Hessian is a positive approximation.
#[derive(Clone)]
pub struct Local<const D: usize> {
    pub gradient: Columns<D>,
    /// `[r][t]` has the rows of column r of the Jacobian, and the columns of its column t.
    pub hessian: [[Columns<D>; D]; D],
}

impl<const D: usize> Local<D> {
    pub fn new() -> Self {
        Self { gradient: zeros(), hessian: [[zeros(); D]; D] }
    }

    /// Adds the derivatives of `weight * residual²`, with the Hessian of Gauss and Newton.
    #[inline(never)]
    pub fn add_square(&mut self, weight: Lanes, residual: Lanes, gradient: &Columns<D>) {
        vectorized!({
            for r in 0..D {
                add(&mut self.gradient[r], weight * residual * 2.0, &gradient[r]);
                for t in 0..D {
                    add_outer(&mut self.hessian[r][t], weight * 2.0, &gradient[r], &gradient[t]);
                    crate::element::one_at_a_time();
                }
            }
        })
    }
}
