//! Gives both formats one view of elements: each appears once, on an entity that has its groups.

use super::kind::Kind;
use super::provenance::{Element, Entity, Id, Model, Version};
use super::sections::{Record, Sections};
use crate::element::Shape;
use crate::error::{Error, Result, place, refuse};
use crate::mesh::each_repeat;
use rustc_hash::{FxHashMap, FxHashSet};

/// The most physical groups that one element may be in.
const MAX_GROUPS: usize = 100;

/// In the file's order.
pub struct Elements {
    records: Vec<Record>,
    /// Indices of nodes, in place of the file's tags.
    nodes: Vec<u32>,
    /// All tags of each element that has several, by where its nodes start.
    repeated: FxHashMap<usize, Vec<u64>>,
}

pub struct Listed<'a> {
    pub element: Element,
    pub kind: Kind,
    /// Indices of nodes, in Gmsh's order.
    pub nodes: &'a [u32],
}

impl Elements {
    /// Takes them out of the `file`. `index` gives the place of each node tag.
    pub fn new(file: &mut Sections, index: &FxHashMap<u64, u32>) -> Result<Self> {
        let dimension = file.dimension();
        let find = |tag| index.get(tag).copied().unwrap_or(u32::MAX);
        let nodes = file.connectivity.iter().map(find).collect();
        let mut this = Self { records: Vec::new(), nodes, repeated: FxHashMap::default() };
        for record in file.records.iter().filter(|record| record.kind.dimension() == dimension) {
            check_cell(file, record, this.nodes_of(record))?;
        }
        let last_tag = file.records.iter().map(|record| record.tag).max().unwrap_or(0);
        let mut records = std::mem::take(&mut file.records);
        file.connectivity = Vec::new();
        // An element of lower dimension that lacks a node touches no cell.
        records.retain(|record| !this.nodes_of(record).contains(&u32::MAX));
        this.records = records;
        let repeats = this.take_repeats(file.nodes.len(), dimension)?;
        this.assign_entities(file, &repeats, last_tag)?;
        Ok(this)
    }

    fn nodes_of(&self, record: &Record) -> &[u32] {
        &self.nodes[record.first_node..][..record.kind.nodes.into()]
    }

