//! Field files: as the density, and carried to the moved nodes.

use super::job::Job;
use super::summary::Ending;
use crate::config::{self, AdaptSettings, DensitySource, FieldSettings};
use crate::element::Point;
use crate::error::{Error, Result, number, refuse};
use crate::field::{self, Field, Monitor, Recipe, Transferred};
use crate::io;
use crate::mesh::Mesh;
use serde_json::{Value, json};

/// Also checks that the fields to `transfer` are there. Collective.
pub fn density(
    job: &Job,
    mesh: &Mesh,
    periods: &[Point],
    settings: &FieldSettings,
    transfer: &[String],
) -> Result<Field> {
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
    Field::density(source, field, &recipe, mesh, periods).map_err(about_file)
}

/// What a checkpoint records of the density. Format 1 has this very text.
pub fn describe(settings: &FieldSettings, field: &Field) -> String {
    let FieldSettings { monitor, strength, smoothing, max_contrast, .. } = settings;
    let recipe = json!([monitor, strength, smoothing, max_contrast]);
    format!("{recipe} of a field with the checksum {}", field.fingerprint())
}

/// Reads the field file again, so that no rank had to keep it during the solve. Collective.
pub fn transfer(
    job: &Job,
    settings: &AdaptSettings,
    mesh: &Mesh,
    periods: &[Point],
    moved: &[Point],
) -> Result<Vec<Transferred>> {
    let (DensitySource::Field(field), names @ [_, ..]) =
        (&settings.density, &settings.transfer[..])
    else {
        return Ok(Vec::new());
    };
    let source = job.comm.on_root(|| {
        io::read_source(&field.file, &names.iter().map(String::as_str).collect::<Vec<_>>())
    })?;
    field::transfer(source, names, mesh, moved, periods, settings.conservative)
        .map_err(|error| error.about(field.file.display()))
}

pub fn report_integrals(fields: &[Transferred], ending: &mut Ending) {
    let mut all = serde_json::Map::new();
    for Transferred { name, integral_before: before, integral_after: after, .. } in fields {
        let changes: Vec<f64> =
            after.iter().zip(before).map(|(after, before)| after - before).collect();
        let list = |values: &[f64]| {
            values.iter().map(|&value| number(value)).collect::<Vec<_>>().join(", ")
        };
        ending.table.push((
            "transferred",
            format!("{name}: its integral of {} changed by {}", list(before), list(&changes)),
        ));
        all.insert(
            name.clone(),
            json!({"integral_before": before, "integral_after": after, "integral_change": changes}),
        );
    }
    if !all.is_empty() {
        ending.fields["transfer"] = Value::Object(all);
    }
}
