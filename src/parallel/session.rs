//! Starts and ends MPI.
//!
//! Starting it takes as long as a small job, so a process that is surely alone puts that off until
//! a library asks for it, and may never do it.

use super::launcher::{Launch, leave_step};
use crate::error::{Error, Result};
use std::cell::RefCell;

thread_local!(static UNIVERSE: RefCell<Option<mpi::environment::Universe>> = const { RefCell::new(None) });

/// Ends MPI, if it was started, when it is dropped.
pub struct Session(Launch);

impl Session {
    /// Also says whether MPI has started. The program must not have started any thread.
    pub(super) fn begin() -> (Self, bool) {
        let launch = Launch::detect();
        match launch {
            // SAFETY: no other thread runs yet.
            Launch::Alone => unsafe { skip_networks() },
            // SAFETY: the same.
            Launch::AloneInStep => unsafe {
                leave_step();
                skip_networks();
            },
            Launch::Job { .. } => start_mpi(),
        }
        let started = matches!(launch, Launch::Job { .. });
        (Self(launch), started)
    }

    /// Under the launcher of another MPI, each copy would do the whole job, into the same files.
    pub fn check_size(&self, ranks: usize) -> Result<()> {
        match self.0 {
            Launch::Job { claim: Some((variable, copies @ 2..)) } if ranks == 1 => {
                Err(Error::System(format!(
                    "the launcher started {copies} copies ({variable}), but MPI sees only this one; \
                     use the mpirun of the MPI that mahdg-mpi was built with, or give srun \
                     --mpi=pmix or --mpi=pmi2. If each copy has a job of its own, unset {variable}"
                )))
            }
            _ => Ok(()),
        }
    }
}

/// Open MPI otherwise starts a daemon and probes every network, even for one process.
///
/// # Safety
/// No other thread may run.
unsafe fn skip_networks() {
    let settings = [("ess_singleton_isolated", "1"), ("pml", "ob1"), ("btl", "self")];
    for (name, value) in settings.map(|(name, value)| (format!("OMPI_MCA_{name}"), value)) {
        if std::env::var_os(&name).is_none() {
            // SAFETY: the caller's promise.
            unsafe { std::env::set_var(name, value) }
        }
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
