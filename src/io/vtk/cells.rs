//! VTK's cell types, as cells of a plane field.

use crate::element::Shape;
use crate::error::{Result, refuse};
use crate::field::Source;

pub const PIXEL: usize = 8;
pub const SERENDIPITY_QUAD: usize = 23;

#[derive(Clone, Copy, PartialEq)]
pub enum Form {
    /// A vertex or a line.
    Lower,
    Lagrange(Shape, usize),
    /// With more than four corners.
    Polygon,
    /// A polygon drawn out along z, as finite-volume codes keep a 2D case.
    Prism,
}

impl Form {
    /// How many cells it becomes. A polygon or a prism's base has this many `corners`.
    pub fn parts(self, corners: usize) -> usize {
        if matches!(self, Self::Polygon | Self::Prism) && corners > 4 { corners } else { 1 }
    }
}

/// Of the cell `index`, with `count` points and a VTK type.
pub fn classify(index: usize, kind: usize, count: usize) -> Result<Form> {
    let (shape, degrees) = match (kind, count) {
        (0..=4 | 21 | 35 | 68 | 75, _) => return Ok(Form::Lower),
        (SERENDIPITY_QUAD, 8) => return Ok(Form::Lagrange(Shape::Quad, 2)),
        (7, 5..) => return Ok(Form::Polygon),
        (11..=13 | 15 | 16 | 42, 6..) => return Ok(Form::Prism),
        (5, _) | (7, 3) => (Shape::Triangle, 1..=1),
        (PIXEL | 9, _) | (7, 4) => (Shape::Quad, 1..=1),
        (22, _) => (Shape::Triangle, 2..=2),
        (28, _) => (Shape::Quad, 2..=2),
        (69, _) => (Shape::Triangle, 1..=Source::MAX_DEGREE),
        (70, _) => (Shape::Quad, 1..=Source::MAX_DEGREE),
        (10..=16 | 24..=27 | 29 | 31..=33 | 37 | 41 | 42 | 71..=74 | 78..=81, _) => refuse!(
            "cell {index} is three-dimensional (VTK type {kind}); write a 2D field, for example \
             with ParaView's Slice filter normal to z"
        ),
        _ => refuse!(
            "cell {index} has VTK type {kind} with {count} points, which is not read; convert the \
             cells with ParaView's Tetrahedralize filter, which makes triangles of them"
        ),
    };
    let Some(degree) = degrees.into_iter().find(|&degree| shape.node_count(degree) == count) else {
        refuse!(
            "cell {index} has {count} points, which does not fit VTK type {kind}; Lagrange cells \
             must be complete, with one degree from 1 to {} in both directions",
            Source::MAX_DEGREE
        );
    };
    Ok(Form::Lagrange(shape, degree))
}

/// Keeps the corners of a prism's lower face, in order around it.
pub fn base(index: usize, corners: &mut Vec<usize>, points: &[[f64; 3]]) -> Result<()> {
    corners.sort_by(|&a, &b| points[a][2].total_cmp(&points[b][2]));
    let half = corners.len() / 2;
    if corners.len() % 2 == 1 || points[corners[half - 1]][2] >= points[corners[half]][2] {
        refuse!(
            "cell {index} is three-dimensional, and not a prism along z; write a 2D field, for \
             example with ParaView's Slice filter normal to z"
        );
    }
    corners.truncate(half);
    let mean = |axis: usize| corners.iter().map(|&k| points[k][axis]).sum::<f64>() / half as f64;
    let [x, y] = [mean(0), mean(1)];
    let angle = |corner: usize| (points[corner][1] - y).atan2(points[corner][0] - x);
    corners.sort_by(|&a, &b| angle(a).total_cmp(&angle(b)));
    Ok(())
}
