//! How much memory a job will take, and has taken.

use crate::element::Shape;
use crate::mesh::Counts;

/// The program and its libraries, on each rank.
pub const RANK_BYTES: f64 = 50e6;

/// Krylov vectors in use in a typical solve, and the solver's other vectors, in two dimensions and
/// in three.
const TRACE_VECTORS: [usize; 2] = [45, 20];

/// The peak over all ranks together, in bytes.
pub fn estimate(counts: &Counts, degree: usize, ranks: usize, fixed_point: bool) -> f64 {
    let per_cell = |shape: Shape| {
        let (n, corners, dimension) =
            (shape.node_count(degree), shape.corner_count(), shape.dimension());
        let m: usize = shape.parts(dimension - 1).map(|face| face.shape.node_count(degree)).sum();
        // Larger hexahedra keep only the cell's blocks. Solids keep all in half the bits, and the plane
        // those of the cell, at low degrees.
        let is_formed = shape != Shape::Hexahedron || degree == 1;
        let (of_cell, of_faces) =
            (n * (n + m) + m * corners, if is_formed { n * m + m * m } else { 0 });
        let bytes = |is_half: bool| if is_half || dimension == 3 { 2 } else { 4 };
        let blocks = bytes(degree <= 3) * of_cell + bytes(false) * of_faces;
        let states = 8 * (n + m) * if fixed_point { 22 } else { 6 };
        let trace = 4 * m * (TRACE_VECTORS[dimension - 2] + 4 * m / shape.face_count() / dimension);
        let (geometry, coarse) = (400 + 12 * dimension * n, 350 * (corners - dimension));
        blocks + states + trace + geometry + coarse
    };
    counts.before(counts.cells(), per_cell) as f64 + ranks as f64 * RANK_BYTES
}

/// The same if all cells are optimised, which is after the transport has let go of its memory.
pub fn estimate_optimization(counts: &Counts, degree: usize, ranks: usize) -> f64 {
    // The matrix and the multigrid's levels; and the mesh and its measures.
    let per_pair = if counts.dimension() == 2 { 100 } else { 110 };
    let per_cell = |shape: Shape| per_pair * shape.node_count(degree).pow(2) + 700;
    counts.before(counts.cells(), per_cell) as f64 + ranks as f64 * RANK_BYTES
}

/// This process's peak resident size, in bytes.
pub fn peak() -> f64 {
    // The usual getrusage would count the launcher that this process was forked from.
    kilobytes("/proc/self/status", "VmHWM:").unwrap_or(0.0)
}

/// This machine's memory in bytes, if it says.
pub fn installed() -> Option<f64> {
    kilobytes("/proc/meminfo", "MemTotal:")
}

fn kilobytes(file: &str, key: &str) -> Option<f64> {
    let text = std::fs::read_to_string(file).ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix(key))?;
    Some(1024.0 * line.split_whitespace().next()?.parse::<f64>().ok()?)
}

pub fn readable(bytes: f64) -> String {
    if bytes < 1e9 { format!("{:.0} MB", bytes / 1e6) } else { format!("{:.1} GB", bytes / 1e9) }
}
