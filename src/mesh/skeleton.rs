//! Local numbers for the vertices, edges and faces of a rank's cells, and who else keeps them.

use super::{Entities, Mesh};
use crate::element::{Part, Shape};
use rustc_hash::FxHashMap;

/// Periodic partners count as one.
pub struct Skeleton {
    pub vertices: Entities,
    pub faces: Entities,
    pub cell_vertices: Incidence,
    pub cell_faces: Incidence,
    /// Only where they have nodes inside them, and are not the faces.
    edges: Option<(Entities, Incidence)>,
}

/// `[cell][k]` is the entity that is a cell's `k`th vertex, edge or face.
pub struct Incidence {
    indices: Vec<u32>,
    width: usize,
}

impl std::ops::Index<usize> for Incidence {
    type Output = [u32];
    #[inline]
    fn index(&self, cell: usize) -> &[u32] {
        &self.indices[cell * self.width..][..self.width]
    }
}

impl Skeleton {
    /// Collective.
    pub fn new<const D: usize>(mesh: &Mesh<D>) -> Self {
        let (face_ids, faces) = number(mesh, D - 1);
        // Only a face that lacks a second cell here, and its parts, can be on another rank.
        let mut uses = vec![0u8; face_ids.len()];
        let slots = || {
            mesh.cells
                .iter()
                .enumerate()
                .flat_map(|(cell, own)| (0..own.shape.face_count()).map(move |face| (cell, face)))
        };
        slots().for_each(|(cell, face)| uses[faces[cell][face] as usize] += 1);
        let rim: Vec<_> =
            slots().filter(|&(cell, face)| uses[faces[cell][face] as usize] == 1).collect();

        let share = |dimension: usize, (ids, mut incidence): (Vec<u64>, Incidence)| {
            let mut on_rim = Vec::new();
            for &(cell, face) in &rim {
                let (shape, row) = (mesh.cells[cell].shape, &incidence[cell]);
                let parts = shape.parts(dimension).zip(row);
                on_rim.extend(
                    parts.filter(|part| part.0.lies_in(&shape.face(face))).map(|part| *part.1),
                );
            }
            (Entities::new(mesh.comm, ids, on_rim, &mut incidence.indices), incidence)
        };
        let (faces, cell_faces) = share(D - 1, (face_ids, faces));
        let (vertices, cell_vertices) = share(0, number(mesh, 0));
        let edges = (D == 3 && mesh.degree > 1).then(|| share(1, number(mesh, 1)));
        Self { vertices, faces, cell_vertices, cell_faces, edges }
    }

    /// The dimension, the entities and their incidence for the vertices, any edges, and the faces.
    pub fn kinds<const D: usize>(&self) -> impl Iterator<Item = (usize, &Entities, &Incidence)> {
        let edges = self.edges.iter().map(|(edges, incidence)| (1, edges, incidence));
        [(0, &self.vertices, &self.cell_vertices)].into_iter().chain(edges).chain([(
            D - 1,
            &self.faces,
            &self.cell_faces,
        )])
    }

    /// For each node, laid out like the mesh's points: whether a `chosen` cell of any rank shares
    /// it. Collective.
    pub fn touched_by<const D: usize>(
        &self,
        mesh: &Mesh<D>,
        chosen: impl Fn(usize) -> bool,
    ) -> Vec<bool> {
        let mut touched = vec![false; mesh.points.len()];
        for (dimension, entities, incidence) in self.kinds::<D>() {
            let marks = marks(mesh, (dimension, entities, incidence), &chosen);
            for (cell, own) in mesh.cells.iter().enumerate() {
                let marked =
                    incidence[cell].iter().enumerate().take(own.shape.parts(dimension).len());
                for (k, _) in marked.filter(|part| marks[*part.1 as usize] > 0.0) {
                    let nodes = own.shape.part_nodes(mesh.degree, &own.shape.part(dimension, k), 0);
                    nodes.iter().for_each(|&node| touched[mesh.span(cell).start + node] = true);
                }
            }
        }
        touched
    }

    /// The `members`, and the ring of cells that share a vertex with them. Collective.
    pub fn grown<const D: usize>(&self, mesh: &Mesh<D>, members: &[bool]) -> Vec<bool> {
        let marks = marks(mesh, (0, &self.vertices, &self.cell_vertices), |cell| members[cell]);
        let touches = |cell: usize| {
            let vertices = &self.cell_vertices[cell][..mesh.cells[cell].shape.corner_count()];
            vertices.iter().any(|&vertex| marks[vertex as usize] > 0.0)
        };
        (0..mesh.cells.len()).map(touches).collect()
    }
}

/// For each entity: 1 if a `chosen` cell of any rank has it, else 0. Collective.
fn marks<const D: usize>(
    mesh: &Mesh<D>,
    (dimension, entities, incidence): (usize, &Entities, &Incidence),
    chosen: impl Fn(usize) -> bool,
) -> Vec<f64> {
    let mut marks = vec![0.0; entities.ids.len()];
    for cell in (0..mesh.cells.len()).filter(|&cell| chosen(cell)) {
        let count = mesh.cells[cell].shape.parts(dimension).len();
        incidence[cell][..count].iter().for_each(|&k| marks[k as usize] = 1.0);
    }
    entities.halo.max(&mut marks, 1);
    marks
}

/// Numbers entities as the cells first meet them, which keeps neighbours close in memory.
fn number<const D: usize>(mesh: &Mesh<D>, dimension: usize) -> (Vec<u64>, Incidence) {
    let (total, share) =
        (mesh.counts.entities(dimension), mesh.cells.len() as f64 / mesh.counts.cells() as f64);
    // A table of all ids is quicker than a hash map, and no larger, on a rank that has many of them.
    let is_tabled = share >= 0.2;
    let mut table = vec![u32::MAX; if is_tabled { total as usize } else { 0 }];
    let expected = if is_tabled { 0.0 } else { share * total as f64 };
    let mut known = FxHashMap::with_capacity_and_hasher(expected as usize, Default::default());
    let width = mesh.counts.widest(|shape| shape.parts(dimension).len());
    let (mut ids, mut indices) = (Vec::new(), vec![u32::MAX; width * mesh.cells.len()]);
    let Part { slot: first, .. } = Shape::cube(D).part(dimension, 0);
    for (cell, row) in mesh.cells.iter().zip(indices.chunks_mut(width)) {
        for (index, &id) in
            row.iter_mut().zip(&cell.glued().ids[first..]).take(cell.shape.parts(dimension).len())
        {
            let slot =
                table.get_mut(id as usize).unwrap_or_else(|| known.entry(id).or_insert(u32::MAX));
            if *slot == u32::MAX {
                *slot = ids.len() as u32;
                ids.push(id);
            }
            *index = *slot;
        }
    }
    (ids, Incidence { indices, width })
}
