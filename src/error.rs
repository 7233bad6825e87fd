//! The two ways a run can fail, and the wording that error messages share.

use serde::{Deserialize, Serialize};
use std::{fmt, io};

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum Error {
    /// The user can fix it by changing an input. Nothing has been written.
    Input(String),
    /// The disk, the memory or a library failed.
    System(String),
}

impl Error {
    /// Puts the file or key that the message is about in front of it.
    pub fn about(self, subject: impl fmt::Display) -> Self {
        match self {
            Self::Input(message) => Self::Input(format!("{subject}: {message}")),
            Self::System(message) => Self::System(format!("{subject}: {message}")),
        }
    }

    /// For an input that could not be read. A wrong path or permission is the user's to mend.
    pub fn reading(cause: &io::Error, message: String) -> Self {
        use io::ErrorKind::*;
        let is_users = matches!(
            cause.kind(),
            NotFound | PermissionDenied | IsADirectory | NotADirectory | InvalidFilename
        );
        let is_systems = cause.raw_os_error().is_some_and(|code| code != libc::ELOOP) && !is_users;
        if is_systems { Self::System(message) } else { Self::Input(message) }
    }

    pub fn exit_code(&self) -> u8 {
        match self {
            Self::System(_) => 1,
            Self::Input(_) => 2,
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (Self::Input(message) | Self::System(message)) = self;
        formatter.write_str(message)
    }
}

/// Returns an [`Error::Input`] with a formatted message.
macro_rules! refuse {
    ($($message:tt)*) => {
        return Err($crate::error::Error::Input(format!($($message)*)))
    };
}
pub(crate) use refuse;

/// Ends a message about an unknown name: the nearest known one if any is near, else all of them.
pub fn suggestion<'a>(unknown: &str, known: impl IntoIterator<Item = &'a str>) -> String {
    let known: Vec<&str> = known.into_iter().collect();
    let unknown: String = unknown.to_lowercase().chars().take(100).collect();
    let distance = |name: &str| strsim::damerau_levenshtein(&unknown, &name.to_lowercase());
    let choices = known.iter().map(|name| format!("\"{name}\"")).collect::<Vec<_>>().join(", ");
    match known.iter().min_by_key(|name| distance(name)) {
        None => "there are none".to_owned(),
        Some(name) if 2 * distance(name) < name.chars().count().max(unknown.chars().count()) => {
            format!("did you mean \"{name}\"? The choices are {choices}")
        }
        Some(_) => format!("the choices are {choices}"),
    }
}

/// A number in a message: six significant digits, without trailing zeros.
pub fn number(value: f64) -> String {
    let rounded: f64 = format!("{value:.5e}").parse().unwrap_or(value);
    if rounded == 0.0 || (1e-4..1e7).contains(&rounded.abs()) {
        format!("{rounded}")
    } else {
        format!("{rounded:e}")
    }
}

/// A point in a message.
pub fn place(point: impl AsRef<[f64]>) -> String {
    format!("({})", point.as_ref().iter().map(|&x| number(x)).collect::<Vec<_>>().join(", "))
}
