//! A face of the boundary or of an interface, as every kind of mesh hands it over to become a wall.

use super::Cell;
use crate::element::{Part, Point, Shape};

/// Its corners run as its cell's face does: anticlockwise from outside, or with the cell on the left.
pub struct Facet {
    pub id: u64,
    /// Takes its corners into the order that the mesh gives the face.
    pub orientation: u8,
    pub shape: Shape,
    pub vertices: Vec<u64>,
    /// In three dimensions: the id of the edge from each corner to the next, and whether the edge
    /// itself runs the other way.
    pub edges: Vec<(u64, bool)>,
    pub degree: usize,
    /// In the order of [`Shape::lattice`]. In the plane, z is zero.
    pub points: Vec<Point<3>>,
    /// Index into the boundary's labels.
    pub label: u32,
}

impl Facet {
    pub fn new(cell: &Cell, face: usize, label: u32, degree: usize, points: Vec<Point<3>>) -> Self {
        let (part, numbers) = (cell.shape.face(face), &cell.numbers);
        let edge = |side: Part| {
            let ends = [0, 1].map(|end| part.corner(side.corner(end)));
            cell.shape.parts(1).find_map(|edge| {
                let orientation = edge.orientation_to(&ends, |corner| corner)?;
                Some((numbers.ids[edge.slot], orientation != numbers.orientations[edge.slot]))
            })
        };
        Self {
            id: numbers.face(face),
            orientation: numbers.face_orientation(face),
            shape: part.shape,
            vertices: part.corners().map(|corner| numbers.vertex(corner)).collect(),
            edges: part
                .shape
                .parts(1)
                .filter(|_| part.shape != Shape::Line)
                .filter_map(edge)
                .collect(),
            degree,
            points,
            label,
        }
    }
}
