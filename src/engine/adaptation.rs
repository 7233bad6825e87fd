//! One move of a background to a density.

use super::background::Background;
use super::solver::Solver;
use super::summary::{Summary, warnings};
use crate::density::Density;
use crate::error::{Error, Result};
use crate::mover::{self, Goal, Moved, Observer, Options, Report, Start, move_mesh};
use crate::nonlinear::{Level, Settings};
use crate::quality::check_positive;
use crate::stopwatch::timed;

pub struct Adaptation<'a, const D: usize> {
    pub goal: Goal<'a, D>,
    levels: &'a [Level<'a, D>],
    settings: Settings,
    tau: Option<f64>,
}

/// A mesh that is certified valid and within the limits.
pub struct Adapted<const D: usize> {
    pub moved: Moved<D>,
    pub report: Report<D>,
    pub summary: Summary,
    pub warnings: Vec<String>,
}

pub enum Outcome<const D: usize> {
    Adapted(Box<Adapted<D>>),
    /// At the user's limit.
    OutOfSteps,
    /// By the observer.
    Stopped,
    /// The moved nodes see places that the background's did not, and it is not positive there.
    BadDensity(Error),
}

impl<'a, const D: usize> Adaptation<'a, D> {
    /// Checks the density and the settings, and moves nothing yet. Collective.
    pub fn new(
        background: &'a Background<D>,
        density: &'a Density<D>,
        options: Options,
        solver: &Solver,
    ) -> Result<Self> {
        let (mesh, boundary) = (background.mesh(), &background.boundary);
        let before = check_positive(mesh, density).map_err(blame_density)?;
        Ok(Self {
            goal: timed("mesh", || Goal::new(mesh, boundary, density, before, options))?,
            levels: &background.levels,
            settings: background.solver_settings(solver, boundary.is_flat())?,
            tau: solver.tau,
        })
    }

    /// Its errors are the observer's. Collective.
    pub fn run(&self, start: Start<D>, observer: &mut dyn Observer<D>) -> Result<Outcome<D>> {
        let (goal, solver) = (&self.goal, (&self.settings, self.tau));
        let moved = match move_mesh(goal, self.levels, solver, start, observer)? {
            mover::Outcome::Stopped => return Ok(Outcome::Stopped),
            mover::Outcome::OutOfSteps => return Ok(Outcome::OutOfSteps),
            mover::Outcome::Moved(moved) => *moved,
        };
        if let Err(error) = goal.mesh.comm.agree(moved.measured.masses.check()) {
            return Ok(Outcome::BadDensity(blame_density(error)));
        }
        let report = timed("measure", || Report::new(goal, &moved));
        let (summary, warnings) = (Summary::new(goal, &moved, &report), warnings(&report));
        Ok(Outcome::Adapted(Adapted { moved, report, summary, warnings }.into()))
    }
}

fn blame_density(error: Error) -> Error {
    Error::Input(format!("adapt.density {error}"))
}
