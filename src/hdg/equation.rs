//! The Monge-Ampère equation in the form tr H = s(H, f), and what a problem must supply.

use super::fields::{Tensor, dot};
use crate::element::tensor::cofactor_entry;
use crate::element::{Lanes, Point, Summable};
use crate::mesh::Side;

#[derive(Clone, Copy, PartialEq)]
pub enum Unknown {
    /// u itself, with its values given on the boundary.
    Potential,
    /// u - |x|²/2, so that q is the displacement of a mesh. f is known only up to a factor e^λ.
    Displacement,
}

/// What replaces the balance of q̂·n at a point of the boundary.
#[derive(Clone, Copy)]
pub enum Condition<const D: usize> {
    /// û = g
    Value(f64),
    /// g(q) + τ (û - u) = 0, where g is close to a distance and grows outward.
    Wall { g: f64, gradient: Point<D> },
}

pub trait Equation<const D: usize> {
    /// f and its gradient at points, which have been displaced if that is the unknown.
    fn source(&self, at: [&[f64]; D], f: &mut [f64], gradient: Option<[&mut [f64]; D]>);

    /// Without a condition, q̂·n balances: against the periodic partner's, or else against zero.
    fn condition(&self, side: Side, x: Point<D>, q: Point<D>) -> Option<Condition<D>>;

    /// Whether [`s`] allows for a curl even though q is a gradient.
    fn takes_out_curl(&self) -> bool {
        false
    }

    /// Whether the pass over the cells just made has to be repeated, because `source` lacked
    /// data that it now has. Collective.
    fn must_repeat(&self) -> bool {
        false
    }
}

/// s, ∂s/∂H and ∂s/∂f, such that tr H = s is det H = f for a convex u.
#[inline(always)]
pub fn s<const D: usize>(h: &Tensor<D>, f: Lanes, curl: bool) -> (Lanes, Tensor<D>, Lanes) {
    if D == 2 { square_root(h, f, curl) } else { cubic_root(h, f) }
}

/// The paper's s = √(|H|² + 2f). It assumes that H is symmetric, so far from a solution its `curl`
/// may have to be taken out.
#[inline(always)]
fn square_root<const D: usize>(h: &Tensor<D>, f: Lanes, curl: bool) -> (Lanes, Tensor<D>, Lanes) {
    let mut square = f * 2.0;
    for entry in h.as_flattened() {
        square = square.plus(*entry, *entry);
    }
    let (mut twist, mut kept) = (Lanes::ZERO, Lanes::splat(1.0));
    if curl {
        // Far from a solution the twist could exceed the whole. Then a fixed part is kept instead.
        let full = h[0][1] - h[1][0];
        let is_mild = |lane: usize| full[lane] * full[lane] < 0.95 * square[lane];
        twist = Lanes::from_fn(|lane| if is_mild(lane) { full[lane] } else { 0.0 });
        kept = Lanes::from_fn(|lane| if is_mild(lane) { 1.0 } else { 0.05 });
    }
    let s = (square * kept - twist * twist).sqrt();
    let (inverse, mut by_h) = (kept / s, *h);
    by_h[0][1] -= twist;
    by_h[1][0] += twist;
    for entry in by_h.as_flattened_mut() {
        *entry = *entry * inverse;
    }
    (s, by_h, inverse)
}

/// s = 3t, where t is the largest root of det(dev H + t I) = f, for the symmetric part of H. That
/// root lies on the convex branch whatever H is, so every Newton matrix is elliptic.
#[inline(always)]
fn cubic_root<const D: usize>(h: &Tensor<D>, f: Lanes) -> (Lanes, Tensor<D>, Lanes) {
    let mut mean = Lanes::ZERO;
    for c in 0..D {
        mean += h[c][c] * (1.0 / 3.0);
    }
    let (mut deviator, mut half_square) = (*h, Lanes::ZERO);
    for c in 0..D {
        for d in 0..D {
            deviator[c][d] = if c == d { h[c][c] - mean } else { (h[c][d] + h[d][c]) * 0.5 };
        }
        half_square += dot(&deviator[c], &deviator[c]) * 0.5;
    }
    let mut det = Lanes::ZERO;
    for d in 0..D {
        det = det.plus(deviator[0][d], cofactor_entry(&deviator, 0, d));
    }

    // Newton's method descends to the root from above. Near a solution its step from tr H / 3 is
    // the best such start; the other bounds the eigenvalues, and ∛f by a square or fourth root.
    let (root_f, constant) = (f.sqrt(), det - f);
    let bound = (half_square * (4.0 / 3.0)).sqrt() + root_f.max(root_f.sqrt());
    let slope = mean * mean * 3.0 - half_square;
    let near = mean - constant.plus(mean, mean * mean - half_square) / slope;
    let is_above =
        |lane: usize| (mean[lane] > 0.0) & (slope[lane] > 0.0) & (near[lane] < bound[lane]);
    let mut t = Lanes::from_fn(|lane| if is_above(lane) { near[lane] } else { bound[lane] });
    for _ in 0..60 {
        let step = constant.plus(t, t * t - half_square) / (t * t * 3.0 - half_square);
        t -= step;
        let mut is_moving = false;
        for lane in 0..crate::element::LANES {
            is_moving |= step[lane] > 1e-9 * t[lane];
        }
        if !is_moving {
            break;
        }
    }

    for c in 0..D {
        deviator[c][c] += t;
    }
    let (by_f, mut by_h) = (Lanes::splat(3.0) / (t * t * 3.0 - half_square), Tensor::<D>::ZERO);
    for c in 0..D {
        for d in 0..D {
            by_h[c][d] = Lanes::splat(f64::from(c == d)) - cofactor_entry(&deviator, c, d) * by_f;
        }
    }
    (t * 3.0, by_h, by_f)
}

#[cfg(test)]
mod tests {
    use super::*;
    use nalgebra::Matrix3;

    proptest::proptest! {
        #[test]
        fn the_root_is_on_the_convex_branch(
            entries in proptest::array::uniform9(-30.0..30.0f64),
            shift in 0.0..60.0f64,
            power in -4.0..4.0f64,
        ) {
            let h = Matrix3::from_row_slice(&entries) + Matrix3::identity() * shift;
            let lanes = [0, 1, 2].map(|c| [0, 1, 2].map(|d| Lanes::splat(h[(c, d)])));
            let f = 10f64.powf(power);
            let root = s(&lanes, Lanes::splat(f), false).0[0];
            let shifted = h.symmetric_part() + Matrix3::identity() * ((root - h.trace()) / 3.0);
            assert!(shifted.cholesky().is_some());
            assert!((shifted.determinant() - f).abs() < 1e-13 * root.powi(3));
        }
    }
}
