//! Turns a file's lists into a checked drawing and its provenance.

use super::elements::{Listed, merge_repeats};
use super::faces::{Faces, cell_face, sorted};
use super::kind::{centre_value, node_orders};
use super::periodic::Matcher;
use super::provenance::{Id, Model, Outline, Provenance, Source};
use super::sections::{Node, Sections};
use crate::element::{Lagrange, PerShape, Point, Shape, gauss};
use crate::error::{Error, Result, number, place, refuse};
use crate::mesh::{RawCell, RawMesh};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// This also keeps the indices of points within 32 bits.
const MAX_FILE_BYTES: u64 = 16 << 30;
/// Squares of distances must not overflow.
pub(super) const MAX_COORDINATE: f64 = 1e100;
/// Relative to the size of the mesh. It admits coordinates that passed through single precision.
const TOLERANCE: f64 = 1e-6;

pub fn read(path: &Path) -> Result<(RawMesh, Provenance)> {
    parse(&load(path)?, &path.display().to_string())
}

/// Reads the contents of a file. Messages start with `file_name`.
pub fn parse(bytes: &[u8], file_name: &str) -> Result<(RawMesh, Provenance)> {
    let sections = Sections::parse(bytes, file_name, |_, _, _| Ok(false));
    sections.and_then(draw).map_err(|error| error.about(file_name))
}

pub(super) fn load(path: &Path) -> Result<Vec<u8>> {
    let name = path.display();
    let unreadable =
        |error| Error::reading(&error, format!("{name}: cannot read the file: {error}"));
    let metadata = path.metadata().map_err(unreadable)?;
    if !metadata.is_file() {
        refuse!("{name}: this is not a regular file; name a Gmsh .msh file");
    }
    if metadata.len() > MAX_FILE_BYTES {
        refuse!(
            "{name}: the file has {} bytes, and the limit is {} GiB; \
             save a coarser mesh and split its cells with mesh.refine",
            metadata.len(),
            MAX_FILE_BYTES >> 30
        );
    }
    std::fs::read(path).map_err(unreadable)
}

pub(super) fn draw(mut file: Sections) -> Result<(RawMesh, Provenance)> {
    let index = index_nodes(&file.nodes)?;
    let (mut cells, lower): (Vec<_>, Vec<_>) =
        merge_repeats(&mut file, &index)?.into_iter().partition(|e| e.kind.dimension == 2);
    cells.sort_by_key(|cell| cell.kind.shape);
    let Sections { mut model, mut nodes, links, warnings, .. } = file;
    model.degree = common_degree(&cells)?;
    let size;
    (model.z, size) = plane(&cells, &nodes)?;

    let (mut drawing, mut sources) = draw_cells(cells, &mut nodes, &model);
    drawing.warnings = warnings;
    let faces = Faces::new(&drawing);
    let mut outline = Outline::default();
    let mut lines = Vec::new();
    let mut homes = Homes::default();
    for Listed { element, nodes, .. } in lower {
        let run = match nodes[..] {
            [from, to, ..] => faces.run([from, to]),
            _ => faces.run_from(nodes[0]),
        };
        let Some(run) = run else { continue };
        if let [from, to, ..] = nodes[..] {
            lines.push(([from, to], element.entity));
            homes.faces.entry(sorted([from, to])).or_insert(element.entity);
        }
        if nodes.len() == 1 && !model.entities[&element.entity].groups.is_empty() {
            drawing.marked_points.push(nodes[0]);
        }
        nodes.iter().take(2).for_each(|&vertex| homes.offer(vertex, element.entity));
        outline.elements.push((element, run));
    }
    label_edges(&mut drawing, &lines, &model);
    if !links.is_empty() {
        let matcher = Matcher::new(&nodes, &faces, &lines, TOLERANCE * size);
        (outline.links, drawing.links) = matcher.resolve(&links, &index)?;
    }
    for link in &outline.links {
        for (side, tag) in link.entities.into_iter().enumerate() {
            model.declare((link.dimension, tag));
            if link.dimension == 0 {
                let run = link.runs[0][side];
                homes.offer(drawing.cells[run.cell as usize].nodes[run.face], (0, tag));
            }
        }
    }
    homes.classify(&drawing, &nodes, &faces, &mut model, &mut sources);
    for run in outline.runs() {
        sources[run.cell as usize].outlined[run.face] = true;
    }
    Ok((drawing, Provenance { model, sources, outline }))
}

