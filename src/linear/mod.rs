//! Distributed linear algebra: Krylov methods, the trace matrix and its preconditioners.

pub mod block;
mod cg;
mod coarse;
mod direct;
mod factors;
mod gmres;
#[cfg(feature = "hypre")]
mod hypre;
mod lines;
mod matrix;
pub mod nodal;
mod preconditioner;
mod solver;
mod space;
mod system;
pub mod vector;

pub use cg::cg;
pub use coarse::{Coarse, Factorization};
use gmres::gmres;
pub use matrix::Matrix;
pub use solver::{Krylov, Options, Solver};
pub use space::{MOST_CELL_UNKNOWNS, Space, Stencil};
pub use system::{Limits, Outcome, System};

/// The most vertices that the coarse solver can take.
#[cfg(feature = "hypre")]
pub const MOST_VERTICES: u64 = hypre::MOST_ROWS;
/// Every rank gathers the coarse matrix in one message, about 400 bytes a vertex.
#[cfg(not(feature = "hypre"))]
pub const MOST_VERTICES: u64 = 5_000_000;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::Comm;

    /// -u'' + drift u' on a line of points.
    struct Line {
        drift: f64,
    }

    const POINTS: usize = 90;

    impl System for Line {
        fn comm(&self) -> Comm {
            Comm::alone()
        }
        fn owned(&self) -> usize {
            POINTS
        }
        fn multiply(&mut self, x: &[f64], y: &mut [f64]) {
            let at = |i: usize| x.get(i).copied().unwrap_or(0.0);
            for i in 0..POINTS {
                y[i] = (2.0 + self.drift) * x[i]
                    - (1.0 + self.drift) * at(i.wrapping_sub(1))
                    - at(i + 1);
            }
        }
        fn precondition(&mut self, r: &[f64], z: &mut [f64]) {
            (0..POINTS).for_each(|i| z[i] = r[i] / (1.0 + (i % 2) as f64));
        }
    }

    fn solves(drift: f64, solve: impl FnOnce(&mut Line, &[f64], &mut [f64], Limits) -> Outcome) {
        let exact: Vec<f64> = (0..POINTS).map(|i| ((i * i) as f64).sin()).collect();
        let (mut line, mut rhs, mut x) = (Line { drift }, vec![0.0; POINTS], vec![7.0; POINTS]);
        line.multiply(&exact, &mut rhs);
        let limits = Limits { tolerance: 1e-12, iterations: 3000 };
        assert!(solve(&mut line, &rhs, &mut x, limits).converged);
        assert!(x.iter().zip(exact).all(|(x, exact)| (x - exact).abs() < 1e-7));
    }

    #[test]
    fn cg_solves_a_symmetric_system() {
        solves(0.0, cg);
    }

    /// Heavy cancellation in every step, as under a good preconditioner.
    #[test]
    fn gmres_reaches_a_tight_tolerance_when_it_converges_fast() {
        struct NearIdentity;
        impl System for NearIdentity {
            fn comm(&self) -> Comm {
                Comm::alone()
            }
            fn owned(&self) -> usize {
                POINTS
            }
            fn multiply(&mut self, x: &[f64], y: &mut [f64]) {
                (0..POINTS).for_each(|i| y[i] = x[i] + 0.2 * x[(i + 1) % POINTS]);
            }
            fn precondition(&mut self, r: &[f64], z: &mut [f64]) {
                z.copy_from_slice(r);
            }
        }
        let rhs: Vec<f64> = (0..POINTS).map(|i| ((i * i) as f64).sin()).collect();
        let [mut x, mut image] = [[0.0; POINTS]; 2];
        let outcome =
            gmres(&mut NearIdentity, &rhs, &mut x, Limits { tolerance: 1e-13, iterations: 25 });
        NearIdentity.multiply(&x, &mut image);
        assert!(outcome.converged && image.iter().zip(rhs).all(|(a, b)| (a - b).abs() < 1e-12));
    }

    #[test]
    fn gmres_solves_a_nonsymmetric_system_across_restarts() {
        solves(0.3, gmres);
    }
}
