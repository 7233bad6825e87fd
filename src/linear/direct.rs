//! A small coarse problem, factorised whole on every rank.

use super::coarse::Rows;
use crate::parallel::Comm;
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::{Lu, SymbolicLu};
use faer::sparse::{SparseColMat, Triplet};

pub struct Direct {
    comm: Comm,
    symbolic: SymbolicLu<usize>,
    /// A singular matrix has none, and gives no correction.
    factors: Option<Lu<usize, f64>>,
    vector: Vec<f64>,
}

impl Direct {
    pub fn new(comm: Comm, size: u64, rows: &Rows) -> Self {
        let matrix = gather(comm, size as usize, rows);
        let symbolic =
            SymbolicLu::try_new(matrix.symbolic()).expect("memory for the coarse matrix");
        let factors = Lu::try_new_with_symbolic(symbolic.clone(), matrix.as_ref()).ok();
        Self { comm, symbolic, factors, vector: vec![0.0; size as usize] }
    }

    /// Takes new values in the same places.
    pub fn update(&mut self, rows: &Rows) {
        let matrix = gather(self.comm, self.vector.len(), rows);
        self.factors = Lu::try_new_with_symbolic(self.symbolic.clone(), matrix.as_ref()).ok();
    }

    /// Replaces this rank's part of the right-hand side, in `rows`, by the solution there.
    pub fn solve(&mut self, rows: &[u64], values: &mut [f64]) {
        self.vector.fill(0.0);
        rows.iter().zip(&*values).for_each(|(&row, &value)| self.vector[row as usize] = value);
        self.comm.sum_each(&mut self.vector);
        match &self.factors {
            Some(lu) => {
                lu.solve_in_place(faer::ColMut::from_slice_mut(&mut self.vector).as_mat_mut())
            }
            None => self.vector.fill(0.0),
        }
        rows.iter().zip(values).for_each(|(&row, value)| *value = self.vector[row as usize]);
    }
}

fn gather(comm: Comm, size: usize, part: &Rows) -> SparseColMat<usize, f64> {
    let rows =
        part.rows.iter().zip(&part.lengths).flat_map(|(&row, &n)| std::iter::repeat_n(row, n));
    let entries = rows.zip(&part.columns).zip(&part.values);
    let own: Vec<_> =
        entries.map(|((row, &column), value)| [row, column, value.to_bits()]).collect();
    let triplet = |[row, column, bits]: [u64; 3]| {
        Triplet::new(row as usize, column as usize, f64::from_bits(bits))
    };
    let triplets: Vec<_> = comm.all_gather(&own).into_iter().map(triplet).collect();
    SparseColMat::try_new_from_triplets(size, size, &triplets).expect("indices below the size")
}
