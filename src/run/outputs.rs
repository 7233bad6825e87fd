//! Carries fields to an adapted mesh, and writes it in every format asked for.

use super::fields;
use super::job::Job;
use super::mesh_files::Origin;
use super::summary::Ending;
use crate::config::AdaptSettings;
use crate::engine::Adapted;
use crate::error::Result;
use crate::io::picture;
use crate::io::result::{self, Array, Content};
use crate::io::stored::Stored;
use crate::mover::Goal;
use crate::quality::{Masses, Quality};
use crate::stopwatch::{time, timed};

/// Adds the files to the `ending`, which puts them in place. Collective.
pub fn write<const D: usize>(
    job: &Job,
    settings: &AdaptSettings,
    origin: &Origin<D>,
    goal: &Goal<D>,
    Adapted { moved, report, .. }: Adapted<D>,
    ending: &mut Ending,
) -> Result<()> {
    let (mesh, boundary, points) = (goal.mesh, goal.boundary, &moved.nodes.points);
    let fields =
        timed("transfer", || fields::transfer(job, settings, mesh, &boundary.periods(), points))?;
    fields::report_integrals(&fields, ending);

    let _timer = time("write");
    let given = goal.keeps_sizes_in_place().then(|| Masses::new(mesh, points, goal.given, 1.0));
    let Masses { mass, volume, .. } = given.as_ref().unwrap_or(&moved.measured.masses);
    let mean_density: Vec<f64> =
        mass.iter().zip(volume).map(|(mass, volume)| mass / volume).collect();
    let of_cells = |pick: fn(&Quality) -> f64| moved.measured.quality.iter().map(pick).collect();
    let carried = fields.iter().map(|field| Array {
        name: &field.name,
        components: field.components,
        is_vector: false,
        values: field.values[..].into(),
    });
    let content = Content {
        mesh,
        boundary,
        points,
        conforming: true,
        point_data: [Array::vectors("background", &mesh.points)]
            .into_iter()
            .chain(carried)
            .collect(),
        cell_data: vec![
            ("density", mean_density.clone()),
            ("equidistribution", report.shares),
            ("min_jacobian", of_cells(|quality| quality.min_jacobian)),
            ("scaled_jacobian", of_cells(|quality| quality.after.scaled_jacobian)),
            ("aspect_ratio", of_cells(|quality| quality.after.aspect_ratio)),
            ("skew", of_cells(|quality| quality.after.skew)),
            ("stretch", of_cells(|quality| quality.stretch)),
            ("repaired", moved.nodes.optimized.iter().map(|&optimized| optimized.into()).collect()),
        ],
        config: &job.config.json,
        solution: Some(
            moved
                .solution
                .as_ref()
                .map_or(Stored::Nodes(&moved.nodes), |end| Stored::solution(&end.state)),
        ),
    };
    ending.fields["format_version"] = content.format_version().into();
    ending.files.push(result::write(&job.config.output.hdf5, &content)?);
    ending.files.extend(origin.write(job, mesh, boundary, points, &fields)?);
    if let Some(path) = &job.config.output.picture {
        let shades: Vec<f64> = mean_density.iter().map(|density| density.ln()).collect();
        ending.files.push(timed("picture", || picture::write(path, mesh, points, &shades))?);
    }
    Ok(())
}
