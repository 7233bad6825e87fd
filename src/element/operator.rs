//! A reference-cell matrix, applied to eight cells and several fields at once.

use super::{Lanes, vectorized};
use faer::{Mat, MatRef};

/// What an operator can be applied to: one field of eight cells, or several.
pub trait Summable: Copy {
    const ZERO: Self;

    /// `self += factor * other`
    fn add_scaled(&mut self, factor: Lanes, other: &Self);
}

impl Summable for Lanes {
    const ZERO: Self = Lanes::ZERO;

    #[inline(always)]
    fn add_scaled(&mut self, factor: Lanes, other: &Self) {
        *self = self.plus(factor, *other);
    }
}

impl<T: Summable, const N: usize> Summable for [T; N] {
    const ZERO: Self = [T::ZERO; N];

    #[inline(always)]
    fn add_scaled(&mut self, factor: Lanes, other: &Self) {
        for field in 0..N {
            self[field].add_scaled(factor, &other[field]);
        }
    }
}

/// Keeps only the entries that are not zero, so that the tensor structure of cubes pays off in the
/// same code that serves simplices.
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

    /// Entry `row` of the product with `x`.
    #[inline(always)]
    pub fn row<T: Summable>(&self, row: usize, x: &[T]) -> T {
        let mut sum = T::ZERO;
        for &(column, entry) in &self.rows[row] {
            sum.add_scaled(Lanes::splat(entry), &x[column]);
        }
        sum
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
    pub fn apply<T: Summable>(&self, x: &[T], y: &mut [T]) {
        for (row, product) in y[..self.rows.len()].iter_mut().enumerate() {
            *product = self.row(row, x);
        }
    }
}

/// The Kronecker power of a matrix, applied one axis at a time: sum factorisation.
pub struct Factored(Vec<Operator>);

impl Factored {
    /// The first of the `axes` runs fastest in the vectors.
    pub fn new(matrix: &Mat<f64>, axes: usize) -> Self {
        let (line, (rows, columns)) = (Operator::new(matrix.as_ref()), matrix.shape());
        let along = |axis: usize| {
            let (inner, outer) = (rows.pow(axis as u32), columns.pow((axes - axis - 1) as u32));
            let row = |index: usize| {
                let first = index % inner + index / (inner * rows) * inner * columns;
                let entries = line.entries(index / inner % rows).iter();
                entries.map(|&(column, entry)| (first + column * inner, entry)).collect()
            };
            Operator { rows: (0..inner * rows * outer).map(row).collect() }
        };
        Self((0..axes).map(along).collect())
    }

    pub fn scratch<T: Summable>(&self) -> [Vec<T>; 2] {
        let longest = self.0.iter().map(Operator::row_count).max().unwrap_or(0);
        [(); 2].map(|()| vec![T::ZERO; longest])
    }

    /// Leaves the product in the `scratch`, and returns it.
    pub fn apply<'a, T: Summable>(&self, x: &[T], scratch: &'a mut [Vec<T>; 2]) -> &'a mut [T] {
        let [product, spare] = scratch;
        for (axis, factor) in self.0.iter().enumerate() {
            let x = if axis == 0 { x } else { &product[..] };
            vectorized!({ factor.apply(x, spare) });
            std::mem::swap(product, spare);
        }
        &mut product[..self.0[self.0.len() - 1].row_count()]
    }
}
