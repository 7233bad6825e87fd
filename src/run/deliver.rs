//! Measures a valid adapted mesh, carries fields to it, and writes it in every format asked for.

use super::background::Background;
use super::fields;
use super::job::Job;
use super::summary::{Ending, Status};
use crate::adapt::{Adapted, Arrival, Masses, Quality, Transport};
use crate::config::AdaptSettings;
use crate::element::Point;
use crate::error::{Result, place};
use crate::io::picture;
use crate::io::result::{self, Array, Content};
use crate::stopwatch::{time, timed};
use serde_json::json;

/// Collective.
pub fn deliver(
    job: &Job,
    settings: &AdaptSettings,
    background: &Background,
    transport: &Transport,
    arrival: Arrival,
) -> Result<Ending> {
    let Arrival { mut adapted, strength, tangle, solution } = arrival;
    let (mesh, before) = (transport.mesh, &transport.before);
    if strength < 1.0 {
        adapted.masses = Masses::new(mesh, &adapted.points, transport.density, 1.0);
    }
    let (shares, error) = adapted.masses.shares(mesh, &before.area);
    let mut ending = measure(job, transport, &adapted, error, strength);
    if strength < 1.0 {
        ending.status = Status::Reduced;
        explain_reduction(job, transport, &adapted, &shares, tangle, strength);
    }
    let fields = timed("transfer", || {
        fields::transfer(job, settings, mesh, &background.boundary.periods, &adapted.points)
    })?;
    fields::report_integrals(&fields, &mut ending);

    let _timer = time("write");
    let mean_density: Vec<f64> = adapted
        .masses
        .mass
        .iter()
        .zip(&adapted.masses.area)
        .map(|(mass, area)| mass / area)
        .collect();
    let of_cells = |pick: fn(&Quality) -> f64| adapted.quality.iter().map(pick).collect();
    let carried = fields.iter().map(|field| Array {
        name: &field.name,
        components: field.components,
        is_vector: false,
        values: field.values[..].into(),
    });
    let content = Content {
        mesh,
        boundary: &background.boundary,
        points: &adapted.points,
        conforming: true,
        point_data: [Array::vectors("background", &mesh.points)]
            .into_iter()
            .chain(carried)
            .collect(),
        cell_data: vec![
            ("density", mean_density.clone()),
            ("equidistribution", shares),
            ("min_jacobian", of_cells(|quality| quality.min_jacobian)),
            ("scaled_jacobian", of_cells(|quality| quality.scaled_jacobian)),
            ("aspect_ratio", of_cells(|quality| quality.aspect_ratio)),
            ("skew", of_cells(|quality| quality.skew)),
            ("repaired", adapted.repaired.iter().map(|&repaired| repaired.into()).collect()),
        ],
        config: &job.config.json,
        solution: solution.as_ref().map(|(saved, leg)| (saved, leg.as_deref())),
    };
    let output = &job.config.output;
    ending.files.push(result::write(&output.hdf5, &content)?);
    let origin = &background.origin;
    ending.files.extend(origin.write(job, mesh, &background.boundary, &adapted.points, &fields)?);
    if let Some(path) = &output.picture {
        let shades: Vec<f64> = mean_density.iter().map(|density| density.ln()).collect();
        ending
            .files
            .push(timed("picture", || picture::write(path, mesh, &adapted.points, &shades))?);
    }
    Ok(ending)
}

fn measure(
    job: &Job,
    transport: &Transport,
    adapted: &Adapted,
    error: f64,
    strength: f64,
) -> Ending {
    let (comm, mesh, before) = (job.comm, transport.mesh, &transport.before);
    let spread = |pick: fn(&Quality) -> f64| {
        let values = || adapted.quality.iter().map(pick);
        let mean = comm.sum(values().sum::<f64>()) / mesh.counts.cells() as f64;
        [
            comm.min(values().fold(f64::INFINITY, f64::min)),
            mean,
            comm.max(values().fold(f64::NEG_INFINITY, f64::max)),
        ]
    };
    let (min_jacobian, scaled) =
        (spread(|quality| quality.min_jacobian)[0], spread(|quality| quality.scaled_jacobian));
    let (aspect, skew) = (spread(|quality| quality.aspect_ratio), spread(|quality| quality.skew));
    let repaired = comm.sum(adapted.repaired.iter().filter(|&&repaired| repaired).count());
    let error_before = before.shares(mesh, &before.area).1;
    let named = |[min, mean, max]: [f64; 3]| json!({"min": min, "mean": mean, "max": max});
    let fields = json!({
        "equidistribution": error,
        "equidistribution_before": error_before,
        "min_jacobian": min_jacobian,
        "repaired_cells": repaired,
        "density_exponent": strength,
        "scaled_jacobian": named(scaled),
        "aspect_ratio": named(aspect),
        "skew": named(skew),
    });
    let table = vec![
        ("equidistribution", format!("{error:.2e} (background {error_before:.2e})")),
        ("validity", format!("proven: det J is at least {min_jacobian:.2e} of the background's")),
        ("scaled Jacobian", format!("mean {:.3}, worst {:.3}", scaled[1], scaled[0])),
        ("aspect ratio", format!("mean {:.2}, worst {:.2}", aspect[1], aspect[2])),
        ("skew", format!("mean {:.3}, worst {:.3}", skew[1], skew[2])),
        ("repaired cells", repaired.to_string()),
    ];
    Ending { status: Status::Converged, fields, table, files: Vec::new() }
}

fn explain_reduction(
    job: &Job,
    transport: &Transport,
    adapted: &Adapted,
    shares: &[f64],
    tangle: Option<Point>,
    strength: f64,
) {
    let most = job.comm.max(shares.iter().copied().fold(0.0, f64::max));
    let fullest = shares
        .iter()
        .position(|&share| share == most)
        .map(|cell| adapted.points[transport.mesh.span(cell)][0]);
    let fullest = job.comm.all_gather(fullest.as_slice()).first().copied().unwrap_or_default();
    let trouble = match tangle {
        Some(at) => format!("left cells near {} tangled beyond repair", place(at)),
        None => format!("did not converge, and is worst resolved near {}", place(fullest)),
    };
    // Rounded down, so that it never reads as the full density.
    let strength = (100.0 * strength).floor() / 100.0;
    job.console.warn(format_args!(
        "the full density {trouble}. The mesh written is valid, for the density to the power \
         {strength:.2}. Use more cells there or a higher degree, or lower the density's contrast or widen its features"
    ));
}
