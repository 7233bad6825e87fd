//! Cells with continuous nodal values: a rank's part of the field, or one block.

use super::bounds::{Bounds, enclose, grow};
use super::reference::{MOST_CORNERS, linear_cells};
use crate::element::{MOST_FACES, Point, Shape};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::collections::hash_map::Entry;

/// In place of the cell across a face that has none.
pub const NO_CELL: u32 = u32::MAX;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct FieldMesh<const D: usize> {
    pub cells: Vec<FieldCell>,
    /// `[cell, node]`: indices of points.
    pub nodes: Vec<u32>,
    /// `[point, direction]`
    pub coordinates: Vec<f64>,
    /// A number for each point that is the same in every block, and for periodic partners.
    pub ids: Vec<u32>,
    pub components: usize,
    /// `[point, component]`
    pub values: Vec<f64>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct FieldCell {
    pub shape: Shape,
    pub degree: u8,
    /// How many cells like this one span the file's cell that it was cut from.
    pub split: u8,
    /// Where the cell's entries of `nodes` start.
    pub first: u32,
    /// The cell across each face, by its number in the whole field.
    pub neighbours: [u32; MOST_FACES],
}

impl<const D: usize> FieldMesh<D> {
    pub fn push(
        &mut self,
        shape: Shape,
        degree: u8,
        split: u8,
        nodes: impl IntoIterator<Item = u32>,
    ) {
        let first = self.nodes.len() as u32;
        self.cells.push(FieldCell {
            shape,
            degree,
            split,
            first,
            neighbours: [NO_CELL; MOST_FACES],
        });
        self.nodes.extend(nodes);
    }

    #[inline]
    pub fn points(&self) -> &[Point<D>] {
        self.coordinates.as_chunks().0
    }

    #[inline]
    pub fn point(&self, point: u32) -> Point<D> {
        self.points()[point as usize]
    }

    #[inline]
    pub fn nodes_of(&self, cell: &FieldCell) -> &[u32] {
        &self.nodes[cell.first as usize..][..cell.shape.node_count(cell.degree.into())]
    }

    /// Filled up with the last corner.
    pub fn corners(&self, cell: &FieldCell) -> [Point<D>; MOST_CORNERS] {
        let (nodes, last) = (self.nodes_of(cell), cell.shape.corner_count() - 1);
        std::array::from_fn(|corner| self.point(nodes[corner.min(last)]))
    }

    pub fn bounds(&self, cell: &FieldCell) -> Bounds<D> {
        let bounds = enclose(self.nodes_of(cell).iter().map(|&node| self.point(node)));
        // A curved face bulges out between its nodes.
        grow(bounds, if cell.degree > 1 { 0.1 } else { 1e-9 })
    }

    pub fn row(&self, point: u32) -> &[f64] {
        &self.values[point as usize * self.components..][..self.components]
    }

    pub fn find_neighbours(&mut self) {
        let mut open = FxHashMap::<[u32; 4], (u32, u8)>::default();
        for index in 0..self.cells.len() {
            let FieldCell { shape, first, .. } = self.cells[index];
            for (face, part) in shape.parts(D - 1).enumerate() {
                // Solvers write a prism as a hexahedron whose corners repeat.
                let (mut key, mut distinct) = ([u32::MAX; 4], 0);
                for point in part.corners().map(|corner| self.nodes[first as usize + corner]) {
                    if !key.contains(&point) {
                        key[distinct] = point;
                        distinct += 1;
                    }
                }
                key.sort_unstable();
                match open.entry(key) {
                    Entry::Occupied(entry) => {
                        let (other, other_face) = entry.remove();
                        self.cells[index].neighbours[face] = other;
                        self.cells[other as usize].neighbours[other_face as usize] = index as u32;
                    }
                    Entry::Vacant(entry) if distinct >= D => {
                        _ = entry.insert((index as u32, face as u8))
                    }
                    Entry::Vacant(_) => {}
                }
            }
        }
    }

    /// The cell and the face wherever there is no neighbour.
    pub fn boundary_faces(&self) -> impl Iterator<Item = (usize, usize)> {
        self.cells.iter().enumerate().flat_map(|(index, cell)| {
            let open =
                (0..cell.shape.face_count()).filter(|&face| cell.neighbours[face] == NO_CELL);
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
        for FieldCell { shape, degree, first, .. } in cells {
            let pattern = patterns.entry((shape, degree));
            for (child, corners) in pattern.or_insert_with(|| linear_cells(shape, degree.into())) {
                self.push(
                    *child,
                    1,
                    degree,
                    corners.iter().map(|node| nodes[first as usize + node]),
                );
            }
        }
        self.find_neighbours();
    }
}
