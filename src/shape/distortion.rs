//! The terms that depend on the singular values of F alone, and on its rotation.
//!
//! To start from tangled cells, each value is smoothed into a positive number, as det J is in
//! Garanzha and others, *Foldover-free maps in 50 lines of code*.

use super::local::Local;
use super::svd::Svd;
use crate::element::columns::{Columns, dot, times, times_transposed, transposed_image, zeros};
use crate::element::tensor::pairs;
use crate::element::vectorized;
use crate::element::{Lanes, one_at_a_time};

/// A positive stand-in for `x`, which it approaches as `smoothing` falls; and its logarithm's slope.
#[inline(always)]
pub fn positive(x: Lanes, smoothing: Option<Lanes>) -> (Lanes, Lanes) {
    let Some(smoothing) = smoothing else { return (x.max(Lanes::ZERO), x.recip()) };
    let root = (x * x).plus(smoothing, smoothing).sqrt();
    (x.if_above(Lanes::ZERO, x + root, smoothing * smoothing / (root - x)) * 0.5, root.recip())
}

/// On a stretch above `onset`.
#[derive(Clone, Copy)]
pub struct Penalty {
    pub onset: f64,
    pub weight: Lanes,
}

/// Derivatives by F along its modes uᵢ vⱼᵀ, most of which are not coupled.
pub struct Modal<const D: usize> {
    /// `[i][j]`, along one mode.
    slopes: Columns<D>,
    curvatures: Columns<D>,
    /// `[i][j]` for i < j: between the modes (i, i) and (j, j), and between (i, j) and (j, i).
    stretching: Columns<D>,
    shearing: Columns<D>,
}

impl<const D: usize> Modal<D> {
    /// With this curvature along every direction.
    #[inline(always)]
    pub fn new(curvature: Lanes) -> Self {
        Self {
            slopes: zeros(),
            curvatures: [[curvature; D]; D],
            stretching: zeros(),
            shearing: zeros(),
        }
    }

    /// Adds a second derivative along `a` times the mode (i, j) plus `b` times the mode (j, i).
    #[inline(always)]
    fn shear(&mut self, [i, j]: [usize; 2], [a, b]: [Lanes; 2], curvature: Lanes) {
        self.curvatures[i][j] += curvature * a * a;
        self.curvatures[j][i] += curvature * b * b;
        self.shearing[i][j] += curvature * a * b;
    }

    /// The same derivatives by the Jacobian, for a background whose own has the inverse transpose
    /// `dual`.
    #[inline(never)]
    pub fn write(&self, Svd { u, v, .. }: &Svd<D>, dual: &Columns<D>, local: &mut Local<D>) {
        vectorized!({
            let mut w = *v;
            for k in 0..D {
                w[k] = transposed_image(dual, &v[k]);
            }
            local.gradient = times_transposed(&times_transposed(u, &self.slopes), &w);
            for r in 0..D {
                for t in 0..=r {
                    let mut inner = zeros::<D>();
                    for i in 0..D {
                        for k in 0..D {
                            inner[i][i] =
                                inner[i][i].plus(self.curvatures[i][k], w[k][r] * w[k][t]);
                        }
                    }
                    for (i, j) in pairs::<D>() {
                        let (forth, back) = (w[i][r] * w[j][t], w[j][r] * w[i][t]);
                        inner[j][i] =
                            (self.stretching[i][j] * forth).plus(self.shearing[i][j], back);
                        inner[i][j] =
                            (self.stretching[i][j] * back).plus(self.shearing[i][j], forth);
                    }
                    let block = times_transposed(&times(u, &inner), u);
                    for i in 0..D {
                        for j in 0..D {
                            local.hessian[t][r][i][j] = block[j][i];
                        }
                    }
                    local.hessian[r][t] = block;
                    one_at_a_time();
                }
            }
        })
    }
}

/// Each `add_` method adds its term's derivatives, if they are wanted, and returns its value.
#[derive(Clone)]
pub struct Stretches<const D: usize> {
    pub svd: Svd<D>,
    /// The smoothed singular values, and the slopes of their logarithms.
    values: [Lanes; D],
    rates: [Lanes; D],
}

impl<const D: usize> Stretches<D> {
    #[inline(always)]
    pub fn new(f: &Columns<D>, smoothing: Option<Lanes>) -> Self {
        let svd = Svd::new(f);
        let (mut values, mut rates) = (svd.values, svd.values);
        for k in 0..D {
            (values[k], rates[k]) = positive(svd.values[k], smoothing);
        }
        Self { svd, values, rates }
    }

    #[inline(always)]
    pub fn log_det(&self) -> Lanes {
        let mut det = self.values[0];
        for k in 1..D {
            det = det * self.values[k];
        }
        det.ln()
    }

