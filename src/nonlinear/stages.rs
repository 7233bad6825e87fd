//! The strategy: from coarse meshes to fine ones.

use super::attempt::Verdict;
use super::progress::CoarseSolver;
use super::proxies::approach;
use super::stage::{Role, Stage};
use super::{Observer, Problem, Progress, Settings, Snapshot};
use crate::error::Result;
use crate::hdg::{Discretization, Saved};
use crate::mesh::{Cell, Mesh, Parent};
use std::rc::Rc;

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
        Discretization::new(mesh, problem.skeleton(mesh), degree, problem.setup())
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
        Start::Afresh => {
            let near = if settings.coarse_stages {
                approach(&on, problem, settings, observer)?
            } else {
                None
            };
            let (state, reached) = near.unwrap_or_else(|| (problem.first_guess(&on), 0.0));
            Stage::new(state, on, level, [reached, 1.0], settings)
        }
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
        let role = if is_final { Role::Final } else { Role::Coarse };
        match stage.run(problem, settings, role, observer)? {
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
