//! A function of F at one point, with its gradient and a positive approximation of its Hessian.

use crate::element::Matrix;

pub struct Local<const D: usize> {
    pub value: f64,
    /// Otherwise only the value is found.
    pub has_derivatives: bool,
    pub gradient: Matrix<D>,
    /// `[r][s]` couples column r of F with column s.
    pub hessian: [[Matrix<D>; D]; D],
}

impl<const D: usize> Local<D> {
    #[inline(always)]
    pub fn new(has_derivatives: bool) -> Self {
        Self {
            value: 0.0,
            has_derivatives,
            gradient: Matrix::zeros(),
            hessian: [[Matrix::zeros(); D]; D],
        }
    }

    /// Adds a first and a second derivative along one direction.
    #[inline(always)]
    pub fn bend(&mut self, direction: &Matrix<D>, slope: f64, curvature: f64) {
        self.gradient += direction * slope;
        for r in 0..D {
            let scaled = direction.column(r) * curvature;
            for s in 0..D {
                self.hessian[r][s] += scaled * direction.column(s).transpose();
            }
        }
    }

    /// Adds `weight * residual²`, with the Hessian of Gauss and Newton.
    #[inline(always)]
    pub fn square(&mut self, weight: f64, residual: f64, gradient: impl FnOnce() -> Matrix<D>) {
        self.value += weight * residual * residual;
        if self.has_derivatives {
            self.bend(&gradient(), 2.0 * weight * residual, 2.0 * weight);
        }
    }
}
