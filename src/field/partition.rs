//! Cuts the field into blocks and deals them out, with a small directory that every rank keeps.

use super::bounds::{Bounds, enclose, longest_axis};
use super::facet::{BoundaryFacet, boundary_facets};
use super::field_mesh::{FieldCell, FieldMesh, NO_CELL};
use crate::element::Point;
use crate::element::point::centroid;
use crate::parallel::Comm;
use rustc_hash::FxHashMap;
use std::ops::Range;

/// Every block but the last has this many cells, so a cell's number also names its block.
pub const BLOCK_CELLS: usize = 256;

#[derive(Default)]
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

/// The directory and this rank's share of the blocks of `whole`, which rank 0 has. Collective.
pub fn distribute<const D: usize>(
    comm: Comm,
    whole: Option<FieldMesh<D>>,
) -> (Directory<D>, Vec<FieldMesh<D>>) {
    let partition = whole.map(Partition::new);
    let Directory { blocks, facets } =
        partition.as_ref().map(Partition::directory).unwrap_or_default();
    let directory =
        Directory { blocks: comm.all_gather(&blocks), facets: comm.all_gather(&facets) };
    let meshes = comm.scatter(|rank| {
        let partition = partition.as_ref().expect("rank 0 has the field");
        share(blocks.len(), comm.size(), rank).map(|block| partition.block(block)).collect()
    });
    (directory, meshes)
}

struct Partition<const D: usize> {
    whole: FieldMesh<D>,
    /// The cells of `whole`, block by block.
    order: Vec<u32>,
    /// The inverse of `order`.
    numbers: Vec<u32>,
}

impl<const D: usize> Partition<D> {
    fn new(whole: FieldMesh<D>) -> Self {
        let centre = |cell: &FieldCell| centroid(&whole.corners(cell)[..cell.shape.corner_count()]);
        let mut centres: Vec<(Point<D>, u32)> = whole.cells.iter().map(centre).zip(0..).collect();
        bisect(&mut centres);
        let order: Vec<u32> = centres.into_iter().map(|(_, cell)| cell).collect();
        let mut numbers = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&cell, number)| numbers[cell as usize] = number);
        Self { whole, order, numbers }
    }

    fn directory(&self) -> Directory<D> {
        let whole = &self.whole;
        let bounds = |cells: &[u32]| {
            enclose(cells.iter().flat_map(|&cell| whole.bounds(&whole.cells[cell as usize])))
        };
        Directory {
            blocks: self.order.chunks(BLOCK_CELLS).map(bounds).collect(),
            facets: boundary_facets(whole, &self.numbers),
        }
    }

    fn block(&self, block: usize) -> FieldMesh<D> {
        let whole = &self.whole;
        let mut mesh = FieldMesh { components: whole.components, ..FieldMesh::default() };
        let mut local = FxHashMap::default();
        for &index in self.order[block * BLOCK_CELLS..].iter().take(BLOCK_CELLS) {
            let cell = &whole.cells[index as usize];
            let neighbours =
                cell.neighbours.map(|c| if c == NO_CELL { c } else { self.numbers[c as usize] });
            mesh.cells.push(FieldCell { first: mesh.nodes.len() as u32, neighbours, ..*cell });
            for &point in whole.nodes_of(cell) {
                mesh.nodes.push(*local.entry(point).or_insert_with(|| {
                    mesh.coordinates.extend(whole.point(point));
                    mesh.ids.push(whole.ids[point as usize]);
                    mesh.values.extend_from_slice(whole.row(point));
                    mesh.ids.len() as u32 - 1
                }));
            }
        }
        mesh
    }
}

/// Recursive coordinate bisection, always between whole blocks.
fn bisect<const D: usize>(cells: &mut [(Point<D>, u32)]) {
    if cells.len() > BLOCK_CELLS {
        let axis = longest_axis(enclose(cells.iter().map(|cell| cell.0)));
        let middle = cells.len().div_ceil(BLOCK_CELLS) / 2 * BLOCK_CELLS;
        cells.select_nth_unstable_by(middle, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        bisect(&mut cells[..middle]);
        bisect(&mut cells[middle..]);
    }
}
