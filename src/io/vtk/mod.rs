//! Reads fields from the two formats in which VTK stores an unstructured grid.

mod encoding;
mod hdf;
mod order;
mod piece;
#[cfg(test)]
mod tests;
mod xml;

pub use order::node_order;
#[cfg(fuzzing)]
pub use xml::read_vtu;

use crate::error::{Error, Result, refuse};
use crate::field::Source;
use std::fs::File;
use std::io::Read;
use std::path::Path;

const HDF5_SIGNATURE: &[u8] = b"\x89HDF\r\n\x1a\n";

/// Deflate packs at most this many bytes into one.
const MAX_COMPRESSION: usize = 1032;

/// The mesh and the `wanted` arrays of a VTU or VTKHDF file. Errors name the file.
pub fn read(path: &Path, wanted: &[&str]) -> Result<Source> {
    read_either(path, wanted).map_err(|error| error.about(path.display()))
}

fn read_either(path: &Path, wanted: &[&str]) -> Result<Source> {
    let unreadable = |error| Error::Input(format!("cannot be read: {error}"));
    let metadata = path.metadata().map_err(unreadable)?;
    if !metadata.is_file() {
        refuse!("is not a regular file; name a .vtu or .vtkhdf file");
    }
    let (mut file, mut bytes) = (File::open(path).map_err(unreadable)?, Vec::new());
    file.by_ref().take(HDF5_SIGNATURE.len() as u64).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes == HDF5_SIGNATURE {
        return hdf::read_vtkhdf(path, metadata.len() as usize, wanted);
    }
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    xml::read_vtu(&bytes, wanted)
}
