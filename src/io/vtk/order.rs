//! VTK's types for Lagrange cells, and the order of their nodes.

use crate::element::Shape::{self, *};
use crate::io::node_order::{Convention, Lists};

/// For each position in VTK's order, the node of [`Shape::lattice`] that belongs there.
///
/// The linear and the quadratic types have the same order. A serendipity cell is the start of it.
pub fn node_order(shape: Shape, degree: usize) -> Vec<usize> {
    // The triangles of a prism are listed row by row.
    let is_nested: fn(Shape) -> bool =
        if shape == Prism { |_| false } else { |part| matches!(part, Triangle | Tetrahedron) };
    Convention { parts, is_nested }.order(shape, degree)
}

/// The type that shows a cell, and how many of its nodes that takes. VTK has no 14-node pyramid.
pub fn cell_type(shape: Shape, degree: usize) -> (u8, usize) {
    let code = match (shape, degree) {
        (Pyramid, 1) => 14,
        (Pyramid, _) => return (27, shape.serendipity_node_count()),
        (Vertex, _) => 1,
        (Line, _) => 68,
        (Triangle, _) => 69,
        (Quad, _) => 70,
        (Tetrahedron, _) => 71,
        (Hexahedron, _) => 72,
        (Prism, _) => 73,
    };
    (code, shape.node_count(degree))
}

/// The hexahedron is that of VTK 9. Before, its last two edges came in the other order.
#[rustfmt::skip]
fn parts(shape: Shape) -> Lists {
    match shape {
        Vertex | Line => &[],
        Triangle => &[&[0, 1], &[1, 2], &[2, 0]],
        Quad => &[&[0, 1], &[1, 2], &[3, 2], &[0, 3]],
        Tetrahedron => &[
            &[0, 1], &[1, 2], &[2, 0], &[0, 3], &[1, 3], &[2, 3],
            &[0, 1, 3], &[2, 3, 1], &[0, 3, 2], &[0, 2, 1],
        ],
        Hexahedron => &[
            &[0, 1], &[1, 2], &[3, 2], &[0, 3], &[4, 5], &[5, 6], &[7, 6], &[4, 7],
            &[0, 4], &[1, 5], &[2, 6], &[3, 7],
            &[0, 3, 7, 4], &[1, 2, 6, 5], &[0, 1, 5, 4], &[3, 2, 6, 7], &[0, 1, 2, 3], &[4, 5, 6, 7],
        ],
        Prism => &[
            &[0, 1], &[1, 2], &[2, 0], &[3, 4], &[4, 5], &[5, 3], &[0, 3], &[1, 4], &[2, 5],
            &[0, 1, 2], &[3, 4, 5], &[0, 1, 4, 3], &[1, 2, 5, 4], &[2, 0, 3, 5],
        ],
        Pyramid => &[
            &[0, 1], &[1, 2], &[2, 3], &[3, 0], &[0, 4], &[1, 4], &[2, 4], &[3, 4],
            &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4], &[0, 1, 2, 3],
        ],
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::io::node_order::spelled;

    #[test]
    fn the_orders_match_the_parametric_coordinates_of_vtk() {
        let cubic_quad = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8, 11, 10, 12, 13, 14, 15];
        assert_eq!(node_order(Quad, 3), cubic_quad);
        let ends = [
            (Triangle, 6, "110 410 140 210 310 320 230 130 120 220"),
            (Tetrahedron, 4, "031 022 013 101 201 102 121 112 211 011 012 021 110 120 210 111"),
            (Hexahedron, 2, "001 201 221 021 011 211 101 121 110 112 111"),
            (Prism, 2, "100 110 010 102 112 012 001 201 021 101 111 011"),
            (Pyramid, 2, "100 210 120 010 001 101 111 011 110"),
        ];
        for (shape, degree, end) in ends {
            assert!(spelled(shape, degree, &node_order(shape, degree)).ends_with(end), "{shape:?}");
        }
    }
}