/// The place of each node tag in the list.
fn index_nodes(nodes: &[Node]) -> Result<FxHashMap<u64, u32>> {
    let mut index = FxHashMap::default();
    index.reserve(nodes.len());
    for (position, &Node { tag, at, .. }) in (0..).zip(nodes) {
        if let Some(&bad) = at.iter().find(|x| x.is_nan() || x.abs() > MAX_COORDINATE) {
            refuse!(
                "node {tag} has the coordinate {}; coordinates must be finite and below \
                 {MAX_COORDINATE:e}, so mesh again",
                number(bad)
            );
        }
        let first = nodes[*index.entry(tag).or_insert(position) as usize].at;
        if first != at {
            refuse!(
                "node {tag} is listed at both {} and {}; give each node its own tag",
                place([first[0], first[1]]),
                place([at[0], at[1]])
            );
        }
    }
    Ok(index)
}

fn common_degree(cells: &[Listed]) -> Result<usize> {
    let Some(first) = cells.first() else {
        refuse!(
            "the file has no triangles or quadrilaterals. Once there are physical groups, Gmsh \
             saves only their elements: add a Physical Surface, and mesh with `gmsh -2`"
        );
    };
    let degree = first.kind.degree;
    if let Some(other) = cells.iter().find(|cell| cell.kind.degree != degree) {
        refuse!(
            "element {} has order {degree} but element {} has order {}; give all cells one \
             order, for example with `SetOrder {};` in Gmsh",
            first.element.tags[0],
            other.element.tags[0],
            other.kind.degree,
            degree.max(other.kind.degree)
        );
    }
    Ok(degree.into())
}

/// The z of the cells' plane, and their extent within it.
fn plane(cells: &[Listed], nodes: &[Node]) -> Result<(f64, f64)> {
    let used = || cells.iter().flat_map(|cell| &cell.nodes).map(|&node| &nodes[node as usize]);
    let extent = |axis: usize| {
        let widen = |[low, high]: [f64; 2], x: f64| [low.min(x), high.max(x)];
        let [low, high] = used().map(|node| node.at[axis]).fold([f64::MAX, f64::MIN], widen);
        high - low
    };
    let (first, size) = (&nodes[cells[0].nodes[0] as usize], extent(0).max(extent(1)));
    let z = first.at[2];
    let allowed = TOLERANCE * size + 8.0 * f64::EPSILON * z.abs();
    if let Some(other) = used().find(|node| (node.at[2] - z).abs() > allowed) {
        refuse!(
            "the mesh is not in an x-y plane: node {} has z = {z} and node {} has z = {}; \
             rotate or flatten the geometry so that z is constant",
            first.tag,
            other.tag,
            other.at[2]
        );
    }
    Ok((z, size))
}

/// Turns the cells anticlockwise, and adds the centres of 8-node quadrilaterals to `nodes`.
fn draw_cells(cells: Vec<Listed>, nodes: &mut Vec<Node>, model: &Model) -> (RawMesh, Vec<Source>) {
    let degree = model.degree;
    let orders = PerShape::of_dimension(2, |shape| node_orders(shape, degree));
    let weights = area_weights(degree);
    let mut last_tag = nodes.iter().map(|node| node.tag).max().unwrap_or(0);
    let mut regions = BTreeMap::new();
    let mut drawing = RawMesh { degree, ..RawMesh::default() };
    let mut quads = cells.iter().filter(|cell| cell.kind.shape == Some(Shape::Quad)).peekable();
    drawing.serendipity = quads.peek().is_some() && quads.all(|quad| quad.kind.nodes == 8);
    let mut sources = Vec::with_capacity(cells.len());
    for Listed { element, kind, nodes: mut listed } in cells {
        let shape = kind.shape.expect("a cell has a shape");
        if listed.len() < shape.node_count(degree) {
            let at = [0, 1, 2].map(|i| centre_value(|k| nodes[listed[k] as usize].at[i]));
            last_tag = last_tag.wrapping_add(1);
            listed.push(nodes.len() as u32);
            nodes.push(Node { tag: last_tag, at, entity: None });
        }
        let origin = nodes[listed[0] as usize].at;
        let point = |k: usize| [0, 1].map(|i| nodes[listed[k] as usize].at[i] - origin[i]);
        let clockwise = signed_area(shape, degree, &weights, point) < 0.0;
        let mut turned = vec![0; listed.len()];
        for (&node, &position) in listed.iter().zip(&orders[shape][usize::from(clockwise)]) {
            turned[position] = node;
        }
        let groups = model.entities[&element.entity].groups.iter();
        let next = regions.len() as u32;
        let groups: BTreeSet<u32> = groups.map(|group| group.unsigned_abs()).collect();
        let (region, tag) = (*regions.entry(groups).or_insert(next), element.tags[0]);
        sources.push(Source {
            clockwise,
            node_tags: turned.iter().map(|&node| nodes[node as usize].tag).collect(),
            corners: [element.entity; 4],
            faces: [element.entity; 4],
            outlined: [false; 4],
            element,
        });
        drawing.cells.push(RawCell { shape, nodes: turned, region, tag });
    }
    drawing.points = nodes.iter().map(|node| [node.at[0], node.at[1], 0.0]).collect();
    (drawing, sources)
}

