//! Finds the two faces of a crack or a baffle, whose nodes must stay together.

use super::chain::OuterFace;
use super::periodic::Gluing;
use crate::element::point::distance;
use rstar::{RTree, primitives::GeomWithData};
use rustc_hash::FxHashSet;

/// Twins may miss each other by this fraction of a face.
const MISMATCH: f64 = 1e-6;

/// Glues the faces that lie back to back. Returns the other vertices that coincide, which can
/// stay together only by not moving.
pub fn glue(faces: &[&OuterFace], gluing: &mut Gluing) -> Vec<u64> {
    let ends = faces.iter().map(|&face| GeomWithData::new(face.ends()[1], face));
    let tree = RTree::bulk_load(ends.collect());
    let (mut lone, mut joined) = (FxHashSet::default(), FxHashSet::default());
    for &face in faces {
        let [start, end] = face.ends();
        let allowed = MISMATCH * distance(start, end);
        for other in tree.locate_within_distance(start, allowed * allowed).map(|found| found.data) {
            if distance(other.ends()[0], end) <= allowed {
                gluing.join(face, other);
                joined.extend(face.vertices);
            } else if other.vertices[1] != face.vertices[0] {
                lone.insert(face.vertices[0]);
            }
        }
    }
    lone.difference(&joined).copied().collect()
}
