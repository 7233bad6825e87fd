//! A run that adapts a mesh: its density, the move, and the outputs.

use super::background::Background;
use super::fields;
use super::job::Job;
use super::summary::{Ending, Status};
use super::supervisor::Supervisor;
use super::{outputs, report};
use crate::config::{AdaptSettings, BoundaryRule, DensitySource, Interfaces, Layers, Sizes};
use crate::density::Density;
use crate::error::{Error, Result};
use crate::io::checkpoint;
use crate::mover::{Goal, Options, Outcome, Report, Start, move_mesh};
use crate::nonlinear;
use crate::quality::check_positive;
use crate::stopwatch::timed;
use serde_json::json;

pub fn run(job: &Job, settings: &AdaptSettings) -> Result<u8> {
    let background = timed("mesh", || Background::new(job))?;
    let (mesh, boundary) = (background.mesh(), &background.boundary);
    let density = match &settings.density {
        DensitySource::Formula(formula) => Density::Formula(formula.clone()),
        DensitySource::Field(field) => {
            let read =
                || fields::density(job, mesh, &boundary.periods(), field, &settings.transfer);
            Density::Field(timed("field", read)?.into())
        }
    };
    let before = check_positive(mesh, &density).map_err(|error| blame_density(job, error))?;
    let options = Options {
        max_stretch: settings.max_stretch,
        max_skew: settings.max_skew,
        keeps_layers: settings.layers == Layers::Keep,
        sizes_in_place: settings.sizes == Sizes::InPlace,
    };
    let goal = timed("mesh", || Goal::new(mesh, boundary, &density, before, options))?;
    let solver = job.solver_settings(&background, boundary.is_flat())?;
    let checkpoint =
        job.checkpoint(&background, &describe(settings, &density), &describe_options(settings));
    let first_guess = || match &settings.start_from {
        Some(path) if mesh.counts == background.counts => checkpoint::read_solution(path, mesh),
        _ => Ok(Start::Transport(nonlinear::Start::Afresh)),
    };
    let Some(start) = job.begin(&background, &checkpoint, first_guess)? else { return Ok(0) };

    let (mut supervisor, solver) =
        (Supervisor::new(job, &checkpoint), (&solver, job.config.solver.tau));
    let mut ending = match move_mesh(&goal, &background.levels, solver, start, &mut supervisor)? {
        Outcome::Stopped => Ending::without_result(Status::Stopped),
        Outcome::OutOfSteps => {
            job.console.fail("not converged, and no mesh was written; raise solver.max_iterations, or leave it out");
            Ending::without_result(Status::Failed)
        }
        Outcome::Moved(moved) => {
            // The moved nodes see places that the background's did not.
            job.comm
                .agree(moved.measured.masses.check())
                .map_err(|error| blame_density(job, error))?;
            let report = timed("measure", || Report::new(&goal, &moved));
            let mut ending = report::summarize(job, &goal, &moved, &report);
            outputs::write(job, settings, &background, (&goal, &moved, report), &mut ending)?;
            ending
        }
    };
    ending.fields["shape_iterations"] = supervisor.shape_steps.len().into();
    ending.fields["shape_linear_iterations"] = supervisor.shape_steps.into();
    ending.conclude(job, mesh, &supervisor.stages)
}

fn blame_density(job: &Job, error: Error) -> Error {
    job.about(Error::Input(format!("adapt.density {error}")))
}

/// The settings that a checkpoint must share with the run that resumes it.
fn describe(settings: &AdaptSettings, density: &Density) -> Vec<String> {
    let source = match (&settings.density, density) {
        (DensitySource::Field(settings), Density::Field(field)) => {
            fields::describe(settings, field)
        }
        (_, Density::Formula(formula)) => format!("{:?}", formula.text()),
        _ => unreachable!("the density was made from these settings"),
    };
    let rule = |(name, rule): &(String, BoundaryRule)| match rule {
        BoundaryRule::Slide if settings.interfaces == Interfaces::Slide => None,
        BoundaryRule::Slide => Some([name.clone(), "slide".to_owned()]),
        BoundaryRule::Fixed => Some([name.clone(), "fixed".to_owned()]),
        BoundaryRule::Free => Some([name.clone(), "free".to_owned()]),
        BoundaryRule::Curve(curve) => Some([name.clone(), curve.text().to_owned()]),
    };
    let rules: Vec<_> = settings.boundaries.iter().filter_map(rule).collect();
    vec![format!("adapt.density {source}"), format!("adapt.boundaries {}", json!(rules))]
}

/// The same for the settings that are not at their defaults.
fn describe_options(settings: &AdaptSettings) -> Vec<String> {
    let options = [
        ("max_stretch", settings.max_stretch.map(|limit| json!(limit))),
        ("max_skew", settings.max_skew.map(|limit| json!(limit))),
        ("layers", (settings.layers != Layers::Keep).then(|| json!(settings.layers))),
        (
            "interfaces",
            (settings.interfaces != Interfaces::Slide).then(|| json!(settings.interfaces)),
        ),
        ("sizes", (settings.sizes != Sizes::Carried).then(|| json!(settings.sizes))),
    ];
    options.into_iter().filter_map(|(key, value)| Some(format!("adapt.{key} {}", value?))).collect()
}
