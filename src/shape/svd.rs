//! The singular value decomposition of a batch of small matrices.

use crate::element::Lanes;
use crate::element::columns::{Columns, add, cofactors, dot, scaled, zeros};
use crate::element::vectorized;

const MOST_SWEEPS: usize = 6;

/// Convergence is quadratic, so a sweep that meets no squared cosine above this is the last.
const ORTHOGONAL: f64 = 1e-11;

/// `u diag(values) vᵀ` with two rotations, so that the least value has the sign of the determinant.
#[derive(Clone)]
pub struct Svd<const D: usize> {
    pub u: Columns<D>,
    pub values: [Lanes; D],
    pub v: Columns<D>,
}

/// Of axes, the lower first.
#[inline(always)]
pub fn pairs<const D: usize>() -> impl Iterator<Item = (usize, usize)> {
    (0..D * (D - 1) / 2).map(|k| (k / 2, (k + 1).min(2)))
}

impl<const D: usize> Svd<D> {
    /// By Hestenes's method: rotates pairs of columns until all are orthogonal.
    #[inline(never)]
    pub fn new(m: &Columns<D>) -> Self {
        vectorized!({
            let (mut u, mut v) = (*m, zeros::<D>());
            (0..D).for_each(|d| v[d][d] = Lanes::ONE);
            for _ in 0..if D == 2 { 1 } else { MOST_SWEEPS } {
                let mut worst = Lanes::ZERO;
                for (i, j) in pairs::<D>() {
                    let (product, a, b) = (dot(&u[i], &u[j]), dot(&u[i], &u[i]), dot(&u[j], &u[j]));
                    worst = (product * product - a * b * ORTHOGONAL).max(worst);
                    let half_gap = (b - a) * 0.5 + Lanes::splat(1e-60).with_sign_of(b - a);
                    let root = (half_gap * half_gap).plus(product, product).sqrt();
                    let run = half_gap + root.with_sign_of(half_gap);
                    let scale = (run * run).plus(product, product).sqrt().recip().with_sign_of(run);
                    let (cos, sin) = (run * scale, product * scale);
                    rotate(&mut u, [i, j], cos, sin);
                    rotate(&mut v, [i, j], cos, sin);
                }
                if !worst.any_above(Lanes::ZERO) {
                    break;
                }
            }
            let (mut values, mut unit, mut least) = (u[0], u, Lanes::splat(f64::INFINITY));
            for k in 0..D {
                values[k] = dot(&u[k], &u[k]).sqrt();
                unit[k] = scaled(u[k], values[k].max(Lanes::splat(f64::MIN_POSITIVE)).recip());
                least = least.min(values[k]);
            }
            // The shortest column, which may have no direction, takes it from the others.
            let completed = cofactors(&unit);
            for k in 0..D {
                let length = values[k];
                values[k] = length.if_above(least, length, dot(&completed[k], &u[k]));
                for d in 0..D {
                    unit[k][d] = length.if_above(least, unit[k][d], completed[k][d]);
                }
                least = length.if_above(least, least, -Lanes::ONE);
            }
            Self { u: unit, values, v }
        })
    }
}

#[inline(always)]
fn rotate<const D: usize>(m: &mut Columns<D>, [i, j]: [usize; 2], cos: Lanes, sin: Lanes) {
    let (a, b) = (m[i], m[j]);
    (m[i], m[j]) = (scaled(a, cos), scaled(b, cos));
    add(&mut m[i], -sin, &b);
    add(&mut m[j], sin, &a);
}
