//! A computed solution on a mesh of its own: as a density, and carried to the moved nodes.
//!
//! The ranks merge their parts of a [`Source`] into one mesh, cut that into blocks and deal them out.
//! From then on a rank holds its share of the blocks, and copies of those that its points fall in.

mod auto;
mod block;
mod boundary_points;
mod bounds;
mod density;
mod facet;
mod field_mesh;
mod hints;
mod indicator;
mod integral;
mod linear_space;
mod locator;
mod matching;
mod merge;
mod monitor;
mod monomials;
mod nodal;
mod options;
mod partition;
mod reference;
mod sizes;
mod source;
#[cfg(test)]
mod tests;
mod transfer;
mod vectors;

pub use auto::{AutoMonitor, NO_FEATURES};
pub use density::Field;
pub use nodal::{NodalSpace, NodalValues};
pub use options::{Monitor, MonitorOptions};
pub use source::{Array, Source, SourceCell};
pub use transfer::{Transferred, check_transfer, transfer};
