//! Finds the vertices, edges and faces of a mesh's cells by their corners.

use super::provenance::CellPart;
use crate::element::Part;
use crate::mesh::{RawCell, RawMesh, corner_key};
use rustc_hash::FxHashMap;

pub type Key = [u32; 4];

pub fn key(corners: &[u32]) -> Key {
    corner_key(corners.iter().copied())
}

/// The points at the corners of one of a cell's parts.
pub fn corners(cell: &RawCell, part: Part) -> impl Iterator<Item = u32> {
    part.corners().map(|corner| cell.nodes[corner])
}

/// A part in the first cell that has it.
struct Found {
    cell: u32,
    dimension: u8,
    index: u8,
    is_shared: bool,
}

/// Has only the parts whose corners are all of interest, which in a large mesh are few.
pub struct Parts<'a> {
    pub cells: &'a [RawCell],
    /// `[point]`
    is_wanted: Vec<bool>,
    found: FxHashMap<Key, Found>,
}

impl<'a> Parts<'a> {
    pub fn new(raw: &'a RawMesh, is_wanted: Vec<bool>) -> Self {
        let (mut this, mut found) = (
            Self { cells: &raw.cells, is_wanted, found: FxHashMap::default() },
            FxHashMap::default(),
        );
        for (id, cell) in (0..).zip(&raw.cells) {
            for (index, part, key) in this.of(cell) {
                let dimension = part.shape.dimension() as u8;
                let first = Found { cell: id, dimension, index: index as u8, is_shared: false };
                found
                    .entry(key)
                    .and_modify(|found: &mut Found| found.is_shared = true)
                    .or_insert(first);
            }
        }
        this.found = found;
        this
    }

    /// Those of a cell, from the lowest dimension up, each with its index in that dimension.
    pub fn of(&self, cell: &RawCell) -> impl Iterator<Item = (usize, Part, Key)> {
        let is_wanted = |point: u32| self.is_wanted[point as usize];
        let count = corners(cell, cell.shape.whole()).filter(|&point| is_wanted(point)).count();
        (0..cell.shape.dimension().min(count))
            .flat_map(|dimension| cell.shape.parts(dimension).enumerate())
            .filter(move |&(_, part)| corners(cell, part).all(is_wanted))
            .map(|(index, part)| (index, part, corner_key(corners(cell, part))))
    }

    /// The part that has these `corners`, in this order.
    pub fn find(&self, corners: &[u32]) -> Option<CellPart> {
        let found = self.found.get(&key(corners))?;
        let (cell, part) = self.place(found);
        let orientation = part.orientation_to(corners, |corner| cell.nodes[corner])?;
        Some(CellPart {
            cell: found.cell.into(),
            shape: cell.shape,
            part: part.oriented(orientation),
        })
    }

    fn place(&self, found: &Found) -> (&'a RawCell, Part) {
        let cell = &self.cells[found.cell as usize];
        (cell, cell.shape.part(found.dimension.into(), found.index.into()))
    }

    pub fn is_boundary_face(&self, key: &Key) -> bool {
        self.found.get(key).is_some_and(|found| {
            !found.is_shared && usize::from(found.dimension) + 1 == self.cells[0].shape.dimension()
        })
    }

    pub fn boundary_faces(&self) -> impl Iterator<Item = (&'a RawCell, Part)> {
        let faces = self.found.iter().filter(|(key, _)| self.is_boundary_face(key));
        faces.map(|(_, found)| self.place(found))
    }
}
