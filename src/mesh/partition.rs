//! Decides with METIS which rank gets which cell.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod signals;

use super::{Cell, Mesh};

use crate::error::{Error, Result};
use crate::parallel::{Comm, Mail};

/// With this many pieces for each rank, METIS balances the ranks within a few percent.
pub const PIECES_PER_RANK: u64 = 128;

/// A larger graph is coarsened before METIS sees it, since METIS needs many times its memory.
const MOST_PIECES: usize = 200_000;

/// The ids of a whole mesh's cells, in runs that take little memory.
pub(super) fn in_runs(cells: usize) -> impl Iterator<Item = Vec<usize>> {
    const LENGTH: usize = 1024;
    (0..cells).step_by(LENGTH).map(move |first| (first..cells.min(first + LENGTH)).collect())
}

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

/// The same, but neighbours are first joined in pairs until at most about `most` pieces are left.
fn partition_coarsened(
    weights: Vec<i32>,
    mut links: Vec<[i32; 3]>,
    ranks: usize,
    most: usize,
) -> Result<Vec<i32>> {
    if weights.len() <= most {
        return partition(&weights, links, ranks);
    }
    // The strongest links go first, which keeps the pieces compact and stacks of thin cells whole.
    let size = |link: &[i32; 3]| weights[link[0] as usize] + weights[link[1] as usize];
    links.sort_unstable_by_key(|link| (-link[2], link[0], link[1]));
    let (mut pieces, mut joined) = (vec![-1; weights.len()], Vec::new());
    for link @ &[a, b, _] in &links {
        if a != b && pieces[a as usize] < 0 && pieces[b as usize] < 0 {
            (pieces[a as usize], pieces[b as usize]) = (joined.len() as i32, joined.len() as i32);
            joined.push(size(link));
        }
    }
    // Separate pieces of a mesh have no links to join them by.
    let most = if 8 * joined.len() < weights.len() { usize::MAX } else { most };
    for (piece, &weight) in pieces.iter_mut().zip(&weights).filter(|(piece, _)| **piece < 0) {
        *piece = joined.len() as i32;
        joined.push(weight);
    }
    for link in &mut links {
        let [a, b] = [link[0], link[1]].map(|vertex| pieces[vertex as usize]);
        *link = [a.min(b), a.max(b), link[2]];
    }
    links.retain(|link| link[0] != link[1]);
    links.sort_unstable();
    links.dedup_by(|next, kept| {
        let is_same = next[..2] == kept[..2];
        kept[2] += if is_same { next[2] } else { 0 };
        is_same
    });
    let parts = partition_coarsened(joined, links, ranks, most)?;
    Ok(pieces.into_iter().map(|piece| parts[piece as usize]).collect())
}

impl<const D: usize> Mesh<D> {
    /// Deals out a mesh of which rank 0 can make any `part`, from the ids of its cells. Collective.
    pub(super) fn distribute(comm: Comm, part: Option<impl Fn(&[usize]) -> Self>) -> Result<Self> {
        let part = |cells: &[usize]| part.as_ref().expect("rank 0 has the mesh")(cells);
        let header = comm
            .is_root()
            .then(|| part(&[]))
            .map(|mesh| (mesh.degree, mesh.serendipity, mesh.counts));
        let (degree, serendipity, counts) = comm.broadcast(0, header);
        let all = || 0..counts.cells() as usize;
        if comm.size() == 1 {
            let mut mesh = part(&all().collect::<Vec<_>>());
            mesh.comm = comm;
            return Ok(mesh.sorted_in_space());
        }
        let members = comm.on_root(|| {
            let most = MOST_PIECES.max(16 * PIECES_PER_RANK as usize * comm.size());
            let ranks =
                partition_coarsened(vec![1; all().len()], Self::links(part), comm.size(), most)?;
            let mut members = vec![Vec::new(); comm.size()];
            all().for_each(|cell| members[ranks[cell] as usize].push(cell));
            Ok(members)
        })?;
        let (cells, points): (Vec<Cell>, Vec<f64>) = comm.scatter(|rank| {
            let mesh = part(&members.as_ref().expect("run on rank 0")[rank]);
            (mesh.cells, mesh.points.into_flattened())
        });
        let points = points.as_chunks().0.to_vec();
        Ok(Self::new(comm, counts, degree, cells, points)
            .with_serendipity(serendipity)
            .sorted_in_space())
    }

    /// Partitions a small mesh afresh. Collective.
    pub(super) fn rebalanced(self) -> Result<Self> {
        let with_points = |cell: usize| {
            (self.cells[cell].clone(), self.points[self.span(cell)].as_flattened().to_vec())
        };
        let own = Mail::from([(0, (0..self.cells.len()).map(with_points).collect())]);
        let mut all: Vec<_> = self.comm.exchange_objects(own).into_values().flatten().collect();
        all.sort_by_key(|(cell, _)| cell.id);
        let part = |ids: &[usize]| {
            let (cells, points): (Vec<_>, Vec<_>) = ids.iter().map(|&id| all[id].clone()).unzip();
            Self::new(
                self.comm,
                self.counts,
                self.degree,
                cells,
                points.concat().as_chunks().0.to_vec(),
            )
        };
        Self::distribute(self.comm, self.comm.is_root().then_some(part))
    }

    /// The two cells of each shared face, and the cost of parting them.
    fn links(part: impl Fn(&[usize]) -> Self) -> Vec<[i32; 3]> {
        let counts = part(&[]).counts;
        let (cells, faces) = (counts.cells() as usize, counts.faces() as usize);
        let (mut first_cell, mut links) = (vec![-1; faces], Vec::with_capacity(faces));
        for mesh in in_runs(cells).map(|run| part(&run)) {
            for (index, cell) in mesh.cells.iter().enumerate() {
                let (long, id) = (mesh.long_faces(index), cell.id as i32);
                for face in 0..cell.shape.face_count() {
                    // The solver relaxes a stack of thin cells together, if one rank has it.
                    let cost = if long.is_some_and(|long| long.contains(&face)) { 20 } else { 1 };
                    let other =
                        std::mem::replace(&mut first_cell[cell.glued().face(face) as usize], id);
                    links.extend((other >= 0).then_some([other, id, cost]));
                }
            }
        }
        links
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_coarsened_graph_is_cut_evenly_and_nearly_as_well() {
        let (side, ranks) = (40, 8);
        let along = |step: i32| {
            let starts = (0..side * side * side).filter(move |k| k / step % side + 1 < side);
            starts.map(move |k| [k, k + step, 1])
        };
        let links: Vec<_> = [1, side, side * side].into_iter().flat_map(along).collect();
        let weights = vec![1; (side * side * side) as usize];
        let cut = |most: usize| {
            let parts = partition_coarsened(weights.clone(), links.clone(), ranks, most).unwrap();
            let size = |rank| parts.iter().filter(|&&part| part == rank).count();
            assert!((0..ranks as i32).all(|rank| 100 * size(rank) * ranks < 103 * parts.len()));
            links.iter().filter(|link| parts[link[0] as usize] != parts[link[1] as usize]).count()
        };
        assert!(4 * cut(weights.len() / 8) < 5 * cut(usize::MAX));
    }
}
