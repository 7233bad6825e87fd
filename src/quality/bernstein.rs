//! Proven bounds on polynomials of the unit square or cube.
//!
//! A polynomial lies between its least and greatest Bernstein coefficients, and halving the cube
//! brings those closer to its values. Every other shape is a cube with some sides collapsed.

use super::tensor_product::TensorProduct;
use crate::element::{Lanes, Operator, vectorized};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

/// After this many halvings along each axis the coefficients are within a millionth of the values.
const MOST_HALVINGS: usize = 10;
const MOST_PIECES: usize = 4000;

/// Of a polynomial's largest coefficient; far above the rounding in its conversion.
const ROUNDING: f64 = 1e-8;

pub struct Bernstein<const D: usize> {
    /// Chebyshev points of [0, 1], ends included, whose values fix a polynomial.
    pub line: Vec<f64>,
    from_values: TensorProduct<D, 2>,
}

impl<const D: usize> Bernstein<D> {
    /// For polynomials of `degree` in each variable.
    pub fn new(degree: usize) -> Self {
        let side = degree + 1;
        let chebyshev =
            |k| (1.0 - (std::f64::consts::PI * k as f64 / degree.max(1) as f64).cos()) / 2.0;
        let line: Vec<f64> = (0..side).map(chebyshev).collect();
        let basis = |point: usize, k: usize| {
            let binomial: f64 = (0..k).map(|j| (degree - j) as f64 / (j + 1) as f64).product();
            binomial * line[point].powi(k as i32) * (1.0 - line[point]).powi((degree - k) as i32)
        };
        let inverse = Mat::from_fn(side, side, basis).partial_piv_lu().inverse();
        Self { line, from_values: TensorProduct::new(Operator::new(inverse.as_ref()), side) }
    }

    /// Turns values on the grid of `line` into coefficients, for a numerator and a denominator,
    /// and returns a lower bound on their ratio: minus infinity if the denominator is in doubt.
    pub fn convert(&mut self, pair: &mut Vec<[Lanes; 2]>) -> Lanes {
        self.from_values.apply(pair);
        vectorized!({
            let mut largest = [Lanes::ZERO; 2];
            for coefficient in pair.iter() {
                for k in 0..2 {
                    largest[k] = largest[k].max(coefficient[k]).max(-coefficient[k]);
                }
            }
            let (mut bound, mut least) = (Lanes::splat(f64::INFINITY), Lanes::splat(f64::INFINITY));
            for [above, below] in pair {
                *above -= largest[0] * ROUNDING;
                bound = bound.min(*above / *below);
                least = least.min(*below - largest[1] * ROUNDING);
            }
            Lanes::from_fn(|l| {
                if least[l] > 0.0 && bound[l].is_finite() { bound[l] } else { f64::NEG_INFINITY }
            })
        })
    }

    /// Sharpens the bound from one lane of converted coefficients by subdivision, until it is
    /// near the least value seen or that value is itself not positive.
    pub fn sharpen(&self, pair: &[[Lanes; 2]], lane: usize, sharpness: f64) -> f64 {
        let side = self.line.len();
        let bound_of = |piece: &[[f64; 2]]| {
            let ratio = |&[above, below]: &[f64; 2]| {
                if below > 0.0 && above.is_finite() { above / below } else { f64::NEG_INFINITY }
            };
            let place =
                |corner: usize| (0..D).fold(0, |k, d| k * side + (corner >> d & 1) * (side - 1));
            let corners = (0..1 << D).map(|corner| ratio(&piece[place(corner)]));
            (
                piece.iter().map(ratio).fold(f64::INFINITY, f64::min),
                corners.fold(f64::INFINITY, f64::min),
            )
        };
        let whole: Vec<[f64; 2]> =
            pair.iter().map(|entry| entry.map(|value| value[lane])).collect();
        let (mut open, mut bound, mut seen) = (vec![(whole, 0)], f64::INFINITY, f64::INFINITY);
        let mut pieces = 0;
        while let Some((piece, halvings)) = open.pop() {
            let (lower, at_corners) = bound_of(&piece);
            seen = seen.min(at_corners);
            pieces += 1;
            if lower >= sharpness * seen
                || seen <= 0.0
                || halvings == D * MOST_HALVINGS
                || pieces > MOST_PIECES * (D - 1).pow(2)
            {
                bound = bound.min(lower);
            } else {
                open.extend(halve(&piece, side).map(|half| (half, halvings + 1)));
            }
        }
        bound
    }
}

/// De Casteljau's split along the rows. The halves are transposed, so splits take the axes in turn.
fn halve(piece: &[[f64; 2]], side: usize) -> [Vec<[f64; 2]>; 2] {
    let (mut halves, rows) = ([piece.to_vec(), piece.to_vec()], piece.len() / side);
    for (row, coefficients) in piece.to_vec().chunks_mut(side).enumerate() {
        for level in 0..side {
            let last = side - 1 - level;
            halves[0][level * rows + row] = coefficients[0];
            halves[1][last * rows + row] = coefficients[last];
            for k in 0..last {
                coefficients[k] =
                    [0, 1].map(|d| (coefficients[k][d] + coefficients[k + 1][d]) / 2.0);
            }
        }
    }
    halves
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The bound on a bowl whose lowest value, `depth`, lies between the sample points.
    fn bound_on_bowl<const D: usize>(depth: f64) -> f64 {
        let mut bernstein = Bernstein::<D>::new(5);
        let bowl = |at: [f64; D]| {
            depth + at.iter().zip([0.47, 0.23, 0.81]).map(|(x, c)| (x - c).powi(2)).sum::<f64>()
        };
        let values = crate::element::product([&bernstein.line[..]; D]).map(bowl);
        let mut pair: Vec<_> = values.map(|value| [value, 1.0].map(Lanes::splat)).collect();
        assert!(pair.iter().all(|sample| sample[0][0] > 0.0));
        assert!(bernstein.convert(&mut pair)[0] <= depth);
        bernstein.sharpen(&pair, 0, 0.8)
    }

    #[test]
    fn a_dip_between_the_samples_is_found() {
        assert!(bound_on_bowl::<2>(-1e-5) <= -1e-5 && bound_on_bowl::<3>(-1e-5) <= -1e-5);
    }

    #[test]
    fn a_near_miss_is_proven_positive() {
        for bound in [bound_on_bowl::<2>(1e-4), bound_on_bowl::<3>(1e-4)] {
            assert!((0.79e-4..=1e-4).contains(&bound));
        }
    }
}
