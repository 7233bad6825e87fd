//! Sum factorisation: one matrix applied along each axis of a grid in turn.

use crate::element::{Lanes, Operator, vectorized};

/// For `N` fields on a grid of `D` axes, the first running fastest.
pub struct TensorProduct<const D: usize, const N: usize> {
    matrix: Operator,
    columns: usize,
    scratch: Vec<[Lanes; N]>,
}

impl<const D: usize, const N: usize> TensorProduct<D, N> {
    pub fn new(matrix: Operator, columns: usize) -> Self {
        Self { matrix, columns, scratch: Vec::new() }
    }

    /// Reads the first `columns^D` values and writes the first `rows^D`, which must be all.
    pub fn apply(&mut self, values: &mut Vec<[Lanes; N]>) {
        let (rows, mut lines) = (self.matrix.row_count(), self.columns.pow(D as u32 - 1));
        self.scratch.resize(values.len(), [Lanes::ZERO; N]);
        vectorized!({
            // Each pass makes its axis the slowest, so that the next is the fastest.
            for _ in 0..D {
                for (line, input) in values.chunks(self.columns).take(lines).enumerate() {
                    for row in 0..rows {
                        self.scratch[row * lines + line] = self.matrix.row(row, input);
                    }
                }
                std::mem::swap(values, &mut self.scratch);
                lines = lines * rows / self.columns;
            }
        })
    }
}
