//! Checks, before any work is done, that the outputs can be written and will destroy no input.

use super::job::Job;
use crate::config::Problem;
use crate::error::{Error, Result, refuse};
use crate::io::staged::{Alias, resolved, temporary_name};
use std::fs::{self, File};
use std::io::{self, ErrorKind};
use std::path::Path;

const CHECKPOINT: &str = "checkpoint.file";

/// Collective.
pub fn check(job: &Job) -> Result<()> {
    let checkpoint = job.checkpoint_path();
    let mut outputs = job.config.output_files();
    outputs.push((CHECKPOINT, &checkpoint));
    job.comm.on_root(|| check_clashes(job, &outputs)).map_err(|error| job.about(error))?;
    for (key, path) in outputs {
        let is_shared = ["output.hdf5", CHECKPOINT].contains(&key);
        let probed = probe(job, path, is_shared).map_err(|error| match error {
            Error::Input(fault) => {
                Error::Input(format!("{key} is \"{}\", {fault}", path.display()))
            }
            Error::System(_) => error,
        });
        match probed {
            // Only a signal would write it, so the working directory may be read-only.
            Err(error) if key == CHECKPOINT && job.config.checkpoint.is_none() => {
                job.console.warn(format_args!("a stopped run will have no checkpoint: {error}"));
            }
            probed => probed.map_err(|error| job.about(error))?,
        }
    }
    Ok(())
}

fn check_clashes(job: &Job, outputs: &[(&str, &Path)]) -> Result<()> {
    let config = job.config;
    let mut taken: Vec<(&str, &Path)> = vec![("the config", job.path)];
    taken.extend(config.input_files());
    let start_from = match &config.problem {
        Problem::Adapt(adapt) => adapt.start_from.as_deref(),
        Problem::Dirichlet(_) => None,
    };
    for &(key, path) in outputs {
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
    }
    Ok(())
}

/// Makes and removes a file beside `path`. All ranks must see it if it `is_shared`. Collective.
fn probe(job: &Job, path: &Path, is_shared: bool) -> Result<()> {
    let comm = job.comm;
    let process = comm.broadcast(0, Some(std::process::id()));
    let probe = temporary_name(path).with_extension(format!("probe{process}"));
    let unwritable = |error| unwritable(path, error);
    comm.on_root(|| {
        let target = resolved(path);
        if (target.exists() && !target.is_file())
            || path.as_os_str().as_encoded_bytes().ends_with(b"/")
        {
            refuse!("which is a folder or a device; name a file");
        }
        // The probe's name may be shorter than one that the file system refuses.
        target.try_exists().map_err(unwritable)?;
        _ = fs::remove_file(&probe);
        File::create_new(&probe).map(drop).map_err(unwritable)
    })?;
    let open = || match Alias::new(&probe)
        .and_then(|alias| File::options().write(true).open(&alias.path))
    {
        Err(error) if error.kind() == ErrorKind::NotFound => refuse!(
            "in a folder that rank {} does not share with rank 0; choose one that all nodes share",
            comm.rank()
        ),
        opened => opened.map(drop).map_err(unwritable),
    };
    let opened = comm.agree(if is_shared { open() } else { Ok(()) });
    let removed = comm.on_root(|| fs::remove_file(&probe).map_err(unwritable));
    opened.and(removed.map(drop))
}

fn unwritable(path: &Path, error: io::Error) -> Error {
    use ErrorKind::*;
    let is_the_paths_fault = error.raw_os_error() == Some(libc::ELOOP)
        || matches!(
            error.kind(),
            NotFound
                | NotADirectory
                | PermissionDenied
                | ReadOnlyFilesystem
                | InvalidFilename
                | InvalidInput
        );
    match is_the_paths_fault {
        true => Error::Input(format!(
            "which cannot be written: {error}; create its folder, or choose another"
        )),
        false => Error::System(format!("{} cannot be written: {error}", path.display())),
    }
}
