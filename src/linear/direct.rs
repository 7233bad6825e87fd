//! A small coarse problem, factorised whole on every rank.

use super::factors::Factors;
use crate::parallel::Comm;
use faer::sparse::Triplet;

/// This rank's cells' part of a matrix, by rows. Indices are global.
#[derive(Default)]
pub struct Rows {
    pub rows: Vec<u64>,
    pub lengths: Vec<usize>,
    pub columns: Vec<u64>,
    pub values: Vec<f64>,
}

pub struct Direct {
    comm: Comm,
    /// A singular matrix has none, and gives no correction.
    factors: Option<Factors>,
    vector: Vec<f64>,
}

impl Direct {
    /// Sums every rank's `part`.
    pub fn new(comm: Comm, size: usize, part: &Rows) -> Self {
        let factors = Factors::of_mesh(size, &Self::gather(comm, part));
        Self { comm, factors, vector: vec![0.0; size] }
    }

    /// The same for a symmetric positive matrix.
    pub fn symmetric(comm: Comm, size: usize, part: &Rows) -> Self {
        let factors = Factors::cholesky(size, &Self::gather(comm, part));
        Self { comm, factors, vector: vec![0.0; size] }
    }

    fn gather(comm: Comm, part: &Rows) -> Vec<Triplet<usize, usize, f64>> {
        let rows =
            part.rows.iter().zip(&part.lengths).flat_map(|(&row, &n)| std::iter::repeat_n(row, n));
        let entries = rows.zip(&part.columns).zip(&part.values);
        let own: Vec<_> =
            entries.map(|((row, &column), value)| [row, column, value.to_bits()]).collect();
        let triplet = |[row, column, bits]: [u64; 3]| {
            Triplet::new(row as usize, column as usize, f64::from_bits(bits))
        };
        comm.all_gather(&own).into_iter().map(triplet).collect()
    }

    /// Replaces this rank's part of the right-hand side, in `rows`, by the solution there.
    pub fn solve(&mut self, rows: &[u64], values: &mut [f64]) {
        self.vector.fill(0.0);
        rows.iter().zip(&*values).for_each(|(&row, &value)| self.vector[row as usize] = value);
        self.comm.sum_each(&mut self.vector);
        match &mut self.factors {
            Some(factors) => factors.solve(&mut self.vector),
            None => self.vector.fill(0.0),
        }
        rows.iter().zip(values).for_each(|(&row, value)| *value = self.vector[row as usize]);
    }
}
