//! Moves rows between the ranks that use them and contiguous slabs in global order.
//!
//! Files are read and written by slab, which makes their order independent of the partition.

use super::comm::{Comm, Mail};
use bytemuck::Pod;
use std::ops::Range;

pub struct Slabs {
    comm: Comm,
    range: Range<u64>,
    row_count: usize,
    /// Local rows, by the rank whose slab they lie in.
    rows: Mail<u32>,
    /// Positions in this rank's slab, by the rank that uses them.
    positions: Mail<u32>,
}

impl Slabs {
    /// `ids` are the global numbers, below `total`, of this rank's rows. They may repeat.
    pub fn new(comm: Comm, total: u64, ids: impl Iterator<Item = u64>) -> Self {
        let length = slab_length(comm, total);
        let (mut rows, mut positions) =
            (vec![Vec::new(); comm.size()], vec![Vec::new(); comm.size()]);
        let (mut row_count, mut rank) = (0, 0);
        for id in ids {
            // Most ids lie in the same slab as the one before, which saves a division.
            if id.wrapping_sub(rank as u64 * length) >= length {
                rank = (id / length) as usize;
            }
            rows[rank].push(row_count as u32);
            positions[rank].push((id - rank as u64 * length) as u32);
            row_count += 1;
        }
        Self {
            comm,
            range: Self::own_range(comm, total),
            row_count,
            rows: rows.into_iter().enumerate().filter(|(_, rows)| !rows.is_empty()).collect(),
            positions: comm.exchange(positions.into_iter().enumerate().collect()),
        }
    }

    /// This rank's slab of `total` rows.
    pub fn own_range(comm: Comm, total: u64) -> Range<u64> {
        let start = |rank: usize| (rank as u64 * slab_length(comm, total)).min(total);
        start(comm.rank())..start(comm.rank() + 1)
    }

    /// The global numbers in this rank's slab.
    pub fn range(&self) -> Range<u64> {
        self.range.clone()
    }

    /// Turns local `rows` `[row, width]` into this rank's slab. Unclaimed rows are zero.
    pub fn collect<T: Pod>(&self, rows: &[T], width: usize) -> Vec<T> {
        let count = (self.range.end - self.range.start) as usize;
        self.route(rows, &self.rows, &self.positions, count, width)
    }

    /// Turns this rank's `slab` `[position, width]` into its local rows.
    pub fn deal<T: Pod>(&self, slab: &[T], width: usize) -> Vec<T> {
        self.route(slab, &self.positions, &self.rows, self.row_count, width)
    }

    fn route<T: Pod>(
        &self,
        source: &[T],
        from: &Mail<u32>,
        to: &Mail<u32>,
        count: usize,
        width: usize,
    ) -> Vec<T> {
        let span = |index: u32| index as usize * width..(index as usize + 1) * width;
        let mut target = vec![T::zeroed(); count * width];
        let mut outgoing = Mail::new();
        for (&rank, indices) in from {
            if rank == self.comm.rank() {
                for (&i, &j) in indices.iter().zip(&to[&rank]) {
                    target[span(j)].copy_from_slice(&source[span(i)]);
                }
            } else {
                let mut message = Vec::with_capacity(indices.len() * width);
                indices.iter().for_each(|&i| message.extend_from_slice(&source[span(i)]));
                outgoing.insert(rank, message);
            }
        }
        for (rank, message) in self.comm.exchange(outgoing) {
            for (&j, row) in to[&rank].iter().zip(message.chunks_exact(width)) {
                target[span(j)].copy_from_slice(row);
            }
        }
        target
    }
}

fn slab_length(comm: Comm, total: u64) -> u64 {
    total.div_ceil(comm.size() as u64).max(1)
}
