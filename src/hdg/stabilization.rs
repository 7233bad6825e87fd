//! The stabilisation parameter τ, which has the units of 1/length.

use super::Unknown;
use crate::element::Shape;
use crate::mesh::Mesh;

/// The default for one face of a cell, in a domain whose area is `size` squared.
pub fn default_tau(mesh: &Mesh, cell: usize, face: usize, size: f64, unknown: Unknown) -> f64 {
    let across = mesh.face_area(cell, face) / mesh.rough_volume(cell);
    match (unknown, mesh.cells[cell].shape) {
        // H loses an order of accuracy if τ grows like 1/h.
        (Unknown::Potential, _) => 1.0 / size,
        // A mesh needs only q. Triangles give a better one with a small τ, but thin curved ones
        // are unstable with none to speak of.
        (Unknown::Displacement, Shape::Triangle) => (0.1 * across).max(1.0 / size),
        (Unknown::Displacement, _) => across,
    }
}
