//! Puts rows that are spread over the ranks into the order of a file.

use crate::parallel::{Comm, Mail};
use serde::{Serialize, de::DeserializeOwned};

/// More samples even out the shares, but every rank holds them all.
const SAMPLES_PER_RANK: u64 = 32;

/// A sample sort: this rank's share of all `rows` in order. Equal keys end up on one rank.
pub fn sort<T, const N: usize>(comm: Comm, mut rows: Vec<T>, key: impl Fn(&T) -> [u64; N]) -> Vec<T>
where
    T: Serialize + DeserializeOwned,
{
    rows.sort_unstable_by_key(&key);
    if comm.size() == 1 {
        return rows;
    }
    let count = rows.len() as u64;
    let stride = comm.sum(count) / (SAMPLES_PER_RANK * comm.size() as u64) + 1;
    let skipped = (comm.offset(count) % stride) as usize;
    let own: Vec<_> = rows.iter().skip(skipped).step_by(stride as usize).map(&key).collect();
    let mut samples = comm.all_gather(&own);
    samples.sort_unstable();
    let mut mail = Mail::<T>::new();
    for row in rows {
        let below = samples.partition_point(|sample| *sample < key(&row));
        mail.entry(below * comm.size() / (samples.len() + 1)).or_default().push(row);
    }
    let mut rows: Vec<T> = comm.exchange_objects(mail).into_values().flatten().collect();
    rows.sort_by_key(key);
    rows
}

/// Consecutive rows with one label.
pub struct Block {
    pub label: u64,
    pub start: u64,
    pub count: u64,
}

/// The blocks of all ranks' sorted rows.
pub struct Blocks {
    pub blocks: Vec<Block>,
    /// The place of this rank's first row among all rows.
    pub first: u64,
    pub total: u64,
}

impl Blocks {
    pub fn new<T>(comm: Comm, rows: &[T], label: impl Fn(&T) -> u64) -> Self {
        let runs = rows.chunk_by(|a, b| label(a) == label(b));
        let own: Vec<_> = runs.map(|run| [label(&run[0]), run.len() as u64]).collect();
        let (mut blocks, mut total) = (Vec::new(), 0);
        for runs in comm.all_gather(&own).chunk_by(|a, b| a[0] == b[0]) {
            let count = runs.iter().map(|run| run[1]).sum();
            blocks.push(Block { label: runs[0][0], start: total, count });
            total += count;
        }
        Self { blocks, first: comm.offset(rows.len() as u64), total }
    }

    pub fn holding(&self, row: u64) -> &Block {
        &self.blocks[self.blocks.partition_point(|block| block.start <= row) - 1]
    }
}