    /// The least value before it was smoothed, and the greatest ratio of two after.
    #[inline(always)]
    pub fn extremes(&self) -> (Lanes, Lanes) {
        let (mut raw, mut least, mut most) = (self.svd.values[0], self.values[0], self.values[0]);
        for k in 1..D {
            raw = raw.min(self.svd.values[k]);
            (least, most) = (least.min(self.values[k]), most.max(self.values[k]));
        }
        (raw, most / least)
    }

    /// `weight * residual²`, for a residual that is log det F plus a constant.
    #[inline(always)]
    pub fn add_size(&self, modal: Option<&mut Modal<D>>, weight: Lanes, residual: Lanes) -> Lanes {
        if let Some(modal) = modal {
            for k in 0..D {
                modal.slopes[k][k] += weight * residual * self.rates[k] * 2.0;
                modal.curvatures[k][k] += weight * self.rates[k] * self.rates[k] * 2.0;
            }
            for (i, j) in pairs::<D>() {
                modal.stretching[i][j] += weight * self.rates[i] * self.rates[j] * 2.0;
            }
        }
        weight * residual * residual
    }

    /// About `weight` times the square of the angle by which F turns. Without it, a stretched mesh
    /// would rather buckle.
    #[inline(always)]
    pub fn add_rotation(&self, modal: Option<&mut Modal<D>>, weight: Lanes) -> Lanes {
        let Svd { u, v, .. } = &self.svd;
        if let Some(modal) = modal {
            for (i, j) in pairs::<D>() {
                let rate = (self.values[i] + self.values[j]).recip();
                let slope = weight * rate * (dot(&u[j], &v[i]) - dot(&u[i], &v[j]));
                modal.slopes[i][j] += slope;
                modal.slopes[j][i] -= slope;
                modal.shear([i, j], [rate, -rate], weight * 2.0);
            }
        }
        let mut turn = Lanes::splat(D as f64);
        for k in 0..D {
            turn -= dot(&u[k], &v[k]);
        }
        weight * turn
    }

    /// Adds the square of a step's strain to the Hessian alone.
    #[inline(always)]
    pub fn damp(&self, modal: &mut Modal<D>, weight: Lanes) {
        for k in 0..D {
            modal.curvatures[k][k] += weight * self.rates[k] * self.rates[k];
        }
        for (i, j) in pairs::<D>() {
            modal.shear([i, j], [self.rates[j], self.rates[i]], weight * 0.5);
        }
    }

    /// For each ratio s of two singular values: `weight` (s + 1/s − 2), and for each of the
    /// `penalties` its weight times the square of how far log s is past its onset.
    #[inline(never)]
    pub fn add_distortion(
        &self,
        mut modal: Option<&mut Modal<D>>,
        weight: Lanes,
        penalties: &[Penalty; 2],
    ) -> Lanes {
        vectorized!({
            let (values, rates) = (&self.values, &self.rates);
            let (mut value, mut slopes, mut couplings) =
                (Lanes::ZERO, [Lanes::ZERO; D], zeros::<D>());
            for (i, j) in pairs::<D>() {
                let (up, down) = (values[i] / values[j], values[j] / values[i]);
                value += weight * (up + down - 2.0);
                // The derivatives are by log s.
                let s = up.max(down);
                let (mut slope, mut curvature) =
                    (weight * (s - up.min(down)), weight * (up + down));
                for &Penalty { onset, weight } in penalties {
                    if s.any_above(Lanes::splat(onset)) {
                        let past = (s / onset).ln().max(Lanes::ZERO);
                        value += weight * past * past;
                        slope += weight * past * 2.0;
                        curvature += past.if_above(Lanes::ZERO, weight * 2.0, Lanes::ZERO);
                    }
                }
                if let Some(modal) = &mut modal {
                    let signed = down.if_above(up, -slope, slope);
                    slopes[i] += signed * rates[i];
                    slopes[j] -= signed * rates[j];
                    // The shorter one also gets the convex part of the curvature of log s itself.
                    modal.curvatures[i][i] +=
                        (curvature - signed.min(Lanes::ZERO)) * rates[i] * rates[i];
                    modal.curvatures[j][j] +=
                        (curvature + signed.max(Lanes::ZERO)) * rates[j] * rates[j];
                    couplings[i][j] = curvature * rates[i] * rates[j];
                    modal.stretching[i][j] -= couplings[i][j];
                }
            }
            if let Some(modal) = modal {
                for k in 0..D {
                    modal.slopes[k][k] += slopes[k];
                }
                // Turning the singular vectors against each other, as in Smith, de Goes and Kim,
                // *Analytic eigensystems for isotropic distortion energies*.
                for (i, j) in pairs::<D>() {
                    let (own, gap) = (self.svd.values[i], self.svd.values[i] - self.svd.values[j]);
                    let (quotient, limit) =
                        ((slopes[i] - slopes[j]) / gap, couplings[i][j] * D as f64);
                    let stiffness = (gap * gap).if_above(own * own * 1e-12, quotient, limit);
                    modal.shear([i, j], [Lanes::ONE; 2], stiffness.max(Lanes::ZERO) * 0.5);
                }
            }
            value
        })
    }
}
