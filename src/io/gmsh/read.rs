//! Turns a file's lists into a checked mesh and its provenance.

use super::cells::{self, common_degree};
use super::classify::Classifier;
use super::elements::{Elements, Listed};
use super::parts::{Key, Parts, corners, key};
use super::periodic::{Matcher, entity_kind};
use super::provenance::{CellPart, Element, Entity, Lower, Model, Provenance, Sources};
use super::sections::{MAX_COORDINATE, Node, Sections};
use crate::error::{Error, Result, number, place, refuse};
use crate::mesh::RawMesh;
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

/// This also keeps the indices of points within 32 bits.
const MAX_FILE_BYTES: u64 = 16 << 30;
/// Relative to the size of the mesh. It admits coordinates that passed through single precision.
const TOLERANCE: f64 = 1e-6;

pub fn read(path: &Path) -> Result<(RawMesh, Provenance)> {
    parse(load(path)?, &path.display().to_string())
}

/// Reads the contents of a file. Messages start with `file_name`.
pub fn parse(bytes: impl AsRef<[u8]>, file_name: &str) -> Result<(RawMesh, Provenance)> {
    let sections = Sections::parse(bytes.as_ref(), file_name, |_, _, _| Ok(false));
    drop(bytes);
    let (mut raw, provenance) =
        sections.and_then(interpret).map_err(|error| error.about(file_name))?;
    raw.warnings.extend(inside_out(&raw, &provenance.sources));
    Ok((raw, provenance))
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

/// Finds the cells among the elements, and ties all else in the file to them.
pub(super) fn interpret(mut file: Sections) -> Result<(RawMesh, Provenance)> {
    let dimension = file.dimension();
    let index = index_nodes(&file.nodes, dimension.into())?;
    file.model.entities.retain(|id, _| id.0 <= dimension);
    let elements = Elements::new(&mut file, &index)?;
    let Sections { mut model, mut nodes, links, mut warnings, .. } = file;
    model.degree = common_degree(&elements, dimension)?;
    elements.of_dimension(dimension).for_each(|(_, kind, _)| model.cells[kind.shape] += 1);
    let used = || {
        elements.of_dimension(dimension).flat_map(|cell| cell.2).map(|&node| &nodes[node as usize])
    };
    let tolerance = TOLERANCE * extent(used(), dimension.into());
    if dimension == 2 {
        model.z = plane(used(), tolerance)?;
    }
    let corners =
        |Listed { element, kind, nodes }| (element, nodes[..kind.shape.corner_count()].to_vec());
    let lower: Vec<_> =
        elements.iter(|shape| shape.dimension() < dimension.into()).map(corners).collect();
    let (mut raw, mut sources) = cells::build(elements, &mut nodes, &model);

    // Links may pair any faces of the boundary, and only a search of all faces finds those.
    let is_wanted = match links.is_empty() {
        true => notable_points(&raw, &sources, &nodes, &lower),
        false => vec![true; nodes.len()],
    };
    let parts = Parts::new(&raw, is_wanted);
    let mut lower =
        Lower { elements: attach(lower, &parts, &model, &mut warnings), links: Vec::new() };
    let mut classifier = Classifier::new(&parts);
    lower.elements.iter().for_each(|(element, place)| classifier.add(place, element.entity));
    let mut joined = Vec::new();
    if !links.is_empty() {
        let matcher = Matcher::new((&raw, &nodes), &parts, &lower.elements, tolerance);
        (lower.links, joined) = matcher.resolve(&links, &index)?;
    }
    for link in &lower.links {
        for (side, tag) in link.entities.into_iter().enumerate() {
            model.declare((link.dimension, tag));
            if link.dimension == 0 {
                classifier.add(&link.parts[0][side], (0, tag));
            }
        }
    }
    classifier.finish(&nodes, &mut model, &mut sources);
    lower.parts().for_each(|place| sources.listed_parts[place.cell as usize] |= place.slots());
    (raw.links, raw.warnings) = (joined, warnings);
    label(&mut raw, &lower.elements, &model);
    Ok((raw, Provenance { model, sources, lower }))
}

/// The place of each node tag in the list.
fn index_nodes(nodes: &[Node], dimension: usize) -> Result<FxHashMap<u64, u32>> {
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
                place(&first[..dimension]),
                place(&at[..dimension])
            );
        }
    }
    Ok(index)
}

/// The longest side of the box around the nodes, within a `dimension`.
fn extent<'a>(used: impl Iterator<Item = &'a Node>, dimension: usize) -> f64 {
    let mut entity = Entity::default();
    used.for_each(|node| entity.enclose(node.at));
    let [low, high] = entity.bounds.unwrap_or_default();
    (0..dimension).map(|axis| high[axis] - low[axis]).fold(0.0, f64::max)
}

