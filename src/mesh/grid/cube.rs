//! The unit square or cube: its sides, and maps of it.

use crate::element::Point;
use crate::element::point::minus;
use std::array::from_fn;

/// A side's place here is its label. The first four run anticlockwise around the unit square.
pub const SIDE_NAMES: [&str; 6] = ["bottom", "right", "top", "left", "back", "front"];

/// By axis, the labels of the low and of the high side.
pub const SIDES: [[u32; 2]; 3] = [[3, 1], [0, 2], [4, 5]];

/// Maps points of the unit square or cube in place.
pub type Map<'a, const D: usize> = Box<dyn Fn(&mut [Point<D>]) + 'a>;

/// The axis of each side and whether it is the high one, in the order of their labels.
pub fn sides<const D: usize>() -> impl Iterator<Item = (usize, bool)> {
    let side = |label| SIDES.as_flattened().iter().position(|&known| known == label);
    (0..2 * D as u32).filter_map(side).map(|k| (k / 2, k % 2 == 1))
}

/// How the image of the point whose coordinates are all `from` moves as each in turn becomes `to`.
pub fn steps_of<const D: usize>(map: &Map<D>, from: f64, to: f64) -> [Point<D>; D] {
    let mut points: Vec<Point<D>> =
        (0..=D).map(|k| from_fn(|axis| if axis == k { to } else { from })).collect();
    map(&mut points);
    from_fn(|axis| minus(points[axis], points[D]))
}
