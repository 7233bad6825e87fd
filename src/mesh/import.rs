//! Gives a drawing its faces and walls, and deals its cells out to the ranks.

use super::chain::{Edge, OuterFace};
use super::interfaces::InnerFace;
use super::outline::Outline;
use super::{Boundary, BoundaryOptions, Cell, Counts, Drawing, Groups, Link, Mesh, Numbers, Rule};
use crate::element::Shape;
use crate::element::plane::{distance, polygon_area};
use crate::error::{Result, place, refuse};
use crate::parallel::Comm;
use rustc_hash::FxHashMap;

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
    let mut labels = Labels::new(drawing);
    let outer = outer_faces(&mut labels, &cells, &faces);
    let inner = inner_faces(&mut labels, &cells, &faces, options);
    let on_boundary = outer.iter().map(|face| face.vertices[0]).collect();
    let vertex_pair =
        |pair: &[u32; 2]| Some([vertex_ids[pair[0] as usize]?, vertex_ids[pair[1] as usize]?]);
    let vertex_link =
        |link: &Link| Link { pairs: link.pairs.iter().filter_map(vertex_pair).collect() };
    let links: Vec<Link> = drawing.links.iter().map(vertex_link).collect();
    let Outline { mut boundary, gluing, mut sides } =
        Outline::new(outer, labels.found, &links, options.moves, options)?;
    sides.extend(boundary.add_interfaces(inner, &on_boundary, options.corner_angle));
    if options.interfaces.is_some() {
        let marked = drawing.marked_points.iter().filter_map(|&point| vertex_ids[point as usize]);
        boundary.pins.extend(marked.map(u64::from));
    }
    for cell in &mut cells {
        cell.glued = gluing.apply(cell.drawn);
        for face in 0..cell.shape.faces() {
            cell.sides[face] = sides.get(&cell.drawn.faces[face]).copied();
        }
    }

    boundary.compartments = number_compartments(&mut cells, faces.len(), &boundary);
    boundary.warnings.extend_from_slice(&drawing.warnings);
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
        cells.push(Cell::new(index as u64, cell.shape, drawn));
    }
    Ok((cells, faces))
}

/// Returns how many there are.
fn number_compartments(cells: &mut [Cell], faces: usize, boundary: &Boundary) -> usize {
    let (mut groups, mut first_cell) = (Groups::new(cells.len()), vec![None; faces]);
    for (index, cell) in cells.iter().enumerate() {
        for face in 0..cell.shape.faces() {
            if cell.sides[face].is_none_or(|side| boundary.wall(side).rule == Rule::Seam) {
                groups.unite(
                    index,
                    *first_cell[cell.glued.faces[face] as usize].get_or_insert(index),
                );
            }
        }
    }
    let mut count = 0;
    for index in 0..cells.len() {
        let first = groups.of(index);
        cells[index].compartment = if first == index { count } else { cells[first].compartment };
        count += u32::from(first == index);
    }
    count as usize
}

/// Numbers the sets of names that faces carry. Unnamed faces share an empty one.
struct Labels<'a> {
    drawing: &'a Drawing,
    /// The drawing's label of each named edge, by its sorted ends.
    named: FxHashMap<[u32; 2], u32>,
    known: FxHashMap<&'a [String], u32>,
    found: Vec<Vec<String>>,
}

impl<'a> Labels<'a> {
    fn new(drawing: &'a Drawing) -> Self {
        let named = drawing.edges.iter().map(|&([a, b], label)| ([a.min(b), a.max(b)], label));
        Self { drawing, named: named.collect(), known: FxHashMap::default(), found: Vec::new() }
    }

    fn names(&self, slot: Slot) -> &'a [String] {
        let [a, b] = face_ends(self.drawing, slot);
        let label = self.named.get(&[a.min(b), a.max(b)]);
        label.map_or(&[], |&label| &self.drawing.labels[label as usize])
    }

    /// A face's vertices, and its edge under a label that is added if it is new.
    fn edge(&mut self, cells: &[Cell], (index, face): Slot, rule: Rule) -> ([u64; 2], Edge) {
        let (drawing, names) = (self.drawing, self.names((index, face)));
        let label = *self.known.entry(names).or_insert_with(|| {
            self.found.push(names.to_vec());
            self.found.len() as u32 - 1
        });
        let cell = &drawing.cells[index];
        let nodes = cell.shape.face_nodes(drawing.degree, face);
        let points = nodes.map(|node| drawing.points[cell.nodes[node] as usize]).collect();
        let corners = [face, (face + 1) % cell.shape.faces()];
        (corners.map(|corner| cells[index].drawn.vertices[corner]), Edge::new(points, label, rule))
    }
}

fn outer_faces(labels: &mut Labels, cells: &[Cell], faces: &[Face]) -> Vec<OuterFace> {
    let outer = |(&(slot, _), id): (&Face, u64)| {
        let (vertices, edge) = labels.edge(cells, slot, Rule::Slide);
        OuterFace { id, reversed: false, vertices, edge }
    };
    faces.iter().zip(0..).filter(|(face, _)| face.1.is_none()).map(outer).collect()
}

/// The faces between regions and on named curves, unless they are free.
fn inner_faces(
    labels: &mut Labels,
    cells: &[Cell],
    faces: &[Face],
    options: &BoundaryOptions,
) -> Vec<InnerFace> {
    let (drawing, mut inner) = (labels.drawing, Vec::new());
    // The area of each region, and the length of its interfaces with others.
    let mut extents = FxHashMap::<u32, [f64; 2]>::default();
    for cell in &drawing.cells {
        let corners =
            cell.nodes[..cell.shape.faces()].iter().map(|&node| drawing.points[node as usize]);
        extents.entry(cell.region).or_default()[0] += polygon_area(&corners.collect::<Vec<_>>());
    }
    for (&(slot, other), id) in faces.iter().zip(0..).filter(|_| options.moves) {
        let Some((other, _)) = other else { continue };
        let (regions, names) =
            ([slot.0, other].map(|k| drawing.cells[k].region), labels.names(slot));
        if regions[0] != regions[1] || !names.is_empty() {
            // A free interface keeps its label, so that its name is known.
            let rule = options.rule(names, options.interfaces);
            let (vertices, edge) = labels.edge(cells, slot, rule.unwrap_or_default());
            let length = distance(edge.points[0], edge.points[drawing.degree]);
            for region in regions.into_iter().filter(|_| regions[0] != regions[1]) {
                extents.entry(region).or_default()[1] += length;
            }
            inner.extend(rule.map(|_| (id, vertices, edge, regions)));
        }
    }
    let face = |(id, vertices, edge, regions): (_, _, _, [u32; 2])| {
        let [a, b] = regions.map(|region| extents[&region][0] / extents[&region][1]);
        InnerFace { id, vertices, edge, depth: a.min(b) }
    };
    inner.into_iter().map(face).collect()
}
