//! Reads a field file in whichever format it has.

use super::{gmsh, vtk};
use crate::error::Result;
use crate::field::{Array, Source, SourceCell};
use std::io::Read;
use std::path::Path;

/// The file's mesh, and at least those of its arrays that are `wanted`.
pub fn read_source(path: &Path, wanted: &[&str]) -> Result<Source> {
    if !is_gmsh(path) {
        return vtk::read(path, wanted);
    }
    let (drawing, data) = gmsh::read_field_file(path)?;
    let degree = drawing.degree;
    let cells = drawing.cells.into_iter().map(|cell| SourceCell {
        shape: cell.shape,
        degree,
        nodes: cell.nodes,
    });
    let array = |gmsh::Data { name, components, on_cells, values }| Array {
        name,
        components,
        on_cells,
        values,
    };
    Ok(Source {
        points: drawing.points,
        cells: cells.collect(),
        arrays: data.into_iter().map(array).collect(),
    })
}

/// A Gmsh file opens with a section, whose name starts with a dollar.
fn is_gmsh(path: &Path) -> bool {
    let mut start = Vec::new();
    if path.is_file() {
        // The reader that follows reports an unreadable file.
        _ = std::fs::File::open(path).and_then(|file| file.take(64).read_to_end(&mut start));
    }
    start.iter().find(|byte| byte.is_ascii_graphic()) == Some(&b'$')
}
