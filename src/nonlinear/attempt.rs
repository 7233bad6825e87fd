//! What Newton's method and the fixed point share: their steps, and their memory of them.

use crate::hdg::{Discretization, State, Unknown};
use crate::linear;

/// Of the linear solve that first meets given boundary values. They dominate its right-hand side,
/// and any error left inside lands in H.
pub const BOUNDARY_ACCURACY: f64 = 1e-10;

/// Steps of fewer cell widths than this that no longer lower the residual are round-off.
pub const NOISE: f64 = 1e-7;

pub struct Step {
    pub residual: f64,
    /// The largest change of q, in cell widths.
    pub movement: f64,
    pub linear_iterations: usize,
    pub accepted: bool,
    /// Otherwise an earlier step's matrix served again.
    pub linearized: bool,
}

#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Verdict {
    Undecided,
    Converged,
    Failed,
    /// At the user's limit.
    OutOfSteps,
}

/// One method at work on one equation.
pub trait Iteration {
    /// Takes a step, or tries to. `attempt` is what a checkpoint keeps of the method's memory.
    fn advance(&mut self, state: &mut State, attempt: &mut Attempt) -> Step;
}

/// How an attempt at one equation is going.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
pub struct Attempt {
    pub verdict: Verdict,
    pub steps: usize,
    /// 0 takes the method's full step; towards 1 it is held back.
    pub damping: f64,
    /// The lowest residual that counted as progress, and the steps since.
    pub best: f64,
    pub idle: usize,
    /// The last step's movement and the factor by which it cut the residual, if it was taken whole.
    pub last: Option<(f64, f64)>,
    /// Whether the fixed point has ended its approach.
    pub is_near: bool,
    /// Whether it began at an earlier result. Only the first step asks, and none resumes there.
    #[serde(skip)]
    pub follows_another_density: bool,
}

impl Attempt {
    pub fn new(damping: f64) -> Self {
        Self {
            verdict: Verdict::Undecided,
            steps: 0,
            damping,
            best: f64::MAX,
            idle: 0,
            last: None,
            is_near: false,
            follows_another_density: false,
        }
    }

    /// Whether the next step is the first of a Dirichlet problem.
    pub fn meets_boundary<const D: usize>(&self, on: &Discretization<D>) -> bool {
        on.unknown == Unknown::Potential && self.steps == 0
    }

    /// Gives up after `patience` steps that have not lowered the residual by a tenth.
    pub fn record(&mut self, residual: f64, converged: bool, patience: usize) {
        self.steps += 1;
        self.idle += 1;
        if residual < 0.9 * self.best {
            (self.best, self.idle) = (residual, 0);
        }
        if converged {
            self.verdict = Verdict::Converged;
        } else if self.idle >= patience {
            self.verdict = Verdict::Failed;
        }
    }
}

/// Enough for block Jacobi alone on meshes where that is sensible at all.
pub fn most_linear_iterations(options: linear::Options) -> usize {
    if options.coarse_correction { 300 } else { 20_000 }
}
