//! Finds the entity on which each vertex, edge and face of the cells lies.

use super::parts::{Key, Parts, corners};
use super::provenance::{CellPart, Id, Model, Sources};
use super::sections::Node;
use crate::element::{Part, Shape};
use crate::mesh::{RawCell, corner_key};
use rustc_hash::FxHashMap;

pub struct Classifier<'a> {
    parts: &'a Parts<'a>,
    entities: FxHashMap<Key, Id>,
}

impl<'a> Classifier<'a> {
    pub fn new(parts: &'a Parts<'a>) -> Self {
        Self { parts, entities: FxHashMap::default() }
    }

    /// The lowest dimension wins, and within it the latest offer.
    fn offer(&mut self, key: Key, entity: Id) {
        let known = self.entities.entry(key).or_insert(entity);
        *known = if entity.0 <= known.0 { entity } else { *known };
    }

    /// Puts a part on an entity, with its own vertices and edges unless they are on a lower one.
    pub fn add(&mut self, place: &CellPart, entity: Id) {
        let cell = &self.parts.cells[place.cell as usize];
        for part in place.closure() {
            self.offer(corner_key(corners(cell, part)), entity);
        }
    }

    /// Adds what the nodes and the cells say, and records the outcome in the `sources`.
    pub fn finish(mut self, nodes: &[Node], model: &mut Model, sources: &mut Sources) {
        let (parts, degree) = (self.parts, model.degree);
        let dimension = model.cells.dimension() as u8;
        let stated = |cell: &RawCell, node: usize| {
            nodes[cell.nodes[node] as usize].entity.filter(|id| id.0 < dimension)
        };
        // An entity outside every physical group has nodes in the file, but no elements.
        let stated_inside = |cell: &RawCell, part: &Part| {
            let last = *cell.shape.part_nodes(degree, part, 0).last()?;
            stated(cell, last).filter(|_| part.shape.interior_node_count(degree) > 0)
        };
        for (id, (cell, &of_cell)) in (0..).zip(parts.cells.iter().zip(&sources.entities)) {
            for (_, part, key) in parts.of(cell) {
                let own = stated_inside(cell, &part);
                if part.shape == Shape::Vertex {
                    self.offer(key, own.unwrap_or(of_cell));
                } else if let Some(entity) = own {
                    self.offer(key, entity);
                } else if parts.is_boundary_face(&key) && !self.entities.contains_key(&key) {
                    let mut around = part.corners().filter_map(|corner| stated(cell, corner));
                    if let Some(entity) = around.find(|id| id.0 + 1 == dimension) {
                        let face = CellPart { cell: id, shape: cell.shape, part };
                        for part in face.closure().filter(|part| part.shape != Shape::Vertex) {
                            self.entities.entry(corner_key(corners(cell, part))).or_insert(entity);
                        }
                    }
                }
            }
        }
        for (id, (cell, &of_cell)) in parts.cells.iter().zip(&sources.entities).enumerate() {
            for (_, part, key) in parts.of(cell) {
                let entity = *self.entities.entry(key).or_insert(of_cell);
                if entity != of_cell {
                    sources.part_entities.entry(id).or_default().push((part.slot as u8, entity));
                }
            }
        }
        for (key, id) in self.entities.into_iter().filter(|(_, id)| id.0 < dimension) {
            let entity = model.declare(id);
            if let [vertex, u32::MAX, ..] = key {
                entity.enclose(nodes[vertex as usize].at);
            }
        }
    }
}
