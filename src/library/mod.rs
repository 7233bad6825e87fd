//! The public interface: the engine on a caller's arrays, ranks and communicator.

mod agreement;
mod callback;
mod error;
mod gather;
mod mesh;
mod mover;
mod observer;
mod routes;
mod session;

pub use error::{Error, ErrorKind};
pub use mesh::Mesh;
pub use mover::Mover;
