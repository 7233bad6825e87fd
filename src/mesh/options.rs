//! What the user says about a mesh's boundary.

use super::Rule;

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
    pub(super) fn rule(&self, names: &[String], default: Option<Rule>) -> Option<Rule> {
        let given = self.rules.iter().filter(|rule| names.iter().any(|name| name == rule.0));
        let strictest = given.map(|rule| rule.1).max_by_key(|rule| rule.map(|rule| rule as u8));
        strictest.unwrap_or(default)
    }
}
