//! A run that adapts a mesh: its density, the move, and the outputs.

use super::fields;
use super::job::Job;
use super::mesh_files::Origin;
use super::summary::{Ending, Status};
use super::supervisor::Supervisor;
use super::{outputs, report};
use crate::config::{AdaptSettings, BoundaryRule, DensitySource, Interfaces, Layers, Sizes};
use crate::density::Density;
use crate::engine::{Adaptation, Background, Outcome};
use crate::error::Result;
use crate::io::checkpoint;
use crate::mover::Start;
use crate::nonlinear;

use crate::stopwatch::timed;
use serde_json::json;

pub fn run<const D: usize>(
    job: &Job,
    settings: &AdaptSettings,
    background: &Background<D>,
    origin: &Origin<D>,
) -> Result<u8> {
    let (mesh, boundary) = (background.mesh(), &background.boundary);
    let density = match &settings.density {
        DensitySource::Formula(formula) => Density::Formula(formula.clone()),
        DensitySource::Field(field) => {
            let read =
                || fields::density(job, mesh, &boundary.periods(), field, &settings.transfer);
            Density::Field(timed("field", read)?.into())
        }
    };
    let adaptation =
        Adaptation::new(background, &density, settings.options(), &job.config.solver())
            .map_err(|error| job.about(error))?;
    let checkpoint =
        job.checkpoint(background, &describe(settings, &density), &describe_options(settings));
    let first_guess = || match &settings.start_from {
        Some(path) if mesh.counts == background.counts => checkpoint::read_solution(path, mesh),
        _ => Ok(Start::Transport(nonlinear::Start::Afresh)),
    };
    let Some(start) = job.begin(background, &checkpoint, first_guess)? else { return Ok(0) };

    let mut supervisor = Supervisor::new(job, &checkpoint);
    let mut ending = match adaptation.run(start, &mut supervisor)? {
        Outcome::Stopped => Ending::without_result(Status::Stopped),
        Outcome::OutOfSteps => {
            job.console.fail("not converged, and no mesh was written; raise solver.max_iterations, or leave it out");
            Ending::without_result(Status::Failed)
        }
        Outcome::BadDensity(error) => return Err(job.about(error)),
        Outcome::Adapted(adapted) => {
            adapted.warnings.iter().for_each(|warning| job.console.warn(warning));
            let mut ending = report::summarize(&adapted);
            outputs::write(job, settings, origin, &adaptation.goal, *adapted, &mut ending)?;
            ending
        }
    };
    let shape_steps = &supervisor.record.shape_steps;
    ending.fields["shape_iterations"] = shape_steps.len().into();
    ending.fields["shape_linear_iterations"] = json!(shape_steps);
    ending.conclude(job, mesh, &supervisor.record)
}

/// The settings that a checkpoint must share with the run that resumes it.
fn describe<const D: usize>(settings: &AdaptSettings, density: &Density<D>) -> Vec<String> {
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
