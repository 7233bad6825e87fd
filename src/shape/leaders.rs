//! Ties each node near a wall to the wall's node that is nearest through the mesh, its leader.
//!
//! A step along a curved wall leaves it by far more than a wall layer's height. When a leader is
//! put back on its wall the stack above it follows, and so moves as one column. In space a stack may
//! stand on a ridge and lie in a patch, such as a plane of symmetry, so patches follow ridges alike.

use super::Problem;
use crate::element::Vector;
use crate::linear::nodal::{Pattern, scramble};
use crate::parallel::Halo;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

/// A correction of this fraction of the way to the next follower is not passed on.
const BEARABLE: f64 = 0.03;

pub struct Leaders {
    /// Joins the ranks that have a leader or any of its followers.
    halo: Halo,
    count: usize,
    /// Of each one that this rank owns: its index among the leaders, its node, and the correction
    /// that its own cells can bear.
    own: Vec<(usize, usize, f64)>,
    /// A node, its leader's index, and how much of the leader's correction it takes.
    followers: Vec<(usize, usize, f64)>,
}

/// The shortest known way from a node to a leader.
#[derive(Clone, Copy, Serialize, Deserialize)]
struct Way {
    length: f64,
    leader: u64,
    /// The length at which the leader's correction has faded away.
    reach: f64,
}

impl Leaders {
    /// `role` compares a node's freedom to that of the followers. Those with less are leaders.
    /// Collective.
    pub fn new<const D: usize>(problem: &Problem<D>, role: impl Fn(usize) -> Ordering) -> Self {
        let ((ways, spacings), nodes) = (shortest_ways(problem, &role), &problem.nodes);
        let (mut index, mut own, mut followers) = (FxHashMap::default(), Vec::new(), Vec::new());
        for (node, way) in ways.iter().enumerate().filter(|(_, way)| way.length < way.reach) {
            let next = index.len();
            let leader = *index.entry(way.leader).or_insert(next);
            match role(node) {
                Ordering::Equal => {
                    followers.push((node, leader, (1.0 - way.length / way.reach).powi(2)))
                }
                _ if node < nodes.owned && way.leader == nodes.ids[node] => {
                    own.push((leader, node, BEARABLE * spacings[node]))
                }
                _ => {}
            }
        }
        let halo = Halo::new(nodes.halo.comm(), index.iter().map(|(&id, &k)| (k as u32, id)));
        Self { halo, count: index.len(), own, followers }
    }

    /// Moves the followers by their leaders' corrections. Collective.
    pub fn carry<const D: usize>(&self, corrections: &[Vector<D>], displacement: &mut [Vector<D>]) {
        let mut shared = vec![[0.0; D]; self.count];
        for &(leader, node, bearable) in &self.own {
            let correction = corrections[node];
            shared[leader] = (correction * (1.0 - bearable / correction.norm()).max(0.0)).into();
        }
        self.halo.sum(shared.as_flattened_mut(), D);
        for &(node, leader, share) in &self.followers {
            displacement[node] += Vector::from(shared[leader]) * share;
        }
    }
}

/// Dijkstra's method on each rank, repeated until the ranks agree. Also gives the distance from
/// each leader to the next follower.
fn shortest_ways<const D: usize>(
    problem: &Problem<D>,
    role: impl Fn(usize) -> Ordering,
) -> (Vec<Way>, Vec<f64>) {
    let (nodes, connectivity) = (&problem.nodes, &problem.connectivity);
    let of_cell = |cell: usize, row: &mut Vec<u32>| {
        row.extend(&connectivity[problem.cells[cell].nodes.clone()])
    };
    let cells_at = Pattern::new(problem.cells.len(), of_cell).transposed(nodes.ids.len()).0;
    let neighbours = |node: usize| {
        cells_at.row(node).iter().flat_map(move |&cell| {
            let copies = problem.cells[cell as usize].nodes.clone();
            let own =
                copies.clone().find(|&k| connectivity[k] as usize == node).expect("its own cell");
            copies.map(move |k| {
                (connectivity[k] as usize, (problem.background[k] - problem.background[own]).norm())
            })
        })
    };
    let is_leader = |node: usize| role(node).is_lt();
    let follows = |next: &(usize, f64)| role(next.0).is_eq();
    let reach = |node| {
        if is_leader(node) { neighbours(node).fold(0.0, |far, next| next.1.max(far)) } else { 0.0 }
    };
    let mut reaches: Vec<f64> = (0..nodes.ids.len()).map(reach).collect();
    nodes.halo.max(&mut reaches, 1);
    let spacing = |node: usize| {
        let others = is_leader(node).then(|| neighbours(node).filter(follows));
        others.into_iter().flatten().fold(f64::INFINITY, |near, next| next.1.min(near))
    };
    let mut spacings: Vec<f64> = (0..reaches.len()).map(spacing).collect();
    nodes.halo.combine(&mut spacings, 1, f64::min, |_| ());

    let mut ways = vec![Way { length: f64::INFINITY, leader: 0, reach: 0.0 }; reaches.len()];
    let start = |node: usize| {
        let (leader, reach) = (nodes.ids[node], reaches[node]);
        // A head start that looks random decides between leaders that are equally near.
        (node, Way { length: 1e-9 * reach * scramble(leader), leader, reach })
    };
    let mut offers: Vec<(usize, Way)> =
        (0..ways.len()).filter(|&node| is_leader(node)).map(start).collect();
    while nodes.halo.comm().any(!offers.is_empty()) {
        let mut queue = BinaryHeap::new();
        loop {
            for (node, way) in offers.drain(..) {
                if way.length < ways[node].length {
                    ways[node] = way;
                    queue.push(Reverse((way.length.to_bits(), node)));
                }
            }
            let Some(Reverse((length, node))) = queue.pop() else { break };
            let way = ways[node];
            if length == way.length.to_bits() && way.length < way.reach {
                let onward = neighbours(node).filter(follows);
                offers.extend(
                    onward.map(|(next, edge)| (next, Way { length: way.length + edge, ..way })),
                );
            }
        }
        offers = nodes.halo.share(|node| ways[node]);
        offers.retain(|&(node, way)| way.length < ways[node].length);
    }
    (ways, spacings)
}
