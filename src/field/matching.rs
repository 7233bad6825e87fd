//! Finds the cells or faces that have the same corners, on whichever ranks they are.

use crate::element::Point;
use crate::parallel::{Comm, Mail};
use rustc_hash::FxHashMap;
use std::hash::{DefaultHasher, Hasher};

/// So long that two different sets of corners do not share one by chance.
pub type Key = [u32; 4];

/// The same for any order of the `corners`, and however often one repeats.
pub fn key_of<const D: usize>(corners: impl Iterator<Item = Point<D>>) -> Key {
    // Adding zero turns -0 into 0.
    let mut bits: Vec<_> = corners.map(|corner| corner.map(|x| (x + 0.0).to_bits())).collect();
    bits.sort_unstable();
    bits.dedup();
    let mut hasher = DefaultHasher::new();
    hasher.write(bytemuck::cast_slice(&bits));
    let first = hasher.finish();
    hasher.write_u8(0);
    bytemuck::cast([first, hasher.finish()])
}

/// For each of this rank's `entries`, the least value of the others with its key. Collective.
pub fn partners(comm: Comm, entries: impl Iterator<Item = (Key, u32)>) -> Vec<Option<u32>> {
    const NONE: u32 = u32::MAX;
    let (mut questions, mut brokers) = (Mail::<[u32; 5]>::new(), Vec::new());
    for ([a, b, c, d], value) in entries {
        brokers.push(a % comm.size() as u32);
        questions.entry(a as usize % comm.size()).or_default().push([a, b, c, d, value]);
    }
    let questions = comm.exchange(questions);
    let mut least = FxHashMap::<Key, [u32; 2]>::default();
    for &[key @ .., value] in questions.values().flatten() {
        let two = least.entry(key).or_insert([NONE; 2]);
        *two = [two[0].min(value), two[1].min(two[0].max(value))];
    }
    let answer = |&[key @ .., value]: &[u32; 5]| least[&key][usize::from(least[&key][0] == value)];
    let answers = questions.iter().map(|(&rank, asked)| (rank, asked.iter().map(answer).collect()));
    let mut answers: FxHashMap<_, _> = comm
        .exchange(answers.collect())
        .into_iter()
        .map(|(rank, values)| (rank as u32, values.into_iter()))
        .collect();
    brokers
        .into_iter()
        .map(|broker| answers.get_mut(&broker)?.next().filter(|&value| value != NONE))
        .collect()
}
