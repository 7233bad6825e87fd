//! Passes over this rank's part of a vector.

use crate::element::{LANES, Lanes, vectorized};

/// Short enough to stay in the first-level cache while other vectors stream past it.
const TILE: usize = 1024;

pub fn dot(a: &[f64], b: &[f64]) -> f64 {
    vectorized!({
        let ((a, a_rest), (b, b_rest)) =
            (a.as_chunks::<LANES>(), b[..a.len()].as_chunks::<LANES>());
        let mut sum = Lanes::ZERO;
        for (a, b) in a.iter().zip(b) {
            sum = sum.plus(Lanes(*a), Lanes(*b));
        }
        sum.sum(LANES) + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f64>()
    })
}

pub fn sum(a: &[f64]) -> f64 {
    vectorized!({
        let (a, rest) = a.as_chunks::<LANES>();
        let mut sum = Lanes::ZERO;
        for a in a {
            sum += Lanes(*a);
        }
        sum.sum(LANES) + rest.iter().sum::<f64>()
    })
}

/// `y += factor * x`
pub fn add(y: &mut [f64], factor: f64, x: &[f64]) {
    vectorized!({
        for (y, x) in y.iter_mut().zip(x) {
            *y = factor.mul_add(*x, *y);
        }
    })
}

/// The products of `w` with each of `vectors` and, last, with itself, reading `w` once.
pub fn dots(w: &[f64], vectors: &[Vec<f64>]) -> Vec<f64> {
    let mut sums = vec![0.0; vectors.len() + 1];
    for (index, tile) in w.chunks(TILE).enumerate() {
        let others = vectors.iter().map(|vector| &vector[index * TILE..]).chain([tile]);
        sums.iter_mut().zip(others).for_each(|(sum, other)| *sum += dot(tile, other));
    }
    sums
}

/// `y = scale * (y + Σ factors[k] vectors[k])`, writing `y` once.
pub fn combine(y: &mut [f64], factors: &[f64], vectors: &[Vec<f64>], scale: f64) {
    for (index, tile) in y.chunks_mut(TILE).enumerate() {
        for (&factor, vector) in factors.iter().zip(vectors) {
            add(tile, factor, &vector[index * TILE..]);
        }
        tile.iter_mut().for_each(|y| *y *= scale);
    }
}
