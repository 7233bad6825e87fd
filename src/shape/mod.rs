//! Optimises the nodes of a distributed mesh for size and shape, in any dimension.
//!
//! With F the derivative of the map from a background cell, the energy of a cell is its error in
//! size, a little of the distortion of F, and penalties that switch on near the limits. A
//! cell that is past a limit gets stiffer penalties until it is not.

mod distortion;
mod energy;
mod leaders;
mod local;
mod mass;
mod optimizer;
mod penalties;
mod problem;
mod sliding;
mod system;
#[cfg(test)]
mod tests;
mod workspace;

pub use optimizer::{Optimizer, Progress, Step};
pub use problem::{
    Angle, Cell, Contact, Density, Freedom, Layer, Limits, Probe, Problem, Quadrature, Reference,
    Sample, Stiffness, Walls, Weights,
};
pub use sliding::Sliding;
