//! What a file says beyond the shape of its cells, tied to those cells so that it outlasts
//! refinement and a change of degree.

use crate::element::{Part, Shape};
use crate::mesh::Counts;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Version {
    /// Format 2.2.
    V2,
    /// Format 4.1.
    #[default]
    V4,
}

/// Lives on rank 0 from reading to writing.
#[derive(Debug)]
pub struct Provenance {
    pub(super) model: Model,
    pub(super) sources: Sources,
    pub(super) lower: Lower,
}

/// A dimension, and a tag that is unique within it.
pub type Id = (u8, i32);

/// The part that is small enough for every rank to hold.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Model {
    pub version: Version,
    pub binary: bool,
    pub degree: usize,
    /// How many cells of each shape there are before refinement.
    pub cells: Counts,
    /// Of a plane mesh.
    pub z: f64,
    /// Of the physical groups.
    pub names: BTreeMap<Id, String>,
    pub entities: BTreeMap<Id, Entity>,
}

impl Model {
    /// The entity `id`, which is made if the file refers to it without listing it.
    pub fn declare(&mut self, id: Id) -> &mut Entity {
        self.entities.entry(id).or_insert_with(|| Entity { elementary: id.1, ..Entity::default() })
    }
}

/// A point, curve, surface or volume whose elements are all in the same physical groups.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Entity {
    /// The tag in format 2.2, where elements of different groups may share one.
    pub elementary: i32,
    /// A negative group holds the elements reversed.
    pub groups: Vec<i32>,
    /// The lowest and the highest corner of a box around it.
    pub bounds: Option<[[f64; 3]; 2]>,
    /// Signed tags of the entities that bound it.
    pub boundary: Vec<i32>,
}

impl Entity {
    pub fn enclose(&mut self, point: [f64; 3]) {
        let [low, high] = self.bounds.get_or_insert([point; 2]);
        for i in 0..3 {
            (low[i], high[i]) = (low[i].min(point[i]), high[i].max(point[i]));
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Element {
    pub entity: Id,
    /// Format 2.2 repeats an element for each of its groups, under these tags. Never empty.
    pub tags: Vec<u64>,
}

/// A cell before refinement. Its parts and nodes are those of the cell with a positive Jacobian.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    pub element: Element,
    /// The file has its mirror image.
    pub mirrored: bool,
    pub node_tags: Vec<u64>,
    /// The slot and the entity of each part that is not on the cell's own. Neighbours agree.
    pub part_entities: Vec<(u8, Id)>,
    /// A bit for the slot of each part whose nodes something in [`Lower`] needs.
    pub listed_parts: u32,
}

impl Source {
    pub fn new(element: Element) -> Self {
        let (node_tags, part_entities) = Default::default();
        Self { element, mirrored: false, node_tags, part_entities, listed_parts: 0 }
    }
}

/// The [`Source`] of every cell of a file, by its id before refinement. Rank 0 keeps these through
/// the whole run, so they are packed.
#[derive(Debug, Default)]
pub struct Sources {
    pub tags: Vec<u64>,
    pub entities: Vec<Id>,
    pub mirrored: Vec<bool>,
    pub listed_parts: Vec<u32>,
    /// `[cell, node]`: places in `node_tags`.
    pub nodes: Vec<u32>,
    pub node_tags: Vec<u64>,
    /// All tags of the cells that have several.
    pub repeated: FxHashMap<usize, Vec<u64>>,
    pub part_entities: FxHashMap<usize, Vec<(u8, Id)>>,
}

impl Provenance {
    pub(super) fn source(&self, cell: usize) -> Source {
        let Self { model, sources, .. } = self;
        let size = |shape: Shape| shape.node_count(model.degree);
        let [first, end] = [cell, cell + 1].map(|id| model.cells.before(id as u64, size) as usize);
        let tags = sources.repeated.get(&cell).cloned().unwrap_or_else(|| vec![sources.tags[cell]]);
        Source {
            element: Element { entity: sources.entities[cell], tags },
            mirrored: sources.mirrored[cell],
            node_tags: sources.nodes[first..end]
                .iter()
                .map(|&k| sources.node_tags[k as usize])
                .collect(),
            part_entities: sources.part_entities.get(&cell).cloned().unwrap_or_default(),
            listed_parts: sources.listed_parts[cell],
        }
    }
}

/// A vertex, an edge or a face of a cell before refinement, with its corners in some order.
#[derive(Clone, Copy, Debug)]
pub struct CellPart {
    pub cell: u64,
    /// The cell's.
    pub shape: Shape,
    pub part: Part,
}

impl CellPart {
    /// A bit for the slot of each part of the closure.
    pub fn slots(&self) -> u32 {
        self.closure().map(|part| 1 << part.slot).sum()
    }

    /// The part itself, and the vertices and edges on it.
    pub fn closure(&self) -> impl Iterator<Item = Part> {
        let parts =
            (0..=self.part.shape.dimension()).flat_map(|dimension| self.shape.parts(dimension));
        parts.filter(|part| part.lies_in(&self.part))
    }
}

/// Everything of lower dimension than the cells.
#[derive(Clone, Debug, Default)]
pub struct Lower {
    pub elements: Vec<(Element, CellPart)>,
    pub links: Vec<Periodic>,
}

impl Lower {
    pub fn parts(&self) -> impl Iterator<Item = &CellPart> {
        let linked = self.links.iter().flat_map(|link| link.parts.as_flattened());
        self.elements.iter().map(|(_, part)| part).chain(linked)
    }
}

/// A point, curve or surface that is the image of another. Pairs list the image first, as Gmsh does.
#[derive(Clone, Debug)]
pub struct Periodic {
    pub dimension: u8,
    pub entities: [i32; 2],
    /// `[row, column]`, 4 by 4, from the original to the image.
    pub affine: Option<[f64; 16]>,
    pub parts: Vec<[CellPart; 2]>,
}
