//! Finds where the image of the unit square meets itself, which no single cell can show.

use super::Map;
use super::chain::OuterFace;
use crate::element::Point;
use crate::element::plane::{cross, distance, minus};
use crate::error::{Result, place, refuse};

/// Nearly from side to side, since an overlap begins at one.
const SAMPLES: [f64; 9] = [0.005, 0.1, 0.23, 0.37, 0.51, 0.63, 0.77, 0.9, 0.995];

/// A point is covered as often as the boundary winds around it.
pub fn check_overlap(map: &Map, faces: &[OuterFace]) -> Result<()> {
    let mut points: Vec<Point> = SAMPLES.iter().flat_map(|&s| SAMPLES.map(|t| [s, t])).collect();
    map(&mut points);
    let winding = |x: Point| -> i32 {
        let crossing = |piece: &[Point]| {
            let [from, to] = [minus(piece[0], x), minus(piece[1], x)];
            let rise = i32::from(to[1] > 0.0) - i32::from(from[1] > 0.0);
            if f64::from(rise) * cross(from, to) > 0.0 { rise } else { 0 }
        };
        faces.iter().flat_map(|face| face.edge.points.windows(2)).map(crossing).sum()
    };
    if let Some(twice) = points.into_iter().find(|&x| winding(x) > 1) {
        refuse!("mesh.mapped covers {} twice; the map must be one to one", place(twice));
    }
    Ok(())
}

/// Opposite sides that coincide, as in an O-grid, are two walls unless they are `glued`.
pub fn slit_warnings(map: &Map, glued: [bool; 2]) -> Vec<String> {
    let coincide = |axis: usize| {
        let sides = [0.0, 1.0].map(|end| {
            let mut points = SAMPLES.map(|t| if axis == 0 { [end, t] } else { [t, end] });
            map(&mut points);
            points
        });
        let allowed = 1e-9 * distance(sides[0][0], sides[0][SAMPLES.len() / 2]);
        sides[0].iter().zip(sides[1]).all(|(&a, b)| distance(a, b) <= allowed)
    };
    let pairs = [["left", "right"], ["bottom", "top"]].into_iter().enumerate();
    let warning = |(_, [a, b]): (usize, [&str; 2])| {
        format!(
            "the sides {a} and {b} coincide, but slide apart as two walls; to join them, set \
             mesh.periodic to [[\"{a}\", \"{b}\"]]"
        )
    };
    pairs.filter(|&(axis, _)| !glued[axis] && coincide(axis)).map(warning).collect()
}
