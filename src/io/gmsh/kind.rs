//! Gmsh's element types and the order of their nodes.

use crate::element::{MAX_DEGREE, Shape};
use crate::error::{Result, refuse};

pub const POINT: i32 = 15;
pub const QUAD_8: i32 = 16;
/// `[degree - 1]`
pub const LINES: [i32; MAX_DEGREE] = [1, 8, 26, 27, 28, 62];
/// `[shape, degree - 1]`
pub const CELLS: [[i32; MAX_DEGREE]; 2] = [[2, 9, 21, 23, 25, 42], [3, 10, 36, 37, 38, 47]];

#[derive(Clone, Copy)]
pub struct Kind {
    pub dimension: u8,
    /// Points and lines have none.
    pub shape: Option<Shape>,
    pub degree: u8,
    pub nodes: u8,
}

impl Kind {
    pub fn new(code: i32) -> Result<Self> {
        let degree_in = |codes: &[i32]| Some(codes.iter().position(|&c| c == code)? as u8 + 1);
        if let Some(degree) = degree_in(&LINES) {
            return Ok(Self { dimension: 1, shape: None, degree, nodes: degree + 1 });
        }
        for shape in [Shape::Triangle, Shape::Quad] {
            if let Some(degree) = degree_in(&CELLS[shape as usize]) {
                let nodes = shape.node_count(degree.into()) as u8;
                return Ok(Self { dimension: 2, shape: Some(shape), degree, nodes });
            }
        }
        match code {
            POINT => Ok(Self { dimension: 0, shape: None, degree: 0, nodes: 1 }),
            QUAD_8 => Ok(Self { dimension: 2, shape: Some(Shape::Quad), degree: 2, nodes: 8 }),
            4..=7 | 11..=14 | 17..=19 | 29..=33 | 71..=83 | 87..=132 | 137 => refuse!(
                "the mesh has 3D cells (element type {code}), and only 2D meshes can be adapted; \
                 mesh a surface in the x-y plane with `gmsh -2`"
            ),
            20 | 22 | 24 | 39..=41 | 52..=61 => refuse!(
                "the mesh has incomplete cells of order 3 or more (element type {code}); \
                 mesh again with Mesh.SecondOrderIncomplete = 0"
            ),
            43..=46 | 48..=51 | 63..=66 => refuse!(
                "the mesh has elements of order above {MAX_DEGREE} (element type {code}); \
                 mesh again with `gmsh -2 -order {MAX_DEGREE}` or lower"
            ),
            _ => refuse!(
                "element type {code} is not a point, line, triangle or quadrilateral; \
                 save the mesh with only those"
            ),
        }
    }

    /// The number of nodes at the element's corners or ends, which come first.
    pub fn corners(self) -> usize {
        self.shape.map_or(usize::from(self.dimension) + 1, Shape::face_count)
    }
}

/// For each node in Gmsh's order, its place in [`Shape::lattice`]: `[clockwise][node]`.
///
/// Gmsh lists the outline as we do, then the interior as a smaller cell of the same shape.
/// A clockwise cell is the mirror image in the diagonal through the first corner.
pub fn node_orders(shape: Shape, degree: usize) -> [Vec<usize>; 2] {
    let mut nodes = Vec::new();
    let shrink = if shape == Shape::Triangle { 3 } else { 2 };
    for (ring, size) in (0..=degree).rev().step_by(shrink).enumerate() {
        let outline = if size == 0 { vec![[0, 0]] } else { shape.lattice(size) };
        let outline = outline.iter().take((shape.face_count() * size).max(1));
        nodes.extend(outline.map(|[i, j]| [i + ring, j + ring]));
    }
    let lattice = shape.lattice(degree);
    let place = |node| lattice.iter().position(|&n| n == node).expect("both list every node");
    [
        nodes.iter().map(|&[i, j]| place([i, j])).collect(),
        nodes.iter().map(|&[i, j]| place([j, i])).collect(),
    ]
}

/// The value at the centre of an 8-node quadrilateral, from those at its nodes.
pub fn centre_value(value: impl Fn(usize) -> f64) -> f64 {
    let sum = |first: usize| (first..first + 4).map(|node| value(node) - value(0)).sum::<f64>();
    value(0) + (0.5 * sum(4) - 0.25 * sum(0))
}
