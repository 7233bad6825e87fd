//! Cells with global numbers that do not depend on the partition.

use super::Counts;
use crate::element::{MOST_FACES, PART_SLOTS, Part, PerShape, Point, Shape};
use crate::parallel::{Comm, Slabs};
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// The global numbers of a cell's vertices, edges and faces, by [`Part::slot`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Numbers {
    pub ids: [u64; PART_SLOTS],
    /// Each takes the part's corners into the order that all its cells agree on.
    pub orientations: [u8; PART_SLOTS],
}

impl Numbers {
    pub fn vertex(&self, corner: usize) -> u64 {
        self.ids[corner]
    }

    pub fn face(&self, face: usize) -> u64 {
        self.ids[Part::face_slot(face)]
    }

    pub fn face_orientation(&self, face: usize) -> u8 {
        self.orientations[Part::face_slot(face)]
    }

    pub fn set(&mut self, part: &Part, (id, orientation): (u64, u8)) {
        (self.ids[part.slot], self.orientations[part.slot]) = (id, orientation);
    }
}

/// Where a boundary face lies.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Side {
    pub wall: u32,
    /// A piece of that wall near the face, from which searches along the wall start.
    pub segment: u32,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Cell {
    pub id: u64,
    pub shape: Shape,
    /// As the mesh is written, without gaps.
    pub numbers: Numbers,
    /// Few cells have any that differ.
    glued: Option<Box<Numbers>>,
    /// Of the faces on the boundary, and of those on an interface.
    pub sides: [Option<Side>; MOST_FACES],
    /// No cell can move from one compartment to another: they are walled off, or separate pieces.
    pub compartment: u32,
}

impl Cell {
    pub fn new(id: u64, shape: Shape, numbers: Numbers) -> Self {
        Self { id, shape, numbers, glued: None, sides: [None; MOST_FACES], compartment: 0 }
    }

    /// The numbers under which periodic partners and twins are one. The solvers use these.
    pub fn glued(&self) -> &Numbers {
        self.glued.as_deref().unwrap_or(&self.numbers)
    }

    pub fn glue(&mut self, glued: Numbers) {
        self.glued = (glued != self.numbers).then(|| glued.into());
    }

    pub fn is_glued(&self) -> bool {
        self.glued.is_some()
    }

    pub fn vertices(&self) -> &[u64] {
        &self.numbers.ids[..self.shape.corner_count()]
    }
}

/// Numbers the nodes of a degree: vertices first, then edge by edge, face by face and cell by cell.
pub struct NodeNumbering {
    degree: usize,
    /// The parts that have nodes inside them, each with its first node's number if it had id 0.
    parts: PerShape<Vec<(Part, u64)>>,
}

impl NodeNumbering {
    pub fn new(counts: &Counts, degree: usize) -> Self {
        let size = |shape: Shape| shape.interior_node_count(degree);
        let base = |part: Part| {
            let first = counts.first(part.shape);
            let offset = counts.offset(part.shape.dimension(), first, size);
            (part, offset.wrapping_sub(first * size(part.shape) as u64))
        };
        let parts = |shape: Shape| {
            shape
                .rim()
                .chain([shape.whole()])
                .filter(|part| size(part.shape) > 0)
                .map(base)
                .collect()
        };
        Self { degree, parts: PerShape::new(counts.shapes(), parts) }
    }

    /// Appends the number of each of a cell's nodes, under its own or its glued `numbers`.
    pub fn extend(&self, ids: &mut Vec<u64>, cell: &Cell, numbers: &Numbers) {
        let start = ids.len();
        ids.resize(start + cell.shape.node_count(self.degree), 0);
        for (part, base) in &self.parts[cell.shape] {
            let id = numbers.ids.get(part.slot).copied().unwrap_or(cell.id);
            let orientation = numbers.orientations.get(part.slot).copied().unwrap_or(0);
            let nodes = cell.shape.part_nodes(self.degree, part, orientation);
            let inside = &nodes[nodes.len() - part.shape.interior_node_count(self.degree)..];
            let first = base.wrapping_add(id * inside.len() as u64);
            inside.iter().zip(first..).for_each(|(&node, number)| ids[start + node] = number);
        }
    }
}

