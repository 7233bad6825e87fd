//! Vectors and square matrices, one for each cell of a batch.

use super::tensor::cofactor_entry;
use super::{Lanes, vectorized};

/// `[column][row]`
pub type Columns<const D: usize> = [[Lanes; D]; D];

#[inline(always)]
pub fn dot<const D: usize>(a: &[Lanes; D], b: &[Lanes; D]) -> Lanes {
    let mut sum = a[0] * b[0];
    for d in 1..D {
        sum += a[d] * b[d];
    }
    sum
}

#[inline(always)]
pub fn determinant<const D: usize>(m: &Columns<D>) -> Lanes {
    dot(&m[0], &cofactors(m)[0])
}

#[inline(always)]
pub fn cofactors<const D: usize>(m: &Columns<D>) -> Columns<D> {
    let mut cofactors = *m;
    for i in 0..D {
        for j in 0..D {
            cofactors[i][j] = cofactor_entry(m, i, j);
        }
    }
    cofactors
}

/// `a bᵀ`
#[inline(always)]
pub fn times_transposed<const D: usize>(a: &Columns<D>, b: &Columns<D>) -> Columns<D> {
    let mut product = [[Lanes::ZERO; D]; D];
    for j in 0..D {
        for i in 0..D {
            for k in 0..D {
                product[j][i] += a[k][i] * b[k][j];
            }
        }
    }
    product
}

#[inline(always)]
pub fn norm_squared<const D: usize>(m: &Columns<D>) -> Lanes {
    let mut sum = Lanes::ZERO;
    for column in m {
        sum += dot(column, column);
    }
    sum
}

#[inline(always)]
pub fn zeros<const D: usize>() -> Columns<D> {
    [[Lanes::ZERO; D]; D]
}

#[inline(always)]
pub fn scaled<const D: usize>(mut a: [Lanes; D], factor: Lanes) -> [Lanes; D] {
    for x in &mut a {
        *x = *x * factor;
    }
    a
}

/// `a += factor * b`
#[inline(always)]
pub fn add<const D: usize>(a: &mut [Lanes; D], factor: Lanes, b: &[Lanes; D]) {
    for d in 0..D {
        a[d] = a[d].plus(factor, b[d]);
    }
}

/// `m += factor * a bᵀ`
#[inline(always)]
pub fn add_outer<const D: usize>(
    m: &mut Columns<D>,
    factor: Lanes,
    a: &[Lanes; D],
    b: &[Lanes; D],
) {
    for d in 0..D {
        add(&mut m[d], factor * b[d], a);
    }
}

/// `m x`
#[inline(always)]
pub fn image<const D: usize>(m: &Columns<D>, x: &[Lanes; D]) -> [Lanes; D] {
    let mut sum = scaled(m[0], x[0]);
    for d in 1..D {
        add(&mut sum, x[d], &m[d]);
    }
    sum
}

/// `mᵀ x`
#[inline(always)]
pub fn transposed_image<const D: usize>(m: &Columns<D>, x: &[Lanes; D]) -> [Lanes; D] {
    let mut products = *x;
    for d in 0..D {
        products[d] = dot(&m[d], x);
    }
    products
}

/// `a b`
#[inline(always)]
pub fn times<const D: usize>(a: &Columns<D>, b: &Columns<D>) -> Columns<D> {
    let mut product = *b;
    for d in 0..D {
        product[d] = image(a, &b[d]);
    }
    product
}

/// The transpose of the inverse, and the determinant.
#[inline(always)]
pub fn dual<const D: usize>(m: &Columns<D>) -> (Columns<D>, Lanes) {
    let mut dual = cofactors(m);
    let det = dot(&m[0], &dual[0]);
    for column in &mut dual {
        *column = scaled(*column, det.recip());
    }
    (dual, det)
}

impl Lanes {
    pub const ONE: Self = Self([1.0; super::LANES]);

    #[inline(always)]
    pub fn recip(self) -> Self {
        Self::ONE / self
    }

    /// `then` where this exceeds `other`, and `otherwise` elsewhere.
    #[inline(always)]
    pub fn if_above(self, other: Self, then: Self, otherwise: Self) -> Self {
        Self::from_fn(|l| if self[l] > other[l] { then[l] } else { otherwise[l] })
    }

    #[inline(always)]
    pub fn any_above(self, other: Self) -> bool {
        (0..super::LANES).fold(false, |any, l| any | (self[l] > other[l]))
    }

    #[inline(always)]
    pub fn with_sign_of(self, other: Self) -> Self {
        Self::from_fn(|l| self[l].copysign(other[l]))
    }

    /// The logarithm of normal numbers; NaN for any others.
    #[inline(never)]
    pub fn ln(self) -> Self {
        vectorized!({
            // x = 2ᵏ m with m near 1, and ln m = 2 artanh z.
            let least = std::f64::consts::FRAC_1_SQRT_2.to_bits();
            let power = |l: usize| self[l].to_bits().wrapping_sub(least) as i64 >> 52;
            let m = Self::from_fn(|l| {
                f64::from_bits(self[l].to_bits().wrapping_sub((power(l) << 52) as u64))
            });
            let (z, mut series) = ((m - 1.0) / (m + 1.0), Self::ZERO);
            for k in (0..11).rev() {
                series = Self::splat(2.0 / f64::from(2 * k + 1)).plus(series, z * z);
            }
            let log = (Self::from_fn(|l| f64::from(power(l) as i32)) * std::f64::consts::LN_2)
                .plus(series, z);
            Self::from_fn(|l| {
                if (self[l] >= f64::MIN_POSITIVE) & (self[l] <= f64::MAX) {
                    log[l]
                } else {
                    f64::NAN
                }
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logarithm_is_exact_to_round_off() {
        for x in (-3000..3000).map(|k| 1.0137f64.powi(k)).chain([1.0 + 1e-12, 1e300, 1e-300]) {
            assert!((Lanes::splat(x).ln()[0] - x.ln()).abs() <= 1e-15 * x.ln().abs(), "{x}");
        }
        assert!(
            [0.0, -1.0, f64::INFINITY, f64::NAN].iter().all(|&x| Lanes::splat(x).ln()[0].is_nan())
        );
    }
}
