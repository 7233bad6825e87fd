//! VTK's cell types, as cells of a field.

use crate::element::point::{distance, plus};
use crate::element::{Point, Shape};
use crate::error::{Result, refuse};
use crate::field::Source;

pub const PIXEL: u8 = 8;
pub const VOXEL: u8 = 11;

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// Of fewer dimensions than the field.
    Lower,
    /// A quadratic one may lack the nodes past its edges.
    Lagrange(Shape, usize),
    /// With more than four corners.
    Polygon,
    /// A polygon drawn out along z, as finite-volume codes keep a 2D case.
    Extruded,
}

impl Form {
    /// How many cells it becomes. A polygon or a prism's base has this many `corners`.
    pub fn parts(self, corners: usize) -> usize {
        if matches!(self, Self::Polygon | Self::Extruded) && corners > 4 { corners } else { 1 }
    }
}

/// Of the cell `index`, with `count` points and a VTK type, in a field of a `dimension`.
pub fn classify(dimension: usize, index: usize, kind: usize, count: usize) -> Result<Form> {
    use Shape::*;
    let most = if dimension == 2 { Source::<2>::MAX_DEGREE } else { Source::<3>::MAX_DEGREE };
    let (shape, degrees) = match (dimension, kind, count) {
        (_, 0..=4 | 21 | 35 | 68 | 75, _)
        | (3, 5..=9 | 22 | 23 | 28 | 30 | 34 | 36 | 69 | 70 | 76 | 77, _) => {
            return Ok(Form::Lower);
        }
        (2, 11..=13 | 15 | 16 | 42, 6..) => return Ok(Form::Extruded),
        (2, 10..=16 | 24..=27 | 29 | 31..=33 | 37 | 41 | 42 | 71..=74 | 78..=81, _) => refuse!(
            "cell {index} is three-dimensional (VTK type {kind}), but the mesh is 2D; write a 2D \
             field, for example with ParaView's Slice filter normal to z"
        ),
        (_, 7, 5..) => return Ok(Form::Polygon),
        (_, 23, 8) => return Ok(Form::Lagrange(Quad, 2)),
        (_, 25, 20) => return Ok(Form::Lagrange(Hexahedron, 2)),
        (_, 26, 15) => return Ok(Form::Lagrange(Prism, 2)),
        (_, 27, 13) => return Ok(Form::Lagrange(Pyramid, 2)),
        (_, 5, _) | (_, 7, 3) => (Triangle, 1..=1),
        (_, 8 | 9, _) | (_, 7, 4) => (Quad, 1..=1),
        (_, 10, _) => (Tetrahedron, 1..=1),
        (_, 11 | 12, _) => (Hexahedron, 1..=1),
        (_, 13, _) => (Prism, 1..=1),
        (_, 14, _) => (Pyramid, 1..=1),
        (_, 22, _) => (Triangle, 2..=2),
        (_, 28, _) => (Quad, 2..=2),
        (_, 24, _) => (Tetrahedron, 2..=2),
        (_, 29, _) => (Hexahedron, 2..=2),
        (_, 32, _) => (Prism, 2..=2),
        (_, 69, _) => (Triangle, 1..=most),
        (_, 70, _) => (Quad, 1..=most),
        (_, 71, _) => (Tetrahedron, 1..=most),
        (_, 72, _) => (Hexahedron, 1..=most),
        (_, 73, _) => (Prism, 1..=most),
        _ => refuse!(
            "cell {index} has VTK type {kind} with {count} points, which is not read; convert the \
             cells with ParaView's Tetrahedralize filter, which makes {} of them",
            Shape::simplex(dimension).plural()
        ),
    };
    let Some(degree) = degrees.into_iter().find(|&degree| shape.node_count(degree) == count) else {
        refuse!(
            "cell {index} has {count} points, which does not fit VTK type {kind}; Lagrange cells \
             must be complete, with one degree from 1 to {most} in all directions"
        );
    };
    Ok(Form::Lagrange(shape, degree))
}

/// Before VTK 9, a Lagrange hexahedron listed its last two edges the other way round. Writers do
/// not agree on how to say which they follow, so the points decide.
pub fn order_last_edges(degree: usize, listed: &mut [usize], points: &[Point<3>]) {
    let (first, inner) = (8 + 10 * (degree - 1), degree - 1);
    let point = |position: usize| points[listed[position]];
    let miss = |edge: usize, corner: usize| {
        let along = 1.0 / degree as f64;
        let straight = plus(point(corner).map(|x| (1.0 - along) * x), along, point(corner + 4));
        distance(point(first + edge * inner), straight)
    };
    if miss(0, 3) + miss(1, 2) < miss(0, 2) + miss(1, 3) {
        listed[first..][..2 * inner].rotate_left(inner);
    }
}

/// Keeps the corners of a prism's lower face, in order around it.
pub fn base(index: usize, corners: &mut Vec<usize>, points: &[[f64; 3]]) -> Result<()> {
    corners.sort_by(|&a, &b| points[a][2].total_cmp(&points[b][2]));
    let half = corners.len() / 2;
    if corners.len() % 2 == 1 || points[corners[half - 1]][2] >= points[corners[half]][2] {
        refuse!(
            "cell {index} is three-dimensional, and not a prism along z, but the mesh is 2D; write \
             a 2D field, for example with ParaView's Slice filter normal to z"
        );
    }
    corners.truncate(half);
    let mean = |axis: usize| corners.iter().map(|&k| points[k][axis]).sum::<f64>() / half as f64;
    let [x, y] = [mean(0), mean(1)];
    let angle = |corner: usize| (points[corner][1] - y).atan2(points[corner][0] - x);
    corners.sort_by(|&a, &b| angle(a).total_cmp(&angle(b)));
    Ok(())
}
