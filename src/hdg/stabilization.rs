//! The stabilisation parameter τ, which has the units of 1/length.

use super::Unknown;
use crate::element::Shape;
use crate::mesh::Mesh;

/// The default for one face of a cell, in a domain whose area is `size` squared.
pub fn default_tau(
    mesh: &Mesh,
    cell: usize,
    face: usize,
    size: f64,
    unknown: Unknown,
    degree: usize,
) -> f64 {
    let across = mesh.chord(cell, face) / mesh.rough_area(cell);
    let _ = degree;
    match (mesh.cells[cell].shape, unknown) {
        // H loses an order of accuracy if τ grows like 1/h.
        (_, Unknown::Potential) => 1.0 / size,
        (Shape::Triangle, Unknown::Displacement) => {
            (1.0 / size).max(crate::knob("TT", 0.01) * across)
        }
        (Shape::Quad, Unknown::Displacement) => crate::knob("TQ", 1.0) * across,
    }
}
