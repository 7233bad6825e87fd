//! The terms that keep angles, wall layers and faces within their limits.

use super::Angle;
use super::local::Local;
use crate::element::tensor::inverse;
use crate::element::{Matrix, Vector};
use std::f64::consts::PI;

#[derive(Clone, Copy, PartialEq)]
pub enum Limit {
    Stretch,
    Skew,
    Height,
    Gap,
}

/// By [`Limit`]: how far through its band the worst value in a cell is. Past 1 is too far.
pub type Excess = [f64; 4];

/// Where a penalty sets in, and the most that is allowed.
#[derive(Clone, Copy)]
pub struct Band {
    pub onset: f64,
    pub allowed: f64,
}

impl Band {
    /// For the logarithm of a factor.
    pub fn of_factor(limit: f64, width: f64) -> Self {
        let width = width.min(0.5 * limit.ln());
        Self { onset: limit.ln() - width, allowed: limit.ln() - 0.25 * width }
    }

    /// A cell that starts near or past the limit is left a little room, or it could not move.
    pub fn of_skew(limit: f64, before: f64) -> Self {
        Self {
            onset: (limit - 0.025).max(before + 0.001),
            allowed: (limit - 0.001).max(before + 0.0039),
        }
    }

    /// Notes a value in `excess`, and returns how far it is past the onset, if it is.
    #[inline(always)]
    pub fn past(&self, value: f64, excess: &mut f64) -> Option<f64> {
        let past = value - self.onset;
        (past > 0.0).then(|| {
            *excess = excess.max(past / (self.allowed - self.onset));
            past
        })
    }
}

impl<const D: usize> Angle<D> {
    /// Penalises the equiangle skew of this corner, where the background has the Jacobian `j0`.
    #[inline(always)]
    pub fn penalize(
        &self,
        local: &mut Local<D>,
        [f, j0]: [&Matrix<D>; 2],
        (band, weight): (Band, f64),
        excess: &mut f64,
    ) {
        let before = self.edges.map(|edge| j0 * edge);
        let [u, v] = before.map(|edge| f * edge);
        let lengths = [u.norm(), v.norm()];
        let (u, v) = (u / lengths[0], v / lengths[1]);
        let cos = u.dot(&v).clamp(-1.0, 1.0);
        let off = cos.acos() - self.ideal;
        let rate = if off > 0.0 { 1.0 / (PI - self.ideal) } else { -1.0 / self.ideal };
        if let Some(past) = band.past(rate * off, excess) {
            local.square(weight, past, || {
                let by_cos = (v - u * cos) * before[0].transpose() / lengths[0]
                    + (u - v * cos) * before[1].transpose() / lengths[1];
                by_cos * (-rate / (1.0 - cos * cos).sqrt().max(1e-7))
            });
        }
    }
}

/// What F does to a thin cell whose normal in the background is `n`.
pub struct Slab<const D: usize> {
    n: Vector<D>,
    f_inverse: Matrix<D>,
    /// The new normal, and the image of the old one over the new height.
    normal: Vector<D>,
    upright: Vector<D>,
    /// New over old.
    pub height: f64,
}

impl<const D: usize> Slab<D> {
    #[inline(always)]
    pub fn new(f: &Matrix<D>, n: Vector<D>) -> Self {
        let f_inverse = inverse(f);
        let across = f_inverse.transpose() * n;
        let height = 1.0 / across.norm();
        Self { n, f_inverse, normal: across * height, upright: f * n / height, height }
    }

    #[inline(always)]
    pub fn log_height_gradient(&self) -> Matrix<D> {
        self.normal * (self.f_inverse * self.normal).transpose()
    }

    /// Adds the square of the tangent of the angle by which the cell leans.
    #[inline(always)]
    pub fn add_lean(&self, local: &mut Local<D>, weight: f64) {
        for k in 0..D {
            let axis = Vector::<D>::from_fn(|i, _| f64::from(i == k));
            local.square(weight, self.upright[k] - self.normal[k], || {
                let turning = self.f_inverse * (axis - self.normal * self.normal[k]);
                axis * self.n.transpose() / self.height
                    - self.log_height_gradient() * self.upright[k]
                    + self.normal * turning.transpose()
            });
        }
    }
}
