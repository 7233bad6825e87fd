//! Gives the nodes and elements of a distributed mesh their entities, tags and places in the file.

use super::kind::{Kind, node_orders};
use super::lineage::Lineage;
use super::provenance::{CellPart, Element, Id, Version};
use super::sort::{Blocks, sort};
use crate::element::point::{dot, minus, resize};
use crate::element::{Lagrange, PerShape, Point, Shape};
use crate::mesh::Mesh;
use crate::parallel::{Mail, Slabs};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// How the mesh descends from its sources, and how it is to be written.
pub struct Plan<'a, const D: usize> {
    pub mesh: &'a Mesh<D>,
    /// Its model has the version to write.
    pub lineage: &'a Lineage<'a, D>,
    /// The mesh has the nodes and elements of its file.
    pub keep_tags: bool,
}

/// The label of a block: an entity and, for elements, their type.
fn label((dimension, tag): Id, code: i32) -> u64 {
    u64::from(dimension) << 40 | u64::from(tag as u32) << 8 | code as u64
}

pub fn from_label(label: u64) -> (Id, i32) {
    (((label >> 40) as u8, (label >> 8) as i32), (label & 0xff) as i32)
}

pub struct Nodes {
    pub blocks: Blocks,
    /// Of this rank's share of the file's nodes.
    pub tags: Vec<u64>,
    /// Laid out like the mesh's points.
    cell_tags: Vec<u64>,
    /// The cells' copies of nodes whose values are written: one for each node.
    chosen: Vec<usize>,
    from_chosen: Slabs,
    to_file: Slabs,
}

impl Nodes {
    /// Turns `[cell's node, width]` into `[node of this rank's share, width]`. Collective.
    pub fn arrange(&self, values: &[f64], width: usize) -> Vec<f64> {
        let rows = self.chosen.iter().flat_map(|row| &values[row * width..][..width]);
        let rows: Vec<f64> = rows.copied().collect();
        self.to_file.deal(&self.from_chosen.collect(&rows, width), width)
    }
}

/// One line of `$Elements`.
#[derive(Serialize, Deserialize)]
pub struct Row {
    label: u64,
    pub tag: u64,
    /// Orders the parts of a split element.
    serial: u64,
    pub code: i32,
    /// The physical group and the elementary entity, for format 2.2.
    pub labels: [i32; 2],
    pub nodes: Vec<u64>,
}

/// The tags of the nodes on the parts that elements and links of lower dimension refer to.
pub struct PartNodes {
    /// By the cell before refinement, and the node's place in it.
    tags: FxHashMap<[u64; 2], u64>,
    steps: f64,
    /// `[piece, node]`: where the written nodes of a refined part lie in it, in our order.
    pieces: PerShape<Vec<Vec<Point<3>>>>,
}

/// Names a point of a reference cell that has so many `steps` from node to node along an edge.
fn lattice_key(at: Point<3>, steps: f64) -> u64 {
    at.iter().fold(0, |key, x| key << 21 | (x * steps).round() as u64)
}

impl PartNodes {
    /// The tags of each element into which refinement has split a part.
    pub fn of(&self, place: &CellPart) -> impl Iterator<Item = Vec<u64>> {
        let tag = |at: &Point<3>| {
            self.tags[&[place.cell, lattice_key(place.shape.locate(&place.part, at), self.steps)]]
        };
        self.pieces[place.part.shape].iter().map(move |nodes| nodes.iter().map(tag).collect())
    }
}

/// Calls a point of the reference cell by the slot of the part that it is inside, if any.
fn part_finder<const D: usize>(shape: Shape) -> impl Fn(Point<D>) -> Option<usize> {
    let plane = |face| (shape.corner::<D>(shape.face(face).corner(0)), shape.normal(face));
    let planes: Vec<_> = (0..shape.face_count()).map(plane).collect();
    let faces_at = move |at| {
        let is_on = |&(origin, normal): &_| dot(minus(at, origin), normal).abs() < 1e-10;
        planes.iter().fold(0, |faces, plane| faces << 1 | usize::from(is_on(plane)))
    };
    let mut slots = vec![None; 1 << shape.face_count()];
    for part in shape.rim() {
        slots[faces_at(shape.locate(&part, &part.shape.centre::<3>()))] = Some(part.slot);
    }
    move |at| slots[faces_at(at)]
}

