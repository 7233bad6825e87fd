//! What a file says beyond the shape of its cells, tied to those cells so that it outlasts
//! refinement and a change of degree.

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
    /// By the id of the cell before refinement.
    pub(super) sources: Vec<Source>,
    pub(super) outline: Outline,
}

/// A dimension, and a tag that is unique within it.
pub type Id = (u8, i32);

/// The part that is small enough for every rank to hold.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Model {
    pub version: Version,
    pub binary: bool,
    pub degree: usize,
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

/// A point, curve or surface whose elements are all in the same physical groups.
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

/// A cell before refinement. Corners, faces and nodes are those of the anticlockwise cell.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Source {
    pub element: Element,
    pub clockwise: bool,
    pub node_tags: Vec<u64>,
    /// The entities that the nodes lie on. Neighbours agree about them.
    pub corners: [Id; 4],
    pub faces: [Id; 4],
    /// The faces that the [`Outline`] refers to.
    pub outlined: [bool; 4],
}

/// A walk along a face of a cell before refinement. It also stands for the vertex it starts at.
#[derive(Clone, Copy, Debug)]
pub struct Run {
    pub cell: u64,
    pub face: usize,
    pub reversed: bool,
}

impl Run {
    pub fn back(self) -> Self {
        Self { reversed: !self.reversed, ..self }
    }
}

/// Everything of lower dimension than the cells.
#[derive(Clone, Debug, Default)]
pub struct Outline {
    /// Points and lines.
    pub elements: Vec<(Element, Run)>,
    pub links: Vec<Periodic>,
}

impl Outline {
    pub fn runs(&self) -> impl Iterator<Item = Run> {
        let linked = self.links.iter().flat_map(|link| link.runs.as_flattened());
        self.elements.iter().map(|(_, run)| run).chain(linked).copied()
    }
}

/// A point or curve that is the image of another. Pairs list the image first, as Gmsh does.
#[derive(Clone, Debug)]
pub struct Periodic {
    pub dimension: u8,
    pub entities: [i32; 2],
    /// `[row, column]`, 4 by 4, from the original to the image.
    pub affine: Option<[f64; 16]>,
    pub runs: Vec<[Run; 2]>,
}
