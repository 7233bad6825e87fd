//! Ratios of singular values, for a batch of matrices.

use crate::element::Lanes;
use crate::element::columns::{Columns, cofactors, norm_squared};

/// The greatest ratio of two singular values among some matrices. Inverted ones do not count.
pub struct GreatestRatio<const D: usize> {
    /// Of that ratio s: (s + 1/s) / 2 in the plane, and s² in space.
    greatest: Lanes,
}

impl<const D: usize> GreatestRatio<D> {
    #[inline(always)]
    pub fn new() -> Self {
        Self { greatest: Lanes::splat(1.0) }
    }

    #[inline(always)]
    pub fn include(&mut self, m: &Columns<D>, det: Lanes) {
        let (first, scale) = (norm_squared(m), Lanes::splat(1.0) / det);
        self.greatest = self.greatest.max(if D == 2 {
            first * 0.5 * scale
        } else {
            // The invariants of mᵀm, and those of its inverse.
            let (second, third) = (norm_squared(&cofactors(m)), scale * scale);
            let ratio = greatest_root([first, second, det * det])
                * greatest_root([second * third, first * third, third]);
            ratio.with_sign_of(det)
        });
    }

    #[inline(always)]
    pub fn value(&self) -> Lanes {
        let x = self.greatest;
        if D == 2 { x + (x * x - 1.0).max(Lanes::ZERO).sqrt() } else { x.sqrt() }
    }
}

/// Of x³ − a x² + b x − c, whose roots are positive.
#[inline(always)]
fn greatest_root([a, b, c]: [Lanes; 3]) -> Lanes {
    let mean = a * (1.0 / 3.0);
    let square = (mean * mean - b * (1.0 / 3.0)).max(mean * mean * 1e-30);
    let radius = square.sqrt();
    let cosine = (mean * (mean * mean * 2.0 - b) + c) / (square * radius * 2.0);
    // Viète's root has cos(acos(cosine) / 3) = 1/2 + s u, where u² (2 s u + 3) = 1.
    let s = (cosine * 0.5 + 0.5).max(Lanes::ZERO).min(Lanes::splat(1.0)).sqrt();
    let mut u = (s * 0.0262 - 0.1035) * s + 0.5773;
    for _ in 0..2 {
        u -= (u * u * (s * u * 2.0 + 3.0) - 1.0) / (u * (s * u + 1.0) * 6.0);
    }
    mean + radius * (s * u * 2.0 + 1.0)
}
