//! A rank's share of a mesh, and the ways to make one.

mod drawing;
mod topology;

pub use drawing::{Drawing, DrawnCell, Link};
pub use topology::{CHILDREN, Cell, Counts, Mesh, Numbers, Side};
