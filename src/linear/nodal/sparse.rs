//! Sparse matrices whose entries are numbers or small blocks, in compressed rows.

use crate::element::{Matrix, vectorized};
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

    /// Its part on and below the diagonal.
    pub fn lower(&self) -> Self {
        let (mut starts, mut columns) =
            (vec![0], Vec::with_capacity(self.columns.len() / 2 + self.rows()));
        for i in 0..self.rows() {
            columns.extend(self.row(i).iter().take_while(|&&j| j as usize <= i));
            starts.push(columns.len());
        }
        Self { starts, columns }
    }

    /// The place of a row's entry on the diagonal, in a pattern that has none above.
    #[inline(always)]
    pub fn diagonal(&self, row: usize) -> usize {
        self.starts[row + 1] - 1
    }

    pub fn product(&self, right: &Self) -> Self {
        Self::new(self.rows(), |i, columns| {
            self.row(i).iter().for_each(|&k| columns.extend_from_slice(right.row(k as usize)))
        })
    }

    /// Calls `emit(row, column, entry)` for the entries, in turn, of a product that has this pattern.
    /// `term` gives a block and a factor for the entries at two places.
    #[inline(always)]
    pub fn multiply<'a, const D: usize>(
        &self,
        [left, right]: [&Self; 2],
        columns: usize,
        term: impl Fn(usize, usize) -> (&'a Matrix<D>, f64),
        mut emit: impl FnMut(usize, u32, Matrix<D>),
    ) {
        let mut sums = vec![Matrix::<D>::zeros(); columns];
        for row in 0..self.rows() {
            for a in left.span(row) {
                for b in right.span(left.columns[a] as usize) {
                    let ((block, factor), sum) = (term(a, b), &mut sums[right.columns[b] as usize]);
                    let (block, sum) = (block.data.0, sum.data.0.as_flattened_mut());
                    for (k, entry) in block.as_flattened().iter().enumerate() {
                        sum[k] = entry.mul_add(factor, sum[k]);
                    }
                }
            }
            for &column in self.row(row) {
                emit(row, column, std::mem::replace(&mut sums[column as usize], Matrix::zeros()));
            }
        }
    }

    /// `y = (H + Hᵀ) x` for vectors `[node, D]`, where H has these `entries` and none above the
    /// diagonal.
    pub fn apply_symmetric<const D: usize>(&self, entries: &[Matrix<D>], x: &[f64], y: &mut [f64]) {
        let (x, y) = (x.as_chunks::<D>().0, y.as_chunks_mut::<D>().0);
        vectorized!({
            for row in 0..self.rows() {
                let (own, mut sum) = (x[row], [0.0; D]);
                y[row] = sum;
                for (entry, &column) in entries[self.span(row)].iter().zip(self.row(row)) {
                    let (block, other, mut mirrored) =
                        (&entry.data.0, x[column as usize], y[column as usize]);
                    let mut product = [0.0; D];
                    for j in 0..D {
                        for i in 0..D {
                            product[i] = block[j][i].mul_add(other[j], product[i]);
                            mirrored[j] = block[j][i].mul_add(own[i], mirrored[j]);
                        }
                    }
                    y[column as usize] = mirrored;
                    for i in 0..D {
                        sum[i] += product[i];
                    }
                }
                for i in 0..D {
                    y[row][i] += sum[i];
                }
            }
        })
    }

    /// `y = A x` for vectors `[node, D]`.
    pub fn apply<const D: usize>(&self, entries: &[f64], x: &[f64], y: &mut [f64]) {
        let (x, y) = (x.as_chunks::<D>().0, y.as_chunks_mut::<D>().0);
        vectorized!({
            for (row, y) in y.iter_mut().enumerate() {
                let mut sum = [0.0; D];
                for (entry, &column) in entries[self.span(row)].iter().zip(self.row(row)) {
                    for d in 0..D {
                        sum[d] = entry.mul_add(x[column as usize][d], sum[d]);
                    }
                }
                *y = sum;
            }
        })
    }
}
