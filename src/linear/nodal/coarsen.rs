//! Chooses the nodes of the next coarser level, and interpolates from them.
//!
//! Only short edges count, so a stack of thin cells is first coarsened across its layers. The
//! weights reproduce linear functions, and so every rigid motion and uniform strain.

use super::{Pattern, scramble};
use crate::element::{Matrix, Vector};
use crate::mesh::Entities;
use rustc_hash::FxHashMap;

/// An edge is strong up to this many times the mean of the shortest edges at its two ends.
const STRONG: f64 = 2.13;

/// A coarser level must have at most this fraction of the nodes.
const MOST_KEPT: f64 = 0.7;

/// Keeps the weights tame where the coarse nodes lie nearly in a line.
const RIDGE: f64 = 1e-3;

/// A level's nodes and where they are.
pub struct Cloud<'a, const D: usize> {
    pub nodes: &'a Entities,
    pub positions: &'a [Vector<D>],
    /// Those that are held or slide. The coarse level prefers them, as it must know of the walls.
    pub constrained: &'a [bool],
}

pub struct Interpolation<const D: usize> {
    pub coarse: Entities,
    pub positions: Vec<Vector<D>>,
    /// `[fine node, coarse node]`
    pub pattern: Pattern,
    pub weights: Vec<f64>,
    /// The fine and the coarse index of each coarse node that this rank owns as a fine one.
    pub kept: Vec<(u32, u32)>,
}

/// A coarse node's id and position.
type Source<const D: usize> = (u64, Vector<D>);

impl<const D: usize> Cloud<'_, D> {
    /// Nothing if the nodes have too few edges left to merge along. Collective.
    pub fn coarsen(&self, edges: &Pattern) -> Option<Interpolation<D>> {
        let (comm, owned) = (self.nodes.halo.comm(), self.nodes.owned);
        let most = MOST_KEPT * comm.sum(owned) as f64;
        (0..12).find_map(|attempt| {
            let strong = self.strong_edges(edges, STRONG * 1.6f64.powi(attempt));
            let is_coarse = self.independent_set(&strong);
            let kept = comm.sum(is_coarse[..owned].iter().filter(|&&coarse| coarse).count());
            (kept as f64 <= most).then(|| self.interpolation(&strong, &is_coarse))
        })
    }

    fn distance(&self, a: usize, b: u32) -> f64 {
        (self.positions[a] - self.positions[b as usize]).norm()
    }

    fn strong_edges(&self, edges: &Pattern, ratio: f64) -> Pattern {
        let others = |i: usize| edges.row(i).iter().copied().filter(move |&j| j as usize != i);
        let shortest = |i| others(i).map(|j| self.distance(i, j)).fold(f64::INFINITY, f64::min);
        let mut shortest: Vec<f64> = (0..edges.rows()).map(shortest).collect();
        self.nodes.halo.combine(&mut shortest, 1, f64::min, |_| ());
        Pattern::new(edges.rows(), |i, columns| {
            let reach = |j: u32| ratio * (shortest[i] * shortest[j as usize]).sqrt();
            columns.extend(others(i).filter(|&j| self.distance(i, j) <= reach(j)))
        })
    }

    /// Luby's method, with priorities from the ids.
    fn independent_set(&self, strong: &Pattern) -> Vec<bool> {
        const CHOSEN: f64 = 3.0;
        const DROPPED: f64 = -1.0;
        let priority = |(&id, &constrained)| scramble(id) + f64::from(constrained);
        let mut states: Vec<f64> =
            self.nodes.ids.iter().zip(self.constrained).map(priority).collect();
        let is_open = |state: f64| state != CHOSEN && state != DROPPED;
        while self.nodes.halo.comm().any(states.iter().any(|&state| is_open(state))) {
            let highest = |i: usize| {
                let rivals = if is_open(states[i]) { strong.row(i) } else { &[] };
                rivals.iter().map(|&j| states[j as usize]).fold(DROPPED, f64::max)
            };
            let mut rivals: Vec<f64> = (0..states.len()).map(highest).collect();
            self.nodes.halo.max(&mut rivals, 1);
            for (state, rival) in states.iter_mut().zip(rivals).filter(|pair| is_open(*pair.0)) {
                if rival == CHOSEN {
                    *state = DROPPED;
                } else if *state >= rival {
                    *state = CHOSEN;
                }
            }
        }
        states.into_iter().map(|state| state == CHOSEN).collect()
    }

    /// Adds the sources that other ranks have for each node, and keeps the nearest.
    fn complete(&self, lists: &mut [Vec<Source<D>>]) {
        let record = |(id, position): &Source<D>| (*id, position.as_slice().to_vec());
        let received =
            self.nodes.halo.share(|node| lists[node].iter().map(record).collect::<Vec<_>>());
        for (node, sources) in received {
            lists[node].extend(sources.into_iter().map(|(id, at)| (id, Vector::from_iterator(at))));
        }
        for (list, position) in lists.iter_mut().zip(self.positions) {
            let farness = |(id, at): &Source<D>| {
                (at - position).norm_squared() * (1.0 + 1e-2 * scramble(*id))
            };
            list.sort_unstable_by(|a, b| farness(a).total_cmp(&farness(b)));
            list.dedup_by_key(|source| source.0);
            list.truncate(2 * D);
        }
    }

    fn interpolation(&self, strong: &Pattern, is_coarse: &[bool]) -> Interpolation<D> {
        let source = |node: usize| (self.nodes.ids[node], self.positions[node]);
        let mut lists: Vec<Vec<Source<D>>> = (0..is_coarse.len())
            .map(|node| is_coarse[node].then(|| source(node)).into_iter().collect())
            .collect();
        for _hop in 0..2 {
            let widened = |i: usize| {
                let beside = if is_coarse[i] { &[] } else { strong.row(i) };
                let theirs = beside.iter().flat_map(|&j| &lists[j as usize]);
                theirs.chain(&lists[i]).copied().collect()
            };
            lists = (0..lists.len()).map(widened).collect();
            self.complete(&mut lists);
        }

        let (mut index, mut sources) = (FxHashMap::default(), Vec::new());
        let (mut columns, mut weights, mut starts) = (Vec::new(), Vec::new(), vec![0]);
        for (list, &position) in lists.iter().zip(self.positions) {
            for (&source, weight) in list.iter().zip(linear_weights(list, position)) {
                columns.push(*index.entry(source.0).or_insert_with(|| {
                    sources.push(source);
                    sources.len() as u32 - 1
                }));
                weights.push(weight);
            }
            starts.push(columns.len());
        }
        let (ids, all) = (sources.iter().map(|source| source.0), 0..sources.len() as u32);
        let coarse =
            Entities::new(self.nodes.halo.comm(), ids.collect(), all.collect(), &mut columns);
        let pattern =
            Pattern::new(lists.len(), |i, row| row.extend(&columns[starts[i]..starts[i + 1]]));
        let mut sorted = vec![0.0; weights.len()];
        for row in 0..lists.len() {
            for k in starts[row]..starts[row + 1] {
                sorted[pattern.find(row, columns[k])] = weights[k];
            }
        }
        let kept = (0..self.nodes.owned).filter(|&node| is_coarse[node]);
        Interpolation {
            positions: coarse.ids.iter().map(|id| sources[index[id] as usize].1).collect(),
            kept: kept.map(|node| (node as u32, columns[starts[node]])).collect(),
            coarse,
            pattern,
            weights: sorted,
        }
    }
}

