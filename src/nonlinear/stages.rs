//! The strategy: coarse to fine and, where an attempt fails, continuation in the strength.

use super::fixed_point::FixedPoint;
use super::newton::Newton;
use super::{Course, Flow, Iteration, Method, Observer, Problem, Settings, Verdict};
use crate::error::Result;
use crate::hdg::{Discretization, Saved, State, Unknown};
use crate::knob;
use crate::mesh::{Cell, Mesh, Parent, Skeleton};
use serde::{Deserialize, Serialize};
use std::rc::Rc;

/// A coarse solution is only a first guess. In cell widths.
const COARSE_TOLERANCE: f64 = 0.02;

pub struct Level<'a> {
    pub mesh: Rc<Mesh>,
    pub degree: usize,
    /// Where a cell lies on the level before.
    pub parent: Box<dyn Fn(&Cell) -> Parent + 'a>,
}

/// Where a solve stands.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Progress {
    pub level: usize,
    /// The strength that is wanted in the end, the one being tried, and the last one solved for.
    pub goal: f64,
    strength: f64,
    reached: f64,
    course: Course,
}

/// All that is needed to go on, on any number of ranks.
pub struct Snapshot {
    pub progress: Progress,
    pub state: Saved,
    /// What a failed attempt returns to.
    pub anchor: Saved,
}

pub enum Start {
    Afresh {
        goal: f64,
    },
    /// From a solution on the final mesh.
    Near(Saved),
    Resume(Box<Snapshot>),
}

pub struct Solution<'a> {
    pub on: Discretization<'a>,
    pub state: State,
    /// The strength that `state` solves for: 0 if nothing converged.
    pub strength: f64,
}

/// Returns nothing if the observer stopped the solve. Collective.
pub fn solve<'a>(
    levels: &'a [Level],
    problem: &dyn Problem,
    settings: &Settings,
    start: Start,
    observer: &mut dyn Observer,
) -> Result<Option<Solution<'a>>> {
    let discretize = |level: usize, degree: usize| {
        let mesh = &levels[level].mesh;
        Discretization::new(mesh, Rc::new(Skeleton::new(mesh)), degree, problem.setup())
    };
    let last = levels.len() - 1;
    let level = match &start {
        Start::Afresh { .. } => 0,
        Start::Near(_) => last,
        Start::Resume(snapshot) => snapshot.progress.level,
    };
    let on = discretize(level, levels[level].degree);
    let mut stage = match start {
        Start::Afresh { goal } => {
            Stage::new(problem.first_guess(&on), on, level, goal, 0.0, settings)
        }
        Start::Near(saved) if saved.degree == on.degree => {
            Stage::new(on.restore(&saved), on, level, 1.0, 1.0, settings)
        }
        Start::Near(saved) => {
            let earlier = discretize(level, saved.degree);
            let state = on.inherit(&earlier.potential(&earlier.restore(&saved)), &Parent::itself);
            Stage::new(state, on, level, 1.0, 1.0, settings)
        }
        Start::Resume(snapshot) => {
            let (state, anchor) = (on.restore(&snapshot.state), on.restore(&snapshot.anchor));
            Stage { on, state, anchor, progress: snapshot.progress }
        }
    };
    loop {
        let is_final = stage.progress.level == last;
        if stage.run(problem, settings, is_final, observer)? == Flow::Stop {
            return Ok(None);
        }
        let Stage { on, state, progress: Progress { level, goal, reached, .. }, .. } = stage;
        if is_final {
            return Ok(Some(Solution { on, state, strength: reached }));
        }
        let (potential, next) = (on.potential(&state), &levels[level + 1]);
        drop((on, state));
        let on = discretize(level + 1, next.degree);
        stage = Stage::new(
            on.inherit(&potential, &next.parent),
            on,
            level + 1,
            goal,
            reached,
            settings,
        );
    }
}

struct Stage<'a> {
    on: Discretization<'a>,
    state: State,
    anchor: State,
    progress: Progress,
}