    pub fn iter(&self, keep: impl Fn(Shape) -> bool) -> impl Iterator<Item = Listed<'_>> {
        self.records.iter().filter(move |record| keep(record.kind.shape)).map(|record| {
            let tags = self.repeated.get(&record.first_node).cloned();
            let element =
                Element { entity: record.entity(), tags: tags.unwrap_or(vec![record.tag]) };
            Listed { element, kind: record.kind, nodes: self.nodes_of(record) }
        })
    }

    /// The tag, the kind and the nodes of each element of a `dimension`.
    pub fn of_dimension(&self, dimension: u8) -> impl Iterator<Item = (u64, Kind, &[u32])> + Clone {
        let records =
            self.records.iter().filter(move |record| record.kind.dimension() == dimension);
        records.map(|record| (record.tag, record.kind, self.nodes_of(record)))
    }

    /// Removes the records that repeat an earlier one, and lists them by where its nodes start.
    fn take_repeats(
        &mut self,
        points: usize,
        dimension: u8,
    ) -> Result<FxHashMap<usize, Vec<Record>>> {
        let Ok(count) = u32::try_from(self.records.len()) else {
            refuse!("the file has over 2^32 elements; save a coarser mesh and use mesh.refine");
        };
        let key = |index: u32| {
            let record = &self.records[index as usize];
            let (mut corners, count) = ([u32::MAX; 8], record.kind.shape.corner_count());
            corners[..count].copy_from_slice(&self.nodes_of(record)[..count]);
            corners[..count].sort_unstable();
            // Two curves may share a line, but a cell can only be there once.
            let entity = (record.kind.dimension() < dimension).then_some(record.elementary);
            (Some((corners, record.kind.shape, entity)), index)
        };
        let (mut repeats, mut is_first) = (FxHashMap::default(), vec![true; self.records.len()]);
        let lowest = |record: &Record| {
            let corners = &self.nodes_of(record)[..record.kind.shape.corner_count()];
            corners.iter().copied().fold(u32::MAX, u32::min)
        };
        each_repeat(self.records.iter().map(lowest).zip(0..count), points, key, |same| {
            let later = same[1..].iter().map(|item| item.1 as usize);
            let later = later
                .inspect(|&index| is_first[index] = false)
                .map(|index| self.records[index])
                .collect();
            repeats.insert(self.records[same[0].1 as usize].first_node, later);
            Ok::<_, Error>(())
        })?;
        let mut is_first = is_first.into_iter();
        self.records.retain(|_| is_first.next() == Some(true));
        Ok(repeats)
    }

    /// Lists the groups of all `copies` of an element, and the tags that it has in them.
    fn merge<'a>(
        &self,
        (first, copies): (&Record, impl Iterator<Item = &'a Record>),
        stated: &FxHashMap<Id, Vec<i32>>,
        (groups, tags): (&mut Vec<i32>, &mut Vec<u64>),
    ) -> Result<()> {
        groups.clear();
        tags.clear();
        tags.push(first.tag);
        for record in copies {
            let reversed = record.first_node != first.first_node
                && opposed(first.kind.shape, self.nodes_of(first), self.nodes_of(record));
            // In format 2.2, group 0 means none. In 4.1 it is a group like any other.
            let own = &[record.group][..usize::from(record.group != 0)];
            let stated = stated.get(&record.entity()).map_or(own, |groups| groups);
            for (k, &group) in stated.iter().take(MAX_GROUPS).enumerate() {
                if groups.iter().any(|known| known.unsigned_abs() == group.unsigned_abs()) {
                    continue;
                }
                if k == 0 && tags.len() == groups.len() {
                    tags.push(record.tag);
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
        Ok(())
    }

    /// Splits elementary entities whose elements differ in their groups, as format 4.1 requires,
    /// and finds a tag after the `last_tag` for each repeat that format 2.2 would need.
    fn assign_entities(
        &mut self,
        file: &mut Sections,
        repeats: &FxHashMap<usize, Vec<Record>>,
        mut last_tag: u64,
    ) -> Result<()> {
        let model = &mut file.model;
        let stated: FxHashMap<_, _> =
            model.entities.iter().map(|(&id, entity)| (id, entity.groups.clone())).collect();
        let linked =
            file.links.iter().flat_map(|link| link.entities.map(|tag| (link.dimension, tag)));
        let mut taken = FxHashSet::default();
        for id in
            self.records.iter().map(Record::entity).chain(linked).chain(stated.keys().copied())
        {
            taken.insert(id);
        }
        let mut known: FxHashMap<_, _> =
            stated.iter().map(|(&id, groups)| ((id, groups.clone()), id)).collect();
        let (mut last_entity, mut key, mut tags) = ([0; 4], ((0, 0), Vec::new()), Vec::new());
        let mut new_entity = |model: &mut Model, &(mut id, ref groups): &(Id, Vec<i32>)| {
            let (dimension, elementary) = id;
            if model.entities.contains_key(&id) || (elementary < 1 && model.version == Version::V2)
            {
                let last = &mut last_entity[usize::from(dimension)];
                let free = (*last + 1..).find(|&tag| !taken.contains(&(dimension, tag)));
                *last = free.expect("there are fewer entities than tags");
                id.1 = *last;
            }
            model
                .entities
                .insert(id, Entity { elementary, groups: groups.clone(), ..Entity::default() });
            id
        };
        for index in 0..self.records.len() {
            let record = self.records[index];
            let copies =
                [&record].into_iter().chain(repeats.get(&record.first_node).into_iter().flatten());
            key.0 = record.entity();
            self.merge((&record, copies), &stated, (&mut key.1, &mut tags))?;
            while tags.len() < key.1.len() {
                last_tag = last_tag.wrapping_add(1);
                tags.push(last_tag);
            }
            if tags.len() > 1 {
                self.repeated.insert(record.first_node, tags.clone());
            }
            if !known.contains_key(&key) {
                known.insert(key.clone(), new_entity(model, &key));
            }
            let id = known[&key];
            let entity = model.declare(id);
            self.nodes_of(&record)
                .iter()
                .for_each(|&node| entity.enclose(file.nodes[node as usize].at));
            self.records[index].elementary = id.1;
        }
        Ok(())
    }
}

fn check_cell(file: &Sections, record: &Record, nodes: &[u32]) -> Result<()> {
    for (k, (&node, tag)) in nodes.iter().zip(&file.connectivity[record.first_node..]).enumerate() {
        if node == u32::MAX {
            refuse!(
                "element {} uses node {tag}, which is not in $Nodes; save the whole mesh again \
                 as one file",
                record.tag
            );
        } else if nodes[..k].contains(&node) {
            refuse!(
                "element {} uses node {tag} at {} twice; remove the collapsed cell, or give it a \
                 shape with fewer corners",
                record.tag,
                place(&file.nodes[node as usize].at[..record.kind.shape.dimension()])
            );
        }
    }
    Ok(())
}

/// Whether `nodes` go through the corners of `first` the other way.
fn opposed(shape: Shape, first: &[u32], nodes: &[u32]) -> bool {
    let dimension = shape.dimension().min(2);
    let corners: Vec<u32> = shape.part(dimension, 0).corners().map(|k| nodes[k]).collect();
    shape.parts(dimension).any(|part| {
        let turn = part.orientation_to(&corners, |k| first[k]);
        turn.is_some_and(|turn| 2 * turn >= part.shape.symmetries())
    })
}
