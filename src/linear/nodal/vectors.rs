//! Values at the nodes that are the same on any partition.

use crate::mesh::Entities;

/// A number from 0 to 1 that looks random in a node's id, to break ties alike on all ranks.
pub fn scramble(id: u64) -> f64 {
    let mixed = (id + 1).wrapping_mul(0x9E37_79B9_7F4A_7C15);
    ((mixed ^ (mixed >> 29)).wrapping_mul(0xBF58_476D_1CE4_E5B9) >> 12) as f64 / (1u64 << 52) as f64
}

/// The inner product of two vectors `[node, D]`. Collective.
pub fn inner<const D: usize>(nodes: &Entities, a: &[f64], b: &[f64]) -> f64 {
    nodes.halo.comm().sum(crate::linear::vector::dot(&a[..D * nodes.owned], b))
}
