//! Optimises the nodes of a distributed mesh for size and shape, in any dimension.
//!
//! With F the derivative of the map from a background cell, the energy of a cell is its error in
//! size, a little of the distortion of F, and penalties that switch on near the limits. A
//! cell that is past a limit gets stiffer penalties until it is not.

mod basis;
mod batch;
mod deformation;
mod derivatives;
mod distortion;
mod energy;
mod leaders;
mod local;
mod mass;
mod optimizer;
mod penalties;
mod problem;
mod sliding;
mod svd;
mod system;
#[cfg(test)]
mod tests;

pub use basis::{Angle, Quadrature, Reference, Samples, Table};
pub use optimizer::{Optimizer, Progress, Step};
pub use problem::{
    Cell, Contact, Density, Freedom, Layer, Limits, Probe, Problem, Stiffness, Walls, Weights,
};
pub use sliding::Sliding;
