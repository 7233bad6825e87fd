//! Checks, before any work is done, that the outputs can be written and will destroy no input.

use super::job::Job;
use crate::config::Problem;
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
    taken.extend(config.input_files());
    let start_from = match &config.problem {
        Problem::Adapt(adapt) => adapt.start_from.as_deref(),
        Problem::Dirichlet(_) => None,
    };
    for (key, path) in config.output_files().into_iter().chain([("checkpoint.file", &*checkpoint)])
    {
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
