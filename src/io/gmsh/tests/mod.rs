//! Small files, and meshes made from them on one rank.

mod reading;
mod writing;

use super::read::parse;
use super::*;
use crate::element::{Point, Shape};
use crate::error::Result;
use crate::mesh::{BoundaryOptions, Mesh, RawMesh, import};
use crate::parallel::Comm;
use std::collections::BTreeMap;

/// The rectangle [0, 2] x [0, 1] at z = 3: a clockwise quadrilateral in two groups, and two
/// triangles. The right side copies the left, but its link lists no nodes.
const PLATE: &str = "$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n3\n1 1 \"far field\"\n2 7 \"fluid\"\n2 8 \"porous\"\n$EndPhysicalNames
$Notes\n$Nodes\n$EndNotes
$Nodes\n7\n60 2 1 3\n10 0 0 3\n20 1 0 3\n30 2 0 3\n40 0 1 3\n50 1 1 3\n99 9 9 9\n$EndNodes
$Elements\n9
1 15 2 4 1 10
2 1 2 1 4 10 40
3 1 2 1 2 30 60
4 1 2 2 2 60 30
5 1 2 3 5 50 20
11 3 2 7 1 10 40 50 20
12 3 2 8 1 10 40 50 20
21 2 2 7 1 20 30 60
22 2 2 7 1 20 60 50
$EndElements
$Periodic\n1\n1 2 4\nAffine 1 0 0 2 0 1 0 0 0 0 1 0 0 0 0 1\n0\n$EndPeriodic\n";

fn parsed(bytes: impl AsRef<[u8]>) -> (RawMesh, Provenance) {
    parse(bytes.as_ref(), "plate.msh").unwrap()
}

fn imported<const D: usize>(raw: &RawMesh, degree: usize, refine: u32) -> Result<Mesh<D>> {
    let options = BoundaryOptions { corner_angle: 0.7, ..Default::default() };
    let (mesh, _) = import(Comm::alone(), Some(raw), &options)?;
    (0..refine).try_fold(mesh.with_degree(degree), |mesh, _| mesh.refined())
}

fn mesh_of(raw: &RawMesh, degree: usize, refine: u32) -> Mesh<2> {
    imported(raw, degree, refine).unwrap()
}

fn written<const D: usize>(
    mesh: &Mesh<D>,
    origin: Origin<D>,
    version: Version,
    fields: &[NodeField],
) -> Vec<u8> {
    let content = Content { mesh, points: &mesh.points, origin, version: Some(version), fields };
    let mut bytes = Vec::new();
    write(Some(&mut bytes), &content).unwrap();
    bytes
}

/// [`PLATE`] in another form, with the nodes' coordinates as the field "place".
fn plate_as(version: Version, binary: bool, degree: usize, refine: u32) -> Vec<u8> {
    let (raw, mut provenance) = parsed(PLATE);
    provenance.model.binary = binary;
    let mesh = mesh_of(&raw, degree, refine);
    let field = NodeField { name: "place", components: 2, values: mesh.points.as_flattened() };
    written(&mesh, Origin::File { provenance: Some(&provenance), refine }, version, &[field])
}

const FORMATS: [(Version, bool); 4] =
    [(Version::V2, false), (Version::V2, true), (Version::V4, false), (Version::V4, true)];
