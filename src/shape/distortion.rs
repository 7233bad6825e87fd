//! The terms that depend on the singular values of F alone.
//!
//! To start from tangled cells, each is smoothed into a positive number, as det J is in Garanzha
//! and others, *Foldover-free maps in 50 lines of code*.

use super::local::Local;
use crate::element::tensor::{Svd, pairs};
use crate::element::{Matrix, Vector};

/// A positive stand-in for `x`, which it approaches as `smoothing` falls; and its logarithm's slope.
#[inline(always)]
pub fn positive(x: f64, smoothing: f64) -> (f64, f64) {
    if smoothing == 0.0 {
        return (x.max(0.0), 1.0 / x);
    }
    let root = (x * x + smoothing * smoothing).sqrt();
    let value = if x > 0.0 { (x + root) / 2.0 } else { smoothing * smoothing / (2.0 * (root - x)) };
    (value, 1.0 / root)
}

/// On a stretch above `onset`.
#[derive(Clone, Copy)]
pub struct Penalty {
    pub onset: f64,
    pub weight: f64,
}

pub struct Stretches<const D: usize> {
    pub svd: Svd<D>,
    /// The smoothed singular values, and the slopes of their logarithms.
    pub values: Vector<D>,
    rates: Vector<D>,
}

impl<const D: usize> Stretches<D> {
    #[inline(always)]
    pub fn new(f: &Matrix<D>, smoothing: f64) -> Self {
        let svd = Svd::new(f);
        let smoothed = svd.values.map(|value| positive(value, smoothing));
        Self { values: smoothed.map(|pair| pair.0), rates: smoothed.map(|pair| pair.1), svd }
    }

    /// Adds `weight * residual²` for a residual that is log det F plus a constant.
    #[inline(always)]
    pub fn add_size(&self, local: &mut Local<D>, weight: f64, residual: f64) {
        let Svd { u, v, .. } = &self.svd;
        local.square(weight, residual, || u * Matrix::from_diagonal(&self.rates) * v.transpose());
    }

    /// Adds about `weight` times the square of the angle by which F turns. Without it, a stretched
    /// mesh would rather buckle.
    #[inline(always)]
    pub fn add_rotation(&self, local: &mut Local<D>, weight: f64) {
        local.value += weight * (D as f64 - self.svd.u.dot(&self.svd.v));
        let wanted = local.has_derivatives;
        for (i, j) in pairs::<D>().filter(|_| wanted) {
            let twist = self.svd.mode(i, j) - self.svd.mode(j, i);
            let turning = twist / (self.values[i] + self.values[j]);
            local.bend(&turning, -weight * twist.trace(), 2.0 * weight);
        }
    }

    /// Adds the square of a step's strain to the Hessian alone.
    #[inline(always)]
    pub fn add_damping(&self, local: &mut Local<D>, weight: f64) {
        let strain = |i: usize, j: usize| self.svd.mode(i, j) * self.rates[j];
        for i in 0..D {
            local.bend(&strain(i, i), 0.0, weight);
        }
        for (i, j) in pairs::<D>() {
            local.bend(&(strain(i, j) + strain(j, i)), 0.0, weight / 2.0);
        }
    }

    /// For each ratio s of two singular values, adds `weight` (s + 1/s − 2), and for each of the
    /// `penalties` its weight times the square of how far log s is past its onset.
    #[inline(always)]
    pub fn add_distortion(&self, local: &mut Local<D>, weight: f64, penalties: [Penalty; 2]) {
        let (svd, mut slopes) = (&self.svd, Vector::<D>::zeros());
        let mut curvatures = Matrix::<D>::zeros();
        for (i, j) in pairs::<D>() {
            let (i, j) = if self.values[i] >= self.values[j] { (i, j) } else { (j, i) };
            let s = self.values[i] / self.values[j];
            // The derivatives are by log s.
            local.value += weight * (s + 1.0 / s - 2.0);
            let (mut slope, mut curvature) = (weight * (s - 1.0 / s), weight * (s + 1.0 / s));
            for Penalty { onset, weight } in
                penalties.into_iter().filter(|it| it.weight > 0.0 && s > it.onset)
            {
                let past = (s / onset).ln();
                local.value += weight * past * past;
                (slope, curvature) = (slope + 2.0 * weight * past, curvature + 2.0 * weight);
            }
            if local.has_derivatives {
                let shortening = svd.mode(j, j) * self.rates[j];
                local.bend(&(svd.mode(i, i) * self.rates[i] - shortening), slope, curvature);
                // The convex part of the curvature of log s itself.
                local.bend(&shortening, 0.0, slope);
                slopes[i] += slope * self.rates[i];
                slopes[j] -= slope * self.rates[j];
                curvatures[(i, j)] = curvature * self.rates[i] * self.rates[j];
            }
        }
        // Turning the singular vectors against each other, as in Smith, de Goes and Kim, *Analytic
        // eigensystems for isotropic distortion energies*.
        let wanted = local.has_derivatives;
        for (i, j) in pairs::<D>().filter(|_| wanted) {
            let gap = svd.values[i] - svd.values[j];
            let stiffness = match gap.abs() > 1e-6 * svd.values[i].abs() {
                true => (slopes[i] - slopes[j]) / gap,
                false => D as f64 * (curvatures[(i, j)] + curvatures[(j, i)]),
            };
            local.bend(&(svd.mode(i, j) + svd.mode(j, i)), 0.0, stiffness.max(0.0) / 2.0);
        }
    }
}
