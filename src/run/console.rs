//! What a person sees. Rank 0 prints, a whole flushed line at a time.

use crate::parallel::Comm;
use std::fmt::Display;
use std::io::Write;
use std::time::Instant;

#[derive(Clone, Copy)]
pub struct Console {
    is_root: bool,
    quiet: bool,
    started: Instant,
}

impl Console {
    pub fn new(comm: Comm, quiet: bool, started: Instant) -> Self {
        Self { is_root: comm.is_root(), quiet, started }
    }

    /// Seconds since the program started.
    pub fn elapsed(&self) -> f64 {
        self.started.elapsed().as_secs_f64()
    }

    pub fn say(&self, line: impl Display) {
        if self.is_root && !self.quiet {
            // A closed pipe is no reason to lose a solve.
            let mut output = std::io::stdout().lock();
            _ = writeln!(output, "{line}").and_then(|()| output.flush());
        }
    }

    pub fn row(&self, label: &str, value: impl Display) {
        self.say(format_args!("{label:<17} {value}"));
    }

    pub fn warn(&self, message: impl Display) {
        self.fail(format_args!("warning: {message}"));
    }

    pub fn fail(&self, message: impl Display) {
        if self.is_root {
            _ = std::io::stderr().write_all(format!("mahdg-mpi: {message}\n").as_bytes());
        }
    }
}
