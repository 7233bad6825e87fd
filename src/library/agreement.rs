//! Makes one rank's mistake every rank's error.

use crate::error::{Error, Result, refuse};
use crate::parallel::Comm;

/// Fails everywhere if the `check` of this rank's arguments has failed anywhere. Collective.
pub fn check_each(comm: Comm, check: Result<()>) -> Result<()> {
    comm.agree(check.map_err(|error| on_rank(error, comm.rank(), comm.size())))
}

pub fn on_rank(error: Error, rank: usize, ranks: usize) -> Error {
    if ranks > 1 { error.about(format_args!("rank {rank}")) } else { error }
}

/// Ranks that were asked for different things would wait for each other in different places.
/// Collective.
pub fn check_same(comm: Comm, subject: &str, text: &str) -> Result<()> {
    let (first, rank) = (comm.broadcast(0, Some(text.to_owned())), comm.rank());
    let differ = || {
        refuse!(
            "ranks must agree on {subject}, but rank 0 has `{first}` and rank {rank} has `{text}`"
        )
    };
    comm.agree(if first == text { Ok(()) } else { differ() })
}
