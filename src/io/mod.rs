//! File formats.

pub mod checkpoint;
mod crash_guard;
pub mod gmsh;
mod hdf5;
mod hdf5_input;
pub mod input;
pub mod meshio;
mod node_order;
pub mod picture;
mod request;
pub mod result;
mod source;
pub mod staged;
pub mod stored;
pub mod su2;
mod table;
pub mod vtk;
mod xdmf;
mod xml;

pub use request::{Request, Step, default_fields};
pub use source::read_source;

/// The latest, of results and checkpoints. Every later release opens every earlier version.
pub const FORMAT_VERSION: i64 = 3;
