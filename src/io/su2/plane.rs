//! A plane SU2 mesh as a background.

use super::MeshFile;
use crate::error::{Result, refuse};
use crate::io::gmsh::{self, Provenance};
use crate::mesh::RawMesh;

impl MeshFile {
    /// The provenance serves to write the mesh as Gmsh, or refined.
    pub fn draw(&self) -> Result<(RawMesh, Provenance)> {
        if self.dimension != 2 {
            refuse!(
                "the mesh is 3D (NDIME= {}), and only 2D meshes can be adapted",
                self.dimension
            );
        }
        let markers = self.markers.iter().map(|(name, edges)| (name.as_str(), edges.iter()));
        gmsh::adopt(self.coordinates.as_chunks().0, self.cells.iter(), markers.collect())
    }
}
