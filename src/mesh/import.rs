//! Gives a drawing its faces and walls, and deals its cells out to the ranks.

use super::chain::Edge;
use super::outline::{OuterFace, Outline};
use super::{Boundary, BoundaryOptions, Cell, Counts, Drawing, Groups, Link, Mesh, Numbers, Rule};
use crate::element::Shape;
use crate::error::{Result, place, refuse};
use crate::parallel::Comm;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

/// METIS numbers the links between cells with 32-bit integers.
const MOST_CELLS: usize = i32::MAX as usize / 4;

/// Collective. Rank 0 passes the drawing.
pub fn import(
    comm: Comm,
    drawing: Option<&Drawing>,
    options: &BoundaryOptions,
) -> Result<(Mesh, Boundary)> {
    let whole = comm.on_root(|| connect(drawing.expect("rank 0 has the drawing"), options))?;
    let (mesh, boundary) = whole.unzip();
    Ok((Mesh::distribute(comm, mesh)?, comm.broadcast(0, boundary)))
}

/// A cell and one of its faces.
type Slot = (usize, usize);

fn connect(drawing: &Drawing, options: &BoundaryOptions) -> Result<(Mesh, Boundary)> {
    if drawing.cells.len() > MOST_CELLS {
        refuse!("METIS can partition {MOST_CELLS} cells; save a coarser mesh and use mesh.refine");
    }
    let vertex_ids = number_vertices(drawing);
    let (mut cells, faces) = number_faces(drawing, &vertex_ids)?;
    check_connected(drawing, &faces)?;

    let (labels, outer) = outer_faces(drawing, &cells, &faces);
    let vertex_pair =
        |pair: &[u32; 2]| Some([vertex_ids[pair[0] as usize]?, vertex_ids[pair[1] as usize]?]);
    let vertex_link =
        |link: &Link| Link { pairs: link.pairs.iter().filter_map(vertex_pair).collect() };
    let links: Vec<Link> = drawing.links.iter().map(vertex_link).collect();
    let Outline { mut boundary, gluing, sides } = Outline::new(outer, labels, &links, options)?;
    for cell in &mut cells {
        cell.glued = gluing.apply(cell.drawn);
        for face in 0..cell.shape.faces() {
            cell.sides[face] = sides.get(&cell.drawn.faces[face]).copied();
        }
    }

    boundary.warnings.extend(moving_interiors(drawing, &faces));
    let triangles = cells.partition_point(|cell| cell.shape == Shape::Triangle);
    let counts = Counts {
        vertices: vertex_ids.iter().flatten().count() as u64,
        faces: faces.len() as u64,
        triangles: triangles as u64,
        quads: (cells.len() - triangles) as u64,
    };
    let nodes = drawing.cells.iter().flat_map(|cell| &cell.nodes);
    let points = nodes.map(|&node| drawing.points[node as usize]).collect();
    let (comm, degree, serendipity) = (Comm::alone(), drawing.degree, drawing.serendipity);
    Ok((Mesh { comm, degree, serendipity, counts, cells, triangles, points }, boundary))
}

/// The vertex id of each point that is some cell's corner.
fn number_vertices(drawing: &Drawing) -> Vec<Option<u32>> {
    let mut ids = vec![None; drawing.points.len()];
    for cell in &drawing.cells {
        cell.nodes[..cell.shape.faces()].iter().for_each(|&point| ids[point as usize] = Some(0));
    }
    ids.iter_mut().flatten().zip(0..).for_each(|(id, next)| *id = next);
    ids
}

fn face_ends(drawing: &Drawing, (cell, face): Slot) -> [u32; 2] {
    let cell = &drawing.cells[cell];
    [cell.nodes[face], cell.nodes[(face + 1) % cell.shape.faces()]]
}

/// The cell that gives a face its direction, and the one across it.
type Face = (Slot, Option<Slot>);