/// Weights for as few of the nearest `sources` as give a linear function its value at `x`.
fn linear_weights<const D: usize>(sources: &[Source<D>], x: Vector<D>) -> Vec<f64> {
    let nearest = (sources[0].1 - x).norm();
    let (mut best, mut least) = (vec![1.0], 1.0);
    for count in (2..=sources.len()).take_while(|_| nearest > 0.0) {
        let offsets = || sources[..count].iter().map(|source| (source.1 - x) / nearest);
        let total: f64 = offsets().map(|offset| 1.0 / offset.norm_squared()).sum();
        let shares = || offsets().map(|offset| (1.0 / (offset.norm_squared() * total), offset));
        let centre: Vector<D> = shares().map(|(share, offset)| offset * share).sum();
        let spread: Matrix<D> =
            shares().map(|(share, at)| (at - centre) * (at - centre).transpose() * share).sum();
        let ridge = Matrix::identity() * (RIDGE * spread.trace());
        let slope = -(spread + ridge).try_inverse().unwrap_or_else(Matrix::zeros) * centre;
        let weights: Vec<f64> =
            shares().map(|(share, offset)| share * (1.0 + slope.dot(&(offset - centre)))).collect();
        let miss: Vector<D> =
            offsets().zip(&weights).map(|(offset, weight)| offset * *weight).sum();
        let excess = weights.iter().map(|weight| weight.abs()).sum::<f64>() - 1.0;
        // A further source has to earn the fill that it brings.
        let flaw = miss.norm() + 0.23 * excess;
        if flaw < least - 0.047 {
            (best, least) = (weights, flaw);
        }
    }
    best
}
