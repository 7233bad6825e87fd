//! A face of the boundary or of an interface, as every kind of mesh hands it over to become a wall.

use super::surface::Polynomial;
use super::{Cell, Rule};
use crate::element::point::{centroid, distance, unit};
use crate::element::{Part, Point, Shape};

/// Its corners run as its cell's face does: anticlockwise from outside, or with the cell on the left.
/// An edge of a solid mesh can be one too.
pub struct Facet {
    pub id: u64,
    /// Takes its corners into the order that the mesh gives the face.
    pub orientation: u8,
    pub vertices: Vec<u64>,
    /// Of a triangle or a quadrilateral: the id of the edge from each corner to the next, and
    /// whether the edge itself runs the other way.
    pub edges: Vec<(u64, bool)>,
    /// In the plane, z is zero.
    pub map: Polynomial,
    /// Index into the boundary's labels.
    pub label: u32,
    pub rule: Rule,
    /// Of an interface: the lesser volume of the regions on its two sides, for each unit of its area.
    pub depth: Option<f64>,
}

impl Facet {
    pub fn new(cell: &Cell, part: Part, label: u32, degree: usize, points: Vec<Point<3>>) -> Self {
        let numbers = &cell.numbers;
        let edge = |side: Part| {
            let ends = [0, 1].map(|end| part.corner(side.corner(end)));
            cell.shape.parts(1).find_map(|edge| {
                let orientation = edge.orientation_to(&ends, |corner| corner)?;
                Some((numbers.ids[edge.slot], orientation != numbers.orientations[edge.slot]))
            })
        };
        let sides = part.shape.parts(1).filter(|_| part.shape != Shape::Line);
        Self {
            id: numbers.ids[part.slot],
            orientation: numbers.orientations[part.slot],
            vertices: part.corners().map(|corner| numbers.vertex(corner)).collect(),
            edges: sides.filter_map(edge).collect(),
            map: Polynomial { shape: part.shape, degree, points },
            label,
            rule: Rule::Slide,
            depth: None,
        }
    }

    pub fn corners(&self) -> &[Point<3>] {
        self.map.corners()
    }

    pub fn centre(&self) -> Point<3> {
        centroid(self.corners())
    }

    /// Outward, of the straight face.
    pub fn normal(&self) -> Point<3> {
        unit(self.map.shape.vector_area(self.corners()))
    }

    /// The corners at the start and at the end of an edge.
    pub fn ends(&self, edge: usize) -> [usize; 2] {
        [edge, (edge + 1) % self.vertices.len()]
    }

    /// The length of the straight edge from each corner to the next.
    pub fn lengths(&self) -> impl Iterator<Item = f64> {
        let ends = (0..self.vertices.len()).map(|edge| self.ends(edge));
        ends.map(|[start, end]| distance(self.corners()[start], self.corners()[end]))
    }

    /// The corner that lies opposite corner `k` of a facet that faces it, if the one opposite corner 0
    /// is `first`.
    pub fn facing(&self, first: usize, k: usize) -> usize {
        (first + self.vertices.len() - k) % self.vertices.len()
    }

    /// The `first` for which each corner faces one of these `points`, to within `allowed`.
    pub fn faces(&self, points: &[Point<3>], allowed: f64) -> Option<usize> {
        // The two ends of a line could match either way.
        let count = self.vertices.len();
        (usize::from(count == 2)..count).filter(|_| points.len() == count).find(|&first| {
            (0..count)
                .all(|k| distance(points[k], self.corners()[self.facing(first, k)]) <= allowed)
        })
    }
}
