//! Newton's method and the fixed point, run from coarse meshes to fine ones.

mod attempt;
mod fixed_point;
mod newton;
mod problem;
mod progress;
mod proxies;
mod stage;
mod stages;

pub use attempt::Step;
pub use problem::{Method, Problem, Settings};
pub use progress::{CoarseSolver, Flow, Observer, Progress, Snapshot, StageInfo};

pub use stages::{Ending, Level, Start, solve};
