//! Checks, before any work is done, that the outputs can be written and will destroy no input.

use super::job::Job;
use crate::config::{DensitySource, MeshSource, Problem};
use crate::error::{Result, refuse};
use crate::io::staged::{resolved, temporary_name};
use std::path::Path;

/// Collective.
pub fn check(job: &Job) -> Result<()> {
    job.comm.on_root(|| check_here(job).map_err(|error| job.about(error))).map(drop)
}

fn check_here(job: &Job) -> Result<()> {
    let (config, checkpoint) = (job.config, job.checkpoint_path());
    let mut taken: Vec<(&str, &Path)> = vec![("the config", job.path)];
    if let MeshSource::File(file) = &config.mesh.source {
        taken.push(("mesh.file", file));
    }
    if let Problem::Adapt(adapt) = &config.problem
        && let DensitySource::Field(field) = &adapt.density
    {
        taken.push(("adapt.density.file", &field.file));
    }
    let start_from = match &config.problem {
        Problem::Adapt(adapt) => adapt.start_from.as_deref(),
        Problem::Dirichlet(_) => None,
    };
    let outputs = [
        ("output.hdf5", Some(&config.output.hdf5)),
        ("output.summary", config.output.summary.as_ref()),
        ("output.picture", config.output.picture.as_ref()),
        ("output.gmsh", config.output.gmsh.as_ref()),
        ("checkpoint.file", Some(&checkpoint)),
    ];
    for (key, path) in outputs.into_iter().filter_map(|(key, path)| Some((key, path?))) {
        let (target, temporary, shown) = (resolved(path), temporary_name(path), path.display());
        let clashes =
            |(_, other): &&(&str, &Path)| [&target, &temporary].contains(&&resolved(other));
        if let Some((other, _)) = taken.iter().find(clashes) {
            refuse!(
                "{key} is \"{shown}\", which is also {other}; choose another name, so that it is not overwritten"
            );
        }
        taken.push((key, path));
        if key == "output.hdf5" {
            // Only the new result may replace the earlier one.
            taken.extend(start_from.map(|path| ("adapt.start_from", path)));
        }
        if key == "checkpoint.file" && config.checkpoint.is_none() {
            // Only a signal would write it, so the working directory may be read-only.
            continue;
        }
        if (target.exists() && !target.is_file())
            || path.as_os_str().as_encoded_bytes().ends_with(b"/")
        {
            refuse!("{key} is \"{shown}\", which is a folder or a device; name a file");
        }
        let probe = temporary.with_extension(format!("probe{}", std::process::id()));
        match std::fs::File::create_new(&probe).and_then(|_| std::fs::remove_file(&probe)) {
            Err(error) if error.kind() == std::io::ErrorKind::StorageFull => {
                return Err(crate::error::Error::System(format!(
                    "{shown} cannot be written: {error}"
                )));
            }
            Err(error) => refuse!(
                "{key} is \"{shown}\", which cannot be written: {error}; create its folder, or choose another"
            ),
            Ok(()) => {}
        }
    }
    Ok(())
}
