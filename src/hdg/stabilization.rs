//! The stabilisation parameter τ, which has the units of 1/length.

use super::equation::Unknown;
use crate::element::Shape;

/// The default for a face whose area is `across` times its cell's volume, in a domain of width
/// `size`.
pub fn default_tau(shape: Shape, across: f64, size: f64, unknown: Unknown) -> f64 {
    match unknown {
        // H loses an order of accuracy if τ grows like 1/h.
        Unknown::Potential => 1.0 / size,
        // A mesh needs only q. Simplices give a better one with a small τ, but thin curved ones
        // are unstable with none to speak of.
        Unknown::Displacement if shape.is_simplex() => (0.1 * across).max(1.0 / size),
        Unknown::Displacement => across,
    }
}