impl<'a> Stage<'a> {
    /// `state` is near the solution for the strength `reached`.
    fn new(
        state: State,
        on: Discretization<'a>,
        level: usize,
        goal: f64,
        reached: f64,
        settings: &Settings,
    ) -> Self {
        let course = Course::new(first_damping(&on, settings, goal - reached));
        let progress = Progress { level, goal, strength: goal, reached, course };
        Self { anchor: state.clone(), state, on, progress }
    }

    /// Ends with `state` at the strength `reached`, as high as it would go.
    fn run(
        &mut self,
        problem: &dyn Problem,
        settings: &Settings,
        is_final: bool,
        observer: &mut dyn Observer,
    ) -> Result<Flow> {
        // A coarse level may not resolve the density, and is not worth much effort.
        let least_increase = if is_final { knob("LF", 0.05) } else { knob("LC", 0.2) };
        loop {
            if self.attempt(problem, settings, is_final, observer)? == Flow::Stop {
                return Ok(Flow::Stop);
            }
            let Progress { goal, strength, reached, course, .. } = &mut self.progress;
            let increase = *strength - *reached;
            if course.verdict == Verdict::Converged {
                (*reached, *strength) = (*strength, goal.min(*strength + increase));
                if reached == goal {
                    return Ok(Flow::Continue);
                }
                self.anchor.clone_from(&self.state);
            } else if settings.max_steps == Some(course.steps)
                || self.on.unknown == Unknown::Potential && *reached == 0.0
            {
                // The user's limit, or nothing easier to try: hand on what there is.
                *reached = 0.0;
                return Ok(Flow::Continue);
            } else {
                if increase == 0.0 {
                    // What this level inherited was no use.
                    (self.anchor, *reached) = (problem.first_guess(&self.on), 0.0);
                } else {
                    *strength = *reached + increase / 2.0;
                }
                self.state.clone_from(&self.anchor);
                if *strength - *reached < least_increase * *goal {
                    return Ok(Flow::Continue);
                }
            }
            *course = Course::new(first_damping(&self.on, settings, *strength - *reached));
        }
    }

    fn attempt(
        &mut self,
        problem: &dyn Problem,
        settings: &Settings,
        is_final: bool,
        observer: &mut dyn Observer,
    ) -> Result<Flow> {
        let Self { on, state, anchor, progress } = self;
        observer.begin_stage(on, is_final, progress.strength);
        let tolerance = match is_final && progress.strength == progress.goal {
            true => settings.tolerance.unwrap_or_else(|| default_tolerance(on)),
            false => knob("CT", COARSE_TOLERANCE),
        };
        let (equation, linear) = (problem.equation(progress.strength), settings.linear);
        let (mut iteration, default_steps): (Box<dyn Iteration>, _) = match settings.method {
            Method::Newton => (Box::new(Newton::new(on, &*equation, state, linear, tolerance)), 60),
            Method::FixedPoint => {
                let constant = problem.has_linear_boundary();
                (
                    Box::new(FixedPoint::new(on, &*equation, state, linear, tolerance, constant)),
                    1000,
                )
            }
        };
        while progress.course.verdict == Verdict::Undecided {
            let step = iteration.advance(state, &mut progress.course);
            let course = &mut progress.course;
            if course.verdict == Verdict::Undecided
                && course.steps >= settings.max_steps.unwrap_or(default_steps)
            {
                course.verdict = Verdict::Failed;
            }
            let snapshot =
                || Snapshot { progress: *progress, state: on.save(state), anchor: on.save(anchor) };
            if observer.after_step(&step, &snapshot)? == Flow::Stop {
                return Ok(Flow::Stop);
            }
        }
        Ok(Flow::Continue)
    }
}

/// Newton is held back at first by as much as the strength has just gone up.
fn first_damping(on: &Discretization, settings: &Settings, increase: f64) -> f64 {
    match (on.unknown, settings.method) {
        (Unknown::Displacement, Method::Newton) => knob("D0", 0.5) * increase,
        _ => 0.0,
    }
}

fn default_tolerance(on: &Discretization) -> f64 {
    match on.unknown {
        Unknown::Potential => 1e-8,
        // A thousandth of a cell, and on coarse meshes two millionths of the domain.
        Unknown::Displacement => (2e-6 * (on.mesh.counts.cells() as f64).sqrt()).min(1e-3),
    }
}
