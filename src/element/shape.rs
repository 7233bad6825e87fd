//! The two cell shapes and the order of their nodes.

use super::Point;
use serde::{Deserialize, Serialize};

/// The unit triangle or the unit square. Corners run anticlockwise from the origin, and face `f`
/// runs from corner `f` to the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Shape {
    Triangle,
    Quad,
}

impl Shape {
    pub const ALL: [Self; 2] = [Self::Triangle, Self::Quad];

    pub fn corners(self) -> &'static [Point] {
        match self {
            Self::Triangle => &[[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]],
            Self::Quad => &[[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]],
        }
    }

    /// The number of faces, which is also the number of corners.
    pub fn faces(self) -> usize {
        self.corners().len()
    }

    pub fn centre(self) -> Point {
        match self {
            Self::Triangle => [1.0 / 3.0; 2],
            Self::Quad => [0.5; 2],
        }
    }

    pub fn node_count(self, degree: usize) -> usize {
        match self {
            Self::Triangle => (degree + 1) * (degree + 2) / 2,
            Self::Quad => (degree + 1) * (degree + 1),
        }
    }

    pub fn interior_node_count(self, degree: usize) -> usize {
        self.node_count(degree) - self.faces() * degree
    }

    /// The vector from the start of a face to its end.
    pub fn face_direction(self, face: usize) -> Point {
        let (from, to) = (self.corners()[face], self.corners()[(face + 1) % self.faces()]);
        [to[0] - from[0], to[1] - from[1]]
    }

    /// The point at fraction `t` of a face.
    pub fn face_point(self, face: usize, t: f64) -> Point {
        let (from, along) = (self.corners()[face], self.face_direction(face));
        [from[0] + t * along[0], from[1] + t * along[1]]
    }

    /// The nodes, in steps of 1/degree: corners, then each face from its start, then the interior
    /// row by row. Every array of a cell's nodes is in this order.
    pub fn lattice(self, degree: usize) -> Vec<[usize; 2]> {
        let step = |face, k| {
            let point = self.face_point(face, k as f64 / degree as f64);
            point.map(|x| (x * degree as f64).round() as usize)
        };
        let mut nodes: Vec<_> = (0..self.faces()).map(|face| step(face, 0)).collect();
        for face in 0..self.faces() {
            nodes.extend((1..degree).map(|k| step(face, k)));
        }
        for j in 1..degree {
            let end = if self == Self::Quad { degree } else { degree - j };
            nodes.extend((1..end).map(|i| [i, j]));
        }
        nodes
    }

    /// The reference coordinates of the nodes.
    pub fn nodes(self, degree: usize) -> Vec<Point> {
        self.lattice(degree).iter().map(|node| node.map(|i| i as f64 / degree as f64)).collect()
    }

    /// The `degree + 1` nodes of a face, from its start to its end.
    pub fn face_nodes(self, degree: usize, face: usize) -> impl Iterator<Item = usize> + use<> {
        let first = self.faces() + face * (degree - 1);
        std::iter::once(face).chain(first..first + degree - 1).chain([(face + 1) % self.faces()])
    }

    /// Maps the unit square onto the cell. Polynomials of the cell stay polynomials, of the same
    /// degree in each variable.
    pub fn unfold(self, [a, b]: Point) -> Point {
        match self {
            Self::Triangle => [a * (1.0 - b), b],
            Self::Quad => [a, b],
        }
    }
}

/// One value for each shape.
pub struct PerShape<T>([T; 2]);

impl<T> PerShape<T> {
    pub fn new(make: impl FnMut(Shape) -> T) -> Self {
        Self(Shape::ALL.map(make))
    }
}

impl<T> std::ops::Index<Shape> for PerShape<T> {
    type Output = T;
    fn index(&self, shape: Shape) -> &T {
        &self.0[shape as usize]
    }
}

impl<T> std::ops::IndexMut<Shape> for PerShape<T> {
    fn index_mut(&mut self, shape: Shape) -> &mut T {
        &mut self.0[shape as usize]
    }
}
