//! Finds the two faces of a crack or a baffle, whose nodes must stay together.

use super::Facet;
use super::gluing::Gluing;
use rstar::{RTree, primitives::GeomWithData};
use rustc_hash::FxHashSet;

/// Twins may miss each other by this fraction of a face.
const MISMATCH: f64 = 1e-6;

/// Glues the faces that lie back to back. Returns the other vertices that coincide, which can
/// stay together only by not moving.
pub fn glue(faces: &[&Facet], gluing: &mut Gluing) -> Vec<u64> {
    let corners = faces.iter().flat_map(|&face| {
        face.corners()
            .iter()
            .zip(&face.vertices)
            .map(move |(&x, &id)| GeomWithData::new(x, (face, id)))
    });
    let tree = RTree::bulk_load(corners.collect());
    let (mut lone, mut joined) = (FxHashSet::default(), FxHashSet::<u64>::default());
    for &face in faces {
        let allowed = MISMATCH * face.lengths().fold(f64::MAX, f64::min);
        for (&x, &vertex) in face.corners().iter().zip(&face.vertices) {
            let near = tree.locate_within_distance(x, allowed * allowed).map(|found| found.data);
            for (other, _) in near.filter(|other| other.1 != vertex) {
                lone.insert(vertex);
                if let Some(first) = other.faces(face.corners(), allowed) {
                    gluing.join(face, other, first);
                    joined.extend(&face.vertices);
                }
            }
        }
    }
    lone.difference(&joined).copied().collect()
}
