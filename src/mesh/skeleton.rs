//! Local numbers for the faces and vertices of a rank's cells, and who else keeps them.

use super::Mesh;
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
        let faces = Entities::new(mesh.comm, face_ids, rim_faces, &mut cell_faces);
        let vertices = Entities::new(mesh.comm, vertex_ids, rim_vertices, &mut cell_vertices);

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
    /// Also renumbers `of_cells`, so that the owned entities come first.
    fn new(comm: Comm, ids: Vec<u64>, rim: Vec<u32>, of_cells: &mut [[u32; 4]]) -> Self {
        let mut halo = Halo::new(comm, rim.into_iter().map(|index| (index, ids[index as usize])));
        let is_owned = halo.owned(ids.len());
        let (mut order, copies): (Vec<_>, Vec<_>) = (0..ids.len()).partition(|&i| is_owned[i]);
        let owned = order.len();
        order.extend(copies);
        let mut new_index = vec![0; ids.len()];
        order.iter().enumerate().for_each(|(new, &old)| new_index[old] = new as u32);
        halo.renumber(&new_index);
        of_cells.iter_mut().flatten().for_each(|index| *index = new_index[*index as usize]);
        Self { ids: order.into_iter().map(|old| ids[old]).collect(), owned, halo }
    }
}
