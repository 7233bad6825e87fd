//! Gives a whole mesh its faces and walls, and deals its cells out to the ranks.

use super::connect::{Connected, Slot, key};

use super::outline::{Features, Outline};
use super::{Boundary, BoundaryOptions, Cell, Facet, Groups, Link, Mesh, RawMesh, Rule};
use crate::element::Part;
use crate::element::point::resize;
use crate::error::{Result, refuse};
use crate::parallel::Comm;
use rustc_hash::{FxHashMap, FxHashSet};

/// METIS numbers the links between cells with 32-bit integers.
const MOST_LINKS: usize = i32::MAX as usize;

/// Collective. Rank 0 passes the mesh.
pub fn import<const D: usize>(
    comm: Comm,
    raw: Option<&RawMesh>,
    options: &BoundaryOptions,
) -> Result<(Mesh<D>, Boundary)> {
    let whole = comm.on_root(|| assemble(raw.expect("rank 0 has the mesh"), options))?;
    let (mesh, boundary) = whole.unzip();
    Ok((Mesh::distribute(comm, mesh)?, comm.broadcast(0, boundary)))
}

fn assemble<const D: usize>(
    raw: &RawMesh,
    options: &BoundaryOptions,
) -> Result<(Mesh<D>, Boundary)> {
    let most = MOST_LINKS / (2 * D);
    if raw.cells.len() > most {
        refuse!("METIS can partition {most} cells; save a coarser mesh and use mesh.refine");
    }
    let Connected { counts, cells, faces, vertex_ids } = Connected::new(raw)?;
    let nodes = raw.cells.iter().flat_map(|cell| &cell.nodes);
    let points = nodes.map(|&node| resize(raw.points[node as usize])).collect();
    let mut mesh = Mesh::new(Comm::alone(), counts, raw.degree, cells, points)
        .with_serendipity(raw.serendipity);

    let mut labels = Labels::new(raw);
    let outer: Vec<Facet> = faces
        .iter()
        .filter(|face| face.1.is_none())
        .map(|face| labels.facet(&mesh, face.0))
        .collect();
    let inner = inner_faces(&mut labels, &mesh, &faces, options);
    let lines = lines(&mut labels, &mesh, &outer, options);
    let vertex_pair =
        |pair: &[u32; 2]| Some([vertex_ids[pair[0] as usize]?, vertex_ids[pair[1] as usize]?]);
    let vertex_link =
        |link: &Link| Link { pairs: link.pairs.iter().filter_map(vertex_pair).collect() };
    let links: Vec<Link> = raw.links.iter().map(vertex_link).collect();
    let features = Features { outer, inner, lines, labels: labels.found, links, is_exact: false };
    let Outline { mut boundary, gluing, sides } = Outline::new(features, counts, options)?;
    if options.interfaces.is_some() {
        let marked = raw.marked_points.iter().filter_map(|&point| vertex_ids[point as usize]);
        boundary.pins.extend(marked.map(u64::from));
    }
    for cell in &mut mesh.cells {
        cell.glue(gluing.apply(cell.shape, cell.numbers));
        for face in 0..cell.shape.face_count() {
            cell.sides[face] = sides.get(&cell.numbers.face(face)).copied();
        }
    }
    boundary.compartments = number_compartments(&mut mesh.cells, faces.len(), &boundary);
    boundary.warnings.extend_from_slice(&raw.warnings);
    Ok((mesh, boundary))
}

