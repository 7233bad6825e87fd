//! Reads a field file in whichever format it has.

use super::request::{Request, Step};
use super::vtk::{self, Assembly};
use super::{gmsh, input, su2, xdmf, xml};
use crate::error::{Result, refuse};
use crate::field::Source;
use std::path::Path;

/// The file's mesh, and the arrays that are asked for. Errors name the file.
pub fn read_source<const D: usize>(path: &Path, request: &Request) -> Result<(Source<D>, Step)> {
    read(path, request).map_err(|error| error.about(path.display()))
}

fn read<const D: usize>(path: &Path, request: &Request) -> Result<(Source<D>, Step)> {
    let head = input::head(path)?;
    if head.trim_ascii_start().starts_with(b"$") {
        return gmsh::parse_fields(&input::load(path)?, &path.display().to_string(), request);
    } else if head.starts_with(&su2::BINARY_RESTART) {
        refuse!(
            "is a binary SU2 restart; add RESTART_ASCII or PARAVIEW to SU2's OUTPUT_FILES, and \
             name the .csv or .vtu file"
        );
    }
    let mut assembly = Assembly::new(D);
    let step = match xml::root(&head) {
        Some(root) if root.name == "Xdmf" => xdmf::read(path, request, &mut assembly)?,
        _ => vtk::read(path, request, &mut assembly)?,
    };
    Ok((assembly.finish()?, step))
}
