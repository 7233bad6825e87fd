//! Recognises a solid mesh that is one cell thick, as solvers without a plane mode take it.

use super::congruence::Sides;
use super::gluing::Gluing;
use super::{Facet, Groups};
use crate::element::point::{angle, distance, dot, length};
use rustc_hash::{FxHashMap, FxHashSet};

/// Normals and directions that differ by less than this are the same.
const PARALLEL: f64 = 1e-4;

/// For each glued vertex of such a mesh, the lowest of those straight across from it. The mesh has
/// this many `vertices`.
pub fn columns(outer: &[Facet], gluing: &Gluing, vertices: u64) -> FxHashMap<u64, u64> {
    let on_boundary: FxHashSet<u64> =
        outer.iter().flat_map(|face| &face.vertices).copied().collect();
    if on_boundary.len() as u64 != vertices {
        return FxHashMap::default();
    }
    let mut groups = None;
    // Every vertex lies on one of the two caps, so a facet at any one gives their normal.
    for normal in outer.iter().filter(|face| face.vertices.contains(&0)).map(Facet::normal) {
        let cap =
            |normal| outer.iter().filter(|face| angle(face.normal(), normal) < PARALLEL).collect();
        let caps = Sides::new([cap(normal.map(|x| -x)), cap(normal)]);
        let on_caps: FxHashSet<&u64> =
            caps.faces.iter().flatten().flat_map(|face| &face.vertices).collect();
        let Some((motion, partners)) = caps.shift().filter(|_| on_caps.len() == on_boundary.len())
        else {
            continue;
        };
        let is_level = |face: &&Facet| {
            let [a, b] = [face, &caps.faces[0][0]].map(|face| face.centre());
            (dot(a, normal) - dot(b, normal)).abs()
                <= PARALLEL * (distance(a, b) + length(motion.shift))
        };
        if !caps.faces[0].iter().all(is_level) {
            continue;
        }
        let groups = groups.get_or_insert_with(|| Groups::new(vertices as usize));
        for (face, (other, first)) in caps.faces[0].iter().zip(partners) {
            let other = caps.faces[1][other];
            for (k, &vertex) in face.vertices.iter().enumerate() {
                let [a, b] =
                    [vertex, other.vertices[other.facing(first, k)]].map(|id| gluing.vertex(id));
                groups.unite(a as usize, b as usize);
            }
        }
    }
    let lowest =
        |mut groups: Groups| (0..vertices).map(|id| (id, groups.of(id as usize) as u64)).collect();
    groups.map(lowest).unwrap_or_default()
}
