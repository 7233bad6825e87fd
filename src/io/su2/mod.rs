//! SU2's native ASCII meshes.
//!
//! A mesh that keeps its cells is written as its own input with other coordinates. Any other is
//! written anew, with each vertex under its global id.

mod lines;
mod mesh;
mod restart;
mod write;

pub use mesh::MeshFile;
pub use restart::{BINARY_RESTART, Restart, gather_cells, is_restart};
pub use write::{Markers, Vertices, rewrite, write};

use super::input;
use std::path::Path;

/// By its name, or else by its first line. The reader that follows reports an unreadable file.
pub fn is_mesh(path: &Path) -> bool {
    let starts_with_keyword = |head: Vec<u8>| {
        let keyword = lines::Lines::new(&head).next().and_then(|line| line.keyword());
        keyword.is_some_and(|(key, _)| {
            ["NDIME", "NPOIN", "NELEM", "NMARK", "NZONE", "IZONE"].contains(&key.as_str())
        })
    };
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("su2"))
        || input::head(path).is_ok_and(starts_with_keyword)
}
