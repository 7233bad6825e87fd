//! The strategy: coarse to fine and, where an attempt fails, continuation in the strength.

use super::attempt::{Attempt, Iteration, Verdict};
use super::fixed_point::FixedPoint;
use super::newton::Newton;
use super::progress::CoarseSolver;
use super::{Flow, Method, Observer, Problem, Progress, Settings, Snapshot, StageInfo};
use crate::error::Result;
use crate::hdg::{Discretization, Saved, State, Unknown};
use crate::mesh::{Cell, Mesh, Parent, Skeleton};

use std::rc::Rc;

/// A coarse solution is only a first guess. In cell widths.
const COARSE_TOLERANCE: f64 = 0.05;

/// Continuation gives up at smaller steps of the strength than this.
const LEAST_INCREASE: f64 = 0.2;

/// Above this residual, an earlier solution is a dearer start than the coarse levels.
const STALE: f64 = 0.02;

pub struct Level<'a, const D: usize> {
    pub mesh: Rc<Mesh<D>>,
    pub degree: usize,
    /// Where a cell lies on the level before.
    pub parent: Box<dyn Fn(&Cell) -> Parent<D> + 'a>,
}

pub enum Start {
    Afresh,
    /// From a solution on the final mesh.
    Near(Saved, Option<CoarseSolver>),
    Resume(Box<Snapshot>),
}

pub enum Ending<'a, const D: usize> {
    /// On the final level, for the goal or for as much of it as would converge.
    Solved(Box<Stage<'a, D>>),
    Failed,
    /// At the user's limit.
    OutOfSteps,
    /// By the observer.
    Stopped,
}

/// Collective.
pub fn solve<'a, const D: usize>(
    levels: &'a [Level<D>],
    problem: &dyn Problem<D>,
    settings: &Settings,
    start: Start,
    observer: &mut dyn Observer,
) -> Result<Ending<'a, D>> {
    let discretize = |level: usize, degree: usize| {
        let mesh = &levels[level].mesh;
        Discretization::new(mesh, Rc::new(Skeleton::new(mesh)), degree, problem.setup())
    };
    let last = levels.len() - 1;
    let level = match &start {
        Start::Afresh => 0,
        Start::Near(..) => last,
        Start::Resume(snapshot) => snapshot.progress.level,
    };
    let on = discretize(level, levels[level].degree);
    let cells = |level: usize| levels[level].mesh.counts.cells();
    let is_warm = matches!(start, Start::Near(..));
    let may_start_again = is_warm && 8 * cells(0) <= cells(last);
    let mut stage = match start {
        Start::Afresh => Stage::new(problem.first_guess(&on), on, level, [0.0, 1.0], settings),
        Start::Near(saved, coarse) if saved.degree == on.degree => {
            Stage { coarse, ..Stage::new(on.restore(&saved), on, level, [1.0; 2], settings) }
        }
        Start::Near(saved, _) => {
            let earlier = discretize(level, saved.degree);
            let state = on.inherit(&earlier.potential(&earlier.restore(&saved)), &Parent::itself);
            Stage::new(state, on, level, [1.0; 2], settings)
        }
        Start::Resume(snapshot) => {
            let (state, anchor) =
                (on.restore(&snapshot.state), snapshot.anchor.map(|anchor| on.restore(&anchor)));
            Stage { on, state, anchor, coarse: None, progress: snapshot.progress.under(settings) }
        }
    };
    if may_start_again && stage.on.residual(&*problem.equation(1.0), &stage.state).norm > STALE {
        drop(stage);
        return solve(levels, problem, settings, Start::Afresh, observer);
    }
    stage.progress.attempt.follows_another_density = is_warm;
    loop {
        let is_final = stage.progress.level == last;
        match stage.run(problem, settings, is_final, observer)? {
            Verdict::Undecided => return Ok(Ending::Stopped),
            Verdict::Failed => return Ok(Ending::Failed),
            Verdict::OutOfSteps if is_final => return Ok(Ending::OutOfSteps),
            Verdict::Converged if is_final => return Ok(Ending::Solved(stage.into())),
            // The user's limit holds for each stage, and the next may yet converge.
            Verdict::Converged | Verdict::OutOfSteps => {}
        }
        let Stage { on, state, anchor, coarse, progress: Progress { level, goal, reached, .. } } =
            stage;
        let (potential, next) = (on.potential(&state), &levels[level + 1]);
        drop((on, state, anchor, coarse));
        let on = discretize(level + 1, next.degree);
        stage = Stage::new(
            on.inherit(&potential, &next.parent),
            on,
            level + 1,
            [reached, goal],
            settings,
        );
    }
}

/// The work on one level.
pub struct Stage<'a, const D: usize> {
    pub on: Discretization<'a, D>,
    pub state: State,
    anchor: Option<State>,
    coarse: Option<CoarseSolver>,
    progress: Progress,
}

impl<'a, const D: usize> Stage<'a, D> {
    /// `state` is near the solution for the strength `reached`.
    fn new(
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
    fn run(
        &mut self,
        problem: &dyn Problem<D>,
        settings: &Settings,
        is_final: bool,
        observer: &mut dyn Observer,
    ) -> Result<Verdict> {
        loop {
            if self.iterate(problem, settings, is_final, observer)? == Flow::Stop {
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
                    return Ok(if is_final && *reached == 0.0 {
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
        is_final: bool,
        observer: &mut dyn Observer,
    ) -> Result<Flow> {
        let Self { on, state, anchor, coarse, progress } = self;
        coarse.take_if(|_| !progress.attempt.follows_another_density);
        observer.begin_stage(&StageInfo {
            cells: on.mesh.counts.cells(),
            degree: on.degree,
            trace_unknowns: on.trace_unknowns(),
            is_final,
            strength: progress.strength,
        });
        let tolerance = match is_final && progress.strength == 1.0 {
            true => settings.tolerance.unwrap_or_else(|| default_tolerance(on)),
            false => COARSE_TOLERANCE,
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
            if observer.after_step(&step, &snapshot)? == Flow::Stop {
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
