//! Finds the vertices, edges and faces that the cells of a whole mesh share, and numbers them.

use super::{Cell, Counts, Mesh, Numbers, RawCell, RawMesh, each_repeat};
use crate::element::point::resize;
use crate::element::{Part, PerShape, Shape};
use crate::error::{Error, Result, place, refuse};
use crate::parallel::Comm;

const ORDERS: usize = 128;

/// A cell and one of its faces.
pub type Slot = (usize, usize);

/// One rank holds this for the whole mesh, so it is packed, and makes cells only on demand.
pub struct Connected<'a, const D: usize> {
    raw: &'a RawMesh,
    pub counts: Counts,
    /// Of each point that is some cell's corner.
    pub vertex_ids: Vec<Option<u32>>,
    /// The edges, and in three dimensions then the faces.
    tables: Vec<Table>,
    /// By id: the entry that gives a face its orientation, and the one across it or the same again.
    faces: Vec<[u32; 2]>,
}

/// `[cell, part]`, for the parts of one dimension.
struct Table {
    dimension: usize,
    width: u32,
    ids: Vec<u32>,
    orientations: Vec<u8>,
}

impl Table {
    fn slot(&self, entry: u32) -> Slot {
        ((entry / self.width) as usize, (entry % self.width) as usize)
    }

    #[inline]
    fn part<'a>(&self, raw: &'a RawMesh, entry: u32) -> (&'a RawCell, Part) {
        let (cell, index) = self.slot(entry);
        (&raw.cells[cell], raw.cells[cell].shape.part(self.dimension, index))
    }

    /// Each entry with its cell and its part, of those that each shape has.
    fn entries<'a>(
        &self,
        raw: &'a RawMesh,
        parts: &'a PerShape<Vec<Part>>,
    ) -> impl Iterator<Item = (u32, &'a RawCell, &'a Part)> + Clone {
        let width = self.width;
        raw.cells.iter().zip(0..).flat_map(move |(cell, index): (_, u32)| {
            (index * width..).zip(&parts[cell.shape]).map(move |(entry, part)| (entry, cell, part))
        })
    }
}

/// The same for all orders of an edge's or a face's corners.
#[inline]
pub fn key(corners: impl Iterator<Item = u32>) -> [u32; 4] {
    let mut key = [u32::MAX; 4];
    key.iter_mut().zip(corners).for_each(|(entry, corner)| *entry = corner);
    sorted(key)
}

/// A sorting network has no branches to mispredict.
#[inline(always)]
fn sorted<T: Ord + Copy>(mut four: [T; 4]) -> [T; 4] {
    for (i, j) in [(0, 1), (2, 3), (0, 2), (1, 3), (1, 2)] {
        (four[i], four[j]) = (four[i].min(four[j]), four[i].max(four[j]));
    }
    four
}

impl RawCell {
    #[inline]
    pub(super) fn key(&self, part: &Part) -> [u32; 4] {
        key(part.corners().map(|k| self.nodes[k]))
    }

    /// The same, and a number below [`ORDERS`] for the order that the corners were in.
    #[inline(always)]
    fn key_and_order(&self, part: &Part) -> ([u32; 4], u16) {
        let mut placed = [0, 1, 2, 3].map(|k| u64::from(u32::MAX) << 2 | k);
        for (k, corner) in part.corners().enumerate() {
            placed[k] = u64::from(self.nodes[corner]) << 2 | k as u64;
        }
        let [a, b, c, d] = sorted(placed);
        let order =
            (a & 3) | (b & 3) << 2 | (c & 3) << 4 | u64::from(part.shape == Shape::Quad) << 6;
        ([a, b, c, d].map(|both| (both >> 2) as u32), order as u16)
    }
}

impl<'a, const D: usize> Connected<'a, D> {
    /// Edges and faces are numbered as the cells first meet them, and run as they do there.
    pub fn new(raw: &'a RawMesh) -> Result<Self> {
        let (mut counts, mut vertex_ids) = (Counts::default(), vec![None; raw.points.len()]);
        for cell in &raw.cells {
            counts[cell.shape] += 1;
            cell.nodes[..cell.shape.corner_count()]
                .iter()
                .for_each(|&point| vertex_ids[point as usize] = Some(0));
        }
        vertex_ids.iter_mut().flatten().zip(0..).for_each(|(id, next)| *id = next);
        counts[Shape::Vertex] = vertex_ids.iter().flatten().count() as u64;
        let mut this = Self { raw, counts, vertex_ids, tables: Vec::new(), faces: Vec::new() };
        (1..raw.dimension()).try_for_each(|dimension| this.number(dimension))?;
        Ok(this)
    }

