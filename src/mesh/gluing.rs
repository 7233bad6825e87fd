//! Makes one of the vertices, edges and faces of periodic partners and of twins.

use super::{Facet, Motion, Numbers};
use crate::element::Shape;
use rustc_hash::{FxHashMap, FxHashSet};

/// The numbers that glued entities take from their partners.
#[derive(Default)]
pub struct Gluing {
    vertices: FxHashMap<u64, u64>,
    /// A partner, and whether the two edges' own directions are opposed.
    edges: FxHashMap<u64, (u64, bool)>,
    /// The partner, and the face's orientation as that.
    faces: FxHashMap<u64, (u64, u8)>,
    /// By dimension, of the entities that are rotated copies of their partners.
    pub rotations: [FxHashMap<u64, Motion>; 3],
    /// The edges that are their own partners, as on the axis of a rotation.
    pub hinges: FxHashSet<u64>,
}

impl Gluing {
    pub fn vertex(&self, mut id: u64) -> u64 {
        while let Some(&lower) = self.vertices.get(&id) {
            id = lower;
        }
        id
    }

    /// With whether it runs against this direction.
    pub fn edge(&self, (mut id, mut is_reversed): (u64, bool)) -> (u64, bool) {
        while let Some(&(lower, is_opposed)) = self.edges.get(&id) {
            (id, is_reversed) = (lower, is_reversed ^ is_opposed);
        }
        (id, is_reversed)
    }

    pub fn apply(&self, shape: Shape, mut numbers: Numbers) -> Numbers {
        if !self.faces.is_empty() {
            numbers.ids[..shape.corner_count()].iter_mut().for_each(|id| *id = self.vertex(*id));
            for edge in shape.parts(1).filter(|_| shape.dimension() == 3) {
                let (id, is_reversed) =
                    self.edge((numbers.ids[edge.slot], numbers.orientations[edge.slot] == 1));
                numbers.set(&edge, (id, is_reversed.into()));
            }
            for face in shape.parts(shape.dimension() - 1) {
                if let Some(&partner) = self.faces.get(&numbers.ids[face.slot]) {
                    numbers.set(&face, partner);
                }
            }
        }
        numbers
    }

    pub fn face_count(&self) -> usize {
        self.faces.len()
    }

    /// Takes the displacement that an entity shares with its partners into its own.
    pub fn rotation(&self, dimension: usize, id: u64) -> Motion {
        self.rotations[dimension].get(&id).copied().unwrap_or_default()
    }

    /// Corner 0 of `a` meets corner `first` of `b`. Both look outward, so they run opposite ways.
    pub fn join(&mut self, a: &Facet, b: &Facet, first: usize) {
        if b.id > a.id {
            return self.join(b, a, first);
        }
        for (k, &vertex) in a.vertices.iter().enumerate() {
            let (a, b) = (self.vertex(vertex), self.vertex(b.vertices[b.facing(first, k)]));
            if a != b {
                self.vertices.insert(a.max(b), a.min(b));
            }
        }
        for (k, &edge) in a.edges.iter().enumerate() {
            let partner = b.edges[b.facing(first, a.ends(k)[1])];
            self.hinges.extend((edge.0 == partner.0).then_some(edge.0));
            let (a, b) = (self.edge(edge), self.edge(partner));
            if a.0 != b.0 {
                self.edges.insert(a.0.max(b.0), (a.0.min(b.0), a.1 == b.1));
            }
        }
        let order: Vec<usize> = b.map.shape.whole().oriented(b.orientation).corners().collect();
        let orientation = a.map.shape.whole().orientation_to(&order, |k| b.facing(first, k));
        self.faces.insert(a.id, (b.id, orientation.expect("a symmetry of the face")));
    }
}
