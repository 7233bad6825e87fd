//! Which facets of a solid mesh's walls join smoothly. Every other edge of theirs is on a ridge.

use super::chain::{LEAST_CORNER, stands_out};
use super::gluing::Gluing;
use super::surface::along;
use super::{Facet, Groups, Motion};
use crate::element::Point;
use crate::element::point::{angle, dot, minus, plus, unit, vector_product};
use rustc_hash::{FxHashMap, FxHashSet};

/// A facet, and one of its edges or corners.
pub type Slot = (usize, usize);

/// Uneven facets make some turns stand out by chance, but not this many that are joined.
const SHORTEST_CREASE: usize = 5;

/// Joined edges whose turns are gentle, but stand out.
#[derive(Clone, Copy, Default)]
struct Crease {
    edges: usize,
    /// Some turn nearby is not much less than its own.
    is_faint: bool,
    has_loose_end: bool,
    /// It begins where a sharp ridge ends.
    continues_ridge: bool,
}

pub struct Sheets<'a> {
    pub facets: &'a [&'a Facet],
    pub gluing: &'a Gluing,
    /// By facet and edge: the smooth continuation.
    across: Vec<[Option<Slot>; 4]>,
    /// The facets at each edge that is on a ridge.
    pub ridges: Vec<Vec<Slot>>,
}

