//! Field files: as the density, and carried to the moved nodes.

use super::job::Job;
use super::mesh_files;
use super::summary::Ending;
use crate::config::{AdaptSettings, DensitySource, FieldSettings};
use crate::element::Point;
use crate::error::{Error, Result, number, refuse};
use crate::field::{self, AutoMonitor, Field, Monitor, MonitorOptions, Source, Transferred};
use crate::io::{self, Request, Step, input, su2};
use crate::mesh::Mesh;
use serde_json::{Value, json};
use std::path::Path;

/// Also checks that the fields to `transfer` are there. Collective.
pub fn density<const D: usize>(
    job: &Job,
    mesh: &Mesh<D>,
    periods: &[Point<D>],
    settings: &FieldSettings,
    transfer: &[String],
) -> Result<Field<D>> {
    if transfer.iter().any(|name| name == "background") {
        refuse!(
            "{}: adapt.transfer names \"background\", which the output uses itself; rename the field",
            job.path.display()
        );
    }
    let (options, mut transfer) = (settings.monitor_options(), transfer);
    let mut auto = AutoMonitor::new(options, mesh, periods);
    // The last snapshot comes first: it has the fields to transfer, and carries the density.
    for file in settings.files.iter().rev() {
        let about_file = |error: Error| error.about(file.display());
        let mut steps = if settings.steps.is_empty() { vec![-1] } else { settings.steps.clone() };
        while let Some(step) = steps.pop() {
            let transfer = std::mem::take(&mut transfer);
            let names: Vec<_> =
                settings.fields.iter().chain(transfer).map(String::as_str).collect();
            let request =
                Request { defaults: settings.fields.is_empty(), step, ..Request::new(&names) };
            let (source, taken) = read(job, mesh, file, &request)?;
            if !transfer.is_empty() {
                job.comm.agree(field::check_transfer(&source, transfer).map_err(about_file))?;
            }
            let fields = monitored(settings, &source);
            announce(job, file, &fields, taken);
            if options.monitor != Monitor::Auto {
                return Field::density(source, &fields[0], &options, mesh, periods)
                    .map_err(about_file);
            }
            auto.add(source, &fields).map_err(about_file)?;
            if settings.steps.is_empty() && taken.index > 0 {
                steps.push(taken.index as i64 - 1);
            }
        }
    }
    let (field, has_features) = auto.finish().map_err(|error| job.about(error))?;
    if !has_features {
        job.console.warn(field::NO_FEATURES);
    }
    Ok(field)
}

/// This rank's part of the file. Collective.
fn read<const D: usize>(
    job: &Job,
    mesh: &Mesh<D>,
    file: &Path,
    request: &Request,
) -> Result<(Source<D>, Step)> {
    let comm = job.comm;
    if !comm.any(comm.is_root() && su2::is_restart(file)) {
        return io::read_source(comm, file, request);
    }
    let cells = su2::gather_cells(mesh);
    let read = || {
        let restart = su2::Restart::<D>::parse(&input::load(file)?, request)?;
        let (rows, vertices) = (restart.points.len(), mesh.counts.vertices());
        // An SU2 mesh file has other points if some are unused, or if it has been refined.
        let cells = match rows as u64 == vertices {
            true => Some(cells),
            false => mesh_files::su2_cells(job, rows)?,
        };
        let Some(cells) = cells else {
            refuse!(
                "has {rows} points, but the mesh has {vertices} vertices; a restart has no cells, \
                 so name the mesh that SU2 ran on, or SU2's .vtu file"
            );
        };
        Ok((restart.on(cells)?, request.step_of(1)?))
    };
    let (source, step) =
        comm.on_root(|| read().map_err(|error| error.about(file.display())))?.unzip();
    Ok((source.unwrap_or_default().agree_on_arrays(comm)?, comm.broadcast(0, step)))
}

fn monitored<const D: usize>(settings: &FieldSettings, source: &Source<D>) -> Vec<String> {
    if !settings.fields.is_empty() {
        return settings.fields.clone();
    }
    let names: Vec<&str> = source.arrays.iter().map(|array| array.name.as_str()).collect();
    io::default_fields(&names).into_iter().map(str::to_owned).collect()
}

fn announce(job: &Job, file: &Path, fields: &[String], Step { index, count, time }: Step) {
    let fields: Vec<_> = fields.iter().map(|name| format!("{name:?}")).collect();
    let step =
        if count > 1 { format!(", step {index} of 0 to {}", count - 1) } else { String::new() };
    let time = time.map(|time| format!(", time {}", number(time))).unwrap_or_default();
    job.console
        .row("field", format_args!("{} of {}{step}{time}", fields.join(", "), file.display()));
}

/// What a checkpoint records of the density. Format 1 has this very text.
pub fn describe<const D: usize>(settings: &FieldSettings, field: &Field<D>) -> String {
    let MonitorOptions { strength, smoothing, max_contrast, .. } = settings.monitor_options();
    let options = json!([settings.monitor, strength, smoothing, max_contrast]);
    format!("{options} of a field with the checksum {}", field.fingerprint())
}

/// Reads the field file again, so that no rank had to keep it during the solve. Collective.
pub fn transfer<const D: usize>(
    job: &Job,
    settings: &AdaptSettings,
    mesh: &Mesh<D>,
    periods: &[Point<D>],
    moved: &[Point<D>],
) -> Result<Vec<Transferred>> {
    let (DensitySource::Field(FieldSettings { files, steps, .. }), names @ [_, ..]) =
        (&settings.density, &settings.transfer[..])
    else {
        return Ok(Vec::new());
    };
    let (file, wanted) =
        (&files[files.len() - 1], names.iter().map(String::as_str).collect::<Vec<_>>());
    let request = Request { step: steps.last().copied().unwrap_or(-1), ..Request::new(&wanted) };
    let (source, _) = read(job, mesh, file, &request)?;
    field::transfer(source, names, mesh, moved, periods, settings.conservative)
        .map_err(|error| error.about(file.display()))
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
