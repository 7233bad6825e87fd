//! Small files, and meshes made from them without partitioning.

mod reading;
mod writing;

use super::read::parse;
use super::*;
use crate::element::{Lagrange, Point, Shape};
use crate::mesh::{Cell, Counts, Mesh, Numbers, RawMesh};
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

fn number_of<K: Ord>(numbers: &mut BTreeMap<K, u64>, key: K) -> u64 {
    let next = numbers.len() as u64;
    *numbers.entry(key).or_insert(next)
}

fn mesh_of(raw: &RawMesh, degree: usize, refine: u32) -> Mesh {
    // A vertex is known by the vertices that it was made between, and by when that was.
    let mut vertices = BTreeMap::new();
    let mut cells: Vec<(Shape, Vec<u64>, Vec<Point>)> = Vec::new();
    for cell in &raw.cells {
        let corners = cell.nodes[..cell.shape.corner_count()].iter();
        let corners = corners.map(|&node| number_of(&mut vertices, (0, vec![node.into()])));
        let old: Vec<_> = cell
            .nodes
            .iter()
            .map(|&node| crate::element::point::resize(raw.points[node as usize]))
            .collect();
        let basis = Lagrange::new(cell.shape, raw.degree);
        let new = cell.shape.nodes::<2>(degree).into_iter().map(|at| basis.map(&old, at).0);
        let points = if degree == raw.degree { old.clone() } else { new.collect() };
        cells.push((cell.shape, corners.collect(), points));
    }
    for level in 1..=refine {
        for (shape, mut corners, points) in std::mem::take(&mut cells) {
            let sides = (0..shape.corner_count())
                .map(|f| vec![corners[f], corners[(f + 1) % shape.corner_count()]]);
            let centre = (shape == Shape::Quad).then(|| corners.clone());
            for mut parents in sides.chain(centre).collect::<Vec<_>>() {
                parents.sort();
                corners.push(number_of(&mut vertices, (level, parents)));
            }
            for child in shape.children().iter().map(|child| &child.corners) {
                let frame: Vec<_> = child.iter().map(|&k| shape.nodes::<2>(2)[k]).collect();
                let (linear, basis) = (Lagrange::new(shape, 1), Lagrange::new(shape, degree));
                let point = |at| basis.map(&points, linear.map(&frame, at).0).0;
                let points = shape.nodes::<2>(degree).into_iter().map(point).collect();
                cells.push((shape, child.iter().map(|&k| corners[k]).collect(), points));
            }
        }
    }
    let mut faces = BTreeMap::new();
    let cell = |(id, (shape, corners, _)): (u64, &(Shape, Vec<u64>, _))| {
        let mut numbers = Numbers::default();
        for f in 0..shape.corner_count() {
            let (a, b) = (corners[f], corners[(f + 1) % shape.corner_count()]);
            numbers.ids[f] = a;
            numbers
                .set(&shape.face(f), (number_of(&mut faces, (a.min(b), a.max(b))), (a > b).into()));
        }
        Cell::new(id, *shape, numbers)
    };
    let numbered: Vec<Cell> = (0..).zip(&cells).map(cell).collect();
    let mut counts = Counts::default();
    (counts[Shape::Vertex], counts[Shape::Line]) = (vertices.len() as u64, faces.len() as u64);
    cells.iter().for_each(|cell| counts[cell.0] += 1);
    let points = cells.into_iter().flat_map(|cell| cell.2).collect();
    Mesh::new(Comm::alone(), counts, degree, numbered, points)
        .with_serendipity(raw.serendipity && degree == 2)
}

fn written(mesh: &Mesh, origin: Origin, version: Version, fields: &[NodeField]) -> Vec<u8> {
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
