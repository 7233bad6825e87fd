//! Moves values at nodes between the caller's partition, the engine's, and slabs in between.

use crate::element::Shape;
use crate::mesh::{Mesh, RawMesh};
use crate::parallel::{Mail, Slabs};

pub struct Routes {
    /// The caller's points that some cell uses.
    used: Vec<usize>,
    caller: Slabs,
    /// The engine has a copy of a node for each cell. Those of the lowest cell count.
    first_copies: Vec<usize>,
    engine: Slabs,
    /// To all copies, if the cells have centres that the caller's lack.
    copies: Option<Slabs>,
}

impl Routes {
    /// Rank 0 has the `whole` mesh, and the index in it of each point of each rank. Collective.
    pub fn new<const D: usize>(mesh: &Mesh<D>, whole: Option<(&RawMesh, &[Vec<u32>])>) -> Self {
        let comm = mesh.comm;
        let own = mesh.cells.iter().map(|cell| cell.id).collect();
        let cells_of = comm.exchange::<u64>(Mail::from([(0, own)]));
        let mut lowest = vec![None; whole.map_or(0, |whole| whole.0.points.len())];
        for (id, cell) in (0..).zip(whole.iter().flat_map(|whole| &whole.0.cells)) {
            cell.nodes.iter().for_each(|&node| _ = lowest[node as usize].get_or_insert(id));
        }
        // The node of each of the caller's points and of the engine's, and whether that one counts.
        let (total, lists): (usize, [Vec<(u32, bool)>; 2]) = comm.scatter(|rank| {
            let (whole, indices) = whole.expect("rank 0 has the mesh");
            let lowest = &lowest;
            let points = indices[rank].iter().map(|&node| (node, lowest[node as usize].is_some()));
            let copies = cells_of.get(&rank).into_iter().flatten().flat_map(|&id| {
                let nodes = whole.cells[id as usize].nodes.iter();
                nodes.map(move |&node| (node, lowest[node as usize] == Some(id)))
            });
            (lowest.len(), [points.collect(), copies.collect()])
        });
        let all = lists[1].iter().map(|entry| entry.0.into());
        let copies = mesh.serendipity.then(|| Slabs::new(comm, total as u64, all));
        let [(used, caller), (first_copies, engine)] = lists.map(|list| {
            let rows: Vec<usize> = (0..list.len()).filter(|&row| list[row].1).collect();
            let slabs = Slabs::new(comm, total as u64, rows.iter().map(|&row| list[row].0.into()));
            (rows, slabs)
        });
        Self { used, caller, first_copies, engine, copies }
    }

    /// The caller's points that are nodes of the mesh.
    pub fn used(&self) -> &[usize] {
        &self.used
    }

    /// Copies `values` `[cell, node, width]` to the front of the `rows` of the caller's points,
    /// which are `stride` long. Collective.
    pub fn to_caller(&self, values: &[f64], width: usize, rows: &mut [f64], stride: usize) {
        let slab = self.engine.collect(&pick(values, [width; 2], &self.first_copies), width);
        for (&point, row) in self.used.iter().zip(self.caller.deal(&slab, width).chunks(width)) {
            rows[point * stride..][..width].copy_from_slice(row);
        }
    }

    /// This rank's slab `[node, width]`, from the front of those `rows`. Collective.
    pub fn to_slab<const D: usize>(
        &self,
        mesh: &Mesh<D>,
        rows: &[f64],
        width: usize,
        stride: usize,
    ) -> Vec<f64> {
        let slab = self.caller.collect(&pick(rows, [width, stride], &self.used), width);
        let Some(copies) = &self.copies else { return slab };
        let (mut values, weights) =
            (copies.deal(&slab, width), mesh.per_shape(Shape::serendipity_weights));
        for (index, cell) in mesh.cells.iter().enumerate() {
            for column in 0..width {
                let entries = mesh.span(index).map(|node| node * width + column);
                let mut own: Vec<[f64; 1]> = entries.clone().map(|entry| [values[entry]]).collect();
                Shape::complete(&weights[cell.shape], &mut own);
                entries.zip(own).for_each(|(entry, [value])| values[entry] = value);
            }
        }
        self.engine.collect(&pick(&values, [width; 2], &self.first_copies), width)
    }
}

fn pick(values: &[f64], [width, stride]: [usize; 2], rows: &[usize]) -> Vec<f64> {
    rows.iter().flat_map(|&row| &values[row * stride..][..width]).copied().collect()
}
