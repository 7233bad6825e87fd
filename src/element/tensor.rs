//! Small matrices of two or three dimensions.

use std::ops::{Mul, Neg, Sub};

pub type Vector<const D: usize> = nalgebra::SVector<f64, D>;
pub type Matrix<const D: usize> = nalgebra::SMatrix<f64, D, D>;

/// The derivative of the determinant by one entry.
#[inline(always)]
pub fn cofactor_entry<T, const D: usize>(m: &[[T; D]; D], i: usize, j: usize) -> T
where
    T: Copy + Mul<Output = T> + Sub<Output = T> + Neg<Output = T>,
{
    let ([i1, j1], [i2, j2]) = ([(i + 1) % D, (j + 1) % D], [(i + 2) % D, (j + 2) % D]);
    match D {
        2 if i == j => m[i1][j1],
        2 => -m[i1][j1],
        _ => m[i1][j1] * m[i2][j2] - m[i1][j2] * m[i2][j1],
    }
}

#[inline(always)]
pub fn cofactor<const D: usize>(m: &Matrix<D>) -> Matrix<D> {
    Matrix::from_fn(|i, j| cofactor_entry(&m.data.0, j, i))
}

#[inline(always)]
pub fn determinant<const D: usize>(m: &Matrix<D>) -> f64 {
    cofactor(m).column(0).dot(&m.column(0))
}

#[inline(always)]
pub fn inverse<const D: usize>(m: &Matrix<D>) -> Matrix<D> {
    cofactor(m).transpose() / determinant(m)
}

/// The two rotations of `u diag(σ) vᵀ`. The least σ has the sign of the determinant.
pub struct Svd<const D: usize> {
    pub u: Matrix<D>,

    pub v: Matrix<D>,
}

impl<const D: usize> Svd<D> {
    /// By Hestenes's method: rotates pairs of columns until all are orthogonal.
    #[inline(always)]
    pub fn new(m: &Matrix<D>) -> Self {
        let (mut u, mut v) = (*m, Matrix::<D>::identity());
        for _ in 0..if D == 2 { 1 } else { 5 } {
            for (i, j) in pairs::<D>() {
                let product = u.column(i).dot(&u.column(j));
                let half_gap = (u.column(j).norm_squared() - u.column(i).norm_squared()) / 2.0;
                if product == 0.0 {
                    continue;
                }
                let root = (half_gap * half_gap + product * product).sqrt();
                let tan = product / (half_gap + root.copysign(half_gap));
                let cos = 1.0 / (1.0 + tan * tan).sqrt();
                for matrix in [&mut u, &mut v] {
                    let (a, b) = (matrix.column(i) * cos, matrix.column(j) * cos);
                    matrix.set_column(i, &(a - b * tan));
                    matrix.set_column(j, &(b + a * tan));
                }
            }
        }
        let values = Vector::<D>::from_fn(|k, _| u.column(k).norm());
        let least = values.imin();
        let unit = Matrix::<D>::from_fn(|i, k| u[(i, k)] / values[k].max(f64::MIN_POSITIVE));
        let last = cofactor(&unit).column(least).into_owned();

        u = unit;
        u.set_column(least, &last);
        Self { u, v }
    }
}

/// Of axes, the lower first.
#[inline(always)]
pub fn pairs<const D: usize>() -> impl Iterator<Item = (usize, usize)> {
    (0..D * (D - 1) / 2).map(|k| (k / 2, (k + 1).min(2)))
}
