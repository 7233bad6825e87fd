//! Entities (faces, vertices, nodes) of which several ranks keep a copy.

use super::Traffic;
use super::comm::{Comm, Mail};
use mpi::traits::*;
use rustc_hash::FxHashMap;
use serde::{Serialize, de::DeserializeOwned};

const TAG: i32 = 4;

/// Who else keeps each local entity. The lowest of those ranks owns it.
pub struct Halo {
    comm: Comm,
    /// Local indices shared with each neighbour, in an order that both sides agree on.
    neighbours: Mail<u32>,
}

impl Halo {
    /// Finds the copies of `candidates`: the (local index, global id) of each entity that may
    /// have any. Collective; every later exchange involves neighbours only.
    pub fn new(comm: Comm, candidates: impl Iterator<Item = (u32, u64)>) -> Self {
        if comm.size() == 1 {
            return Self { comm, neighbours: Mail::new() };
        }
        let local: FxHashMap<u64, u32> = candidates.map(|(index, id)| (id, index)).collect();
        // All holders of an id report to the same broker, which introduces them.
        let mut reports = Mail::<u64>::new();
        for &id in local.keys() {
            reports.entry((id / 1024) as usize % comm.size()).or_default().push(id);
        }
        let mut holders: Vec<(u64, usize)> = Vec::new();
        for (rank, ids) in comm.exchange(reports) {
            holders.extend(ids.into_iter().map(|id| (id, rank)));
        }
        holders.sort_unstable();
        let mut introductions = Mail::<[u64; 2]>::new();
        for group in holders.chunk_by(|a, b| a.0 == b.0) {
            for &(id, rank) in group {
                let others = group.iter().filter(|other| other.1 != rank);
                introductions.entry(rank).or_default().extend(others.map(|o| [o.1 as u64, id]));
            }
        }
        let mut shared: Vec<_> = comm.exchange(introductions).into_values().flatten().collect();
        shared.sort_unstable();
        let mut neighbours = Mail::new();
        for [rank, id] in shared {
            neighbours.entry(rank as usize).or_default().push(local[&id]);
        }
        Self { comm, neighbours }
    }

    pub fn comm(&self) -> Comm {
        self.comm
    }

    /// Every local index that a neighbour also keeps, once per neighbour.
    pub fn shared(&self) -> impl Iterator<Item = usize> {
        self.neighbours.values().flatten().map(|&index| index as usize)
    }

    /// Whether this rank owns each of its `count` entities.
    pub fn owned(&self, count: usize) -> Vec<bool> {
        let mut owned = vec![true; count];
        for (_, indices) in self.neighbours.range(..self.comm.rank()) {
            indices.iter().for_each(|&index| owned[index as usize] = false);
        }
        owned
    }

    /// Follows a renumbering of the local entities.
    pub fn renumber(&mut self, new_index: &[u32]) {
        self.neighbours.values_mut().flatten().for_each(|i| *i = new_index[*i as usize]);
    }

    /// Adds up all copies of `values` `[entity, width]`.
    pub fn sum(&self, values: &mut [f64], width: usize) {
        self.combine(values, width, |a, b| a + b, |_| ());
    }

    /// Takes the largest of all copies of `values` `[entity, width]`.
    pub fn max(&self, values: &mut [f64], width: usize) {
        self.combine(values, width, f64::max, |_| ());
    }

    /// What `item` gives for each shared entity on each other rank that keeps it. Collective.
    pub fn share<T: Serialize + DeserializeOwned>(
        &self,
        item: impl Fn(usize) -> T,
    ) -> Vec<(usize, T)> {
        let items = |(&rank, indices): (&usize, &Vec<u32>)| {
            (rank, indices.iter().map(|&index| item(index as usize)).collect())
        };
        let received = self.comm.exchange_objects(self.neighbours.iter().map(items).collect());
        self.shared().zip(received.into_values().flatten()).collect()
    }

    /// Merges all copies of `values` `[entity, width]`. `meanwhile` runs while the messages
    /// travel, and must leave the shared entities alone.
    pub fn combine(
        &self,
        values: &mut [f64],
        width: usize,
        merge: impl Fn(f64, f64) -> f64,
        meanwhile: impl FnOnce(&mut [f64]),
    ) {
        if self.neighbours.is_empty() {
            return meanwhile(values);
        }
        let entries = || self.shared().flat_map(|index| index * width..(index + 1) * width);
        let outgoing: Vec<f64> = entries().map(|entry| values[entry]).collect();
        let mut incoming = vec![0.0; outgoing.len()];
        Traffic::count_exchange(self.neighbours.len(), size_of_val(&outgoing[..]));
        let group = self.comm.mpi();
        let (mut unsent, mut unfilled) = (&outgoing[..], &mut incoming[..]);
        mpi::request::scope(|scope| {
            let mut requests = Vec::with_capacity(2 * self.neighbours.len());
            for (&rank, indices) in &self.neighbours {
                let neighbour = group.process_at_rank(rank as i32);
                let part = ..indices.len() * width;
                let source = unsent.split_off(part).expect("sized from the same lists");
                let target = unfilled.split_off_mut(part).expect("sized from the same lists");
                requests.push(neighbour.immediate_receive_into_with_tag(scope, target, TAG));
                requests.push(neighbour.immediate_send_with_tag(scope, source, TAG));
            }
            meanwhile(values);
            requests.into_iter().for_each(|request| request.wait_without_status());
        });
        for (entry, value) in entries().zip(incoming) {
            values[entry] = merge(values[entry], value);
        }
    }
}
