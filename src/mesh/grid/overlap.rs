//! Finds where the image of the unit square or cube meets itself, which no single cell can show.

use super::cube::{Map, SIDE_NAMES, SIDES};
use crate::element::point::{cross, distance, dot, length, minus, resize, vector_product};
use crate::element::{Point, Shape, product};
use crate::error::{Result, place, refuse};
use crate::mesh::Facet;
use std::f64::consts::PI;

/// Nearly from side to side, since an overlap begins at one.
const SAMPLES: [f64; 9] = [0.005, 0.1, 0.23, 0.37, 0.51, 0.63, 0.77, 0.9, 0.995];

/// A point is covered as often as the boundary winds around it.
pub fn check_overlap<const D: usize>(map: &Map<D>, facets: &[Facet]) -> Result<()> {
    // Fewer in three dimensions, where there are many more facets.
    let samples: Vec<f64> = SAMPLES.into_iter().step_by(D * D - 2 * D + 1).collect();
    let mut points: Vec<Point<D>> = product([&samples[..]; D]).collect();
    map(&mut points);
    let winding = |x: Point<D>| facets.iter().map(|facet| winding(facet, resize(x))).sum::<f64>();
    if let Some(twice) = points.into_iter().find(|&x| winding(x) > 1.5) {
        refuse!("mesh.mapped covers {} twice; the map must be one to one", place(twice));
    }
    Ok(())
}

/// A facet's part in the winding number: in the plane its crossings of a ray, and in space its
/// solid angle, after Van Oosterom and Strackee.
fn winding(facet: &Facet, x: Point<3>) -> f64 {
    let from_x = |node: usize| minus(facet.map.points[node], x);
    if facet.map.shape == Shape::Line {
        let nodes = || Shape::Line.edge_nodes(facet.map.degree, 0).map(from_x);
        let crossing = |(from, to): (Point<3>, Point<3>)| {
            let rise = f64::from(to[1] > 0.0) - f64::from(from[1] > 0.0);
            if rise * cross(resize(from), resize(to)) > 0.0 { rise } else { 0.0 }
        };
        return nodes().zip(nodes().skip(1)).map(crossing).sum();
    }
    let fan = |k: usize| {
        let corners @ [a, b, c] = [0, k - 1, k].map(from_x);
        let [p, q, r] = corners.map(length);
        dot(a, vector_product(b, c))
            .atan2(p * q * r + dot(a, b) * r + dot(b, c) * p + dot(c, a) * q)
    };
    (2..facet.map.shape.corner_count()).map(fan).sum::<f64>() / (2.0 * PI)
}

/// Opposite sides that coincide, as in an O-grid, are two walls unless they are `glued`.
pub fn slit_warnings<const D: usize>(map: &Map<D>, glued: [bool; D]) -> Vec<String> {
    let coincide = |axis: usize| {
        let sides = [0.0, 1.0].map(|end| {
            let mut points =
                SAMPLES.map(|t| std::array::from_fn(|d| if d == axis { end } else { t }));
            map(&mut points);
            points
        });
        let allowed = 1e-9 * distance(sides[0][0], sides[0][SAMPLES.len() / 2]);
        sides[0].iter().zip(sides[1]).all(|(&a, b)| distance(a, b) <= allowed)
    };
    let warning = |axis: usize| {
        let [a, b] = SIDES[axis].map(|label| SIDE_NAMES[label as usize]);
        format!(
            "the sides {a} and {b} coincide, but slide apart as two walls; to join them, set \
             mesh.periodic to [[\"{a}\", \"{b}\"]]"
        )
    };
    (0..D).filter(|&axis| !glued[axis] && coincide(axis)).map(warning).collect()
}
