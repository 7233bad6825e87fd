//! A run that adapts a mesh: density, transport, conforming mesh, repair, outputs.

use super::background::Background;
use super::deliver::deliver;
use super::fields;
use super::job::Job;
use super::summary::{Ending, Status};
use super::watch::Watch;
use crate::adapt::{Bookmark, Density, Journey, Transport, check_positive, find_mesh};
use crate::config::{AdaptSettings, BoundaryRule, DensitySource};
use crate::error::{Error, Result};
use crate::io::checkpoint;
use crate::nonlinear::Start;
use crate::stopwatch::timed;

pub fn run(job: &Job, settings: &AdaptSettings) -> Result<u8> {
    let background = timed("mesh", || Background::new(job, &settings.boundaries))?;
    let (mesh, boundary) = (background.mesh(), &background.boundary);
    let density = match &settings.density {
        DensitySource::Formula(formula) => Density::Formula(formula.clone()),
        DensitySource::Field(field) => {
            let read = || fields::density(job, mesh, &boundary.periods, field, &settings.transfer);
            Density::Field(timed("field", read)?.into())
        }
    };
    let before = check_positive(mesh, &density).map_err(|error| blame_density(job, error))?;
    let transport = Transport::new(mesh, boundary, &density, before, job.config.solver.tau);
    let solver = job.solver_settings(&background, boundary.is_flat(), transport.is_optimal())?;
    let checkpoint = job.checkpoint(&background, &describe(settings, &density));
    let first_guess = || match &settings.start_from {
        Some(path) if mesh.counts == background.counts => checkpoint::read_solution(path, mesh),
        _ => Ok(Bookmark { start: Start::afresh(), leg: None }),
    };
    let Some(start) = job.begin(&background, &checkpoint, first_guess)? else { return Ok(0) };

    let mut watch = Watch::new(job, &checkpoint);
    let ending = match find_mesh(&background.levels, &transport, &solver, start, &mut watch)? {
        Journey::Stopped => Ending::without_result(Status::Stopped),
        Journey::Failed => {
            job.console.fail("not converged, and no mesh was written; raise solver.max_iterations, or use more cells or a smoother density");
            Ending::without_result(Status::Failed)
        }
        Journey::Arrived(arrival) => {
            // The moved nodes see places that the background's did not.
            job.comm
                .agree(arrival.adapted.masses.check())
                .map_err(|error| blame_density(job, error))?;
            deliver(job, settings, &background, &transport, *arrival)?
        }
    };
    ending.conclude(job, mesh, &watch.stages)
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
        BoundaryRule::Slide => None,
        BoundaryRule::Fixed => Some([name.clone(), "fixed".to_owned()]),
        BoundaryRule::Free => Some([name.clone(), "free".to_owned()]),
        BoundaryRule::Curve(curve) => Some([name.clone(), curve.text().to_owned()]),
    };
    let rules: Vec<_> = settings.boundaries.iter().filter_map(rule).collect();
    vec![
        format!("adapt.density {source}"),
        format!("adapt.boundaries {}", serde_json::json!(rules)),
    ]
}
