//! Cells with continuous nodal values: the whole field on rank 0, or one tile of it.

use crate::element::{Point, Shape};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// In place of the cell across a face that has none.
pub const WALL: u32 = u32::MAX;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Patch {
    pub cells: Vec<PatchCell>,
    /// `[cell, node]`: indices of points.
    pub nodes: Vec<u32>,
    pub points: Vec<Point>,
    /// A number for each point that is the same in every tile, and for periodic partners.
    pub ids: Vec<u32>,
    pub components: usize,
    /// `[point, component]`
    pub values: Vec<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct PatchCell {
    pub shape: Shape,
    pub degree: u8,
    /// How many cells like this one span the file's cell that it was cut from.
    pub split: u8,
    /// Where the cell's entries of `nodes` start.
    pub first: u32,
    /// The cell across each face, by its number in the whole field.
    pub across: [u32; 4],
}

impl Patch {
    pub fn push(
        &mut self,
        shape: Shape,
        degree: u8,
        split: u8,
        nodes: impl IntoIterator<Item = u32>,
    ) {
        let first = self.nodes.len() as u32;
        self.cells.push(PatchCell { shape, degree, split, first, across: [WALL; 4] });
        self.nodes.extend(nodes);
    }

    #[inline]
    pub fn nodes_of(&self, cell: &PatchCell) -> &[u32] {
        &self.nodes[cell.first as usize..][..cell.shape.node_count(cell.degree.into())]
    }

    /// A triangle repeats its last corner.
    pub fn corners(&self, cell: &PatchCell) -> [Point; 4] {
        let (nodes, last) = (self.nodes_of(cell), cell.shape.face_count() - 1);
        [0, 1, 2, last].map(|corner| self.points[nodes[corner] as usize])
    }

    pub fn row(&self, point: u32) -> &[f64] {
        &self.values[point as usize * self.components..][..self.components]
    }

    /// Fills in `across`.
    pub fn link(&mut self) {
        let mut open = FxHashMap::<[u32; 2], (u32, u8)>::default();
        for index in 0..self.cells.len() {
            let (first, faces) =
                (self.cells[index].first as usize, self.cells[index].shape.face_count());
            for face in 0..faces {
                let (a, b) = (self.nodes[first + face], self.nodes[first + (face + 1) % faces]);
                let ends = [a.min(b), a.max(b)];
                if let Some((other, other_face)) = open.remove(&ends) {
                    self.cells[index].across[face] = other;
                    self.cells[other as usize].across[other_face as usize] = index as u32;
                } else if a != b {
                    open.insert(ends, (index as u32, face as u8));
                }
            }
        }
    }

    /// The cell and face of everything that [`Patch::link`] left without a partner.
    pub fn walls(&self) -> impl Iterator<Item = (usize, usize)> {
        self.cells.iter().enumerate().flat_map(|(index, cell)| {
            let open = (0..cell.shape.face_count()).filter(|&face| cell.across[face] == WALL);
            open.map(move |face| (index, face))
        })
    }

    /// Replaces each cell by the linear cells between its nodes.
    pub fn subdivide(&mut self) {
        if self.cells.iter().all(|cell| cell.degree == 1) {
            return;
        }
        let (cells, nodes) = (std::mem::take(&mut self.cells), std::mem::take(&mut self.nodes));
        let mut patterns = FxHashMap::default();
        for PatchCell { shape, degree, first, .. } in cells {
            let pattern = patterns.entry((shape, degree));
            for child in pattern.or_insert_with(|| children(shape, degree.into())) {
                self.push(shape, 1, degree, child.iter().map(|node| nodes[first as usize + node]));
            }
        }
        self.link();
    }
}

/// The corners of each linear cell between the nodes of a lattice.
fn children(shape: Shape, degree: usize) -> Vec<Vec<usize>> {
    let steps: &[&[[usize; 2]]] = match shape {
        Shape::Triangle => &[&[[0, 0], [1, 0], [0, 1]], &[[1, 0], [1, 1], [0, 1]]],
        _ => &[&[[0, 0], [1, 0], [1, 1], [0, 1]]],
    };
    let lattice = shape.lattice(degree);
    let child = |[i, j]: [usize; 2], steps: &[[usize; 2]]| -> Option<Vec<usize>> {
        steps.iter().map(|[a, b]| lattice.iter().position(|&n| n == [i + a, j + b])).collect()
    };
    lattice.iter().flat_map(|&at| steps.iter().filter_map(move |steps| child(at, steps))).collect()
}
