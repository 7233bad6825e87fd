//! The program: arguments, the order of the work, and the exit code.

mod adapt;
mod background;
mod console;
mod dirichlet;
mod fields;
mod job;
mod memory;
mod mesh_files;
mod outputs;
mod paths;
mod report;
mod signals;
mod summary;
mod supervisor;

use crate::config::{self, Config, Problem};
use crate::error::Result;
use crate::parallel::Comm;
use crate::stopwatch::timed;

use background::Source;
use clap::Parser;
use console::Console;
use job::Job;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

/// Moves the nodes of a high-order mesh to where a density asks for them, by optimal transport.
///
/// Run it under MPI, as in `mpirun -n 64 mahdg-mpi config.json`, or by itself on one core.
#[derive(Parser)]
#[command(version, after_help = EXIT_CODES)]
struct Arguments {
    /// The JSON file that names the mesh, the density and the outputs
    #[arg(required_unless_present = "schema")]
    config: Option<PathBuf>,
    /// Check the config and every input, estimate the memory, and solve nothing
    #[arg(long)]
    check: bool,
    /// Go on from the checkpoint, or start afresh if there is none
    #[arg(long)]
    resume: bool,
    /// Print only warnings and errors
    #[arg(long, short)]
    quiet: bool,
    /// Print the JSON Schema of the config
    #[arg(long)]
    schema: bool,
}

const EXIT_CODES: &str = "\
Exit codes:
   0  Converged; an adapted mesh is certified valid
   1  The system failed (disk, memory, MPI)
   2  Bad input; nothing was written
   3  Not converged, as when solver.max_iterations runs out
  75  Stopped by a signal or the time limit, with a checkpoint written";

/// Unlike the property of a file, this works for every reader and in every version of HDF5.
const HDF5_LOCKING: &str = "HDF5_USE_FILE_LOCKING";

/// Runs the `mahdg-mpi` program with the arguments of this process.
pub fn main() -> ExitCode {
    let started = Instant::now();
    // Lustre may have no locks, and our files need none, since they appear whole.
    if std::env::var_os(HDF5_LOCKING).is_none() {
        // SAFETY: no other thread runs yet.
        unsafe { std::env::set_var(HDF5_LOCKING, "FALSE") };
    }
    let signals = signals::Signals::listen();
    let arguments = Arguments::try_parse();

    let (session, comm) = Comm::start();
    std::panic::set_hook(Box::new(move |panic| {
        eprintln!("mahdg-mpi: internal error on rank {}: {panic}", comm.rank());
        comm.abort(1)
    }));

    let arguments = match arguments {
        Ok(arguments) => arguments,
        Err(usage) => {
            _ = comm.is_root().then(|| usage.print());
            return ExitCode::from(usage.exit_code() as u8);
        }
    };
    let console = Console::new(comm, arguments.quiet, started);
    let Some(path) = arguments.config.as_deref().filter(|_| !arguments.schema) else {
        Console::new(comm, false, started).say(config::schema().trim_end());
        return ExitCode::SUCCESS;
    };
    let outcome = || -> Result<u8> {
        session.check_size(comm.size())?;
        let bytes = comm.broadcast(0, comm.on_root(|| config::read_bytes(path))?);
        let config = Config::parse(&bytes, path)?;
        let (check_only, resume) = (arguments.check, arguments.resume);
        let job = Job { comm, config: &config, path, check_only, resume, console, signals };
        paths::check(&job)?;
        let source = timed("mesh", || Source::read(&job))?;
        if source.dimension == 2 { solve::<2>(&job, source) } else { solve::<3>(&job, source) }
    };
    ExitCode::from(outcome().unwrap_or_else(|error| {
        console.fail(&error);
        error.exit_code()
    }))
}

fn solve<const D: usize>(job: &Job, source: Source) -> Result<u8> {
    job.config.check_dimension(D).map_err(|error| job.about(error))?;
    let (background, origin) = timed("mesh", || source.background::<D>(job))?;
    match &job.config.problem {
        Problem::Adapt(settings) => adapt::run(job, settings, &background, &origin),
        Problem::Dirichlet(settings) => dirichlet::run(job, settings, &background),
    }
}
