//! Gives both formats one view of elements: each appears once, on an entity that has its groups.

use super::kind::Kind;
use super::provenance::{Element, Entity, Version};
use super::sections::{Record, Sections};
use crate::error::{Result, place, refuse};
use rustc_hash::{FxHashMap, FxHashSet};

/// The most physical groups that one element may be in.
const MAX_GROUPS: usize = 100;

pub struct Listed {
    pub element: Element,
    pub kind: Kind,
    /// Indices of nodes, in Gmsh's order.
    pub nodes: Vec<u32>,
}

/// The file's elements, in its order. `index` gives the place of each node tag.
pub fn merge_repeats(file: &mut Sections, index: &FxHashMap<u64, u32>) -> Result<Vec<Listed>> {
    let mut merged: Vec<(Listed, Vec<i32>)> = Vec::new();
    let (mut seen, dimension) = (FxHashMap::default(), file.dimension());
    for record in &file.records {
        let (kind, entity) = (record.kind, (record.kind.dimension(), record.elementary));
        let Some(nodes) = find_nodes(file, record, index, dimension)? else { continue };
        let (mut corners, count) = ([u32::MAX; 8], kind.shape.corner_count());
        corners[..count].copy_from_slice(&nodes[..count]);
        corners.sort_unstable();
        // Two curves may share a line, but a cell can only be there once.
        let key = (corners, kind.shape, (entity.0 < dimension).then_some(record.elementary));
        let position = *seen.entry(key).or_insert(merged.len());
        let reversed = merged.get(position).is_some_and(|(first, _)| opposed(first, &nodes));
        if position == merged.len() {
            let element = Element { entity, tags: vec![record.tag] };
            merged.push((Listed { element, kind, nodes }, Vec::new()));
        }
        let (first, groups) = &mut merged[position];
        let stated = match file.model.entities.get(&entity) {
            Some(entity) => &entity.groups[..],
            None => &[record.group],
        };
        for (k, &group) in stated.iter().take(MAX_GROUPS).filter(|&&group| group != 0).enumerate() {
            if groups.iter().any(|known| known.unsigned_abs() == group.unsigned_abs()) {
                continue;
            }
            if k == 0 && first.element.tags.len() == groups.len() {
                first.element.tags.push(record.tag);
            }
            groups.push(if reversed { group.saturating_neg() } else { group });
        }
        if groups.len().max(stated.len()) > MAX_GROUPS {
            refuse!(
                "element {} is in more than {MAX_GROUPS} physical groups, which is the limit; \
                 remove some",
                record.tag
            );
        }
    }
    Ok(assign_entities(file, merged))
}

/// Nothing for an element below the `dimension` of the cells that lacks a node, as it then touches no cell.
fn find_nodes(
    file: &Sections,
    record: &Record,
    index: &FxHashMap<u64, u32>,
    dimension: u8,
) -> Result<Option<Vec<u32>>> {
    let (tags, is_cell) = (file.node_tags(record), record.kind.dimension() == dimension);
    let mut nodes = Vec::with_capacity(tags.len());
    for tag in tags {
        match index.get(tag) {
            None if !is_cell => return Ok(None),
            None => refuse!(
                "element {} uses node {tag}, which is not in $Nodes; save the whole mesh again \
                 as one file",
                record.tag
            ),
            Some(&node) if is_cell && nodes.contains(&node) => {
                refuse!(
                    "element {} uses node {tag} at {} twice; remove the collapsed cell, or give \
                     it a shape with fewer corners",
                    record.tag,
                    place(&file.nodes[node as usize].at[..dimension.into()])
                );
            }
            Some(&node) => nodes.push(node),
        }
    }
    Ok(Some(nodes))
}

/// Whether `nodes` go through the corners of `first` the other way.
fn opposed(first: &Listed, nodes: &[u32]) -> bool {
    let shape = first.kind.shape;
    let dimension = shape.dimension().min(2);
    let corners: Vec<u32> = shape.part(dimension, 0).corners().map(|k| nodes[k]).collect();
    shape.parts(dimension).any(|part| {
        let turn = part.orientation_to(&corners, |k| first.nodes[k]);
        turn.is_some_and(|turn| 2 * turn >= part.shape.symmetries())
    })
}

/// Splits elementary entities whose elements differ in their groups, as format 4.1 requires, and
/// finds a tag for each repeat that format 2.2 would need.
fn assign_entities(file: &mut Sections, merged: Vec<(Listed, Vec<i32>)>) -> Vec<Listed> {
    let model = &mut file.model;
    let mut last_tag = file.records.iter().map(|record| record.tag).max().unwrap_or(0);
    let linked = file.links.iter().flat_map(|link| link.entities.map(|tag| (link.dimension, tag)));
    let used = merged.iter().map(|(listed, _)| listed.element.entity);
    let taken: FxHashSet<_> = used.chain(linked).chain(model.entities.keys().copied()).collect();
    let mut last_entity = [0; 4];
    let mut known: FxHashMap<_, _> =
        model.entities.iter().map(|(&id, entity)| ((id, entity.groups.clone()), id)).collect();
    let assign = |(mut listed, groups): (Listed, Vec<i32>)| {
        while listed.element.tags.len() < groups.len() {
            last_tag = last_tag.wrapping_add(1);
            listed.element.tags.push(last_tag);
        }
        let stated @ (dimension, elementary) = listed.element.entity;
        let id = *known.entry((stated, groups)).or_insert_with_key(|(_, groups)| {
            let mut id = stated;
            if model.entities.contains_key(&id) || (elementary < 1 && model.version == Version::V2)
            {
                let last = &mut last_entity[usize::from(dimension)];
                let free = (*last + 1..).find(|&tag| !taken.contains(&(dimension, tag)));
                *last = free.expect("there are fewer entities than tags");
                id.1 = *last;
            }
            let entity = Entity { elementary, groups: groups.clone(), ..Entity::default() };
            model.entities.insert(id, entity);
            id
        });
        let entity = model.declare(id);
        listed.nodes.iter().for_each(|&node| entity.enclose(file.nodes[node as usize].at));
        listed.element.entity = id;
        listed
    };
    merged.into_iter().map(assign).collect()
}