/// `[a, b]`: the integral along a face of its basis function `a` times the slope of `b`.
fn area_weights(degree: usize) -> Vec<f64> {
    let (basis, (points, weights)) = (Lagrange::new(Shape::Quad, degree), gauss(degree));
    let points: Vec<Point> = points.iter().map(|&t| [t, 0.0]).collect();
    let (values, [slopes, _]) = (basis.values(&points), basis.gradients(&points));
    let integral = |a, b| (0..degree).map(|q| weights[q] * values[(q, a)] * slopes[(q, b)]).sum();
    let face = || Shape::Quad.edge_nodes(degree, 0);
    face().flat_map(|a| face().map(move |b| integral(a, b))).collect()
}

/// The integral of x dy around a cell. The polygon through the nodes of a thin curved cell can
/// have the wrong sign.
fn signed_area(shape: Shape, degree: usize, weights: &[f64], node: impl Fn(usize) -> Point) -> f64 {
    let mut area = 0.0;
    for face in 0..shape.face_count() {
        for (a, row) in shape.edge_nodes(degree, face).zip(weights.chunks(degree + 1)) {
            let terms = shape.edge_nodes(degree, face).zip(row);
            area += node(a)[0] * terms.map(|(b, weight)| weight * node(b)[1]).sum::<f64>();
        }
    }
    area
}

fn label_edges(drawing: &mut RawMesh, lines: &[([u32; 2], Id)], model: &Model) {
    let mut edges: BTreeMap<[u32; 2], BTreeSet<i32>> = BTreeMap::new();
    for (ends, entity) in lines {
        for group in &model.entities[entity].groups {
            edges.entry(sorted(*ends)).or_default().insert(group.saturating_abs());
        }
    }
    let mut labels = BTreeMap::new();
    for (ends, groups) in edges {
        let label = labels.entry(groups).or_insert_with_key(|groups| {
            let names = groups.iter().filter_map(|&group| model.names.get(&(1, group)));
            let names = names.filter(|name| !name.is_empty()).cloned();
            drawing.labels.push(names.chain(groups.iter().map(i32::to_string)).collect());
            drawing.labels.len() as u32 - 1
        });
        drawing.faces.push((ends.to_vec(), *label));
    }
}

/// The entities that vertices and faces lie on.
#[derive(Default)]
struct Homes {
    vertices: FxHashMap<u32, Id>,
    /// By their sorted ends.
    faces: FxHashMap<[u32; 2], Id>,
}

impl Homes {
    /// The lowest dimension wins, and within it the latest offer.
    fn offer(&mut self, vertex: u32, entity: Id) {
        let home = self.vertices.entry(vertex).or_insert(entity);
        *home = if entity.0 <= home.0 { entity } else { *home };
    }

    /// Adds what the nodes and cells say to what the points and lines have said, and records it.
    fn classify(
        mut self,
        drawing: &RawMesh,
        nodes: &[Node],
        faces: &Faces,
        model: &mut Model,
        sources: &mut [Source],
    ) {
        let stated = |node: u32| nodes[node as usize].entity.filter(|id| id.0 < 2);
        for (cell, source) in drawing.cells.iter().zip(sources.iter()) {
            for &vertex in &cell.nodes[..cell.shape.face_count()] {
                self.offer(vertex, stated(vertex).unwrap_or(source.element.entity));
            }
        }
        for (cell, source) in drawing.cells.iter().zip(sources) {
            for face in 0..cell.shape.face_count() {
                let ends = cell_face(cell, face);
                let home = self.faces.entry(sorted(ends)).or_insert_with(|| {
                    // A curve outside every physical group has nodes in the file, but no lines.
                    let along = cell.shape.edge_nodes(drawing.degree, face);
                    let mut curves = along.filter_map(|k| stated(cell.nodes[k]));
                    let curve = curves.find(|id| id.0 == 1 && faces.on_boundary(ends));
                    curve.unwrap_or(source.element.entity)
                });
                (source.corners[face], source.faces[face]) = (self.vertices[&ends[0]], *home);
            }
        }
        for (vertex, id) in self.vertices.into_iter().filter(|(_, id)| id.0 < 2) {
            model.declare(id).enclose(nodes[vertex as usize].at);
        }
        for id in self.faces.into_values().filter(|id| id.0 < 2) {
            model.declare(id);
        }
    }
}
