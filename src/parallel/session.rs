//! Starts and ends MPI.
//!
//! Starting it takes as long as a small job, so a process that is surely alone puts that off until
//! a library asks for it, and may never do it.

use std::cell::RefCell;

thread_local!(static UNIVERSE: RefCell<Option<mpi::environment::Universe>> = const { RefCell::new(None) });

/// Every launcher of MPI jobs sets variables with one of these beginnings.
const LAUNCHERS: [&str; 9] = [
    "OMPI_COMM_",
    "PMI_",
    "PMIX_",
    "SLURM_STEP",
    "ALPS_",
    "PALS_",
    "MV2_COMM_",
    "MPIRUN_",
    "MP_CHILD",
];

/// Ends MPI, if it was started, when it is dropped.
pub struct Session(());

impl Session {
    /// Also says whether MPI has started.
    pub(super) fn begin() -> (Self, bool) {
        let is_launchers =
            |name: &str| LAUNCHERS.iter().any(|beginning| name.starts_with(beginning));
        let launched = std::env::vars_os().any(|(name, _)| is_launchers(&name.to_string_lossy()));
        let ranks = std::env::var("OMPI_COMM_WORLD_SIZE").ok();
        let has_company = launched && ranks.as_deref() != Some("1");
        if has_company {
            start_mpi();
        }
        (Self(()), has_company)
    }
}

pub(super) fn start_mpi() {
    let _timer = crate::stopwatch::time("start");
    UNIVERSE.with_borrow_mut(|universe| *universe = universe.take().or_else(mpi::initialize));
}

impl Drop for Session {
    fn drop(&mut self) {
        UNIVERSE.take();
    }
}
