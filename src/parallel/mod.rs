//! Everything that ranks say to each other.

mod channel;
mod comm;
mod halo;
mod launcher;
mod mpi_io;
mod ordered;
mod session;
mod slabs;
mod traffic;

pub use channel::Duplicate;
pub use comm::{Comm, Mail};
pub use halo::Halo;
pub use mpi_io::MpiIo;
pub use slabs::Slabs;
pub use traffic::Traffic;