impl<const D: usize> Plan<'_, D> {
    /// The number of steps from node to node along an edge of a source.
    fn steps(&self) -> f64 {
        (self.mesh.degree << self.lineage.refine) as f64
    }

    fn kind(&self, shape: Shape) -> Kind {
        Kind::of(shape, self.mesh.degree, self.mesh.serendipity)
    }

    /// Those of the cells, and of all lower dimensions.
    fn per_shape<T>(&self, make: impl FnMut(Shape) -> T) -> PerShape<T> {
        let lower = (0..D).flat_map(Shape::of_dimension).copied();
        PerShape::new(lower.chain(self.mesh.counts.shapes()), make)
    }

    /// Format 2.2 has no blocks.
    fn label(&self, entity: Id, code: i32) -> u64 {
        if self.lineage.model.version == Version::V4 { label(entity, code) } else { 0 }
    }

    /// Calls `visit(cell, node, slot, at)` for each node of a local cell that lies on a part of its
    /// source, at a point of that one's reference cell. Sources with no notable part are passed over.
    fn each_rim_node(&self, mut visit: impl FnMut(usize, usize, usize, Point<D>)) {
        let nodes = self.mesh.per_shape(|shape| shape.nodes::<D>(self.mesh.degree));
        let counts = self.lineage.model.cells;
        let finders = PerShape::new(counts.shapes(), part_finder::<D>);
        for (index, cell) in self.mesh.cells.iter().enumerate() {
            let source = self.lineage.source(index);
            if source.listed_parts == 0 && source.part_entities.is_empty() {
                continue;
            }
            let ancestor = self.lineage.ancestor(cell);
            let find_part = &finders[counts.shape(ancestor.id)];
            for (node, at) in nodes[cell.shape].iter().map(|&at| ancestor.locate(at)).enumerate() {
                find_part(at).inspect(|&slot| visit(index, node, slot, at));
            }
        }
    }

    /// The entity of each node, laid out like the mesh's points.
    fn entities(&self) -> Vec<Id> {
        let mut entities = Vec::with_capacity(self.mesh.points.len());
        for cell in 0..self.mesh.cells.len() {
            entities.resize(self.mesh.span(cell).end, self.lineage.source(cell).element.entity);
        }
        self.each_rim_node(|cell, node, slot, _| {
            let mut listed = self.lineage.source(cell).part_entities.iter();
            if let Some(&(_, entity)) = listed.find(|own| usize::from(own.0) == slot) {
                entities[self.mesh.span(cell).start + node] = entity;
            }
        });
        entities
    }

    /// New tags count up through the file. Collective.
    pub fn nodes(&self) -> Nodes {
        let (mesh, comm) = (self.mesh, self.mesh.comm);
        let ids = mesh.node_ids();
        let (entities, mut claims) = (self.entities(), Vec::with_capacity(ids.len()));
        for (index, cell) in mesh.cells.iter().enumerate() {
            let source = self.lineage.source(index);
            for (node, row) in mesh.span(index).enumerate().take(self.kind(cell.shape).nodes.into())
            {
                let order = if self.keep_tags { source.node_tags[node] } else { 0 };
                claims.push([self.label(entities[row], 0), order, ids[row], cell.id]);
            }
        }
        // The lowest cell speaks for a node, so the file does not depend on the partition even
        // where the cells' copies differ.
        let mut claims = sort(comm, claims, |&[label, order, id, _]| [label, order, id]);
        claims.dedup_by(|next, kept| {
            let same = next[2] == kept[2];
            kept[3] = if same { kept[3].min(next[3]) } else { kept[3] };
            same
        });
        let blocks = Blocks::new(comm, &claims, |claim| claim[0]);
        let tag = |(new, claim): (u64, &[u64; 4])| if self.keep_tags { claim[1] } else { new };
        let tags: Vec<u64> = (blocks.first + 1..).zip(&claims).map(tag).collect();

        let total = mesh.counts.nodes(mesh.degree);
        let to_file = Slabs::new(comm, total, claims.iter().map(|claim| claim[2]));
        let replies: Vec<_> =
            tags.iter().zip(claims).map(|(&tag, claim)| [tag, claim[3]]).collect();
        let replies = to_file.collect(&replies, 1);
        let replies = Slabs::new(comm, total, ids.iter().copied()).deal(&replies, 1);
        let mut chosen = Vec::new();
        for (index, cell) in mesh.cells.iter().enumerate() {
            chosen.extend(mesh.span(index).filter(|&row| replies[row][1] == cell.id));
        }
        let from_chosen = Slabs::new(comm, total, chosen.iter().map(|&row| ids[row]));
        let cell_tags = replies.iter().map(|reply| reply[0]).collect();
        Nodes { blocks, tags, cell_tags, chosen, from_chosen, to_file }
    }

    /// Only rank 0 gets any. Collective.
    pub fn part_nodes(&self, nodes: &Nodes) -> PartNodes {
        let (mut found, steps) = (Vec::new(), self.steps());
        self.each_rim_node(|cell, node, slot, at| {
            if self.lineage.source(cell).listed_parts >> slot & 1 == 1 {
                let tag = nodes.cell_tags[self.mesh.span(cell).start + node];
                found.push([self.lineage.source_id(cell), lattice_key(resize(at), steps), tag]);
            }
        });
        let received = self.mesh.comm.exchange(Mail::from([(0, found)])).into_values().flatten();
        let split = |shape: Shape| {
            let (linear, halves) = (Lagrange::new(shape, 1), shape.nodes::<3>(2));
            let written = shape.nodes(self.mesh.degree)[..self.kind(shape).nodes.into()].to_vec();
            (0..self.lineage.refine).fold(vec![written], |pieces: Vec<Vec<Point<3>>>, _| {
                let mut smaller = Vec::new();
                for child in shape.children() {
                    let corners: Vec<_> = child.corners.iter().map(|&node| halves[node]).collect();
                    let shrink = |nodes: &Vec<_>| {
                        nodes.iter().map(|&at| linear.map(&corners, at).0).collect()
                    };
                    smaller.extend(pieces.iter().map(shrink));
                }
                smaller
            })
        };
        let shapes = (0..D).flat_map(Shape::of_dimension).copied();
        let tags = received.map(|[cell, key, tag]| ([cell, key], tag)).collect();
        PartNodes {
            tags,
            steps,
            pieces: PerShape::new(shapes.filter(|_| self.mesh.comm.is_root()), split),
        }
    }

    /// This rank's share of the elements. Collective.
    pub fn elements(&self, nodes: &Nodes, part_nodes: &PartNodes) -> (Vec<Row>, Blocks) {
        let (mesh, mut rows, mut serial) = (self.mesh, Vec::new(), 0);
        let orders = self.per_shape(|shape| node_orders(shape, mesh.degree));
        let mut add = |element: &Element, shape: Shape, serial, tags: &[u64], mirrored: bool| {
            let kind = self.kind(shape);
            self.add(&mut rows, element, kind.code(), serial, |reversed| {
                let order = &orders[shape][usize::from(mirrored != reversed)];
                order[..kind.nodes.into()].iter().map(|&node| tags[node]).collect()
            });
        };
        for (element, place) in &self.lineage.lower.elements {
            for tags in part_nodes.of(place) {
                add(element, place.part.shape, serial, &tags, false);
                serial += 1;
            }
        }
        let first_cell = mesh.comm.sum(serial);
        for (index, cell) in mesh.cells.iter().enumerate() {
            let (source, tags) = (self.lineage.source(index), &nodes.cell_tags[mesh.span(index)]);
            add(&source.element, cell.shape, first_cell + cell.id, tags, source.mirrored);
        }
        let key = |row: &Row| [row.label, row.tag, row.serial, row.labels[0] as u64];
        let mut rows = sort(mesh.comm, rows, key);
        let blocks = Blocks::new(mesh.comm, &rows, |row| row.label);
        if !self.keep_tags {
            rows.iter_mut().zip(blocks.first + 1..).for_each(|(row, tag)| row.tag = tag);
        }
        (rows, blocks)
    }

    /// Adds an element once, or in format 2.2 once for each group. `nodes(reversed)` are its tags.
    fn add(
        &self,
        rows: &mut Vec<Row>,
        element: &Element,
        code: i32,
        serial: u64,
        nodes: impl Fn(bool) -> Vec<u64>,
    ) {
        let (entity, label) =
            (&self.lineage.model.entities[&element.entity], self.label(element.entity, code));
        let repeats = self.lineage.model.version == Version::V2 && !entity.groups.is_empty();
        let groups = if repeats { &entity.groups[..] } else { &[0] };
        for (&group, &tag) in groups.iter().zip(&element.tags) {
            let labels = [group.saturating_abs(), entity.elementary];
            rows.push(Row { label, tag, serial, code, labels, nodes: nodes(group < 0) });
        }
    }
}
