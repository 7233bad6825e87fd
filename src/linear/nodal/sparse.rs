//! Sparse matrices whose entries are numbers or small blocks, in compressed rows.

use crate::element::{Matrix, Vector, vectorized};
use std::ops::Range;

/// The columns of each row, ascending.
#[derive(Clone)]
pub struct Pattern {
    starts: Vec<usize>,
    pub columns: Vec<u32>,
}

impl Pattern {
    /// `row(i, columns)` lists the columns of a row, in any order and with repeats.
    pub fn new(rows: usize, mut row: impl FnMut(usize, &mut Vec<u32>)) -> Self {
        let (mut this, mut listed) = (Self { starts: vec![0], columns: Vec::new() }, Vec::new());
        let mut seen_in = Vec::new();
        for i in 0..rows {
            row(i, &mut listed);
            for column in listed.drain(..) {
                seen_in.resize(seen_in.len().max(column as usize + 1), usize::MAX);
                if std::mem::replace(&mut seen_in[column as usize], i) != i {
                    this.columns.push(column);
                }
            }
            this.columns[this.starts[i]..].sort_unstable();
            this.starts.push(this.columns.len());
        }
        this
    }

    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a row's entries lie among all.
    #[inline(always)]
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    #[inline(always)]
    pub fn row(&self, row: usize) -> &[u32] {
        &self.columns[self.span(row)]
    }

    /// The place of an entry that is in the pattern.
    #[inline(always)]
    pub fn find(&self, row: usize, column: u32) -> usize {
        self.starts[row] + self.row(row).partition_point(|&other| other < column)
    }

    /// Also gives the place here of each of its entries.
    pub fn transposed(&self, columns: usize) -> (Self, Vec<usize>) {
        let mut starts = vec![0; columns + 1];
        self.columns.iter().for_each(|&column| starts[column as usize + 1] += 1);
        (0..columns).for_each(|column| starts[column + 1] += starts[column]);
        let mut next = starts.clone();
        let (mut rows, mut places) = (vec![0; self.columns.len()], vec![0; self.columns.len()]);
        for row in 0..self.rows() {
            for place in self.span(row) {
                let slot = &mut next[self.columns[place] as usize];
                (rows[*slot], places[*slot]) = (row as u32, place);
                *slot += 1;
            }
        }
        (Self { starts, columns: rows }, places)
    }

    pub fn product(&self, right: &Self) -> Self {
        Self::new(self.rows(), |i, columns| {
            self.row(i).iter().for_each(|&k| columns.extend_from_slice(right.row(k as usize)))
        })
    }

    /// The entries of a product that has this pattern. `term` multiplies the entries at two places.
    #[inline(always)]
    pub fn multiply<const D: usize>(
        &self,
        [left, right]: [&Self; 2],
        columns: usize,
        term: impl Fn(usize, usize) -> Matrix<D>,
    ) -> Vec<Matrix<D>> {
        let mut sums = vec![Matrix::<D>::zeros(); columns];
        let mut entries = Vec::with_capacity(self.columns.len());
        for row in 0..self.rows() {
            for a in left.span(row) {
                for b in right.span(left.columns[a] as usize) {
                    sums[right.columns[b] as usize] += term(a, b);
                }
            }
            for &column in self.row(row) {
                entries.push(std::mem::replace(&mut sums[column as usize], Matrix::zeros()));
            }
        }
        entries
    }

    /// `y = A x` for vectors `[node, D]`, where `times` multiplies a vector by an entry of A.
    #[inline(always)]
    pub fn apply<const D: usize, T>(
        &self,
        entries: &[T],
        times: impl Fn(&T, Vector<D>) -> Vector<D>,
        x: &[f64],
        y: &mut [f64],
    ) {
        let (x, y) = (x.as_chunks::<D>().0, y.as_chunks_mut::<D>().0);
        vectorized!({
            for (row, y) in y.iter_mut().enumerate() {
                let mut sum = Vector::<D>::zeros();
                for (entry, &column) in entries[self.span(row)].iter().zip(self.row(row)) {
                    sum += times(entry, x[column as usize].into());
                }
                *y = sum.into();
            }
        })
    }
}
