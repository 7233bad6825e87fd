//! Which domains a gradient map can serve.
//!
//! Such a map flows past a wide corner, tears away from a small hole, cannot stand still along a
//! wall, and knows nothing of interfaces, or of nodes that must move as one.

use crate::mesh::{Boundary, Rule, Wall};
use std::f64::consts::FRAC_PI_2;

/// Up to the first angle a gradient map holds a corner. Up to the second it may, if little flows there.
const WIDEST_CORNERS: [f64; 2] = [1.1 * FRAC_PI_2, 1.55 * FRAC_PI_2];

/// For a domain of size 1. Nodes slide along gentler bends unharmed.
const TIGHTEST_BEND: f64 = 0.25;

#[derive(Clone, Copy, PartialEq)]
pub enum Suitability {
    Good,
    /// Only if the density happens to leave alone the nodes that must stay.
    Doubtful,
    None,
}

/// `size` is the side of a square or cube as large as the domain.
pub fn suitability(boundary: &Boundary, size: f64) -> Suitability {
    let any = |test: &dyn Fn(&Wall) -> bool| boundary.walls.iter().any(test);
    let has_corner = |angle: f64| any(&|wall| wall.corner_angle > angle);
    let has_hole = any(&|wall| wall.outward_curvature() * TIGHTEST_BEND * size > 1.0);
    let is_divided = boundary.compartments > 1
        || boundary.has_twins
        || boundary.is_one_cell_thick()
        || any(&|wall| wall.is_interface);
    if is_divided || has_hole || boundary.has_rotations() || has_corner(WIDEST_CORNERS[1]) {
        Suitability::None
    } else if has_corner(WIDEST_CORNERS[0])
        || !boundary.pins.is_empty()
        || any(&|wall| wall.rule == Rule::Fixed)
    {
        Suitability::Doubtful
    } else {
        Suitability::Good
    }
}
