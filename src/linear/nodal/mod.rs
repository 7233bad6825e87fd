//! Symmetric systems with a vector unknown at each node, solved by multigrid-preconditioned CG.
//!
//! A rank holds the part of a matrix that comes from its own cells. Every choice that the
//! multigrid makes rests on ids and distances alone, so neither the partition nor the frame
//! changes an iterate by more than round-off.

mod coarsen;
mod multigrid;
mod smoother;
mod sparse;
mod vectors;

pub use multigrid::Multigrid;
pub use sparse::Pattern;
pub use vectors::{inner, scramble};
