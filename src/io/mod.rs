//! File formats.

pub mod vtk;