/// The cells of one rank, which may be none.
#[derive(Clone)]
pub struct Mesh<const D: usize> {
    pub comm: Comm,
    pub degree: usize,
    /// Cells are written with the nodes of their corners and edges only; the others follow.
    pub serendipity: bool,
    pub counts: Counts,
    /// Sorted by shape, as their ids are.
    pub cells: Vec<Cell>,
    /// `[cell, node]`: each cell has its own copy of its nodes, at [`Mesh::span`].
    pub points: Vec<Point<D>>,
    /// By shape: its local cells, its first point, and the nodes of one cell.
    runs: [(Range<usize>, usize, usize); Shape::COUNT],
}

impl<const D: usize> Mesh<D> {
    pub fn new(
        comm: Comm,
        counts: Counts,
        degree: usize,
        cells: Vec<Cell>,
        points: Vec<Point<D>>,
    ) -> Self {
        let (mut runs, mut point) = ([const { (0..0, 0, 0) }; Shape::COUNT], 0);
        for shape in counts.shapes() {
            let run = cells.partition_point(|cell| cell.shape < shape)
                ..cells.partition_point(|cell| cell.shape <= shape);
            runs[shape as usize] = (run.clone(), point, shape.node_count(degree));
            point += run.len() * shape.node_count(degree);
        }
        Self { comm, degree, serendipity: false, counts, cells, points, runs }
    }

    pub fn with_serendipity(self, serendipity: bool) -> Self {
        Self { serendipity, ..self }
    }

    /// Where a local cell's entries lie in any array laid out like `points`.
    #[inline]
    pub fn span(&self, cell: usize) -> Range<usize> {
        let mut runs = Shape::of_dimension(D).iter().map(|&shape| &self.runs[shape as usize]);
        let (cells, first, size) = runs.find(|run| cell < run.0.end).expect("a local cell");
        let start = first + (cell - cells.start) * size;
        start..start + size
    }

    /// The local cells in runs of one shape and at most `size`.
    pub fn batches(&self, size: usize) -> impl Iterator<Item = (Shape, Range<usize>)> + use<D> {
        let runs = self.runs.clone();
        self.counts.shapes().flat_map(move |shape| {
            let cells = runs[shape as usize].0.clone();
            cells
                .clone()
                .step_by(size)
                .map(move |first| (shape, first..(first + size).min(cells.end)))
        })
    }

    /// A value for each shape that any rank has.
    pub fn per_shape<T>(&self, make: impl FnMut(Shape) -> T) -> PerShape<T> {
        PerShape::new(self.counts.shapes(), make)
    }

    /// The cell, the face and the side of each local boundary face, seams and interfaces included.
    pub fn boundary_faces(&self) -> impl Iterator<Item = (usize, usize, Side)> {
        let of_cell = move |index: usize| {
            (0..2 * D).filter_map(move |face| Some((index, face, self.cells[index].sides[face]?)))
        };
        (0..self.cells.len()).flat_map(of_cell)
    }

    /// The routes between the local cells and their global order. Collective.
    pub fn slabs(&self) -> Slabs {
        Slabs::new(self.comm, self.counts.cells(), self.cells.iter().map(|cell| cell.id))
    }

    /// The number under which each node is written, laid out like the points.
    pub fn node_ids(&self) -> Vec<u64> {
        let (numbering, mut ids) =
            (NodeNumbering::new(&self.counts, self.degree), Vec::with_capacity(self.points.len()));
        self.cells.iter().for_each(|cell| numbering.extend(&mut ids, cell, &cell.numbers));
        ids
    }
}
