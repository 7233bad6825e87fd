//! Boxes with sides along the axes.

use crate::element::Point;
use std::array::from_fn;

/// The lowest and the highest corner.
pub type Bounds<const D: usize> = [Point<D>; 2];

pub fn enclose<const D: usize>(points: impl Iterator<Item = Point<D>>) -> Bounds<D> {
    points.fold([[f64::MAX; D], [f64::MIN; D]], |[low, high], x| {
        [from_fn(|d| low[d].min(x[d])), from_fn(|d| high[d].max(x[d]))]
    })
}

/// The first, if several are as long.
pub fn longest_axis<const D: usize>([low, high]: Bounds<D>) -> usize {
    (1..D).fold(0, |best, d| if high[d] - low[d] > high[best] - low[best] { d } else { best })
}

/// Adds `fraction` of the longest side all round.
pub fn grow<const D: usize>([low, high]: Bounds<D>, fraction: f64) -> Bounds<D> {
    let axis = longest_axis([low, high]);
    let margin = fraction * (high[axis] - low[axis]);
    [low.map(|x| x - margin), high.map(|x| x + margin)]
}

#[inline(always)]
pub fn contains<const D: usize>([low, high]: &Bounds<D>, x: Point<D>) -> bool {
    (0..D).fold(true, |inside, d| inside & (low[d] <= x[d]) & (x[d] <= high[d]))
}
