//! Cells with global numbers that do not depend on the partition.

use crate::element::{Point, Shape};
use crate::parallel::{Comm, Slabs};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// How many entities the whole mesh has.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Counts {
    pub vertices: u64,
    pub faces: u64,
    pub triangles: u64,
    pub quads: u64,
}

impl Counts {
    pub fn cells(&self) -> u64 {
        self.triangles + self.quads
    }

    /// Triangles have the lowest cell ids.
    pub fn shape(&self, cell: u64) -> Shape {
        if cell < self.triangles { Shape::Triangle } else { Shape::Quad }
    }

    /// The sum of `size` over all cells with ids below `cell`.
    pub fn before(&self, cell: u64, size: impl Fn(Shape) -> usize) -> u64 {
        let triangles = cell.min(self.triangles);
        triangles * size(Shape::Triangle) as u64 + (cell - triangles) * size(Shape::Quad) as u64
    }

    pub fn nodes(&self, degree: usize) -> u64 {
        self.first_interior_node(self.cells(), degree)
    }

    /// Nodes are numbered vertices first, then face by face, then cell by cell.
    fn first_interior_node(&self, cell: u64, degree: usize) -> u64 {
        let interior = self.before(cell, |shape| shape.interior_node_count(degree));
        self.vertices + self.faces * (degree as u64 - 1) + interior
    }
}

/// The global numbers around a cell. A triangle leaves the last slots unused.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Numbers {
    pub vertices: [u64; 4],
    pub faces: [u64; 4],
    /// The cell runs along the face against the face's own direction.
    pub reversed: [bool; 4],
}

/// Where a boundary face lies.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Side {
    pub wall: u32,
    /// A segment of that wall near the face, from which searches along the wall start.
    pub segment: u32,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Cell {
    pub id: u64,
    pub shape: Shape,
    /// The mesh as it is drawn and written, without gaps in the numbers.
    pub drawn: Numbers,
    /// The same, except that periodic partners and twins share one number. The solvers use these.
    pub glued: Numbers,
    /// Of the faces on the boundary, and of those on an interface.
    pub sides: [Option<Side>; 4],
    /// No cell can move from one compartment to another: they are walled off, or separate pieces.
    pub compartment: u32,
}

impl Cell {
    pub fn new(id: u64, shape: Shape, drawn: Numbers) -> Self {
        Self { id, shape, drawn, glued: drawn, sides: [None; 4], compartment: 0 }
    }
}

/// The corners of the four children of a triangle and of a quadrilateral, as nodes of the parent's
/// quadratic lattice. Child `k` of cell `id` has the id `4 * id + k`.
pub const CHILDREN: [[&[usize]; 4]; 2] = [
    [&[0, 3, 5], &[3, 1, 4], &[5, 4, 2], &[4, 5, 3]],
    [&[0, 4, 8, 7], &[4, 1, 5, 8], &[8, 5, 2, 6], &[7, 8, 6, 3]],
];

/// The cells of one rank, which may be none.
#[derive(Clone)]
pub struct Mesh {
    pub comm: Comm,
    pub degree: usize,
    /// Quadrilaterals are written with 8 nodes, so their centre nodes follow from the others.
    pub serendipity: bool,
    pub counts: Counts,
    /// In ascending order of id, hence triangles first.
    pub cells: Vec<Cell>,
    /// How many of `cells` are triangles.
    pub triangles: usize,
    /// `[cell, node]`: each cell has its own copy of its nodes, at [`Mesh::span`].
    pub points: Vec<Point>,
}

impl Mesh {
    /// Where a local cell's entries lie in any array laid out like `points`.
    pub fn span(&self, cell: usize) -> Range<usize> {
        let size = |shape: Shape| shape.node_count(self.degree);
        let triangles = cell.min(self.triangles);
        let start = triangles * size(Shape::Triangle) + (cell - triangles) * size(Shape::Quad);
        start..start + size(self.cells[cell].shape)
    }

    /// The cell, the face and the side of each local boundary face, seams and interfaces included.
    pub fn boundary_faces(&self) -> impl Iterator<Item = (usize, usize, Side)> {
        let of_cell = move |index: usize| {
            (0..4).filter_map(move |face| Some((index, face, self.cells[index].sides[face]?)))
        };
        (0..self.cells.len()).flat_map(of_cell)
    }

    /// The routes between the local cells and their global order. Collective.
    pub fn slabs(&self) -> Slabs {
        Slabs::new(self.comm, self.counts.cells(), self.cells.iter().map(|cell| cell.id))
    }

    /// The global number of each of a cell's nodes, under its `drawn` or its `glued` numbers.
    pub fn node_ids(&self, cell: &Cell, numbers: &Numbers) -> impl Iterator<Item = u64> + use<> {
        let (numbers, faces) = (*numbers, cell.shape.faces());
        let (first, per_face) = (self.counts.vertices, self.degree as u64 - 1);
        let on_face = move |face: usize| {
            let step = move |k| if numbers.reversed[face] { per_face - 1 - k } else { k };
            (0..per_face).map(move |k| first + numbers.faces[face] * per_face + step(k))
        };
        let interior = |cell| self.counts.first_interior_node(cell, self.degree);
        (numbers.vertices.into_iter().take(faces))
            .chain((0..faces).flat_map(on_face))
            .chain(interior(cell.id)..interior(cell.id + 1))
    }
}
