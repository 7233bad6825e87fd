//! A few vectors as the rows of a small matrix.

use crate::element::point::{dot, plus};
use crate::element::tensor::{Svd, cofactor_entry};
use crate::element::{Matrix, Point};
use std::array::from_fn;

/// The Euclidean norm of any number of components.
pub fn magnitude(components: &[f64]) -> f64 {
    components.iter().map(|x| x * x).sum::<f64>().sqrt()
}

#[inline(always)]
pub fn apply<const D: usize>(rows: &[Point<D>; D], vector: Point<D>) -> Point<D> {
    from_fn(|r| dot(rows[r], vector))
}

/// The sum of the `vectors` with these `weights`.
#[inline(always)]
pub fn combine<const D: usize>(vectors: &[Point<D>; D], weights: Point<D>) -> Point<D> {
    (1..D).fold(from_fn(|d| weights[0] * vectors[0][d]), |sum, r| plus(sum, weights[r], vectors[r]))
}

#[inline(always)]
pub fn determinant<const D: usize>(rows: &[Point<D>; D]) -> f64 {
    dot(rows[0], from_fn(|d| cofactor_entry(rows, 0, d)))
}

/// The vectors whose products with these are those of the identity matrix.
#[inline(always)]
pub fn dual_basis<const D: usize>(vectors: &[Point<D>; D]) -> [Point<D>; D] {
    let (scale, mut dual) = (1.0 / determinant(vectors), [[0.0; D]; D]);
    for r in 0..D {
        for d in 0..D {
            dual[r][d] = cofactor_entry(vectors, r, d) * scale;
        }
    }
    dual
}

/// Adds `weight` times the outer product of a vector with itself.
pub fn add_square<const D: usize>(
    sum: &[Point<D>; D],
    weight: f64,
    vector: Point<D>,
) -> [Point<D>; D] {
    from_fn(|r| plus(sum[r], weight * vector[r], vector))
}

/// Of a symmetric matrix, of unit length.
pub fn eigenvectors<const D: usize>(rows: &[Point<D>; D]) -> [Point<D>; D] {
    // Made positive definite, it has them as its singular vectors.
    let size = magnitude(rows.as_flattened()).max(f64::MIN_POSITIVE);
    Svd::new(&Matrix::<D>::from_fn(|i, j| rows[i][j] / size + 2.0 * f64::from(i == j))).v.data.0
}
