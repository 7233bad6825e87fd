//! The order of the work, for the program and the library alike: a distributed mesh and a density
//! in, nodes and a report out. It knows no file, no signal and no console.
//!
//! [`Background`] is made once. An [`Adaptation`] moves it to one density, and its observer may keep
//! a [`Record`] of the steps. Messages name the keys of the config, which are the library's too.

mod adaptation;
mod background;
mod record;
mod solver;
mod summary;

pub use adaptation::{Adaptation, Adapted, Outcome};
pub use background::{Background, Layout, import_valid};
pub use record::{Effort, Record};
pub use solver::Solver;
pub use summary::{Spread, Summary};
