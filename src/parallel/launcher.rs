//! What the environment tells of how this process was started.

use std::env;
use std::ffi::OsString;

/// Every launcher of MPI jobs but Slurm sets variables with one of these beginnings.
const LAUNCHERS: [&str; 8] =
    ["OMPI_COMM_", "PMI_", "PMIX_", "ALPS_", "PALS_", "MV2_COMM_", "MPIRUN_", "MP_CHILD"];

const OPEN_MPI_SIZE: &str = "OMPI_COMM_WORLD_SIZE";
const SLURM_SIZE: &str = "SLURM_STEP_NUM_TASKS";

/// Slurm's comes last, because the others run inside its steps.
const SIZES: [&str; 6] =
    [OPEN_MPI_SIZE, "MV2_COMM_WORLD_SIZE", "MPIRUN_NPROCS", "PMI_SIZE", "MP_PROCS", SLURM_SIZE];

pub enum Launch {
    Alone,
    /// Alone, but with the variables of a Slurm step, which MPI would try in vain to join.
    AloneInStep,
    /// Only MPI can tell the size for sure. The launcher may claim one in a variable.
    Job {
        claim: Option<(&'static str, usize)>,
    },
}

impl Launch {
    pub fn detect() -> Self {
        let claim =
            SIZES.into_iter().find_map(|name| Some((name, env::var(name).ok()?.parse().ok()?)));
        let (launched, in_step) = (any_variable(&LAUNCHERS), any_variable(&["SLURM_STEP"]));
        match claim {
            Some((OPEN_MPI_SIZE, 1)) => Self::Alone,
            Some((OPEN_MPI_SIZE, _)) => Self::Job { claim },
            _ if in_step && is_command_of_a_shell() => Self::AloneInStep,
            Some((SLURM_SIZE, 1)) if !launched => Self::AloneInStep,
            _ if launched || in_step => Self::Job { claim },
            _ => Self::Alone,
        }
    }
}

fn variables<'a>(beginnings: &'a [&str]) -> impl Iterator<Item = OsString> + 'a {
    let matches = |name: &OsString| {
        beginnings.iter().any(|beginning| name.as_encoded_bytes().starts_with(beginning.as_bytes()))
    };
    env::vars_os().map(|(name, _)| name).filter(matches)
}

fn any_variable(beginnings: &[&str]) -> bool {
    variables(beginnings).next().is_some()
}

/// Whether this was typed into the shell of `srun --pty` or `salloc`. Such a shell gives each
/// command a process group on its terminal. A task of a step, or a script that is one, has no
/// terminal or is in the group that leads the session.
fn is_command_of_a_shell() -> bool {
    env::var_os("SLURM_PTY_PORT").is_some()
        && std::fs::File::open("/dev/tty").is_ok()
        // SAFETY: both calls only return a number.
        && unsafe { libc::getpgrp() != libc::getsid(0) }
}

/// Hides the Slurm step from MPI, which then starts as a job of one rank.
///
/// # Safety
/// No other thread may be using the environment.
pub unsafe fn leave_step() {
    variables(&["SLURM_", "PMI_", "PMIX_"]).for_each(|name| unsafe { env::remove_var(name) });
}
