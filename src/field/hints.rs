//! Remembers a cell near each place that was searched, since every pass over a mesh comes back to
//! nearly the same points.

use super::bounds::{Bounds, longest_axis};
use super::field_mesh::NO_CELL;
use crate::element::Point;
use crate::element::point::side_of;
use std::cell::Cell;

/// The bins of each level are a quarter as wide as the last, to follow a graded mesh.
pub const LEVELS: usize = 6;

/// One hash table for the bins of all levels. Bins that collide only make a poor hint.
pub struct Hints<const D: usize> {
    origin: Point<D>,
    /// The bins of level 0 in a unit of length.
    scale: f64,
    cells: Vec<Cell<u32>>,
}

impl<const D: usize> Hints<D> {
    /// For a field with this `extent` and `total` of cells, of which a rank uses about `own`.
    pub fn new(extent: Bounds<D>, total: usize, own: usize) -> Self {
        let axis = longest_axis(extent);
        let scale = side_of(total as f64, D) / (extent[1][axis] - extent[0][axis]);
        Self {
            origin: extent[0],
            scale,
            cells: vec![Cell::new(NO_CELL); (4 * own).max(2).next_power_of_two()],
        }
    }

    pub fn at(&self, level: usize, point: Point<D>) -> &Cell<u32> {
        let scale = self.scale * f64::from(1 << (2 * level));
        let mix = |hash: u64, d: usize| {
            let bin = ((point[d] - self.origin[d]) * scale) as i64;
            (hash.rotate_left(21) ^ bin as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
        };
        &self.cells[((0..D).fold(level as u64, mix) >> (64 - self.cells.len().ilog2())) as usize]
    }
}
