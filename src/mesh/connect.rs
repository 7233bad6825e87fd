//! Finds the vertices, edges and faces that the cells of a whole mesh share, and numbers them.

use super::{Cell, Counts, Numbers, RawCell, RawMesh};
use crate::element::{Part, Shape};
use crate::error::{Result, place, refuse};
use rustc_hash::FxHashMap;

/// A cell and one of its faces.
pub type Slot = (usize, usize);

pub struct Connected {
    pub counts: Counts,
    pub cells: Vec<Cell>,
    /// By id: the cell that gives a face its orientation, and the one across it.
    pub faces: Vec<(Slot, Option<Slot>)>,
    /// Of each point that is some cell's corner.
    pub vertex_ids: Vec<Option<u32>>,
}

/// The same for all orders of an edge's or a face's corners.
pub fn key(corners: impl Iterator<Item = u32>) -> [u32; 4] {
    let mut key = [u32::MAX; 4];
    key.iter_mut().zip(corners).for_each(|(entry, corner)| *entry = corner);
    key.sort_unstable();
    key
}

impl RawCell {
    pub(super) fn key(&self, part: &Part) -> [u32; 4] {
        key(part.corners().map(|k| self.nodes[k]))
    }
}

impl Connected {
    /// Edges and faces are numbered as the cells first meet them, and run as they do there.
    pub fn new(raw: &RawMesh) -> Result<Self> {
        let (mut counts, mut vertex_ids) = (Counts::default(), vec![None; raw.points.len()]);
        for cell in &raw.cells {
            counts[cell.shape] += 1;
            cell.nodes[..cell.shape.corner_count()]
                .iter()
                .for_each(|&point| vertex_ids[point as usize] = Some(0));
        }
        vertex_ids.iter_mut().flatten().zip(0..).for_each(|(id, next)| *id = next);
        counts[Shape::Vertex] = vertex_ids.iter().flatten().count() as u64;
        let cell = |(cell, id): (&RawCell, u64)| {
            let mut numbers = Numbers::default();
            for (vertex, &point) in
                numbers.ids[..cell.shape.corner_count()].iter_mut().zip(&cell.nodes)
            {
                *vertex = vertex_ids[point as usize].expect("a corner").into();
            }
            Cell::new(id, cell.shape, numbers)
        };
        let cells = raw.cells.iter().zip(0..).map(cell).collect();
        let mut this = Self { counts, cells, faces: Vec::new(), vertex_ids };
        for dimension in 1..raw.dimension() {
            this.faces.clear();
            for &shape in Shape::of_dimension(dimension) {
                this.number(raw, shape)?;
            }
        }
        Ok(this)
    }

    /// Lists edges among the faces too, until the faces' turn comes.
    fn number(&mut self, raw: &RawMesh, shape: Shape) -> Result<()> {
        let (mut known, dimension, first) =
            (FxHashMap::default(), shape.dimension(), self.faces.len());
        let is_face = dimension + 1 == raw.dimension();
        for (index, cell) in raw.cells.iter().enumerate() {
            for (k, part) in
                cell.shape.parts(dimension).enumerate().filter(|part| part.1.shape == shape)
            {
                let id = *known.entry(cell.key(&part)).or_insert(self.faces.len());
                let Some(((earlier, their_k), second)) = self.faces.get_mut(id) else {
                    self.faces.push(((index, k), None));
                    self.cells[index].numbers.set(&part, (id as u64, 0));
                    continue;
                };
                let other = &raw.cells[*earlier];
                let theirs = other.shape.part(dimension, *their_k);
                let corners = std::array::from_fn::<_, 4, _>(|k| other.nodes[theirs.corner(k)]);
                let orientation = part.orientation_to(&corners, |k| cell.nodes[k]);
                let nodes = |cell: &'_ RawCell, part: &Part, orientation: u8| {
                    let nodes = cell.shape.part_nodes(raw.degree, part, orientation);
                    // A reader makes up the centres of serendipity faces for each cell.
                    let given =
                        if raw.serendipity { shape.serendipity_node_count() } else { nodes.len() };
                    nodes[..given].iter().map(|&node| cell.nodes[node]).collect::<Vec<_>>()
                };
                let fault = match orientation {
                    _ if second.replace((index, k)).is_some() && is_face => {
                        "meet a third element there, so the mesh is non-manifold; remove the duplicate or overlapping elements"
                    }
                    None => {
                        "join its corners in different orders, so the mesh is already tangled; mesh it again"
                    }
                    Some(turn) if is_face && 2 * turn < shape.symmetries() => {
                        "lie on the same side of it, so the mesh is already tangled; mesh it again"
                    }
                    Some(turn)
                        if raw.degree > 1
                            && nodes(cell, &part, turn) != nodes(other, &theirs, 0) =>
                    {
                        "have different nodes along it; merge them in Gmsh with Coherence Mesh"
                    }
                    Some(turn) => {
                        self.cells[index].numbers.set(&part, (id as u64, turn));
                        continue;
                    }
                };
                let near = &raw.points[cell.nodes[part.corner(0)] as usize][..raw.dimension()];
                let kind = if dimension == 1 { "edge" } else { "face" };
                refuse!(
                    "elements {} and {} share the {kind} at {} and {fault}",
                    other.tag,
                    cell.tag,
                    place(near)
                );
            }
        }
        self.counts[shape] = (self.faces.len() - first) as u64;
        Ok(())
    }
}
