//! Where a solve stands, for those who follow it or take it up again.

use super::attempt::{Attempt, Step, Verdict};
use super::problem::Settings;
use crate::error::Result;
use crate::hdg::Saved;
use crate::linear::Factorization;
use serde::{Deserialize, Serialize};

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Progress {
    pub level: usize,
    /// The strength that is wanted in the end, the one being tried, and the last one solved for.
    pub(super) goal: f64,
    pub(super) strength: f64,
    pub(super) reached: f64,
    #[serde(rename = "course")]
    pub(super) attempt: Attempt,
    /// The user's settings under which `attempt` came to its verdict.
    pub(super) tolerance: Option<f64>,
    pub(super) max_steps: Option<usize>,
}

impl Progress {
    pub fn has_anchor(&self) -> bool {
        self.reached < self.goal
    }

    pub fn is_under(&self, settings: &Settings) -> bool {
        (settings.tolerance, settings.max_steps) == (self.tolerance, self.max_steps)
    }

    /// A verdict does not outlive the settings that led to it.
    pub(super) fn under(mut self, settings: &Settings) -> Self {
        let Settings { tolerance, max_steps, .. } = *settings;
        if !self.is_under(settings) {
            self.attempt.verdict = Verdict::Undecided;
        }
        Self { tolerance, max_steps, ..self }
    }
}

/// What one solve can hand on to the next, whose matrix is much the same.
#[derive(Clone)]
pub struct CoarseSolver {
    pub(super) factorization: Factorization,
    /// Krylov iterations for each digit gained: when it was new, and lately.
    pub(super) effort: [f64; 2],
}

/// All that is needed to go on, on any number of ranks.
pub struct Snapshot {
    pub progress: Progress,
    pub state: Saved,
    /// The solution for a lower strength, to which a failed attempt returns.
    pub anchor: Option<Saved>,
    /// Of a finished solve. No file keeps it.
    pub coarse: Option<CoarseSolver>,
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

    /// `snapshot` makes all that is needed to go on from here. Without one, the solve cannot stop.
    fn after_step(&mut self, step: &Step, snapshot: Option<&dyn Fn() -> Snapshot>) -> Result<Flow>;
}
