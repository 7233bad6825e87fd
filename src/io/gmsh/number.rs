//! Gives the nodes and elements of a distributed mesh their entities, tags and places in the file.

use super::kind::{CELLS, LINES, POINT, QUAD_8, node_orders};
use super::provenance::{Element, Id, Model, Outline, Run, Source, Version};
use super::sort::{Blocks, sort};
use crate::element::{PerShape, Shape};
use crate::mesh::{Cell, Mesh};
use crate::parallel::{Mail, Slabs};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

/// How the mesh descends from its sources, and how it is to be written.
pub struct Plan<'a> {
    pub mesh: &'a Mesh,
    /// With the version to write.
    pub model: &'a Model,
    /// Those of this rank's cells, in order.
    pub sources: &'a [Source],
    pub refine: u32,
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

/// The tags of the nodes along each outlined face, by its cell and face.
pub struct Chains(FxHashMap<[u64; 2], Vec<u64>>);

impl Chains {
    pub fn along(&self, run: Run) -> impl Iterator<Item = u64> {
        let chain = &self.0[&[run.cell, run.face as u64]];
        (0..chain.len()).map(move |k| chain[if run.reversed { chain.len() - 1 - k } else { k }])
    }
}

impl Plan<'_> {
    fn cells(&self) -> impl Iterator<Item = (&Cell, &Source)> {
        self.mesh.cells.iter().zip(self.sources)
    }

    /// The number of steps from node to node along a face of a source.
    fn steps(&self) -> i64 {
        (self.mesh.degree as i64) << self.refine
    }

    fn written_nodes(&self, shape: Shape) -> usize {
        let all = shape.node_count(self.mesh.degree);
        if self.mesh.serendipity && all == 9 { 8 } else { all }
    }

    /// Format 2.2 has no blocks.
    fn label(&self, entity: Id, code: i32) -> u64 {
        if self.model.version == Version::V4 { label(entity, code) } else { 0 }
    }

    /// Calls `visit(cell, node, face, step)` for each node of a local cell that lies on a face of
    /// its source, `step` nodes from the start. A corner of the source lies on two.
    fn each_face_node(&self, mut visit: impl FnMut(usize, usize, usize, i64)) {
        let lattices = PerShape::of_dimension(2, |shape| shape.lattice(self.mesh.degree));
        let halves = PerShape::of_dimension(2, |shape| shape.lattice(2));
        for (index, &Cell { id, shape, .. }) in self.mesh.cells.iter().enumerate() {
            // The cell's first corner and its neighbours, in steps from the source's first corner.
            let mut frame = [[0, 0], [self.steps(), 0], [0, self.steps()]];
            let locate = |[origin, along, across]: [[i64; 2]; 3], [i, j]: [usize; 2], parts| {
                let offset = |c: usize, to: [i64; 2], k| (to[c] - origin[c]) / parts * k as i64;
                [0, 1].map(|c| origin[c] + offset(c, along, i) + offset(c, across, j))
            };
            for level in (0..self.refine).rev() {
                let child = &shape.children()[(id >> (2 * level) & 3) as usize].corners;
                let corners = [0, 1, shape.face_count() - 1].map(|k| halves[shape][child[k]]);
                frame = corners.map(|corner| locate(frame, corner, 2));
            }
            for (node, &at) in
                lattices[shape][..shape.face_count() * self.mesh.degree].iter().enumerate()
            {
                let at = locate(frame, at, self.mesh.degree as i64);
                for (face, start) in shape.nodes::<2>(1).iter().enumerate() {
                    let [x, y] = [0, 1].map(|c| at[c] - start[c] as i64 * self.steps());
                    let [dx, dy] = shape.face_direction(face).map(|d| d as i64);
                    if x * dy == y * dx {
                        visit(index, node, face, x.abs().max(y.abs()));
                    }
                }
            }
        }
    }

    /// The entity of each node, laid out like the mesh's points.
    fn homes(&self) -> Vec<Id> {
        let mut homes = Vec::with_capacity(self.mesh.points.len());
        for (index, source) in self.sources.iter().enumerate() {
            homes.resize(self.mesh.span(index).end, source.element.entity);
        }
        self.each_face_node(|cell, node, face, step| {
            let (home, source) =
                (&mut homes[self.mesh.span(cell).start + node], &self.sources[cell]);
            if step == 0 {
                *home = source.corners[face];
            } else if step < self.steps() {
                *home = source.faces[face];
            }
        });
        homes
    }

    /// New tags count up through the file. Collective.
    pub fn nodes(&self) -> Nodes {
        let (mesh, comm) = (self.mesh, self.mesh.comm);
        let ids = mesh.node_ids();
        let (homes, mut claims) = (self.homes(), Vec::with_capacity(ids.len()));
        for (index, (cell, source)) in self.cells().enumerate() {
            for (node, row) in mesh.span(index).enumerate().take(self.written_nodes(cell.shape)) {
                let order = if self.keep_tags { source.node_tags[node] } else { 0 };
                claims.push([self.label(homes[row], 0), order, ids[row], cell.id]);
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
    pub fn chains(&self, nodes: &Nodes) -> Chains {
        let mut found = Vec::new();
        self.each_face_node(|cell, node, face, step| {
            if self.sources[cell].outlined[face] {
                let source = self.mesh.cells[cell].id >> (2 * self.refine);
                let tag = nodes.cell_tags[self.mesh.span(cell).start + node];
                found.push([source, face as u64, step as u64, tag]);
            }
        });
        let mut chains = FxHashMap::default();
        let received = self.mesh.comm.exchange(Mail::from([(0, found)]));
        for [cell, face, step, tag] in received.into_values().flatten() {
            let blank = || vec![0; self.steps() as usize + 1];
            chains.entry([cell, face]).or_insert_with(blank)[step as usize] = tag;
        }
        Chains(chains)
    }

    /// This rank's share of the elements. Rank 0 has the `outline`. Collective.
    pub fn elements(
        &self,
        nodes: &Nodes,
        outline: &Outline,
        chains: &Chains,
    ) -> (Vec<Row>, Blocks) {
        let (mesh, degree) = (self.mesh, self.mesh.degree);
        let (mut rows, mut serial) = (Vec::new(), 0);
        for (element, run) in &outline.elements {
            let chain: Vec<u64> = chains.along(*run).collect();
            if element.entity.0 == 0 {
                self.add(&mut rows, element, POINT, serial, |_| vec![chain[0]]);
                serial += 1;
                continue;
            }
            for part in chain.windows(degree + 1).step_by(degree) {
                self.add(&mut rows, element, LINES[degree - 1], serial, |reversed| {
                    let order = [0, degree].into_iter().chain(1..degree);
                    order.map(|k| part[if reversed { degree - k } else { k }]).collect()
                });
                serial += 1;
            }
        }
        let first_cell = mesh.comm.sum(serial);
        let orders = PerShape::of_dimension(2, |shape| node_orders(shape, degree));
        for (index, (cell, source)) in self.cells().enumerate() {
            let (tags, count) =
                (&nodes.cell_tags[mesh.span(index)], self.written_nodes(cell.shape));
            let code = if count == 8 { QUAD_8 } else { CELLS[cell.shape as usize][degree - 1] };
            self.add(&mut rows, &source.element, code, first_cell + cell.id, |reversed| {
                let order = &orders[cell.shape][usize::from(source.clockwise != reversed)];
                order[..count].iter().map(|&node| tags[node]).collect()
            });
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
            (&self.model.entities[&element.entity], self.label(element.entity, code));
        let repeats = self.model.version == Version::V2 && !entity.groups.is_empty();
        let groups = if repeats { &entity.groups[..] } else { &[0] };
        for (&group, &tag) in groups.iter().zip(&element.tags) {
            let labels = [group.saturating_abs(), entity.elementary];
            rows.push(Row { label, tag, serial, code, labels, nodes: nodes(group < 0) });
        }
    }
}
