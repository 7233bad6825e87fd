//! Makes the walls of a plane mesh: loops around its boundary, and runs along its interfaces.

use super::chain::{Edge, runs};
use super::gluing::Gluing;
use super::{Boundary, Facet, Side};
use crate::element::point::{resize, turn};
use rustc_hash::{FxHashMap, FxHashSet};

impl Boundary {
    /// Returns the side of each of the `outer` faces. With their seams glued, they close up.
    pub(super) fn add_loops(
        &mut self,
        outer: &[&Facet],
        gluing: &Gluing,
        corner_angle: f64,
    ) -> FxHashMap<u64, Side> {
        let edges: Vec<Edge> = outer.iter().map(|face| Edge::new(face, 0, gluing)).collect();
        let mut leaving = FxHashMap::<u64, Vec<usize>>::default();
        for (index, edge) in edges.iter().enumerate() {
            leaving.entry(gluing.vertex(edge.vertices[0])).or_default().push(index);
        }
        let chord = |index: usize| resize(edges[index].chord());
        let (mut used, mut sides) = (vec![false; edges.len()], FxHashMap::default());
        for first in 0..edges.len() {
            let (mut chain, mut next) = (Vec::new(), Some(first));
            while let Some(index) = next.filter(|&index| !used[index]) {
                used[index] = true;
                chain.push(&edges[index]);
                // Where the domain touches itself, the sharpest left turn stays with the same cells.
                let leftness = |other: &usize| turn(chord(index), chord(*other));
                let choices =
                    leaving.get(&gluing.vertex(edges[index].vertices[1])).into_iter().flatten();
                next = choices.copied().max_by(|a, b| leftness(a).total_cmp(&leftness(b)));
            }
            if !chain.is_empty() {
                sides.extend(chain.iter().map(|edge| edge.id).zip(self.add_chain(
                    &chain,
                    true,
                    corner_angle,
                )));
            }
        }
        sides
    }

    /// The same for the `inner` faces. A run also ends where it meets one of the `outer` ones.
    pub(super) fn add_interfaces(
        &mut self,
        inner: &[Facet],
        outer: &[Facet],
        corner_angle: f64,
    ) -> FxHashMap<u64, Side> {
        let on_boundary: FxHashSet<u64> =
            outer.iter().flat_map(|face| &face.vertices).copied().collect();
        let mut edges: Vec<Edge> =
            inner.iter().map(|face| Edge::new(face, 0, &Gluing::default())).collect();
        let mut sides = FxHashMap::default();
        for (run, closed) in
            runs(&mut edges, |vertex| vertex, |vertex| on_boundary.contains(&vertex))
        {
            let (chain, known) = (Vec::from_iter(run.iter().map(|&k| &edges[k])), self.walls.len());
            sides.extend(chain.iter().map(|edge| edge.id).zip(self.add_chain(
                &chain,
                closed,
                corner_angle,
            )));
            self.walls[known..].iter_mut().for_each(|wall| wall.set_depth(inner[run[0]].depth));
        }
        sides
    }
}