fn number_faces(drawing: &Drawing, vertex_ids: &[Option<u32>]) -> Result<(Vec<Cell>, Vec<Face>)> {
    let mut known = FxHashMap::default();
    let (mut cells, mut faces) = (Vec::with_capacity(drawing.cells.len()), Vec::<Face>::new());
    for (index, cell) in drawing.cells.iter().enumerate() {
        let mut drawn = Numbers::default();
        for face in 0..cell.shape.faces() {
            let [start, end] = face_ends(drawing, (index, face));
            let id = *known.entry([start.min(end), start.max(end)]).or_insert(faces.len());
            drawn.vertices[face] = vertex_ids[start as usize].expect("a corner").into();
            (drawn.faces[face], drawn.reversed[face]) = (id as u64, id < faces.len());
            let Some((first, second)) = faces.get_mut(id) else {
                faces.push(((index, face), None));
                continue;
            };
            let (other, near) = (&drawing.cells[first.0], drawing.points[start as usize]);
            let nodes = |cell: &super::DrawnCell, face| -> Vec<u32> {
                cell.shape.face_nodes(drawing.degree, face).map(|node| cell.nodes[node]).collect()
            };
            let fault = if second.replace((index, face)).is_some() {
                "meet a third element there, so the edge is non-manifold; remove the duplicate or overlapping surface"
            } else if face_ends(drawing, *first)[0] == start {
                "lie on the same side of it, so the mesh is already tangled; mesh the surface again"
            } else if drawing.degree > 1
                && !nodes(cell, face).iter().eq(nodes(other, first.1).iter().rev())
            {
                "have different nodes along it; merge them in Gmsh with Coherence Mesh"
            } else {
                continue;
            };
            refuse!(
                "elements {} and {} share the edge at {} and {fault}",
                other.tag,
                cell.tag,
                place(near)
            );
        }
        cells.push(Cell {
            id: index as u64,
            shape: cell.shape,
            drawn,
            glued: drawn,
            sides: [None; 4],
        });
    }
    Ok((cells, faces))
}

/// Nothing can be transported between separate pieces.
fn check_connected(drawing: &Drawing, faces: &[Face]) -> Result<()> {
    let mut pieces = Groups::new(drawing.cells.len());
    for &((a, _), b) in faces {
        b.inspect(|&(b, _)| pieces.unite(a, b));
    }
    if let Some(stray) = (0..drawing.cells.len()).find(|&cell| pieces.of(cell) != 0) {
        let cell = &drawing.cells[stray];
        refuse!(
            "the mesh is in separate pieces: element {} at {} is not connected to element {}. \
             Adapt each piece by itself, or merge duplicate nodes in Gmsh with Coherence Mesh",
            cell.tag,
            place(drawing.points[cell.nodes[0] as usize]),
            drawing.cells[0].tag
        );
    }
    Ok(())
}

/// Warnings about lines inside the mesh that the user has marked, and may expect to stay.
fn moving_interiors(drawing: &Drawing, faces: &[Face]) -> Vec<String> {
    let named = named_edges(drawing);
    let mut warnings = BTreeSet::new();
    for (a, b) in faces.iter().filter_map(|&(a, b)| Some((a, b?))) {
        if drawing.cells[a.0].region != drawing.cells[b.0].region {
            warnings.insert("the interfaces between physical surfaces move with the mesh".into());
        } else if let Some(name) = named(a).first() {
            warnings.insert(format!("the curve \"{name}\" is inside the mesh, and moves with it"));
        }
    }
    warnings.into_iter().collect()
}

/// Looks up the names of a face.
fn named_edges<'a>(drawing: &'a Drawing) -> impl Fn(Slot) -> &'a [String] {
    let sorted = |[a, b]: [u32; 2]| [a.min(b), a.max(b)];
    let named: FxHashMap<_, _> =
        drawing.edges.iter().map(|&(ends, label)| (sorted(ends), label)).collect();
    move |slot| {
        let label = named.get(&sorted(face_ends(drawing, slot)));
        label.map_or(&[], |&label| &drawing.labels[label as usize])
    }
}

/// The boundary faces, and the labels that they carry. Unnamed faces share an empty one.
fn outer_faces(
    drawing: &Drawing,
    cells: &[Cell],
    faces: &[Face],
) -> (Vec<Vec<String>>, Vec<OuterFace>) {
    let named = named_edges(drawing);
    let (mut labels, mut known, mut outer) = (Vec::new(), FxHashMap::default(), Vec::new());
    for (id, &((index, face), _)) in faces.iter().enumerate().filter(|(_, face)| face.1.is_none()) {
        let cell = &drawing.cells[index];
        let names = named((index, face));
        let label = *known.entry(names).or_insert_with(|| {
            labels.push(names.to_vec());
            labels.len() - 1
        });
        let nodes = cell.shape.face_nodes(drawing.degree, face);
        let points = nodes.map(|node| drawing.points[cell.nodes[node] as usize]).collect();
        let corners = [face, (face + 1) % cell.shape.faces()];
        outer.push(OuterFace {
            id: id as u64,
            reversed: false,
            vertices: corners.map(|corner| cells[index].drawn.vertices[corner]),
            edge: Edge { points, label: label as u32, rule: Rule::Slide },
        });
    }
    (labels, outer)
}
