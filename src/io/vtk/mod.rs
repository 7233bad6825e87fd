//! Reads fields from VTK's formats: VTU and its collections, legacy files, and VTKHDF.

mod assembly;
mod cells;
mod collection;
mod encoding;
mod hdf;
mod legacy;
mod order;
mod piece;
#[cfg(test)]
mod tests;
mod xml;

pub use assembly::Assembly;
pub use encoding::{Number, ascii};
pub use order::{cell_type, node_order};
pub use piece::{Piece, whole};

use super::request::{Request, Step};
use super::{hdf5_input, input};
use crate::error::Result;
use collection::Kind;
use std::path::Path;

/// Adds the file's cells and the arrays that are asked for to the `assembly`.
pub fn read(path: &Path, request: &Request, assembly: &mut Assembly) -> Result<Step> {
    read_within(None, path, request, assembly)
}

fn read_within(
    parent: Option<Kind>,
    path: &Path,
    request: &Request,
    assembly: &mut Assembly,
) -> Result<Step> {
    let head = input::head(path)?;
    if head.starts_with(hdf5_input::SIGNATURE) {
        hdf::read_vtkhdf(path, request, assembly)
    } else if legacy::is_legacy(&head) {
        legacy::read_legacy(&input::load(path)?, request, assembly)
    } else if let Some(kind) = Kind::of(&head) {
        let (parts, step) = collection::parts(path, kind, parent, request)?;
        let is_part = request.is_part || parts.len() > 1;
        let request = Request { is_part, step: step.map_or(request.step, |_| -1), ..*request };
        if parts.is_empty() {
            return Err(input::damaged("it lists no files"));
        }
        let mut inner = Step::default();
        for part in &parts[assembly.share(parts.len())] {
            let read = read_within(Some(kind), part, &request, assembly);
            inner = read.map_err(|error| error.about(part.display()))?;
        }
        Ok(step.unwrap_or(inner))
    } else {
        xml::read_vtu(&input::load(path)?, request, assembly)
    }
}
