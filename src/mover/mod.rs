//! From a density to a valid mesh within the limits: by transport where that suits the domain, and
//! by optimising the nodes where it does not or leaves flaws.

mod fidelity;
mod fit;
mod goal;
mod grading;
mod history;
mod outcome;
mod passes;
mod region;
mod report;
mod shaping;
mod strategy;
mod tables;

pub use fit::fit_to_walls;
pub use goal::{Goal, Measured, Options};
pub use history::History;
pub use outcome::{Moved, Observer, Outcome};
pub use passes::{Nodes, Pass, ShapeSnapshot};
pub use report::{Limitation, Report};
pub use strategy::{Start, move_mesh};
