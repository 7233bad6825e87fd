//! Cuts the field into blocks and deals them out, with a small directory that every rank keeps.

use super::bounds::{Bounds, enclose, longest_axis};
use super::facet::{BoundaryFacet, boundary_facets};
use super::field_mesh::{FieldCell, FieldMesh, NO_CELL};
use super::matching::{key_of, partners};
use crate::element::Point;
use crate::element::point::centroid;
use crate::parallel::{Comm, Mail};
use rustc_hash::FxHashMap;
use std::ops::Range;

/// Every block but the last of a rank's part has this many cells, so a cell's number also names its block.
pub const BLOCK_CELLS: usize = 256;

/// Within a block, each run of this many cells lies close together.
pub const GROUP_CELLS: usize = 16;

pub struct Directory<const D: usize> {
    pub blocks: Vec<Bounds<D>>,
    pub facets: Vec<BoundaryFacet<D>>,
}

impl<const D: usize> Directory<D> {
    /// From each rank's share of the `blocks`, which starts at the number `first`. Collective.
    pub fn of_shares(comm: Comm, first: usize, blocks: &[FieldMesh<D>]) -> Self {
        let (mut bounds, mut facets) = (Vec::new(), Vec::new());
        for (index, block) in (first..).zip(blocks) {
            let numbers: Vec<u32> =
                ((index * BLOCK_CELLS) as u32..).take(block.cells.len()).collect();
            bounds.push(enclose(block.cells.iter().flat_map(|cell| block.bounds(cell))));
            facets.extend(boundary_facets(block, &numbers));
        }
        Self { blocks: comm.all_gather(&bounds), facets: comm.all_gather(&facets) }
    }
}

/// The blocks that are at home on `rank`.
pub fn share(blocks: usize, ranks: usize, rank: usize) -> Range<usize> {
    (rank * blocks).div_ceil(ranks)..((rank + 1) * blocks).div_ceil(ranks)
}

/// The rank whose [`share`] includes `block`.
pub fn home(blocks: usize, ranks: usize, block: usize) -> usize {
    block * ranks / blocks
}

/// The number of the first block of this rank's share, and those blocks. Each rank passes its
/// `part` of the field, which may be empty. Collective.
pub fn distribute<const D: usize>(comm: Comm, part: FieldMesh<D>) -> (usize, Vec<FieldMesh<D>>) {
    let own = part.cells.len().div_ceil(BLOCK_CELLS);
    let (first, count) = (comm.offset(own as u64) as usize, comm.sum(own));
    let mut partition = Partition::new(part, first);
    partition.find_neighbours(comm);
    let mut outgoing = Mail::new();
    for block in 0..own {
        outgoing
            .entry(home(count, comm.size(), first + block))
            .or_default()
            .push(partition.block(block));
    }
    drop(partition);
    let blocks = comm.exchange_objects(outgoing).into_values().flatten().collect();
    (share(count, comm.size(), comm.rank()).start, blocks)
}

struct Partition<const D: usize> {
    part: FieldMesh<D>,
    /// The cells of `part`, block by block.
    order: Vec<u32>,
    /// The number of each cell in the whole field.
    numbers: Vec<u32>,
}

impl<const D: usize> Partition<D> {
    fn new(part: FieldMesh<D>, first_block: usize) -> Self {
        let centre = |cell: &FieldCell| centroid(&part.corners(cell)[..cell.shape.corner_count()]);
        let mut centres: Vec<(Point<D>, u32)> = part.cells.iter().map(centre).zip(0..).collect();
        bisect(&mut centres, BLOCK_CELLS);
        centres.chunks_mut(BLOCK_CELLS).for_each(|block| bisect(block, GROUP_CELLS));
        let order: Vec<u32> = centres.into_iter().map(|(_, cell)| cell).collect();
        let mut numbers = vec![0; order.len()];
        order
            .iter()
            .zip((first_block * BLOCK_CELLS) as u32..)
            .for_each(|(&cell, number)| numbers[cell as usize] = number);
        Self { part, order, numbers }
    }

    /// Turns the neighbours into numbers in the whole field, and finds those of other ranks. Collective.
    fn find_neighbours(&mut self, comm: Comm) {
        let Self { part, numbers, .. } = self;
        let is_spread = comm.sum(usize::from(!numbers.is_empty())) > 1;
        let open: Vec<_> = if is_spread { part.boundary_faces().collect() } else { Vec::new() };
        let entry = |&(index, face): &(usize, usize)| {
            let (cell, corners) = (&part.cells[index], part.corners(&part.cells[index]));
            (key_of(cell.shape.face(face).corners().map(|k| corners[k])), numbers[index])
        };
        let others = partners(comm, open.iter().map(entry));
        for neighbour in part
            .cells
            .iter_mut()
            .flat_map(|cell| &mut cell.neighbours)
            .filter(|cell| **cell != NO_CELL)
        {
            *neighbour = numbers[*neighbour as usize];
        }
        for ((cell, face), other) in open.into_iter().zip(others) {
            part.cells[cell].neighbours[face] = other.unwrap_or(NO_CELL);
        }
    }

    fn block(&self, block: usize) -> FieldMesh<D> {
        let part = &self.part;
        let mut mesh = FieldMesh { components: part.components, ..FieldMesh::default() };
        let mut local = FxHashMap::default();
        for &index in self.order[block * BLOCK_CELLS..].iter().take(BLOCK_CELLS) {
            let cell = &part.cells[index as usize];

            mesh.cells.push(FieldCell { first: mesh.nodes.len() as u32, ..*cell });
            for &point in part.nodes_of(cell) {
                mesh.nodes.push(*local.entry(point).or_insert_with(|| {
                    mesh.coordinates.extend(part.point(point));
                    mesh.ids.push(part.ids[point as usize]);
                    mesh.values.extend_from_slice(part.row(point));
                    mesh.ids.len() as u32 - 1
                }));
            }
        }
        mesh
    }
}

/// Recursive coordinate bisection, always between whole runs of a `size`.
fn bisect<const D: usize>(cells: &mut [(Point<D>, u32)], size: usize) {
    if cells.len() > size {
        let axis = longest_axis(enclose(cells.iter().map(|cell| cell.0)));
        let middle = cells.len().div_ceil(size) / 2 * size;
        cells.select_nth_unstable_by(middle, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        bisect(&mut cells[..middle], size);
        bisect(&mut cells[middle..], size);
    }
}
