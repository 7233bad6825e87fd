//! Proven bounds on polynomials of the unit square.
//!
//! A polynomial lies between its least and greatest Bernstein coefficients, and halving the square
//! brings those closer to its values. A triangle is a square with one side collapsed.

use crate::element::{Lanes, Operator, vectorized};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

/// After this many halvings the coefficients are within a millionth of the values.
const MOST_HALVINGS: usize = 20;
const MOST_PIECES: usize = 4000;

/// Of a polynomial's largest coefficient; far above the rounding in its conversion.
const ROUNDING: f64 = 1e-8;

pub struct Bernstein {
    /// Chebyshev points of [0, 1], ends included, whose values fix a polynomial.
    pub line: Vec<f64>,
    from_values: Operator,
    halfway: Vec<[Lanes; 2]>,
}

impl Bernstein {
    /// For polynomials of `degree`, at least 1, in each variable.
    pub fn new(degree: usize) -> Self {
        let side = degree + 1;
        let chebyshev = |k| (1.0 - (std::f64::consts::PI * k as f64 / degree as f64).cos()) / 2.0;
        let line: Vec<f64> = (0..side).map(chebyshev).collect();
        let basis = |point: usize, k: usize| {
            let binomial: f64 = (0..k).map(|j| (degree - j) as f64 / (j + 1) as f64).product();
            binomial * line[point].powi(k as i32) * (1.0 - line[point]).powi((degree - k) as i32)
        };
        let inverse = Mat::from_fn(side, side, basis).partial_piv_lu().inverse();
        // Converts one direction and transposes, so that applying it twice converts both.
        let entry = |i: usize, j: usize| {
            if i % side == j / side { inverse[(i / side, j % side)] } else { 0.0 }
        };
        let from_values = Operator::from_fn(side * side, side * side, entry);
        Self { line, from_values, halfway: vec![Default::default(); side * side] }
    }

    /// Turns values on the grid of `line` into coefficients, for a numerator and a denominator,
    /// and returns a lower bound on their ratio: minus infinity if the denominator is in doubt.
    pub fn convert(&mut self, pair: &mut [[Lanes; 2]]) -> Lanes {
        vectorized!({
            self.from_values.apply(pair, &mut self.halfway);
            self.from_values.apply(&self.halfway, pair);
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
            let corners =
                [0, side - 1, side * (side - 1), side * side - 1].map(|k| ratio(&piece[k]));
            (
                piece.iter().map(ratio).fold(f64::INFINITY, f64::min),
                corners.into_iter().fold(f64::INFINITY, f64::min),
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
                || halvings == MOST_HALVINGS
                || pieces > MOST_PIECES
            {
                bound = bound.min(lower);
            } else {
                open.extend(halve(&piece, side).map(|half| (half, halvings + 1)));
            }
        }
        bound
    }
}

/// De Casteljau's split along the rows. The halves are transposed, so splits alternate direction.
fn halve(piece: &[[f64; 2]], side: usize) -> [Vec<[f64; 2]>; 2] {
    let mut halves = [piece.to_vec(), piece.to_vec()];
    for (row, coefficients) in piece.to_vec().chunks_mut(side).enumerate() {
        for level in 0..side {
            let last = side - 1 - level;
            halves[0][level * side + row] = coefficients[0];
            halves[1][last * side + row] = coefficients[last];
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
    fn bound_on_bowl(depth: f64) -> f64 {
        let mut bernstein = Bernstein::new(5);
        let bowl = |x: f64, y: f64| depth + (x - 0.47).powi(2) + (y - 0.23).powi(2);
        let line = bernstein.line.clone();
        let values = line.iter().flat_map(|&y| line.iter().map(move |&x| bowl(x, y)));
        let mut pair: Vec<_> = values.map(|value| [value, 1.0].map(Lanes::splat)).collect();
        assert!(pair.iter().all(|sample| sample[0][0] > 0.0));
        assert!(bernstein.convert(&mut pair)[0] <= depth);
        bernstein.sharpen(&pair, 0, 0.8)
    }

    #[test]
    fn a_dip_between_the_samples_is_found() {
        assert!(bound_on_bowl(-1e-5) <= -1e-5);
    }

    #[test]
    fn a_near_miss_is_proven_positive() {
        assert!((0.79e-4..=1e-4).contains(&bound_on_bowl(1e-4)));
    }
}
