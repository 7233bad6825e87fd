//! Decides with METIS which rank gets which cell.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod signals;

use super::{Cell, Mesh};
use crate::element::Point;
use crate::error::{Error, Result};
use crate::parallel::{Comm, Mail};

/// With this many pieces for each rank, METIS balances the ranks within a few percent.
pub const PIECES_PER_RANK: u64 = 128;

/// The rank of each vertex of a graph whose `links` (from, to, weight) are listed once each.
pub fn partition(weights: &[i32], mut links: Vec<[i32; 3]>, ranks: usize) -> Result<Vec<i32>> {
    let count = weights.len();
    if ranks == 1 || count <= 2 * ranks {
        return Ok((0..count).map(|piece| (piece * ranks / count) as i32).collect());
    }
    links.extend_from_within(..);
    let half = links.len() / 2;
    links[half..].iter_mut().for_each(|link| link.swap(0, 1));
    links.retain(|link| link[0] != link[1]);
    links.sort_unstable();
    links.dedup_by_key(|link| [link[0], link[1]]);
    let start = |piece: usize| links.partition_point(|link| link[0] < piece as i32) as i32;
    let starts: Vec<i32> = (0..=count).map(start).collect();
    let neighbours: Vec<i32> = links.iter().map(|link| link[1]).collect();
    let costs: Vec<i32> = links.iter().map(|link| link[2]).collect();
    let failed = |error: &dyn std::fmt::Display| Error::System(format!("METIS failed: {error}"));
    let graph = metis::Graph::new(1, ranks as i32, &starts, &neighbours).map_err(|e| failed(&e))?;
    let graph = graph.set_vwgt(weights).set_adjwgt(&costs).set_option(metis::option::UFactor(10));
    let mut parts = vec![0; count];
    // The k-way method leaves parts empty when they are to be tiny.
    let split = || match count < 16 * ranks {
        true => graph.part_recursive(&mut parts),
        false => graph.part_kway(&mut parts),
    };
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    let split = || signals::confined(split);
    split().map_err(|e| failed(&e))?;
    Ok(parts)
}

impl<const D: usize> Mesh<D> {
    /// Deals out a mesh that rank 0 holds whole. Collective.
    pub fn distribute(comm: Comm, whole: Option<Self>) -> Result<Self> {
        if comm.size() == 1 {
            let mut mesh = whole.expect("rank 0 has the mesh");
            mesh.comm = comm;
            return Ok(mesh);
        }
        let header = whole.as_ref().map(|mesh| (mesh.degree, mesh.serendipity, mesh.counts));
        let (degree, serendipity, counts) = comm.broadcast(0, header);
        let members =
            comm.on_root(|| whole.as_ref().expect("rank 0 has the mesh").members(comm.size()))?;
        let (cells, points): (Vec<Cell>, Vec<f64>) = comm.scatter(|rank| {
            let (mesh, members) = whole.as_ref().zip(members.as_ref()).expect("run on rank 0");
            let points = members[rank].iter().flat_map(|&cell| &mesh.points[mesh.span(cell)]);
            (
                members[rank].iter().map(|&cell| mesh.cells[cell].clone()).collect(),
                points.flatten().copied().collect(),
            )
        });
        let points: Vec<Point<D>> = points.as_chunks().0.to_vec();
        Ok(Self::new(comm, counts, degree, cells, points).with_serendipity(serendipity))
    }

    /// Partitions a small mesh afresh. Collective.
    pub(super) fn rebalanced(self) -> Result<Self> {
        let with_points = |cell: usize| {
            (self.cells[cell].clone(), self.points[self.span(cell)].as_flattened().to_vec())
        };
        let own = Mail::from([(0, (0..self.cells.len()).map(with_points).collect())]);
        let mut all: Vec<_> = self.comm.exchange_objects(own).into_values().flatten().collect();
        all.sort_by_key(|(cell, _)| cell.id);
        let (cells, points): (Vec<_>, Vec<_>) = all.into_iter().unzip();
        let whole = Self::new(
            self.comm,
            self.counts,
            self.degree,
            cells,
            points.concat().as_chunks().0.to_vec(),
        );
        Self::distribute(self.comm, self.comm.is_root().then_some(whole))
    }

    /// The cells of each rank.
    fn members(&self, ranks: usize) -> Result<Vec<Vec<usize>>> {
        let (mut first_cell, mut links) = (vec![None; self.counts.faces() as usize], Vec::new());
        for (index, cell) in self.cells.iter().enumerate() {
            let long = self.long_faces(index);
            for face in 0..cell.shape.face_count() {
                // The solver relaxes a stack of thin cells together, if one rank has it.
                let cost = if long.is_some_and(|long| long.contains(&face)) { 20 } else { 1 };
                links.extend(
                    first_cell[cell.glued().face(face) as usize]
                        .replace(index as i32)
                        .map(|other| [other, index as i32, cost]),
                );
            }
        }
        let parts = partition(&vec![1; self.cells.len()], links, ranks)?;
        let mut members = vec![Vec::new(); ranks];
        parts.iter().enumerate().for_each(|(cell, &part)| members[part as usize].push(cell));
        Ok(members)
    }
}
