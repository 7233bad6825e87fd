//! A rank's share of a mesh, and the ways to make one.

mod chain;
mod congruence;
mod connect;
mod counts;
mod curve;
mod entities;
mod extrusion;
mod facet;
mod fans;
mod foot;
mod geometry;
mod gluing;
mod grid;
mod groups;
mod import;
mod locality;
mod loops;
mod motion;
mod options;
mod outline;
mod partition;
mod patches;
mod periodic;
mod proxy;
mod raw;
mod refine;
mod repeats;
mod sheets;
mod skeleton;
mod smoothing;
mod statistics;
mod surface;
#[cfg(test)]
mod tests;
mod topology;
mod twins;
mod wall;

pub use connect::key as corner_key;
pub use counts::Counts;
pub use entities::Entities;
pub use facet::Facet;
pub use grid::{Grid, Lines, Map, SIDE_NAMES};
pub use groups::Groups;
pub use import::import;

pub use motion::Motion;
pub use options::BoundaryOptions;
pub use proxy::Proxy;
pub use raw::{Link, RawCell, RawMesh};
pub use refine::Parent;
pub use repeats::each_repeat;
pub use skeleton::Skeleton;
pub use topology::{Cell, Mesh, NodeNumbering, Numbers, Side};
pub use wall::{Boundary, Rule, Wall};
