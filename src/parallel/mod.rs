//! Everything that ranks say to each other.

mod comm;
mod halo;
mod ordered;
mod session;
mod slabs;
mod traffic;

pub use comm::{Comm, Mail};
pub use halo::Halo;
pub use slabs::Slabs;
pub use traffic::Traffic;