/// The z that the cells of a plane mesh have.
fn plane<'a>(mut used: impl Iterator<Item = &'a Node>, tolerance: f64) -> Result<f64> {
    let first = used.next().expect("there are cells");
    let z = first.at[2];
    let allowed = tolerance + 8.0 * f64::EPSILON * z.abs();
    if let Some(other) = used.find(|node| (node.at[2] - z).abs() > allowed) {
        refuse!(
            "the mesh is a surface with no 3D cells, and is not in an x-y plane: node {} has \
             z = {z} and node {} has z = {}. For a solid, add a Physical Volume and mesh with \
             `gmsh -3`; for a 2D mesh, rotate or flatten the geometry so that z is constant",
            first.tag,
            other.tag,
            other.at[2]
        );
    }
    Ok(z)
}

/// The points that are on an element or an entity of lower dimension, or between two of cells.
fn notable_points(
    raw: &RawMesh,
    sources: &Sources,
    nodes: &[Node],
    lower: &[(Element, Vec<u32>)],
) -> Vec<bool> {
    let is_low = |node: &Node| node.entity.is_some_and(|id| usize::from(id.0) < raw.dimension());
    let mut is_notable: Vec<bool> = nodes.iter().map(is_low).collect();
    lower
        .iter()
        .flat_map(|(_, corners)| corners)
        .for_each(|&node| is_notable[node as usize] = true);
    let mut entities = vec![None; nodes.len()];
    for (cell, &(_, own)) in raw.cells.iter().zip(&sources.entities) {
        for &vertex in &cell.nodes[..cell.shape.corner_count()] {
            is_notable[vertex as usize] |= *entities[vertex as usize].get_or_insert(own) != own;
        }
    }
    is_notable
}

/// Ties each element to the part of a cell that it covers. Those that cover none are dropped.
fn attach(
    lower: Vec<(Element, Vec<u32>)>,
    parts: &Parts,
    model: &Model,
    warnings: &mut Vec<String>,
) -> Vec<(Element, CellPart)> {
    let (mut attached, mut loose) = (Vec::with_capacity(lower.len()), Vec::new());
    for (element, corners) in lower {
        match parts.find(&corners) {
            Some(place) => attached.push((element, place)),
            // The centre of an arc is a point that nobody misses.
            None if element.entity.0 < 2 && model.entities[&element.entity].groups.is_empty() => {}
            None => loose.push(element.entity),
        }
    }
    if let Some(&(dimension, tag)) = loose.first() {
        warnings.push(format!(
            "{} elements of the mesh file are not a vertex, an edge or a face of its cells, and \
             are left out; the first is in {} {tag}",
            loose.len(),
            entity_kind(dimension)
        ));
    }
    attached
}

/// Hands the physical groups of the lower `elements` to the mesh.
fn label(raw: &mut RawMesh, elements: &[(Element, CellPart)], model: &Model) {
    let of_faces = raw.dimension() as u8 - 1;
    let mut faces: BTreeMap<Key, (Vec<u32>, BTreeSet<i32>)> = BTreeMap::new();
    for (element, place) in elements {
        let groups = &model.entities[&element.entity].groups;
        let corners: Vec<u32> = corners(&raw.cells[place.cell as usize], place.part).collect();
        match corners[..] {
            _ if groups.is_empty() => {}
            [point] => raw.marked_points.push(point),
            [from, to] if of_faces == 2 => {
                let names =
                    groups.iter().filter_map(|group| model.names.get(&(1, group.saturating_abs())));
                raw.marked_edges.push(([from, to], names.cloned().collect()));
            }
            _ => {
                let (_, known) = faces.entry(key(&corners)).or_insert((corners, BTreeSet::new()));
                known.extend(groups.iter().map(|group| group.saturating_abs()));
            }
        }
    }
    let mut labels = BTreeMap::new();
    for (corners, groups) in faces.into_values() {
        let label = labels.entry(groups).or_insert_with_key(|groups| {
            let names = groups.iter().filter_map(|&group| model.names.get(&(of_faces, group)));
            let names = names.filter(|name| !name.is_empty()).cloned();
            raw.labels.push(names.chain(groups.iter().map(i32::to_string)).collect());
            raw.labels.len() as u32 - 1
        });
        raw.faces.push((corners, *label));
    }
}

/// Gmsh gives every solid a positive volume, and many solvers count on that.
fn inside_out(raw: &RawMesh, sources: &Sources) -> Option<String> {
    let mut cells = raw.cells.iter().zip(&sources.mirrored).filter(|cell| *cell.1);
    let (first, _) = cells.next().filter(|_| raw.dimension() == 3)?;
    Some(format!(
        "element {} at {} is inverted: its nodes are listed in mirrored order. The mesh file has {} \
         such cells, which are adapted as their mirror images and written back as they came",
        first.tag,
        place(raw.points[first.nodes[0] as usize]),
        1 + cells.count()
    ))
}
