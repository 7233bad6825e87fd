//! Solves the trace system K δû + c δλ = r.
//!
//! With flux conditions on every boundary, K turns constants into zero and reaches only part of
//! the right-hand sides. The extra unknown δλ, with its column c, makes up the rest.

use super::coarse::Coarse;
use super::matrix::{Implicit, Matrix};
use super::preconditioner::Preconditioner;
use super::vector::add;
use super::{Limits, Outcome, System, cg, gmres};
use crate::parallel::Comm;
use crate::stopwatch::time;

#[derive(Clone, Copy, PartialEq)]
pub enum Krylov {
    Cg,
    Gmres,
}

#[derive(Clone, Copy)]
pub struct Options {
    pub krylov: Krylov,
    pub coarse_correction: bool,
}

pub struct Solver {
    pub matrix: Matrix,
    /// The column c, if K is singular.
    pub column: Option<Vec<f64>>,
    column_sum: f64,
    preconditioner: Preconditioner,
    krylov: Krylov,
}

impl Solver {
    pub fn new(matrix: Matrix, singular: bool, options: Options) -> Self {
        let space = &matrix.space;
        let coarse =
            options.coarse_correction.then(|| Coarse::new(space.skeleton.clone(), singular));
        Self {
            column: singular.then(|| vec![0.0; space.len()]),
            column_sum: 0.0,
            preconditioner: Preconditioner::new(coarse),
            krylov: options.krylov,

            matrix,
        }
    }

    /// Begins an assembly of the matrix and the column.
    pub fn clear(&mut self) {
        self.preconditioner.forget_blocks();
        self.matrix.clear();
        self.column.iter_mut().for_each(|column| column.fill(0.0));
    }

    /// Ends it. Collective.
    pub fn update(&mut self) {
        self.column.iter_mut().for_each(|column| self.matrix.space.sum_over_ranks(column));
        self.preconditioner.update_blocks(&mut self.matrix);
        self.column_sum = self.column.as_ref().map_or(0.0, |column| total(&self.matrix, column));
    }

    /// Rebuilds the coarse solver, which otherwise keeps serving for an older matrix.
    pub fn update_coarse(&mut self) {
        self.preconditioner.update_coarse(&self.matrix);
    }

    pub fn coarse(&mut self) -> Option<&mut Coarse> {
        self.preconditioner.coarse.as_mut()
    }

    /// Returns δû and δλ.
    pub fn solve(
        &mut self,
        implicit: Implicit,
        mut rhs: Vec<f64>,
        limits: Limits,
    ) -> (Vec<f64>, f64, Outcome) {
        let _timer = time("krylov");
        let (matrix, length) = (&self.matrix, rhs.len());
        let border = self.column.as_deref().map(|column| (column, self.column_sum));
        let mut system = Bordered {
            matrix,
            implicit,
            border,
            preconditioner: &mut self.preconditioner,
            scratch: [(); 2].map(|()| vec![0.0; length]),
        };
        let mut x = vec![0.0; length + 1];
        let outcome = match self.krylov {
            Krylov::Gmres => gmres(&mut system, &rhs, &mut x, limits),
            Krylov::Cg => {
                // A symmetric K reaches exactly the vectors that sum to zero.
                if let Some((column, sum)) = system.border.take() {
                    x[length] = total(matrix, &rhs) / sum;
                    add(&mut rhs, -x[length], column);
                }
                cg(&mut system, &rhs, &mut x[..length], limits)
            }
        };
        let lambda = x.pop().expect("the extra unknown");
        if self.column.is_some() {
            // The constant means nothing, and left to drift it would cost digits.
            let mean = total(matrix, &x) / system.comm().sum(system.owned() as f64);
            x.iter_mut().for_each(|x| *x -= mean);
        }
        (x, lambda, outcome)
    }
}

fn total(matrix: &Matrix, vector: &[f64]) -> f64 {
    let space = &matrix.space;
    space.skeleton.faces.halo.comm().sum(super::vector::sum(&vector[..space.owned()]))
}

/// Unknown vectors end with δλ, which the preconditioner chooses as if K were symmetric.
struct Bordered<'a> {
    matrix: &'a Matrix,
    implicit: Implicit<'a>,
    border: Option<(&'a [f64], f64)>,
    preconditioner: &'a mut Preconditioner,
    scratch: [Vec<f64>; 2],
}

impl System for Bordered<'_> {
    fn comm(&self) -> Comm {
        self.matrix.space.skeleton.faces.halo.comm()
    }

    fn owned(&self) -> usize {
        self.matrix.space.owned()
    }

    fn multiply(&mut self, x: &[f64], y: &mut [f64]) {
        self.matrix.multiply(self.implicit, x, y);
        if let Some((column, _)) = self.border {
            add(y, x[column.len()], column);
        }
    }

    fn precondition(&mut self, r: &[f64], z: &mut [f64]) {
        let less = self.border.map(|(column, sum)| (total(self.matrix, r) / sum, column));
        self.scratch[0].copy_from_slice(r);
        if let Some((lambda, column)) = less {
            add(&mut self.scratch[0], -lambda, column);
        }
        self.preconditioner.apply(
            (self.matrix, self.implicit),
            &mut self.scratch,
            &mut z[..r.len()],
        );
        if let Some((lambda, _)) = less {
            z[r.len()] = lambda;
        }
    }
}
