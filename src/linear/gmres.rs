//! Restarted GMRES, preconditioned on the right, with one reduction for each pass of
//! Gram-Schmidt.

use super::vector::{add, combine, dot, dots};
use super::{Limits, Outcome, System};

const RESTART: usize = 60;

/// One pass of Gram-Schmidt loses orthogonality as the square of the fall in the residual, so a
/// tighter solve takes two.
const ONE_PASS_TOLERANCE: f64 = 1e-3;

/// Starts from zero. `x` may be longer than `rhs`, if the preconditioner fills it.
pub fn gmres(system: &mut impl System, rhs: &[f64], x: &mut [f64], limits: Limits) -> Outcome {
    let (comm, owned) = (system.comm(), system.owned());
    x.fill(0.0);
    let (mut basis, mut preconditioned) = (vec![rhs.to_vec()], x.to_vec());
    let (mut iterations, mut goal) = (0, None);
    loop {
        let norm = comm.sum(dot(&basis[0][..owned], &basis[0])).sqrt();
        let goal = *goal.get_or_insert(limits.tolerance * norm);
        if norm <= goal || !norm.is_finite() {
            return Outcome { iterations, converged: norm <= goal };
        }
        basis[0].iter_mut().for_each(|r| *r /= norm);
        let mut problem = LeastSquares::new(norm);
        for k in 0..RESTART.min(limits.iterations - iterations) {
            basis.push(vec![0.0; rhs.len()]);
            system.precondition(&basis[k], &mut preconditioned);
            system.multiply(&preconditioned, &mut basis[k + 1]);
            problem.push(orthonormalize(system, &mut basis, limits.tolerance < ONE_PASS_TOLERANCE));
            iterations += 1;
            if problem.residual() <= goal || problem.residual().is_nan() {
                break;
            }
        }
        // Preconditioning once more takes half the memory of keeping each result.
        let mut sum = basis.pop().expect("the newest vector");
        sum.fill(0.0);
        combine(&mut sum, &problem.solution(), &basis, 1.0);
        system.precondition(&sum, &mut preconditioned);
        add(x, 1.0, &preconditioned);
        if problem.residual() <= goal || iterations == limits.iterations {
            return Outcome { iterations, converged: problem.residual() <= goal };
        }
        system.multiply(x, &mut sum);
        sum.iter_mut().zip(rhs).for_each(|(r, b)| *r = b - *r);
        basis = vec![sum];
    }
}

/// Classical Gram-Schmidt on the last basis vector, which gives a column of the Hessenberg matrix.
/// The new norm follows from Pythagoras; a second pass also runs if that lost its digits.
fn orthonormalize(system: &impl System, basis: &mut [Vec<f64>], twice: bool) -> Vec<f64> {
    let (w, earlier) = basis.split_last_mut().expect("a new vector");
    let (k, mut column) = (earlier.len(), vec![0.0; earlier.len() + 1]);
    for last_pass in [false, true] {
        let mut products = dots(&w[..system.owned()], earlier);
        system.comm().sum_each(&mut products);
        let squared = products.pop().expect("the product with itself");
        let left = squared - dot(&products, &products);
        let done = last_pass || (!twice && left > 1e-4 * squared);
        column.iter_mut().zip(&products).for_each(|(h, product)| *h += product);
        column[k] = left.max(0.0).sqrt();
        products.iter_mut().for_each(|product| *product = -*product);
        combine(w, &products, earlier, if done && left > 0.0 { 1.0 / column[k] } else { 1.0 });
        if done {
            break;
        }
    }
    column
}

/// The Hessenberg least-squares problem, kept triangular by Givens rotations.
struct LeastSquares {
    columns: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    rhs: Vec<f64>,
}

impl LeastSquares {
    fn new(norm: f64) -> Self {
        Self { columns: Vec::new(), rotations: Vec::new(), rhs: vec![norm] }
    }

    fn push(&mut self, mut column: Vec<f64>) {
        let rotate = |v: &mut [f64], i: usize, (cos, sin): (f64, f64)| {
            (v[i], v[i + 1]) = (cos * v[i] + sin * v[i + 1], cos * v[i + 1] - sin * v[i]);
        };
        let k = self.columns.len();
        (0..k).for_each(|i| rotate(&mut column, i, self.rotations[i]));
        let length = column[k].hypot(column[k + 1]);
        self.rotations.push((column[k] / length, column[k + 1] / length));
        self.rhs.push(0.0);
        rotate(&mut column, k, self.rotations[k]);
        rotate(&mut self.rhs, k, self.rotations[k]);
        self.columns.push(column);
    }

    fn residual(&self) -> f64 {
        self.rhs[self.columns.len()].abs()
    }

    fn solution(&self) -> Vec<f64> {
        let mut y = self.rhs[..self.columns.len()].to_vec();
        for (k, column) in self.columns.iter().enumerate().rev() {
            y[k] /= column[k];
            (0..k).for_each(|i| y[i] -= column[i] * y[k]);
        }
        y
    }
}
