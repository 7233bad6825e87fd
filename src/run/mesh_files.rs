//! Reads the user's mesh file, and writes the adapted mesh in the formats of mesh files.

use super::job::Job;
use crate::config::GmshVersion;
use crate::element::Point;
use crate::error::Result;
use crate::field::Transferred;
use crate::io::gmsh::{self, Provenance};
use crate::io::staged::Staged;
use crate::mesh::{Boundary, Drawing, Mesh};
use crate::stopwatch::timed;
use std::path::Path;

/// What the outputs need to know of where the background came from.
pub enum Origin {
    /// The labels of each pair of glued sides, and the shift from the first to the second.
    Grid { periodic: Vec<([u32; 2], Point)> },
    /// Only rank 0 has the provenance, and only if it will be written back.
    Gmsh { provenance: Option<Provenance> },
}

/// Rank 0 gets the drawing. Collective.
pub fn read(job: &Job, path: &Path) -> Result<(Option<Drawing>, Origin)> {
    let (drawing, provenance) = job.comm.on_root(|| gmsh::read(path))?.unzip();
    let provenance = provenance.filter(|_| job.config.output.gmsh.is_some());
    Ok((drawing, Origin::Gmsh { provenance }))
}

impl Origin {
    /// Writes the mesh files that the config asks for, with the nodes at `points`. Collective.
    pub fn write(
        &self,
        job: &Job,
        mesh: &Mesh,
        boundary: &Boundary,
        points: &[Point],
        fields: &[Transferred],
    ) -> Result<Vec<Staged>> {
        let output = &job.config.output;
        let Some(path) = &output.gmsh else { return Ok(Vec::new()) };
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
        let origin = match self {
            Self::Grid { periodic } => gmsh::Origin::Grid { labels: &labels, periodic },
            Self::Gmsh { provenance } => gmsh::Origin::File {
                provenance: provenance.as_ref(),
                refine: job.config.mesh.refine,
            },
        };
        let content = gmsh::Content { mesh, points, origin, version, fields: &fields };
        let write = || Staged::write(job.comm, path, |sink| gmsh::write(sink, &content));
        Ok(vec![timed("gmsh", write)?])
    }
}
