//! A rank's share of a mesh, and the ways to make one.

mod chain;
mod drawing;
mod geometry;
mod grid;
mod groups;
mod import;
mod outline;
mod overlap;
mod partition;
mod periodic;
mod refine;
mod skeleton;
mod topology;
mod wall;

pub use drawing::{Drawing, DrawnCell, Link};
pub use grid::{Grid, Lines, Map, SIDE_NAMES};
pub use groups::Groups;
pub use import::import;
pub use refine::Parent;
pub use skeleton::{FACE_VERTICES, Skeleton};
pub use topology::{CHILDREN, Cell, Counts, Mesh, Numbers, Side};
pub use wall::{Boundary, Rule, Segment, Wall};

/// What the user says about a mesh's boundary.
pub struct BoundaryOptions<'a> {
    /// A boundary that turns by more than this at a vertex has a corner there, in radians.
    pub corner_angle: f64,
    pub periodic: &'a [[String; 2]],
    pub fixed: Vec<&'a str>,
}
