//! What a caller is told of a failure.

use crate::error;
use std::fmt;

/// Why a call failed. Every rank gets the same one, and the mover is as it was before the call.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    kind: ErrorKind,
    message: String,
}

/// Who can mend an [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A library or the machine failed.
    System,
    /// An argument is wrong, or the density's function failed.
    Input,
    /// `solver.max_iterations` ran out.
    NotConverged,
}

impl Error {
    /// For telling failures apart. The message is for people, and may change.
    pub fn kind(&self) -> ErrorKind {
        self.kind
    }

    pub(super) fn new(error: error::Error) -> Self {
        match error {
            error::Error::Input(message) => Self { kind: ErrorKind::Input, message },
            error::Error::System(message) => Self { kind: ErrorKind::System, message },
        }
    }

    pub(super) fn not_converged() -> Self {
        let message = "not converged; raise solver.max_iterations, or leave it out".to_owned();
        Self { kind: ErrorKind::NotConverged, message }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Error {}
