//! Finds the faces of a drawing by their ends.

use super::provenance::Run;
use crate::mesh::{RawCell, RawMesh};
use rustc_hash::FxHashMap;

pub struct Faces {
    /// The cell and face that run anticlockwise from one point to another.
    directed: FxHashMap<[u32; 2], (u32, u8)>,
    /// `[point]`: the end of some face that starts there, if it is a vertex.
    onward: Vec<Option<u32>>,
}

impl Faces {
    pub fn new(drawing: &RawMesh) -> Self {
        let (mut directed, mut onward) = (FxHashMap::default(), vec![None; drawing.points.len()]);
        for (id, cell) in (0..).zip(&drawing.cells) {
            for face in 0..cell.shape.face_count() {
                let ends = cell_face(cell, face);
                directed.insert(ends, (id, face as u8));
                onward[ends[0] as usize] = Some(ends[1]);
            }
        }
        Self { directed, onward }
    }

    pub fn is_vertex(&self, point: u32) -> bool {
        self.onward[point as usize].is_some()
    }

    pub fn run(&self, [from, to]: [u32; 2]) -> Option<Run> {
        let forward = |ends| {
            let &(cell, face) = self.directed.get(&ends)?;
            Some(Run { cell: cell.into(), face: face.into(), reversed: false })
        };
        forward([from, to]).or_else(|| forward([to, from]).map(Run::back))
    }

    pub fn run_from(&self, point: u32) -> Option<Run> {
        self.run([point, self.onward[point as usize]?])
    }

    pub fn on_boundary(&self, [from, to]: [u32; 2]) -> bool {
        self.directed.contains_key(&[from, to]) != self.directed.contains_key(&[to, from])
    }

    pub fn boundary(&self) -> impl Iterator<Item = [u32; 2]> {
        self.directed.keys().copied().filter(|&ends| self.on_boundary(ends))
    }
}

/// The points at the start and the end of a cell's face.
pub fn cell_face(cell: &RawCell, face: usize) -> [u32; 2] {
    [cell.nodes[face], cell.nodes[(face + 1) % cell.shape.face_count()]]
}

pub fn sorted([a, b]: [u32; 2]) -> [u32; 2] {
    [a.min(b), a.max(b)]
}
