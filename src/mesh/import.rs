//! Gives a whole mesh its faces and walls, and deals its cells out to the ranks.

use super::connect::{Connected, Slot, key};

use super::outline::{Features, Outline};
use super::partition::in_runs;
use super::{Boundary, BoundaryOptions, Facet, Groups, Link, Mesh, RawMesh, Rule};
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
    let whole = comm.on_root(|| assemble::<D>(raw.expect("rank 0 has the mesh"), options))?;
    let part = whole.as_ref().map(|(connected, outline, compartments)| {
        move |cells: &[usize]| {
            let mut mesh = connected.mesh(cells);
            for cell in &mut mesh.cells {
                cell.glue(outline.gluing.apply(cell.shape, cell.numbers));
                for face in 0..cell.shape.face_count() {
                    cell.sides[face] = outline.sides.get(&cell.numbers.face(face)).copied();
                }
                cell.compartment = compartments[cell.id as usize];
            }
            mesh
        }
    });
    let mesh = Mesh::distribute(comm, part)?;
    Ok((mesh, comm.broadcast(0, whole.map(|(_, outline, _)| outline.boundary))))
}

/// Also gives each cell's compartment.
fn assemble<'a, const D: usize>(
    raw: &'a RawMesh,
    options: &BoundaryOptions,
) -> Result<(Connected<'a, D>, Outline, Vec<u32>)> {
    let most = MOST_LINKS / (2 * D);
    if raw.cells.len() > most {
        refuse!("METIS can partition {most} cells; save a coarser mesh and use mesh.refine");
    }
    let mesh = Connected::new(raw)?;
    let vertex_ids = &mesh.vertex_ids;

    let mut labels = Labels::new(raw);
    let outer: Vec<Facet> = mesh
        .faces()
        .filter(|face| face.1.is_none())
        .map(|face| labels.facet(&mesh, face.0))
        .collect();
    let inner = inner_faces(&mut labels, &mesh, options);
    let lines = lines(&mut labels, &mesh, &outer, options);
    let vertex_pair =
        |pair: &[u32; 2]| Some([vertex_ids[pair[0] as usize]?, vertex_ids[pair[1] as usize]?]);
    let vertex_link =
        |link: &Link| Link { pairs: link.pairs.iter().filter_map(vertex_pair).collect() };
    let links: Vec<Link> = raw.links.iter().map(vertex_link).collect();
    let features = Features { outer, inner, lines, labels: labels.found, links, is_exact: false };
    let mut outline = Outline::new(features, mesh.counts, options)?;
    let compartments = compartments(&mesh, &outline);
    let boundary = &mut outline.boundary;
    if options.interfaces.is_some() {
        let marked = raw.marked_points.iter().filter_map(|&point| vertex_ids[point as usize]);
        boundary.pins.extend(marked.map(u64::from));
    }
    boundary.compartments = compartments.iter().max().map_or(0, |&last| last as usize + 1);
    boundary.warnings.extend_from_slice(&raw.warnings);
    Ok((mesh, outline, compartments))
}

/// Of each cell, counted as the cells first meet them.
fn compartments<const D: usize>(mesh: &Connected<D>, outline: &Outline) -> Vec<u32> {
    let cells = mesh.counts.cells() as usize;
    let (mut groups, mut glued_to) = (Groups::new(cells), FxHashMap::default());
    for (id, ((cell, face), other)) in (0..).zip(mesh.faces()) {
        if outline.sides.get(&id).is_none_or(|&side| outline.boundary.wall(side).rule == Rule::Seam)
        {
            let other = other.map(|other| other.0).unwrap_or_else(|| {
                let own = &mesh.mesh(&[cell]).cells[0];
                *glued_to
                    .entry(outline.gluing.apply(own.shape, own.numbers).face(face))
                    .or_insert(cell)
            });
            groups.unite(cell, other);
        }
    }
    let (mut compartments, mut count) = (Vec::with_capacity(cells), 0);
    for cell in 0..cells {
        let first = groups.of(cell);
        compartments.push(if first == cell { count } else { compartments[first] });
        count += u32::from(first == cell);
    }
    compartments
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

    fn facet<const D: usize>(&mut self, mesh: &Connected<D>, (cell, face): Slot) -> Facet {
        let label = self.label(self.names((cell, face)));
        facet(mesh, cell, self.raw.cells[cell].shape.face(face), label)
    }
}

fn facet<const D: usize>(mesh: &Connected<D>, cell: usize, part: Part, label: u32) -> Facet {
    let own = mesh.mesh(&[cell]);
    let nodes = own.cells[0].shape.part_nodes(own.degree, &part, 0).iter();
    let points = nodes.map(|&node| resize(own.points[node])).collect();
    Facet::new(&own.cells[0], part, label, own.degree, points)
}

/// The edges of a solid mesh's physical curves, unless they are free. Those on the boundary are not
/// embedded, so they slide where the rule for interfaces would fix them.
fn lines<const D: usize>(
    labels: &mut Labels,
    mesh: &Connected<D>,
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
    mesh: &Connected<D>,

    options: &BoundaryOptions,
) -> Vec<Facet> {
    let (raw, mut inner) = (labels.raw, Vec::new());
    // The volume of each region, and the area of its interfaces with others.
    let mut extents = FxHashMap::<u32, [f64; 2]>::default();

    for (slot, other) in mesh.faces().filter(|_| options.moves) {
        let Some((other, _)) = other else { continue };
        let (regions, names) = ([slot.0, other].map(|k| raw.cells[k].region), labels.names(slot));
        if regions[0] != regions[1] || !names.is_empty() {
            // A free interface keeps its label, so that its name is known.
            let (rule, facet) = (options.rule(names, options.interfaces), labels.facet(mesh, slot));
            for region in regions.into_iter().filter(|_| regions[0] != regions[1]) {
                extents.entry(region).or_default()[1] += mesh.mesh(&[slot.0]).face_area(0, slot.1);
            }
            inner.extend(rule.map(|rule| (facet, rule, regions)));
        }
    }
    for run in in_runs(raw.cells.len()).filter(|_| !inner.is_empty()) {
        let part = mesh.mesh(&run);
        for (index, &cell) in run.iter().enumerate() {
            extents.entry(raw.cells[cell].region).or_default()[0] += part.rough_volume(index);
        }
    }
    let face = |(facet, rule, regions): (Facet, _, [u32; 2])| {
        let [a, b] = regions.map(|region| extents[&region][0] / extents[&region][1]);
        Facet { rule, depth: Some(a.min(b)), ..facet }
    };
    inner.into_iter().map(face).collect()
}
