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
mod loops;
mod patches;
mod sheets;
mod smoothing;
mod surface;

mod motion;
mod outline;
mod raw;

mod partition;
mod periodic;
mod refine;
mod repeats;
mod skeleton;
mod statistics;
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
pub use raw::{Link, RawCell, RawMesh};
pub use refine::Parent;
pub use repeats::each_repeat;
pub use skeleton::Skeleton;
pub use topology::{Cell, Mesh, NodeNumbering, Numbers, Side};
pub use wall::{Boundary, Rule, Wall};

/// What the user says about a mesh's boundary.
#[derive(Default)]
pub struct BoundaryOptions<'a> {
    /// A boundary that turns by more than this at a vertex has a corner there, in radians.
    pub corner_angle: f64,
    pub periodic: &'a [[String; 2]],
    /// By name. No rule leaves an interface free to move with the mesh.
    pub rules: Vec<(&'a str, Option<Rule>)>,
    /// For the interfaces that `rules` do not name.
    pub interfaces: Option<Rule>,
    /// Only a mesh that is to move glues twins, rotated sides, and sides named as a pair.
    pub moves: bool,
}

impl BoundaryOptions<'_> {
    /// The rule for a face with these names. Fixing it under any of them fixes it.
    fn rule(&self, names: &[String], default: Option<Rule>) -> Option<Rule> {
        let given = self.rules.iter().filter(|rule| names.iter().any(|name| name == rule.0));
        let strictest = given.map(|rule| rule.1).max_by_key(|rule| rule.map(|rule| rule as u8));
        strictest.unwrap_or(default)
    }
}
