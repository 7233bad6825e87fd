//! Local numbers for the faces and vertices of a rank's cells, and who else keeps them.

use super::Mesh;
use crate::element::Matrix;
use crate::parallel::{Comm, Halo};
use rustc_hash::FxHashMap;

pub const FACE_VERTICES: usize = 2;

/// Periodic partners count as one face or vertex.
pub struct Skeleton {
    pub faces: Entities,
    pub vertices: Entities,
    /// `[cell][face]` and `[cell][corner]`
    pub cell_faces: Vec<[u32; 4]>,
    pub cell_vertices: Vec<[u32; 4]>,
    /// In the face's own direction.
    pub face_vertices: Vec<[u32; FACE_VERTICES]>,
}

pub struct Entities {
    /// Global ids. The first `owned` are this rank's; the rest are its halo.
    pub ids: Vec<u64>,
    pub owned: usize,
    pub halo: Halo,
}

impl Skeleton {
    pub fn new(mesh: &Mesh) -> Self {
        let slots = || {
            let faces = |cell: usize| (0..mesh.cells[cell].shape.faces()).map(move |f| (cell, f));
            (0..mesh.cells.len()).flat_map(faces)
        };
        let next = |cell: usize, face: usize| (face + 1) % mesh.cells[cell].shape.faces();
        let (face_ids, mut cell_faces) = number(mesh, |cell| cell.glued.faces);
        let (vertex_ids, mut cell_vertices) = number(mesh, |cell| cell.glued.vertices);

        // Only a face that lacks a second cell here, and its vertices, can be on another rank.
        let mut uses = vec![0u8; face_ids.len()];
        slots().for_each(|(cell, face)| uses[cell_faces[cell][face] as usize] += 1);
        let rim: Vec<_> = slots().filter(|&(c, f)| uses[cell_faces[c][f] as usize] == 1).collect();
        let rim_faces = rim.iter().map(|&(c, f)| cell_faces[c][f]).collect();
        let ends = |&(c, f): &(usize, usize)| [f, next(c, f)].map(|end| cell_vertices[c][end]);
        let rim_vertices = rim.iter().flat_map(ends).collect();
        let faces = Entities::new(mesh.comm, face_ids, rim_faces, cell_faces.as_flattened_mut());
        let vertices =
            Entities::new(mesh.comm, vertex_ids, rim_vertices, cell_vertices.as_flattened_mut());

        let mut face_vertices = vec![[0; FACE_VERTICES]; faces.ids.len()];
        for (cell, face) in slots() {
            let mut ends = [face, next(cell, face)].map(|end| cell_vertices[cell][end]);
            if mesh.cells[cell].glued.reversed[face] {
                ends.reverse();
            }
            face_vertices[cell_faces[cell][face] as usize] = ends;
        }
        Self { faces, vertices, cell_faces, cell_vertices, face_vertices }
    }

    /// For each vertex and each face: 1 if a `chosen` cell of any rank has it, else 0. Collective.
    pub fn touched_by(&self, mesh: &Mesh, chosen: impl Fn(usize) -> bool) -> [Vec<f64>; 2] {
        [(&self.vertices, &self.cell_vertices), (&self.faces, &self.cell_faces)].map(
            |(entities, of_cells)| {
                let mut marks = vec![0.0; entities.ids.len()];
                for cell in (0..mesh.cells.len()).filter(|&cell| chosen(cell)) {
                    of_cells[cell][..mesh.cells[cell].shape.faces()]
                        .iter()
                        .for_each(|&k| marks[k as usize] = 1.0);
                }
                entities.halo.max(&mut marks, 1);
                marks
            },
        )
    }

    /// The `members`, and the ring of cells that share a vertex with them. Collective.
    pub fn grown(&self, mesh: &Mesh, members: &[bool]) -> Vec<bool> {
        let [marks, _] = self.touched_by(mesh, |cell| members[cell]);
        let touches = |(cell, vertices): (&super::Cell, &[u32; 4])| {
            vertices[..cell.shape.faces()].iter().any(|&vertex| marks[vertex as usize] > 0.0)
        };
        mesh.cells.iter().zip(&self.cell_vertices).map(touches).collect()
    }
}

/// Numbers entities as the cells first meet them, which keeps neighbours close in memory.
fn number(mesh: &Mesh, ids_of: impl Fn(&super::Cell) -> [u64; 4]) -> (Vec<u64>, Vec<[u32; 4]>) {
    let mut known = FxHashMap::with_capacity_and_hasher(2 * mesh.cells.len(), Default::default());
    let mut ids = Vec::new();
    let mut local = vec![[0; 4]; mesh.cells.len()];
    for (cell, local) in mesh.cells.iter().zip(&mut local) {
        for (index, id) in local.iter_mut().zip(ids_of(cell)).take(cell.shape.faces()) {
            *index = *known.entry(id).or_insert_with(|| {
                ids.push(id);
                ids.len() as u32 - 1
            });
        }
    }
    (ids, local)
}

impl Entities {
    /// Only those on the `rim` can be on other ranks. Also renumbers `of_cells`, so that the owned entities come first.
    pub fn new(comm: Comm, ids: Vec<u64>, rim: Vec<u32>, of_cells: &mut [u32]) -> Self {
        let mut halo = Halo::new(comm, rim.into_iter().map(|index| (index, ids[index as usize])));
        let is_owned = halo.owned(ids.len());
        let (mut order, copies): (Vec<_>, Vec<_>) = (0..ids.len()).partition(|&i| is_owned[i]);
        let owned = order.len();
        order.extend(copies);
        let mut new_index = vec![0; ids.len()];
        order.iter().enumerate().for_each(|(new, &old)| new_index[old] = new as u32);
        halo.renumber(&new_index);
        of_cells.iter_mut().for_each(|index| *index = new_index[*index as usize]);
        Self { ids: order.into_iter().map(|old| ids[old]).collect(), owned, halo }
    }

    /// A number for each entity, counted rank by rank without gaps. Collective.
    pub fn ranked(&self) -> Vec<u64> {
        let first = self.halo.comm().offset(self.owned as u64);
        let mut numbers = vec![0.0; self.ids.len()];
        (0..self.owned).for_each(|k| numbers[k] = (first + k as u64) as f64);
        self.halo.max(&mut numbers, 1);
        numbers.into_iter().map(|number| number as u64).collect()
    }

    /// Adds up all copies of a matrix at each entity.
    pub fn sum_blocks<const D: usize>(&self, blocks: &mut [Matrix<D>]) {
        for (entity, block) in self.halo.share(|entity| blocks[entity].as_slice().to_vec()) {
            blocks[entity] += Matrix::from_column_slice(&block);
        }
    }
}
