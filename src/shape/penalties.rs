//! The terms that keep angles and wall layers within their limits.

use super::basis::Angle;
use super::local::Local;
use crate::element::Lanes;
use crate::element::columns::{
    Columns, add, add_outer, dot, dual, image, scaled, transposed_image, zeros,
};
use crate::element::vectorized;
use std::f64::consts::PI;

/// A penalty on skew sets in this far below the limit, at the earliest.
const SKEW_BAND: f64 = 0.025;

/// Where a penalty sets in, and the most that is allowed.
#[derive(Clone, Copy)]
pub struct Band {
    pub onset: Lanes,
    allowed: Lanes,
}

impl Band {
    /// For the logarithm of a factor.
    pub fn of_factor(limit: f64, width: f64) -> Self {
        let (log, width) = (Lanes::splat(limit.ln()), width.min(0.5 * limit.ln()));
        Self { onset: log - width, allowed: log - 0.25 * width }
    }

    /// A cell that starts near or past the limit is left a little room, or it could not move.
    #[inline(always)]
    pub fn of_skew(limit: f64, before: Lanes) -> Self {
        Self {
            onset: (before + 0.001).max(Lanes::splat(limit - SKEW_BAND)),
            allowed: (before + 0.0039).max(Lanes::splat(limit - 0.001)),
        }
    }

    /// How far a value is past the onset, or zero. `excess` keeps how far through its band the
    /// worst value is; past 1 is too far.
    #[inline(always)]
    pub fn past(&self, value: Lanes, excess: &mut Lanes) -> Lanes {
        let past = (value - self.onset).max(Lanes::ZERO);
        *excess = (past / (self.allowed - self.onset)).max(*excess);
        past
    }
}

/// The cosines of the widest and the narrowest angle that are clear of a limit on skew, in a
/// triangle and in a quadrilateral.
pub fn harmless_cosines(limit: f64) -> [[f64; 2]; 2] {
    let skew = (limit - SKEW_BAND).max(0.0);
    [PI / 3.0, PI / 2.0]
        .map(|ideal| [ideal + skew * (PI - ideal), ideal * (1.0 - skew)].map(f64::cos))
}

impl<const D: usize> Angle<D> {
    /// Penalises the equiangle skew of this corner, where the moved cell has this `jacobian`.
    #[inline(always)]
    pub fn penalize(
        &self,
        local: Option<&mut Local<D>>,
        jacobian: &Columns<D>,
        (band, harmless, weight): (&Band, &[[f64; 2]; 2], Lanes),
        excess: &mut Lanes,
    ) -> Lanes {
        let mut edges = [[Lanes::ZERO; D]; 2];
        for d in 0..D {
            (edges[0][d], edges[1][d]) =
                (Lanes::splat(self.edges[0][d]), Lanes::splat(self.edges[1][d]));
        }
        let (u, v) = (image(jacobian, &edges[0]), image(jacobian, &edges[1]));
        let (product, squares) = (dot(&u, &v), [dot(&u, &u), dot(&v, &v)]);
        let scale = (squares[0] * squares[1]).sqrt().recip();
        let (cos, [least, most]) = (product * scale, harmless[usize::from(self.ideal > 1.2)]);
        if !(cos - most).max(-cos + least).any_above(Lanes::ZERO) {
            return Lanes::ZERO;
        }
        let is_harmless = |l: usize| (least..=most).contains(&cos[l]);
        let off = Lanes::from_fn(|l| {
            if is_harmless(l) { 0.0 } else { cos[l].clamp(-1.0, 1.0).acos() - self.ideal }
        });
        let rates = [1.0 / (PI - self.ideal), -1.0 / self.ideal].map(Lanes::splat);
        let rate = off.if_above(Lanes::ZERO, rates[0], rates[1]);
        let past = band.past(rate * off, excess);
        if let Some(local) = local.filter(|_| past.any_above(Lanes::ZERO)) {
            let by_cos = -rate * scale / (Lanes::ONE - cos * cos).max(Lanes::splat(1e-14)).sqrt();
            let (mut by_u, mut by_v, mut gradient) = (v, u, zeros());
            add(&mut by_u, -product / squares[0], &u);
            add(&mut by_v, -product / squares[1], &v);
            add_outer(&mut gradient, by_cos, &by_u, &edges[0]);
            add_outer(&mut gradient, by_cos, &by_v, &edges[1]);
            local.add_square(past.if_above(Lanes::ZERO, weight, Lanes::ZERO), past, &gradient);
        }
        weight * past * past
    }
}

/// What F does to a thin cell.
pub struct Slab<const D: usize> {
    /// The inverse transpose of the moved cell's Jacobian.
    dual: Columns<D>,
    /// The background's normal, in the reference cell.
    old_normal: [Lanes; D],
    /// The new normal, and the image of the old one over the new height.
    normal: [Lanes; D],
    upright: [Lanes; D],
    /// New over old.
    pub height: Lanes,
}

impl<const D: usize> Slab<D> {
    /// `old_dual` is the inverse transpose of the background's Jacobian, and `across` the normal of
    /// the reference cell's face.
    #[inline(always)]
    pub fn new(jacobian: &Columns<D>, old_dual: &Columns<D>, across: &[Lanes; D]) -> Self {
        let dual = dual(jacobian).0;
        let (old, new) = (image(old_dual, across), image(&dual, across));
        let (old_height, new_height) =
            (dot(&old, &old).sqrt().recip(), dot(&new, &new).sqrt().recip());
        let (old_normal, height) =
            (scaled(transposed_image(old_dual, &old), old_height), new_height / old_height);
        let upright = scaled(image(jacobian, &old_normal), height.recip());
        Self { dual, old_normal, normal: scaled(new, new_height), upright, height }
    }

    /// By the Jacobian.
    #[inline(always)]
    pub fn log_height_gradient(&self) -> Columns<D> {
        let mut gradient = zeros();
        add_outer(
            &mut gradient,
            Lanes::ONE,
            &self.normal,
            &transposed_image(&self.dual, &self.normal),
        );
        gradient
    }

    /// `weight` times the square of the tangent of the angle by which the cell leans.
    #[inline(never)]
    pub fn add_lean(&self, mut local: Option<&mut Local<D>>, weight: Lanes) -> Lanes {
        vectorized!({
            let mut value = Lanes::ZERO;
            for k in 0..D {
                let lean = self.upright[k] - self.normal[k];
                value += weight * lean * lean;
                if let Some(local) = &mut local {
                    let (mut axis, mut gradient) = ([Lanes::ZERO; D], zeros());
                    axis[k] = Lanes::ONE;
                    add_outer(&mut gradient, self.height.recip(), &axis, &self.old_normal);
                    add(&mut axis, -self.normal[k] - self.upright[k], &self.normal);
                    add_outer(
                        &mut gradient,
                        Lanes::ONE,
                        &self.normal,
                        &transposed_image(&self.dual, &axis),
                    );
                    local.add_square(weight, lean, &gradient);
                }
            }
            value
        })
    }
}
