//! A run that adapts a mesh: density, transport, conforming mesh, repair, outputs.

use super::background::Background;
use super::deliver::deliver;
use super::job::Job;
use super::summary::{Ending, Status};
use super::watch::Watch;
use crate::adapt::{Bookmark, Density, Journey, Transport, check_positive, find_mesh};
use crate::config::{self, AdaptSettings, BoundaryRule, DensitySource, FieldSettings};
use crate::error::{Error, Result, refuse};
use crate::field::{self, Field, Monitor, Recipe};
use crate::io::{self, checkpoint};
use crate::nonlinear::Start;
use crate::stopwatch::timed;

pub fn run(job: &Job, settings: &AdaptSettings) -> Result<u8> {
    let background = timed("mesh", || Background::new(job, &settings.boundaries))?;
    let (mesh, boundary) = (background.mesh(), &background.boundary);
    let density = match &settings.density {
        DensitySource::Formula(formula) => Density::Formula(formula.clone()),
        DensitySource::Field(field) => {
            timed("field", || read_field(job, &background, field, &settings.transfer))?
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

fn read_field(
    job: &Job,
    background: &Background,
    settings: &FieldSettings,
    transfer: &[String],
) -> Result<Density> {
    let FieldSettings { file, field, monitor, strength, smoothing, max_contrast } = settings;
    let about_file = |error: Error| error.about(file.display());
    let source = job.comm.on_root(|| {
        if transfer.iter().any(|name| name == "background") {
            refuse!("{}: adapt.transfer names \"background\", which the output uses itself; rename the field", job.path.display());
        }
        let wanted: Vec<&str> = [field].into_iter().chain(transfer.iter().filter(|&name| name != field)).map(String::as_str).collect();
        let source = io::read_source(file, &wanted)?;
        if !transfer.is_empty() {
            field::check_transfer(&source, transfer).map_err(about_file)?;
        }
        Ok(source)
    })?;
    let monitor = match monitor {
        config::Monitor::Value => Monitor::Value,
        config::Monitor::Gradient => Monitor::Gradient,
        config::Monitor::Hessian => Monitor::Hessian,
    };
    let recipe =
        Recipe { monitor, strength: *strength, smoothing: *smoothing, max_contrast: *max_contrast };
    let field =
        Field::density(source, field, &recipe, background.mesh(), &background.boundary.periods);
    Ok(Density::Field(Box::new(field.map_err(about_file)?)))
}

/// The settings that a checkpoint must share with the run that resumes it.
fn describe(settings: &AdaptSettings, density: &Density) -> Vec<String> {
    let source = match (&settings.density, density) {
        (
            DensitySource::Field(FieldSettings {
                monitor, strength, smoothing, max_contrast, ..
            }),
            Density::Field(field),
        ) => {
            let recipe = serde_json::json!([monitor, strength, smoothing, max_contrast]);
            format!("{recipe} of a field with the checksum {}", field.fingerprint())
        }
        (_, Density::Formula(formula)) => format!("{:?}", formula.text()),
        _ => unreachable!("the density was made from these settings"),
    };
    let rule = |(name, rule): &(String, BoundaryRule)| match rule {
        BoundaryRule::Slide => None,
        BoundaryRule::Fixed => Some([name.clone(), "fixed".to_owned()]),
        BoundaryRule::Curve(curve) => Some([name.clone(), curve.text().to_owned()]),
    };
    let rules: Vec<_> = settings.boundaries.iter().filter_map(rule).collect();
    vec![
        format!("adapt.density {source}"),
        format!("adapt.boundaries {}", serde_json::json!(rules)),
    ]
}
