//! Reads a field file in whichever format it has.

use super::request::{Request, Step};
use super::vtk::{self, Assembly};
use super::{gmsh, input, su2, xdmf, xml};
use crate::error::{Result, refuse};
use crate::field::Source;
use crate::parallel::Comm;
use std::path::Path;

/// This rank's part of the file's mesh and of the arrays that are asked for. The ranks share out the
/// pieces of a file that has several; rank 0 reads any other. Errors name the file. Collective.
pub fn read_source<const D: usize>(
    comm: Comm,
    path: &Path,
    request: &Request,
) -> Result<(Source<D>, Step)> {
    read(comm, path, request).map_err(|error| error.about(path.display()))
}

fn read<const D: usize>(comm: Comm, path: &Path, request: &Request) -> Result<(Source<D>, Step)> {
    let format = comm.broadcast(0, comm.on_root(|| Format::of(path))?);
    if format == Format::Gmsh {
        let parse =
            || gmsh::parse_fields(&input::load(path)?, &path.display().to_string(), request);
        let (source, step) = comm.on_root(parse)?.unzip();
        return Ok((source.unwrap_or_default().agree_on_arrays(comm)?, comm.broadcast(0, step)));
    }
    let (mut assembly, add) =
        (Assembly::new(D, comm), if format == Format::Xdmf { xdmf::read } else { vtk::read });
    let step = comm.on_root(|| add(path, request, &mut assembly))?;
    if comm.any(assembly.is_shared) {
        comm.agree((!comm.is_root()).then(|| add(path, request, &mut assembly)).transpose())?;
    }
    Ok((assembly.finish(comm)?, comm.broadcast(0, step)))
}

#[derive(PartialEq, serde::Serialize, serde::Deserialize)]
enum Format {
    Gmsh,
    Xdmf,
    Vtk,
}

impl Format {
    fn of(path: &Path) -> Result<Self> {
        let head = input::head(path)?;
        if head.starts_with(&su2::BINARY_RESTART) {
            refuse!(
                "is a binary SU2 restart; add RESTART_ASCII or PARAVIEW to SU2's OUTPUT_FILES, and \
                 name the .csv or .vtu file"
            );
        }
        Ok(match xml::root(&head) {
            _ if head.trim_ascii_start().starts_with(b"$") => Self::Gmsh,
            Some(root) if root.name == "Xdmf" => Self::Xdmf,
            _ => Self::Vtk,
        })
    }
}
