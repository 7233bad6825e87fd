//! The order of the nodes in VTK's Lagrange cells.

use crate::element::Shape;

/// For each position in VTK's order, the node of [`Shape::lattice`] that belongs there.
pub fn node_order(shape: Shape, degree: usize) -> Vec<usize> {
    let ours = shape.lattice(degree);
    let theirs = match shape {
        Shape::Triangle => triangle(degree),
        _ => quad(degree),
    };
    let find = |node| ours.iter().position(|ours| ours == node).expect("both are the same lattice");
    theirs.iter().map(find).collect()
}

/// The rim in our own order, then the interior as a triangle of three degrees less.
fn triangle(degree: usize) -> Vec<[usize; 2]> {
    let mut nodes = Vec::new();
    for ring in 0..=degree / 3 {
        match degree - 3 * ring {
            0 => nodes.push([ring, ring]),
            side => {
                let rim = Shape::Triangle.lattice(side).into_iter().take(3 * side);
                nodes.extend(rim.map(|[i, j]| [i + ring, j + ring]));
            }
        }
    }
    nodes
}

/// Like ours, except that the top and left faces also run along their axes.
fn quad(degree: usize) -> Vec<[usize; 2]> {
    let mut nodes = Shape::Quad.lattice(degree);
    for face in [2, 3] {
        nodes[4 + face * (degree - 1)..][..degree - 1].reverse();
    }
    nodes
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_orders_match_the_parametric_coordinates_of_vtk() {
        let cubic_quad = [0, 1, 2, 3, 4, 5, 6, 7, 9, 8, 11, 10, 12, 13, 14, 15];
        assert_eq!(node_order(Shape::Quad, 3), cubic_quad);
        let lattice = Shape::Triangle.lattice(6);
        let interior: Vec<_> =
            node_order(Shape::Triangle, 6)[18..].iter().map(|&node| lattice[node]).collect();
        let expected =
            [[1, 1], [4, 1], [1, 4], [2, 1], [3, 1], [3, 2], [2, 3], [1, 3], [1, 2], [2, 2]];
        assert_eq!(interior, expected);
    }
}
