//! File formats.

pub mod checkpoint;
pub mod gmsh;
mod hdf5;
pub mod input;
pub mod picture;
pub mod result;
mod source;
pub mod staged;
pub mod stored;
pub mod su2;
mod table;
pub mod vtk;

pub use source::read_source;

/// The latest, of results and checkpoints. Every later release opens every earlier version.
pub const FORMAT_VERSION: i64 = 2;
