//! A computed solution on a mesh of its own: as a density, and carried to the moved nodes.
//!
//! Rank 0 joins the cells of a [`Source`] into one patch, cuts it into tiles and deals them out.
//! From then on a rank holds its share of the tiles, and copies of those that its points fall in.

mod atlas;
mod auto;
mod cut;
mod density;
mod indicator;
mod integral;
mod monitor;
mod net;
mod patch;
mod powers;
mod source;
#[cfg(test)]
mod tests;
mod tile;
mod transfer;
mod weld;
mod widths;

pub use auto::AutoMonitor;
pub use density::{Field, Monitor, Recipe};
pub use source::{Array, Source, SourceCell};
pub use transfer::{Transferred, check_transfer, transfer};

use crate::element::Point;
use crate::element::point::{cross, dot, length, minus};

fn plus(a: Point, b: Point) -> Point {
    [a[0] + b[0], a[1] + b[1]]
}

/// The Euclidean norm of any number of components.
fn magnitude(components: &[f64]) -> f64 {
    components.iter().map(|x| x * x).sum::<f64>().sqrt()
}

/// The unsigned area of the polygon with these three or four corners.
fn polygon_area(corners: &[Point]) -> f64 {
    let last = corners[corners.len() - 1];
    cross(minus(corners[2], corners[0]), minus(last, corners[1])).abs() / 2.0
}

/// The lengths of a polygon's edges.
fn edge_lengths(corners: &[Point]) -> impl Iterator<Item = f64> {
    (0..corners.len()).map(|k| length(minus(corners[(k + 1) % corners.len()], corners[k])))
}
