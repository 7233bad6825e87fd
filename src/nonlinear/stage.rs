//! The work on one mesh: attempts and, where one fails, continuation in the strength.

use super::attempt::{Attempt, Iteration, Verdict};
use super::fixed_point::FixedPoint;
use super::newton::Newton;
use super::progress::CoarseSolver;
use super::{Flow, Method, Observer, Problem, Progress, Settings, Snapshot, StageInfo};
use crate::error::Result;
use crate::hdg::{Discretization, State, Unknown};

/// A coarse solution is only a first guess. In cell widths.
const COARSE_TOLERANCE: f64 = 0.05;

/// At a high degree it is so near the next level's that a tighter solve spares that one an assembly.
const CLOSE_TOLERANCE: f64 = 0.005;

/// Continuation gives up at smaller steps of the strength than this.
const LEAST_INCREASE: f64 = 0.2;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// On a mesh that no checkpoint could refer to.
    Proxy,
    Coarse,
    Final,
}

pub struct Stage<'a, const D: usize> {
    pub on: Discretization<'a, D>,
    pub state: State,
    pub(super) anchor: Option<State>,
    pub(super) coarse: Option<CoarseSolver>,
    pub(super) progress: Progress,
}

impl<'a, const D: usize> Stage<'a, D> {
    /// `state` is near the solution for the strength `reached`.
    pub(super) fn new(
        state: State,
        on: Discretization<'a, D>,
        level: usize,
        [reached, goal]: [f64; 2],
        settings: &Settings,
    ) -> Self {
        let attempt = Attempt::new(first_damping(&on, settings, goal - reached));
        let Settings { tolerance, max_steps, .. } = *settings;
        let progress =
            Progress { level, goal, strength: goal, reached, attempt, tolerance, max_steps };
        Self { anchor: (reached < goal).then(|| state.clone()), coarse: None, state, on, progress }
    }

    /// Collective.
    pub fn snapshot(&self) -> Snapshot {
        let anchor = self.anchor.as_ref().filter(|_| self.progress.has_anchor());
        Snapshot {
            progress: self.progress,
            state: self.on.save(&self.state),
            anchor: anchor.map(|anchor| self.on.save(anchor)),
            coarse: self.coarse.clone(),
        }
    }

    /// `Converged` if there is a state to go on with, and `Undecided` if the observer stops.
    pub(super) fn run(
        &mut self,
        problem: &dyn Problem<D>,
        settings: &Settings,
        role: Role,
        observer: &mut dyn Observer,
    ) -> Result<Verdict> {
        loop {
            if self.iterate(problem, settings, role, observer)? == Flow::Stop {
                return Ok(Verdict::Undecided);
            }
            let Progress { goal, strength, reached, attempt, .. } = &mut self.progress;
            let increase = *strength - *reached;
            if attempt.verdict == Verdict::Converged {
                (*reached, *strength) = (*strength, goal.min(*strength + increase));
                if reached == goal {
                    return Ok(Verdict::Converged);
                }
                self.anchor = Some(self.state.clone());
            } else if attempt.verdict == Verdict::OutOfSteps || !problem.can_be_weakened() {
                return Ok(attempt.verdict);
            } else if let Some(anchor) = &self.anchor {
                self.state.clone_from(anchor);
                if increase / 2.0 < LEAST_INCREASE {
                    return Ok(if role == Role::Final && *reached == 0.0 {
                        Verdict::Failed
                    } else {
                        Verdict::Converged
                    });
                }
                *strength = *reached + increase / 2.0;
            } else {
                // What this level inherited was no use.
                (self.state, *reached) = (problem.first_guess(&self.on), 0.0);
                self.anchor = Some(self.state.clone());
            }
            *attempt = Attempt::new(first_damping(&self.on, settings, *strength - *reached));
        }
    }

    fn iterate(
        &mut self,
        problem: &dyn Problem<D>,
        settings: &Settings,
        role: Role,
        observer: &mut dyn Observer,
    ) -> Result<Flow> {
        let is_final = role == Role::Final;
        let Self { on, state, anchor, coarse, progress } = self;
        coarse.take_if(|_| !progress.attempt.follows_another_density);
        observer.begin_stage(&StageInfo {
            cells: on.mesh.counts.cells(),
            degree: on.degree,
            trace_unknowns: on.trace_unknowns(),
            is_final,
            strength: progress.strength,
        });
        let tolerance = match role {
            Role::Final if progress.strength == 1.0 => {
                settings.tolerance.unwrap_or_else(|| default_tolerance(on))
            }
            Role::Coarse if progress.strength == 1.0 && on.degree > 2 => CLOSE_TOLERANCE,
            _ => COARSE_TOLERANCE,
        };
        let (equation, linear) = (problem.equation(progress.strength), settings.linear);
        let (mut iteration, default_steps): (Box<dyn Iteration>, _) = match settings.method {
            Method::Newton => (
                Box::new(Newton::new(on, &*equation, state, linear, tolerance, problem, coarse)),
                60,
            ),
            Method::FixedPoint => {
                let constant = problem.has_linear_boundary();
                (Box::new(FixedPoint::new(on, &*equation, linear, tolerance, constant)), 1000)
            }
        };
        while progress.attempt.verdict == Verdict::Undecided {
            let step = iteration.advance(state, &mut progress.attempt);
            let attempt = &mut progress.attempt;
            if attempt.verdict == Verdict::Undecided {
                attempt.verdict = match settings.max_steps {
                    Some(most) if attempt.steps >= most => Verdict::OutOfSteps,
                    None if attempt.steps >= default_steps => Verdict::Failed,
                    _ => Verdict::Undecided,
                };
            }
            let snapshot = || Snapshot {
                progress: *progress,
                state: on.save(state),
                anchor: anchor.as_ref().map(|anchor| on.save(anchor)),
                coarse: None,
            };
            let snapshot = (role != Role::Proxy).then_some(&snapshot as &dyn Fn() -> Snapshot);
            if observer.after_step(&step, snapshot)? == Flow::Stop {
                return Ok(Flow::Stop);
            }
        }
        Ok(Flow::Continue)
    }
}

/// Newton is held back at first by as much as the strength has just gone up.
fn first_damping<const D: usize>(
    on: &Discretization<D>,
    settings: &Settings,
    increase: f64,
) -> f64 {
    match (on.unknown, settings.method) {
        (Unknown::Displacement, Method::Newton) => 0.5 * increase,
        _ => 0.0,
    }
}

fn default_tolerance<const D: usize>(on: &Discretization<D>) -> f64 {
    match on.unknown {
        Unknown::Potential => 1e-8,
        // A thousandth of a cell, but never more than a few millionths of the domain.
        Unknown::Displacement => (3e-8 * on.mesh.counts.cells() as f64).clamp(1e-5, 1e-3),
    }
}
