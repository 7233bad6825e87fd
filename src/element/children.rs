//! How each shape is split when every edge is halved.

use super::{Point, Shape};
use std::sync::OnceLock;

/// A piece of a split shape.
#[derive(Clone, Debug, PartialEq)]
pub struct Child {
    pub shape: Shape,
    /// As nodes of the parent's quadratic lattice.
    pub corners: Vec<usize>,
}

impl Child {
    /// Its first corner, and the step from there along each of its axes, in the parent.
    pub fn frame<const D: usize>(&self, parent: Shape) -> (Point<D>, [Point<D>; D]) {
        let nodes = parent.nodes::<D>(2);
        let at = |corner: usize| nodes[self.corners[corner]];
        (
            at(0),
            std::array::from_fn(|axis| {
                super::point::minus(at(self.shape.corner_on_axis(axis)), at(0))
            }),
        )
    }
}

impl Shape {
    /// The pieces of a `dimension` that lie inside this shape, sorted by shape. Those of its own
    /// dimension are its children.
    pub fn pieces(self, dimension: usize) -> &'static [Child] {
        static MADE: [[OnceLock<Vec<Child>>; 4]; Shape::COUNT] =
            [const { [const { OnceLock::new() }; 4] }; Shape::COUNT];
        MADE[self as usize][dimension].get_or_init(|| {
            let mut pieces = match dimension.cmp(&self.dimension()) {
                std::cmp::Ordering::Less => self.inner_pieces(dimension),
                std::cmp::Ordering::Equal => self.split(),
                std::cmp::Ordering::Greater => Vec::new(),
            };
            pieces.sort_by_key(|piece| piece.shape);
            pieces
        })
    }

    pub fn children(self) -> &'static [Child] {
        self.pieces(self.dimension())
    }

    fn split(self) -> Vec<Child> {
        let lattice = self.lattice::<3>(2);
        // The node halfway between two corners.
        let middle = |[a, b]: [usize; 2]| {
            let step = [0, 1, 2].map(|d| (lattice[a][d] + lattice[b][d]) / 2);
            lattice.iter().position(|&known| known == step).expect("a node of the lattice")
        };
        let child = |shape, pairs: &[[usize; 2]]| Child {
            shape,
            corners: pairs.iter().copied().map(middle).collect(),
        };
        let corners = 0..self.corner_count();
        let at_corner =
            |k: usize| child(self, &corners.clone().map(|other| [k, other]).collect::<Vec<_>>());
        let mut children: Vec<Child> = corners.clone().map(at_corner).collect();
        match self {
            Self::Triangle => children.push(child(self, &[[1, 2], [2, 0], [0, 1]])),
            // Bey's, with two of them turned over. Repeated splitting gives no new shapes.
            Self::Tetrahedron => children.extend(
                [
                    [[0, 1], [0, 2], [0, 3], [1, 3]],
                    [[1, 2], [0, 2], [0, 1], [1, 3]],
                    [[0, 2], [0, 3], [1, 3], [2, 3]],
                    [[1, 3], [1, 2], [0, 2], [2, 3]],
                ]
                .map(|pairs| child(self, &pairs)),
            ),
            Self::Prism => children.extend(
                [
                    [[1, 2], [2, 0], [0, 1], [1, 5], [2, 3], [0, 4]],
                    [[1, 5], [2, 3], [0, 4], [4, 5], [5, 3], [3, 4]],
                ]
                .map(|pairs| child(self, &pairs)),
            ),
            Self::Pyramid => {
                children.push(child(self, &[[0, 4], [3, 4], [2, 4], [1, 4], [0, 2]]));
                let gap = |k: usize| [[k, (k + 1) % 4], [k, 4], [(k + 1) % 4, 4], [0, 2]];
                children.extend((0..4).map(|k| child(Self::Tetrahedron, &gap(k))));
            }
            _ => {}
        }
        children
    }

    fn inner_pieces(self, dimension: usize) -> Vec<Child> {
        let is_on =
            |piece: &Child, nodes: &[usize]| piece.corners.iter().all(|node| nodes.contains(node));
        let mut pieces: Vec<Child> = Vec::new();
        for child in self.children() {
            for part in child.shape.parts(dimension) {
                let mut piece = Child {
                    shape: part.shape,
                    corners: part.corners().map(|k| child.corners[k]).collect(),
                };
                if dimension == 1 {
                    piece.corners.sort_unstable();
                }
                if !self.rim().any(|part| is_on(&piece, self.part_nodes(2, &part, 0)))
                    && !pieces.iter().any(|known| is_on(&piece, &known.corners))
                {
                    pieces.push(piece);
                }
            }
        }
        // This order fixes the numbers of a refined mesh's nodes in the outputs.
        pieces.sort_by(|a, b| a.corners.cmp(&b.corners));
        if self == Self::Triangle {
            pieces.reverse();
        }
        pieces
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn children_fill_their_parent_the_right_way_out() {
        for &shape in Shape::of_dimension(3) {
            let nodes = shape.nodes::<3>(2);
            let volume = |child: &Child| {
                child
                    .shape
                    .signed_volume(&child.corners.iter().map(|&k| nodes[k]).collect::<Vec<_>>())
            };
            assert!(shape.children().iter().all(|child| volume(child) > 0.0), "{shape:?}");
            let sum: f64 = shape.children().iter().map(volume).sum();
            assert!((sum - shape.signed_volume(&nodes)).abs() < 1e-14);
            // Euler's formula for an open ball.
            let [vertices, edges, faces, cells] = [0, 1, 2, 3].map(|d| shape.pieces(d).len());
            assert_eq!(edges + cells, vertices + faces + 1);
        }
    }
}