/// Returns how many there are.
fn number_compartments(cells: &mut [Cell], faces: usize, boundary: &Boundary) -> usize {
    let (mut groups, mut first_cell) = (Groups::new(cells.len()), vec![None; faces]);
    for (index, cell) in cells.iter().enumerate() {
        for face in 0..cell.shape.face_count() {
            if cell.sides[face].is_none_or(|side| boundary.wall(side).rule == Rule::Seam) {
                groups.unite(
                    index,
                    *first_cell[cell.glued().face(face) as usize].get_or_insert(index),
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
    raw: &'a RawMesh,
    /// The file's label of each named face, by its sorted corners.
    named: FxHashMap<[u32; 4], u32>,
    known: FxHashMap<&'a [String], u32>,
    found: Vec<Vec<String>>,
}

impl<'a> Labels<'a> {
    fn new(raw: &'a RawMesh) -> Self {
        let named = raw.faces.iter().map(|(corners, label)| (key(corners.iter().copied()), *label));
        Self { raw, named: named.collect(), known: FxHashMap::default(), found: Vec::new() }
    }

    fn names(&self, (cell, face): Slot) -> &'a [String] {
        let cell = &self.raw.cells[cell];
        let label = self.named.get(&cell.key(&cell.shape.face(face)));
        label.map_or(&[], |&label| &self.raw.labels[label as usize])
    }

    /// Adds it if it is new.
    fn label(&mut self, names: &'a [String]) -> u32 {
        *self.known.entry(names).or_insert_with(|| {
            self.found.push(names.to_vec());
            self.found.len() as u32 - 1
        })
    }

    fn facet<const D: usize>(&mut self, mesh: &Mesh<D>, (cell, face): Slot) -> Facet {
        let label = self.label(self.names((cell, face)));
        facet(mesh, cell, mesh.cells[cell].shape.face(face), label)
    }
}

fn facet<const D: usize>(mesh: &Mesh<D>, cell: usize, part: Part, label: u32) -> Facet {
    let nodes = mesh.cells[cell].shape.part_nodes(mesh.degree, &part, 0).iter();
    let points = nodes.map(|&node| resize(mesh.points[mesh.span(cell)][node])).collect();
    Facet::new(&mesh.cells[cell], part, label, mesh.degree, points)
}

/// The edges of a solid mesh's physical curves, unless they are free. Those on the boundary are not
/// embedded, so they slide where the rule for interfaces would fix them.
fn lines<const D: usize>(
    labels: &mut Labels,
    mesh: &Mesh<D>,
    outer: &[Facet],
    options: &BoundaryOptions,
) -> Vec<Facet> {
    let (raw, mut lines) = (labels.raw, Vec::new());
    if raw.marked_edges.is_empty() || !options.moves {
        return lines;
    }
    let marked = raw.marked_edges.iter().map(|(ends, names)| (key(ends.iter().copied()), names));
    let mut marked: FxHashMap<_, _> = marked.collect();
    let on_boundary: FxHashSet<u64> =
        outer.iter().flat_map(|face| &face.edges).map(|edge| edge.0).collect();
    for (index, cell) in raw.cells.iter().enumerate() {
        for edge in cell.shape.parts(1) {
            let Some(names) = marked.remove(&cell.key(&edge)) else { continue };
            let line = facet(mesh, index, edge, labels.label(names));
            let usual = options
                .interfaces
                .map(|rule| if on_boundary.contains(&line.id) { Rule::Slide } else { rule });
            lines.extend(options.rule(names, usual).map(|rule| Facet { rule, ..line }));
        }
    }
    lines
}

/// The faces between regions and of named curves or surfaces, unless they are free.
fn inner_faces<const D: usize>(
    labels: &mut Labels,
    mesh: &Mesh<D>,
    faces: &[(Slot, Option<Slot>)],
    options: &BoundaryOptions,
) -> Vec<Facet> {
    let (raw, mut inner) = (labels.raw, Vec::new());
    // The volume of each region, and the area of its interfaces with others.
    let mut extents = FxHashMap::<u32, [f64; 2]>::default();
    for (index, cell) in raw.cells.iter().enumerate() {
        extents.entry(cell.region).or_default()[0] += mesh.rough_volume(index);
    }
    for &(slot, other) in faces.iter().filter(|_| options.moves) {
        let Some((other, _)) = other else { continue };
        let (regions, names) = ([slot.0, other].map(|k| raw.cells[k].region), labels.names(slot));
        if regions[0] != regions[1] || !names.is_empty() {
            // A free interface keeps its label, so that its name is known.
            let (rule, facet) = (options.rule(names, options.interfaces), labels.facet(mesh, slot));
            for region in regions.into_iter().filter(|_| regions[0] != regions[1]) {
                extents.entry(region).or_default()[1] += mesh.face_area(slot.0, slot.1);
            }
            inner.extend(rule.map(|rule| (facet, rule, regions)));
        }
    }
    let face = |(facet, rule, regions): (Facet, _, [u32; 2])| {
        let [a, b] = regions.map(|region| extents[&region][0] / extents[&region][1]);
        Facet { rule, depth: Some(a.min(b)), ..facet }
    };
    inner.into_iter().map(face).collect()
}
