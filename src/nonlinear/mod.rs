//! Newton's method and the fixed point, run from coarse meshes to fine ones.

mod fixed_point;
mod newton;
mod stages;

pub use stages::{Ending, Level, Progress, Snapshot, Start, solve};

use crate::error::Result;
use crate::hdg::{Discretization, Equation, Setup, State, Unknown};
use crate::linear;

/// Of the linear solve that first meets given boundary values. They dominate its right-hand side,
/// and any error left inside lands in H.
const BOUNDARY_ACCURACY: f64 = 1e-10;

/// Steps of fewer cell widths than this that no longer lower the residual are round-off.
const NOISE: f64 = 1e-7;

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Newton,
    FixedPoint,
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub method: Method,
    /// How far q may still be from converged, in cell widths.
    pub tolerance: Option<f64>,
    /// For each attempt at a stage.
    pub max_steps: Option<usize>,
    pub linear: linear::Options,
}

/// Equations that go from trivial at strength 0 to the one wanted at strength 1.
pub trait Problem<const D: usize> {
    fn setup(&self) -> Setup;

    /// Collective.
    fn equation(&self, strength: f64) -> Box<dyn Equation<D> + '_>;

    /// The solution at strength 0. Collective.
    fn first_guess(&self, on: &Discretization<D>) -> State;

    /// Whether a failed attempt is followed by one at a lower strength.
    fn can_be_weakened(&self) -> bool {
        false
    }

    /// A kink in f, or one bad cell, can keep a solution that has settled from converging. If the
    /// residual has stopped falling, steps below this many cell widths count as converged.
    fn stagnation(&self) -> f64 {
        0.0
    }

    /// Then the fixed point's matrix never changes.
    fn has_linear_boundary(&self) -> bool;
}

pub struct Step {
    pub residual: f64,
    /// The largest change of q, in cell widths.
    pub movement: f64,
    pub linear_iterations: usize,
    pub accepted: bool,
    /// Otherwise an earlier step's matrix served again.
    pub linearized: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Flow {
    Continue,
    Stop,
}

/// A mesh, a degree and a strength that are about to be solved for.
pub struct StageInfo {
    pub cells: u64,
    pub degree: usize,
    pub trace_unknowns: u64,
    pub is_final: bool,
    pub strength: f64,
}

/// Follows a solve. Every call is collective.
pub trait Observer {
    fn begin_stage(&mut self, stage: &StageInfo);

    /// `snapshot` makes all that is needed to go on from here.
    fn after_step(&mut self, step: &Step, snapshot: &dyn Fn() -> Snapshot) -> Result<Flow>;
}

#[derive(Clone, Copy, PartialEq, serde::Serialize, serde::Deserialize)]
enum Verdict {
    Undecided,
    Converged,
    Failed,
    /// At the user's limit.
    OutOfSteps,
}

/// One method at work on one equation.
trait Iteration {
    /// Takes a step, or tries to. `attempt` is what a checkpoint keeps of the method's memory.
    fn advance(&mut self, state: &mut State, attempt: &mut Attempt) -> Step;
}

/// How an attempt at one equation is going.
#[derive(Clone, Copy, serde::Serialize, serde::Deserialize)]
struct Attempt {
    verdict: Verdict,
    steps: usize,
    /// 0 takes the method's full step; towards 1 it is held back.
    damping: f64,
    /// The lowest residual that counted as progress, and the steps since.
    best: f64,
    idle: usize,
    /// The last step's movement and the factor by which it cut the residual, if it was taken whole.
    last: Option<(f64, f64)>,
    /// Whether the fixed point has ended its approach.
    is_near: bool,
    /// Whether it began at an earlier result. Only the first step asks, and none resumes there.
    #[serde(skip)]
    follows_another_density: bool,
}

impl Attempt {
    fn new(damping: f64) -> Self {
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
    fn meets_boundary<const D: usize>(&self, on: &Discretization<D>) -> bool {
        on.unknown == Unknown::Potential && self.steps == 0
    }

    /// Gives up after `patience` steps that have not lowered the residual by a tenth.
    fn record(&mut self, residual: f64, converged: bool, patience: usize) {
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
fn most_linear_iterations(options: linear::Options) -> usize {
    if options.coarse_correction { 300 } else { 20_000 }
}
