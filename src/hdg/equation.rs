//! The Monge-Ampère equation in the form tr H = s(H, f), and what a problem must supply.

use super::metrics::Pair;
use crate::element::{Lanes, Point};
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
pub enum Condition {
    /// û = g
    Value(f64),
    /// g(q) + τ (û - u) = 0, where g is close to a distance and grows outward.
    Curve { g: f64, gradient: Point },
}

pub trait Equation {
    /// f and its gradient at points, which have been displaced if that is the unknown.
    fn source(&self, at: [&[f64]; 2], f: &mut [f64], gradient: Option<[&mut [f64]; 2]>);

    /// Without a condition, q̂·n balances: against the periodic partner's, or else against zero.
    fn condition(&self, side: Side, x: Point, q: Point) -> Option<Condition>;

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

/// s, ∂s/∂H and ∂s/∂f.
///
/// tr H = s is det H = f together with tr H > 0. The paper's s assumes that H is symmetric, so
/// far from a solution its `curl` may have to be taken out.
#[inline(always)]
pub fn s(h: [Pair; 2], f: Lanes, curl: bool) -> (Lanes, [Pair; 2], Lanes) {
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
    let inverse = kept / s;
    let by_h = [
        [h[0][0] * inverse, (h[0][1] - twist) * inverse],
        [(h[1][0] + twist) * inverse, h[1][1] * inverse],
    ];
    (s, by_h, inverse)
}