    fn number(&mut self, dimension: usize) -> Result<()> {
        let (raw, width) =
            (self.raw, self.counts.widest(|shape| shape.parts(dimension).len()) as u32);
        let table = Table { dimension, width, ids: Vec::new(), orientations: Vec::new() };
        // Until it has an id, each entry holds the first that has the same corners.
        let mut ids: Vec<u32> = (0..raw.cells.len() as u32 * width).collect();
        let mut orientations = vec![0; ids.len()];
        let parts =
            PerShape::new(self.counts.shapes(), |shape| shape.parts(dimension).collect::<Vec<_>>());
        let items = table.entries(raw, &parts).map(|item @ (_, cell, part)| {
            (part.corners().fold(u32::MAX, |lowest, k| lowest.min(cell.nodes[k])), item)
        });
        let describe = |(entry, cell, part): (u32, &RawCell, &Part)| {
            let ([_, rest @ ..], order) = cell.key_and_order(part);
            (rest, (entry, order))
        };
        // The orders decide for linear cells, which saves going back to two cells far apart in memory.
        let (is_face, mut turns) = (dimension + 1 == raw.dimension(), vec![[None; ORDERS]; ORDERS]);
        each_repeat(items, raw.points.len(), describe, |same| {
            let (_, (first, theirs)) = same[0];
            for (others, &(_, (entry, own))) in same[1..].iter().enumerate() {
                let known = &mut turns[usize::from(theirs)][usize::from(own)];
                let turn = match *known {
                    Some(turn) if raw.degree == 1 && !(is_face && others > 0) => turn,
                    _ => *known.insert(orientation(
                        raw,
                        table.part(raw, first),
                        table.part(raw, entry),
                        others,
                    )?),
                };
                (ids[entry as usize], orientations[entry as usize]) = (first, turn);
            }
            Ok::<_, Error>(())
        })?;
        if is_face {
            self.faces.reserve_exact(
                table.entries(raw, &parts).filter(|&(k, ..)| ids[k as usize] == k).count(),
            );
        }
        let mut next = 0;
        for &shape in Shape::of_dimension(dimension) {
            for (entry, ..) in table.entries(raw, &parts).filter(|(.., part)| part.shape == shape) {
                let first = ids[entry as usize];
                let id = if first == entry { next } else { ids[first as usize] };
                ids[entry as usize] = id;
                if first == entry {
                    next += 1;
                    self.counts[shape] += 1;
                    self.faces.extend(is_face.then_some([entry; 2]));
                } else if is_face {
                    self.faces[id as usize][1] = entry;
                }
            }
        }
        self.tables.push(Table { ids, orientations, ..table });
        Ok(())
    }

    /// By id: the cell that gives a face its orientation, and the one across it.
    pub fn faces(&self) -> impl Iterator<Item = (Slot, Option<Slot>)> {
        let table = &self.tables[self.tables.len() - 1];
        self.faces
            .iter()
            .map(|&[own, other]| (table.slot(own), (other != own).then(|| table.slot(other))))
    }

    /// Only these `cells`, which ascend, with no walls yet.
    pub fn mesh(&self, cells: &[usize]) -> Mesh<D> {
        let raw = self.raw;
        let mut points = Vec::with_capacity(cells.iter().map(|&k| raw.cells[k].nodes.len()).sum());
        let cell = |&index: &usize| {
            let (RawCell { shape, nodes, .. }, mut numbers) =
                (&raw.cells[index], Numbers::default());
            points.extend(nodes.iter().map(|&node| resize(raw.points[node as usize])));
            for (vertex, &point) in numbers.ids[..shape.corner_count()].iter_mut().zip(nodes) {
                *vertex = self.vertex_ids[point as usize].expect("a corner").into();
            }
            for table in &self.tables {
                for (part, entry) in
                    shape.parts(table.dimension).zip(index * table.width as usize..)
                {
                    numbers.set(&part, (table.ids[entry].into(), table.orientations[entry]));
                }
            }
            Cell::new(index as u64, *shape, numbers)
        };
        let cells = cells.iter().map(cell).collect();
        Mesh::new(Comm::alone(), self.counts, raw.degree, cells, points)
            .with_serendipity(raw.serendipity)
    }
}

/// Of a cell's part that an earlier cell has too, as do so many `others` between the two.
fn orientation(
    raw: &RawMesh,
    (other, theirs): (&RawCell, Part),
    (cell, part): (&RawCell, Part),
    others: usize,
) -> Result<u8> {
    let (shape, is_face) = (part.shape, part.shape.dimension() + 1 == cell.shape.dimension());
    let corners = std::array::from_fn::<_, 4, _>(|k| other.nodes[theirs.corner(k)]);
    let agree = |turn: u8| {
        let own = cell.shape.part_nodes(raw.degree, &part, turn).iter().map(|&k| cell.nodes[k]);
        own.eq(other.shape.part_nodes(raw.degree, &theirs, 0).iter().map(|&k| other.nodes[k]))
    };
    let fault = match part.orientation_to(&corners, |k| cell.nodes[k]) {
        _ if others > 0 && is_face => {
            "meet a third element there, so the mesh is non-manifold; remove the duplicate or \
             overlapping elements"
        }
        None => {
            "join its corners in different orders, so the mesh is already tangled; mesh it again"
        }
        Some(turn) if is_face && 2 * turn < shape.symmetries() => {
            "lie on the same side of it, so the mesh is already tangled; mesh it again"
        }
        Some(turn) if raw.degree > 1 && !agree(turn) => {
            "have different nodes along it; merge them in Gmsh with Coherence Mesh"
        }
        Some(turn) => return Ok(turn),
    };
    let near = &raw.points[cell.nodes[part.corner(0)] as usize][..raw.dimension()];
    let kind = if shape == Shape::Line { "edge" } else { "face" };
    refuse!(
        "elements {} and {} share the {kind} at {} and {fault}",
        other.tag,
        cell.tag,
        place(near)
    )
}
