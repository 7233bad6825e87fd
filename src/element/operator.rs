//! A reference-cell matrix, applied to eight cells and several fields at once.

use super::Lanes;
use faer::{Mat, MatRef};

/// Keeps only the entries that are not zero, so that the tensor structure of quadrilaterals
/// pays off in the same code that serves triangles.
pub struct Operator {
    /// (column, entry) of each row.
    rows: Vec<Vec<(usize, f64)>>,
}

impl Operator {
    pub fn new(matrix: MatRef<f64>) -> Self {
        let noise = 1e-12 * matrix.norm_max();
        let row = |i| {
            let entries = (0..matrix.ncols()).map(|j| (j, matrix[(i, j)]));
            entries.filter(|entry| entry.1.abs() > noise).collect()
        };
        Self { rows: (0..matrix.nrows()).map(row).collect() }
    }

    pub fn from_fn(rows: usize, columns: usize, entry: impl Fn(usize, usize) -> f64) -> Self {
        Self::new(Mat::from_fn(rows, columns, entry).as_ref())
    }

    pub fn row_count(&self) -> usize {
        self.rows.len()
    }

    pub fn dense(&self, columns: usize) -> Mat<f64> {
        let mut matrix = Mat::zeros(self.rows.len(), columns);
        for (i, row) in self.rows.iter().enumerate() {
            row.iter().for_each(|&(j, entry)| matrix[(i, j)] = entry);
        }
        matrix
    }

    /// The (column, entry) pairs of a row.
    pub fn entries(&self, row: usize) -> &[(usize, f64)] {
        &self.rows[row]
    }

    /// Entry `row` of the product with each of the `N` fields in `x` `[column][field]`.
    #[inline(always)]
    pub fn row<const N: usize>(&self, row: usize, x: &[[Lanes; N]]) -> [Lanes; N] {
        let mut sums = [Lanes::ZERO; N];
        for &(column, entry) in &self.rows[row] {
            let (fields, entry) = (&x[column], Lanes::splat(entry));
            for field in 0..N {
                sums[field] = sums[field].plus(entry, fields[field]);
            }
        }
        sums
    }

    /// [`Operator::row`] for a single field.
    #[inline(always)]
    pub fn dot(&self, row: usize, x: &[Lanes]) -> Lanes {
        // Two sums, so that each multiplication need not wait for the one before.
        let (pairs, last) = self.rows[row].as_chunks();
        let [mut even, mut odd] = [Lanes::ZERO; 2];
        for &[(i, a), (j, b)] in pairs {
            even = even.plus(Lanes::splat(a), x[i]);
            odd = odd.plus(Lanes::splat(b), x[j]);
        }
        for &(i, a) in last {
            even = even.plus(Lanes::splat(a), x[i]);
        }
        even + odd
    }

    #[inline(always)]
    pub fn apply<const N: usize>(&self, x: &[[Lanes; N]], y: &mut [[Lanes; N]]) {
        for (row, product) in y[..self.rows.len()].iter_mut().enumerate() {
            *product = self.row(row, x);
        }
    }
}
