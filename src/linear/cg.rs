//! Preconditioned conjugate gradients, with two reductions an iteration.

use super::vector::{add, dot};
use super::{Limits, Outcome, System};

/// Solves a symmetric positive system, starting from zero.
pub fn cg<S: System>(system: &mut S, rhs: &[f64], x: &mut [f64], limits: Limits) -> Outcome {
    let (comm, owned) = (system.comm(), system.owned());
    let mut r = rhs.to_vec();
    let [mut z, mut direction, mut image] = [(); 3].map(|()| vec![0.0; rhs.len()]);
    let (mut goal, mut previous_rz) = (0.0, f64::INFINITY);
    x.fill(0.0);
    for iterations in 0.. {
        system.precondition(&r, &mut z);
        let mut sums = [dot(&r[..owned], &r), dot(&r[..owned], &z)];
        comm.sum_each(&mut sums);
        let (rr, rz) = (sums[usize::from(S::IS_BADLY_SCALED)], sums[1]);
        if iterations == 0 {
            goal = limits.tolerance.powi(2) * rr;
        }
        if rr <= goal || iterations == limits.iterations || !(0.0..f64::INFINITY).contains(&rz) {
            return Outcome { iterations, converged: (0.0..=goal).contains(&rr) };
        }
        let beta = rz / previous_rz;
        direction.iter_mut().zip(&z).for_each(|(d, z)| *d = z + beta * *d);
        system.multiply(&direction, &mut image);
        let alpha = rz / comm.sum(dot(&direction[..owned], &image));
        add(x, alpha, &direction);
        add(&mut r, -alpha, &image);
        previous_rz = rz;
    }
    unreachable!("the loop ends at the iteration limit")
}
