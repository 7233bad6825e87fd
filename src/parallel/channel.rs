//! The MPI communicator behind a [`Comm`](super::Comm).

use super::session::start_mpi;
use crate::error::{Result, refuse};
use mpi::ffi;
use mpi::topology::SimpleCommunicator;
use mpi::traits::{AsRaw, FromRaw};
use std::collections::BTreeSet;
use std::ffi::c_int;
use std::mem::ManuallyDrop;
use std::sync::{Mutex, MutexGuard, PoisonError};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Channel {
    /// One process, which must not call MPI.
    Absent,
    /// The program's, which starts MPI when that is first needed.
    World,
    /// The Fortran handle of a live [`Duplicate`].
    Duplicate(c_int),
}

/// The channels that have begun an odd number of exchanges.
fn odd_channels() -> MutexGuard<'static, BTreeSet<Channel>> {
    static ODD: Mutex<BTreeSet<Channel>> = Mutex::new(BTreeSet::new());
    ODD.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Channel {
    pub fn communicator(self) -> ManuallyDrop<SimpleCommunicator> {
        ManuallyDrop::new(match self {
            Self::Absent => unreachable!("a process without MPI sends nothing"),
            Self::World => SimpleCommunicator::world(),
            // SAFETY: the duplicate is live, and this view of it is never dropped.
            Self::Duplicate(handle) => unsafe {
                SimpleCommunicator::from_raw(ffi::RSMPI_Comm_f2c(handle))
            },
        })
    }

    pub fn raw(self) -> ffi::MPI_Comm {
        if self == Self::World {
            start_mpi();
        }
        self.communicator().as_raw()
    }

    /// Alternates from call to call.
    pub fn next_parity(self) -> bool {
        let mut odd = odd_channels();
        odd.insert(self) || !odd.remove(&self)
    }
}

/// A copy of a caller's communicator, on which no message can meet one of the caller's.
pub struct Duplicate(c_int);

impl Duplicate {
    /// Collective.
    ///
    /// # Safety
    /// `handle` is the Fortran handle of a live communicator, or of the null one.
    pub unsafe fn new(handle: c_int) -> Result<Self> {
        if !is_running() {
            refuse!(
                "a communicator was given, but MPI is not running; call MPI_Init first, in the MPI \
                 that this library was built with"
            );
        }
        // SAFETY: MPI is running, and the caller vouches for the handle.
        unsafe {
            let (theirs, mut ours, mut is_inter) =
                (ffi::RSMPI_Comm_f2c(handle), ffi::RSMPI_COMM_NULL, 0);
            if theirs == ffi::RSMPI_COMM_NULL {
                refuse!(
                    "the communicator is MPI_COMM_NULL; call only from the ranks that are in it"
                );
            }
            ffi::MPI_Comm_test_inter(theirs, &mut is_inter);
            if is_inter != 0 {
                refuse!("the communicator joins two groups; merge them with MPI_Intercomm_merge");
            } else if ffi::MPI_Comm_dup(theirs, &mut ours) != ffi::MPI_SUCCESS as c_int {
                refuse!("MPI cannot duplicate the communicator; free those that are out of use");
            }
            Ok(Self(ffi::RSMPI_Comm_c2f(ours)))
        }
    }

    pub(super) fn channel(&self) -> Channel {
        Channel::Duplicate(self.0)
    }

    /// The caller may have ended MPI since.
    pub fn check(&self) -> Result<()> {
        if !is_running() {
            refuse!("MPI has been finalised, and the mover's communicator with it");
        }
        Ok(())
    }
}

impl Drop for Duplicate {
    fn drop(&mut self) {
        odd_channels().remove(&self.channel());
        if is_running() {
            // SAFETY: the handle is this value's own.
            unsafe { ffi::MPI_Comm_free(&mut ffi::RSMPI_Comm_f2c(self.0)) };
        }
    }
}

fn is_running() -> bool {
    let (mut has_started, mut has_ended) = (0, 0);
    // SAFETY: MPI allows these two calls at any time.
    unsafe {
        ffi::MPI_Initialized(&mut has_started);
        ffi::MPI_Finalized(&mut has_ended);
    }
    has_started != 0 && has_ended == 0
}
