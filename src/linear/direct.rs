//! A small coarse problem, factorised whole on every rank.

use super::coarse::Rows;
use super::factors::Factors;
use crate::parallel::Comm;
use faer::sparse::Triplet;

pub struct Direct {
    comm: Comm,
    /// A singular matrix has none, and gives no correction.
    factors: Option<Factors>,
    vector: Vec<f64>,
}

impl Direct {
    /// Sums every rank's `part`.
    pub fn new(comm: Comm, size: usize, part: &Rows) -> Self {
        let rows =
            part.rows.iter().zip(&part.lengths).flat_map(|(&row, &n)| std::iter::repeat_n(row, n));
        let entries = rows.zip(&part.columns).zip(&part.values);
        let own: Vec<_> =
            entries.map(|((row, &column), value)| [row, column, value.to_bits()]).collect();
        let triplet = |[row, column, bits]: [u64; 3]| {
            Triplet::new(row as usize, column as usize, f64::from_bits(bits))
        };
        let triplets: Vec<_> = comm.all_gather(&own).into_iter().map(triplet).collect();
        Self { comm, factors: Factors::of_mesh(size, &triplets), vector: vec![0.0; size] }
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