impl<'a> Sheets<'a> {
    /// The edges with the glued ids `marked` are ridges in any case.
    pub fn new(
        facets: &'a [&'a Facet],
        gluing: &'a Gluing,
        marked: &FxHashSet<u64>,
        corner_angle: f64,
    ) -> Self {
        let mut this =
            Self { facets, gluing, across: vec![[None; 4]; facets.len()], ridges: Vec::new() };
        let mut slots: Vec<(u64, Slot)> =
            this.slots().map(|slot| (this.edge(slot).0, slot)).collect();
        slots.sort_unstable();
        let kind = |(facet, _): Slot| {
            (facets[facet].label, facets[facet].rule, facets[facet].depth.is_some())
        };
        let mut gentle = Vec::new();
        for meeting in slots.chunk_by(|a, b| a.0 == b.0) {
            if let &[(id, a), (_, b)] = meeting
                && kind(a) == kind(b)
                && !marked.contains(&id)
                && let turn = this.turn(a, b).0
                && turn <= corner_angle
            {
                (this.across[a.0][a.1], this.across[b.0][b.1]) = (Some(b), Some(a));
                gentle.extend((turn > LEAST_CORNER).then_some(([a, b], turn)));
            } else {
                this.ridges.push(meeting.iter().map(|slot| slot.1).collect());
            }
        }
        for [a, b] in this.creases(gentle) {
            (this.across[a.0][a.1], this.across[b.0][b.1]) = (None, None);
            this.ridges.push(vec![a, b]);
        }
        this
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<'a> {
        let facets = self.facets.iter().enumerate();
        facets.flat_map(|(index, facet)| (0..facet.vertices.len()).map(move |k| (index, k)))
    }

    pub fn across(&self, (facet, edge): Slot) -> Option<Slot> {
        self.across[facet][edge]
    }

    /// Its glued id, and whether that runs against the facet.
    pub fn edge(&self, (facet, edge): Slot) -> (u64, bool) {
        self.gluing.edge(self.facets[facet].edges[edge])
    }

    /// The glued id at a corner.
    pub fn vertex(&self, (facet, corner): Slot) -> u64 {
        self.gluing.vertex(self.facets[facet].vertices[corner])
    }

    /// The corners at the ends of an edge, in the direction that all its facets agree on.
    pub fn ends(&self, slot @ (facet, edge): Slot) -> [Slot; 2] {
        let [start, end] = self.facets[facet].ends(edge).map(|corner| (facet, corner));
        if self.edge(slot).1 { [end, start] } else { [start, end] }
    }

    pub fn point(&self, (facet, corner): Slot) -> Point<3> {
        self.facets[facet].corners()[corner]
    }

    pub fn chord(&self, slot: Slot) -> Point<3> {
        let [start, end] = self.ends(slot).map(|corner| self.point(corner));
        minus(end, start)
    }

    pub fn edge_rotation(&self, (facet, edge): Slot) -> Motion {
        self.gluing.rotation(1, self.facets[facet].edges[edge].0)
    }

    /// Takes one facet's edge to the same edge of another, which may lie across a seam.
    pub fn jump(&self, from: Slot, to: Slot) -> Motion {
        let rotation = self.edge_rotation(to).after(&self.edge_rotation(from).inverse());
        rotation.taking(self.point(self.ends(from)[0]), self.point(self.ends(to)[0]))
    }

    /// At the middle of an edge: the direction that leaves the facet along its tangent plane, and
    /// the facet's normal.
    pub fn frame(&self, (facet, edge): Slot) -> [Point<3>; 2] {
        let map = &self.facets[facet].map;
        let [start, end] =
            self.facets[facet].ends(edge).map(|corner| map.shape.corner::<2>(corner));
        let slopes = map.at(plus(start, 0.5, minus(end, start))).1;
        let normal = unit(vector_product(slopes[0], slopes[1]));
        [unit(vector_product(along(slopes, minus(end, start)), normal)), normal]
    }

    /// The angle by which the surface turns from one facet to the next, and the directions before
    /// and after.
    pub fn turn(&self, from: Slot, to: Slot) -> (f64, [Point<3>; 2]) {
        let onward = self.jump(to, from).rotate(self.frame(to)[0]).map(|x| -x);
        let leaving = self.frame(from)[0];
        (angle(leaving, onward), [leaving, onward])
    }

    /// Of some edges with their turns, those that are ridges although the turn is gentle.
    fn creases(&self, edges: Vec<([Slot; 2], f64)>) -> Vec<[Slot; 2]> {
        // Each with whether it stands out even from the greatest turn nearby.
        let candidate = |([a, b], turn): ([Slot; 2], f64)| {
            let ([p, q], [r, s]) = (self.turns_beside(a), self.turns_beside(b));
            let above = |nearby| stands_out(turn, nearby, self.facets[a.0].map.degree == 1);
            above([p, q, r, s]).then(|| ([a, b], above([p.max(q).max(r).max(s); 4])))
        };
        let edges: Vec<_> = edges.into_iter().filter_map(candidate).collect();
        let ends = |slot: Slot| self.ends(slot).map(|corner| self.vertex(corner));
        let (mut groups, mut meeting) =
            (Groups::new(edges.len()), FxHashMap::<u64, Vec<usize>>::default());
        for (index, edge) in edges.iter().enumerate() {
            for vertex in ends(edge.0[0]) {
                let known = meeting.entry(vertex).or_default();
                known.push(index);
                groups.unite(known[0], index);
            }
        }
        let mut sharp = FxHashMap::<u64, usize>::default();
        self.ridges
            .iter()
            .flat_map(|ridge| ends(ridge[0]))
            .for_each(|end| *sharp.entry(end).or_default() += 1);
        let mut chains = vec![Crease::default(); edges.len()];
        for (index, (_, is_clear)) in edges.iter().enumerate() {
            let chain = &mut chains[groups.of(index)];
            (chain.edges, chain.is_faint) = (chain.edges + 1, chain.is_faint || !is_clear);
        }
        for (vertex, known) in meeting {
            let chain = &mut chains[groups.of(known[0])];
            chain.has_loose_end |= known.len() == 1 && !sharp.contains_key(&vertex);
            chain.continues_ridge |= sharp.get(&vertex) == Some(&1);
        }
        let is_kept = |&edge: &usize| {
            let Crease { edges, is_faint, has_loose_end, continues_ridge } =
                chains[groups.of(edge)];
            edges >= SHORTEST_CREASE || continues_ridge || !(is_faint || has_loose_end)
        };
        (0..edges.len()).filter(is_kept).map(|edge| edges[edge].0).collect()
    }

    /// The next two turns of the section that runs from an edge's middle squarely into its facet.
    /// Two triangles count as one step.
    fn turns_beside(&self, mut entry: Slot) -> [f64; 2] {
        let mut axis = unit(self.chord(entry));
        // Off the very middle, where the section of a regular mesh would run through vertices.
        let mut origin = plus(self.point(self.ends(entry)[0]), 0.49, self.chord(entry));
        let (mut turns, mut halves) = ([0.0f64; 2], 0);
        while halves < 4 {
            let facet = self.facets[entry.0];
            let is_cut = |&edge: &usize| {
                let [a, b] =
                    facet.ends(edge).map(|k| dot(minus(facet.corners()[k], origin), axis) > 0.0);
                a != b && edge != entry.1
            };
            let exit = (0..facet.vertices.len()).find(is_cut).map(|edge| (entry.0, edge));
            let Some((exit, next)) = exit.and_then(|exit| Some((exit, self.across(exit)?))) else {
                break;
            };
            let [leaving, onward] = self.turn(exit, next).1;
            turns[halves / 2] += dot(vector_product(leaving, onward), axis).clamp(-1.0, 1.0).asin();
            halves += facet.vertices.len() - 2;
            let jump = self.jump(exit, next);
            (entry, origin, axis) = (next, jump.apply(origin), jump.rotate(axis));
        }
        turns.map(f64::abs)
    }

    /// The two edges that leave a corner, in its tangent plane.
    pub fn tangents(&self, (facet, corner): Slot) -> [Point<3>; 2] {
        let (map, count) = (&self.facets[facet].map, self.facets[facet].vertices.len());
        let (at, slopes) = (map.shape.corner(corner), map.at(map.shape.corner(corner)).1);
        [1, count - 1]
            .map(|step| along(slopes, minus(map.shape.corner((corner + step) % count), at)))
    }
}
