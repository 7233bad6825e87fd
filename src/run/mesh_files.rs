//! Reads the user's mesh file, and writes the adapted mesh in the formats of mesh files.

use super::job::Job;
use crate::config::{GmshVersion, MeshSource};
use crate::element::Point;
use crate::error::Result;
use crate::field::{SourceCell, Transferred};
use crate::io::gmsh::{self, Provenance};
use crate::io::staged::Staged;
use crate::io::{input, su2};
use crate::mesh::{Boundary, Mesh, RawMesh};
use crate::stopwatch::timed;
use std::path::Path;

/// What the outputs need to know of where the background came from.
pub enum Origin<const D: usize> {
    /// The labels of each pair of glued sides, and the shift from the first to the second.
    Grid { periodic: Vec<([u32; 2], Point<D>)> },
    /// Only rank 0 has these, and only if they will be written back.
    File { provenance: Option<Box<Provenance>>, su2: Option<Box<su2::MeshFile>> },
}

/// A mesh file that rank 0 has read.
pub struct MeshFile {
    /// Every rank knows this.
    pub dimension: usize,
    raw: Option<RawMesh>,
    provenance: Option<Provenance>,
    su2: Option<Box<su2::MeshFile>>,
}

impl MeshFile {
    /// Collective.
    pub fn read(job: &Job, path: &Path) -> Result<Self> {
        let read = || match su2::is_mesh(path) {
            true => read_su2(path).map(|(file, mesh)| (mesh, Some(Box::new(file)))),
            false => Ok((gmsh::read(path)?, None)),
        };
        let (mesh, su2) = job.comm.on_root(read)?.unzip();
        let (raw, provenance): (Option<RawMesh>, _) = mesh.unzip();
        let output = &job.config.output;
        Ok(Self {
            dimension: job.comm.broadcast(0, raw.as_ref().map(RawMesh::dimension)),
            raw,
            provenance: provenance.filter(|_| output.gmsh.is_some() || output.su2.is_some()),
            su2: su2.flatten().filter(|_| output.su2.is_some()),
        })
    }

    /// Rank 0 gets the mesh.
    pub fn into_parts<const D: usize>(self) -> (Option<RawMesh>, Origin<D>) {
        (self.raw, Origin::File { provenance: self.provenance.map(Box::new), su2: self.su2 })
    }
}

/// The cells of the mesh file, if it is an SU2 mesh with this many `points`.
pub fn su2_cells(job: &Job, points: usize) -> Result<Option<Vec<SourceCell>>> {
    let raw = match &job.config.mesh.source {
        MeshSource::File(path) if su2::is_mesh(path) => read_su2(path)?.1.0,
        _ => return Ok(None),
    };
    let cells = raw.cells.into_iter();
    let cells =
        cells.map(|cell| SourceCell { shape: cell.shape, degree: 1, nodes: cell.nodes.into_vec() });
    Ok((raw.points.len() == points).then(|| cells.collect()))
}

fn read_su2(path: &Path) -> Result<(su2::MeshFile, (RawMesh, Provenance))> {
    let file = input::load(path).and_then(su2::MeshFile::parse);
    let read = file.and_then(|file| file.raw_mesh().map(|mesh| (file, mesh)));
    read.map_err(|error| error.about(path.display()))
}

impl<const D: usize> Origin<D> {
    /// Writes the mesh files that the config asks for, with the nodes at `points`. Collective.
    pub fn write(
        &self,
        job: &Job,
        mesh: &Mesh<D>,
        boundary: &Boundary,
        points: &[Point<D>],
        fields: &[Transferred],
    ) -> Result<Vec<Staged>> {
        let output = &job.config.output;
        let fields: Vec<_> = fields
            .iter()
            .map(|field| gmsh::NodeField {
                name: &field.name,
                components: field.components,
                values: &field.values,
            })
            .collect();
        let version = output.gmsh_version.map(|version| {
            if version == GmshVersion::V2 { gmsh::Version::V2 } else { gmsh::Version::V4 }
        });
        let labels: Vec<u32> = boundary.walls.iter().map(|wall| wall.label).collect();
        let (origin, input) = match self {
            Self::Grid { periodic } => (gmsh::Origin::Grid { labels: &labels, periodic }, None),
            Self::File { provenance, su2 } => {
                let (provenance, refine) = (provenance.as_deref(), job.config.mesh.refine);
                (gmsh::Origin::File { provenance, refine }, su2.as_deref())
            }
        };
        let content = gmsh::Content { mesh, points, origin, version, fields: &fields };
        let mut files = Vec::new();
        if let Some(path) = &output.gmsh {
            let write = || Staged::write(job.comm, path, |sink| gmsh::write(sink, &content));
            files.push(timed("gmsh", write)?);
        }
        if let Some(path) = &output.su2 {
            files.push(timed("su2", || write_su2(job, path, &content, boundary, input))?);
        }
        Ok(files)
    }
}

/// Rank 0 has the `input`, if that was an SU2 mesh. Collective.
fn write_su2<const D: usize>(
    job: &Job,
    path: &Path,
    &gmsh::Content { mesh, points, origin, .. }: &gmsh::Content<D>,
    boundary: &Boundary,
    input: Option<&su2::MeshFile>,
) -> Result<Staged> {
    let (vertices, shown) = (su2::Vertices::new(mesh, points), path.display());
    let mut coordinates = None;
    let staged = if job.comm.any(input.is_some()) && job.config.mesh.refine == 0 {
        coordinates = vertices.place_in(mesh, input);
        Staged::write(job.comm, path, |sink| match (sink, input, &coordinates) {
            (Some(sink), Some(input), Some(coordinates)) => su2::rewrite(sink, input, coordinates),
            _ => Ok(()),
        })?
    } else {
        let markers =
            su2::Markers::new(mesh, points, origin, |side| !boundary.wall(side).is_interface);
        if let Some(name) = &markers.made_up {
            job.console.warn(format_args!(
                "{shown}: some boundary faces have no name, so they are in the marker \"{name}\""
            ));
        }
        Staged::write(job.comm, path, |sink| su2::write(sink, mesh, &vertices, &markers, input))?
    };
    let stale = input.iter().flat_map(|input| input.stale_ffd_markers(coordinates.as_deref()));
    if let names @ [_, ..] = &stale.map(|name| format!("{name:?}")).collect::<Vec<_>>()[..] {
        job.console.warn(format_args!(
            "{shown}: its FFD boxes are stale, as the points of {} have changed. Run SU2_DEF with \
             DV_KIND= FFD_SETTING again, or make those markers \"fixed\" and do not refine",
            names.join(" and ")
        ));
    }
    Ok(staged)
}
