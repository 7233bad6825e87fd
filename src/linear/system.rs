//! What a Krylov method works on, and what it reports.

use crate::parallel::Comm;

/// A matrix and its preconditioner. Vectors hold equal copies of the entries that ranks share.
pub trait System {
    /// Whether rows differ so much in size that CG must measure its residual through the
    /// preconditioner.
    const IS_BADLY_SCALED: bool = false;

    fn comm(&self) -> Comm;

    /// How many entries this rank owns. They come first in every vector.
    fn owned(&self) -> usize;

    fn multiply(&mut self, x: &[f64], y: &mut [f64]);

    fn precondition(&mut self, r: &[f64], z: &mut [f64]);
}

#[derive(Clone, Copy)]
pub struct Limits {
    /// The residual to reach, relative to the right-hand side.
    pub tolerance: f64,
    pub iterations: usize,
}

#[derive(Clone, Copy)]
pub struct Outcome {
    pub iterations: usize,
    pub converged: bool,
}
