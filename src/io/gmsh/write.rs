//! Writes a distributed mesh through rank 0, which holds only its share and the elements of lower dimension.

use super::cursor::plain;
use super::lineage::{Lineage, Origin};
use super::number::{Nodes, PartNodes, Plan, Row, from_label};
use super::output::{Encoder, Output};
use super::provenance::{CellPart, Model, Periodic, Version};
use super::sort::Blocks;
use crate::element::Point;
use crate::mesh::Mesh;
use crate::parallel::{Comm, Slabs};
use std::collections::BTreeMap;
use std::io::{self, Write};

pub struct Content<'a, const D: usize> {
    pub mesh: &'a Mesh<D>,
    /// The moved nodes, laid out like the mesh's points.
    pub points: &'a [Point<D>],
    pub origin: Origin<'a, D>,
    /// By default that of the input, and 4.1 for a grid.
    pub version: Option<Version>,
    pub fields: &'a [NodeField<'a>],
}

pub struct NodeField<'a> {
    pub name: &'a str,
    pub components: usize,
    /// `[cell, node, component]`
    pub values: &'a [f64],
}

/// Collective. Rank 0 has the `sink`, and alone learns of its errors.
///
/// The output is binary if the input was.
pub fn write<const D: usize>(sink: Option<&mut dyn Write>, content: &Content<D>) -> io::Result<()> {
    let (mesh, comm) = (content.mesh, content.mesh.comm);
    let mut lineage = Lineage::new(mesh, content.points, content.origin);
    lineage.model.version = content.version.unwrap_or(lineage.model.version);
    let model = &lineage.model;
    let keep_tags = lineage.refine == 0 && mesh.degree == model.degree;
    let plan = Plan { mesh, lineage: &lineage, keep_tags };
    let nodes = plan.nodes();
    let part_nodes = plan.part_nodes(&nodes);
    let (elements, blocks) = plan.elements(&nodes, &part_nodes);

    let node_tags = tag_range(comm, nodes.tags.iter().copied());
    let element_tags = tag_range(comm, elements.iter().map(|row| row.tag));
    let binary = model.binary && node_tags[1].max(element_tags[1]) <= i32::MAX as u64;
    let mut output = Output::new(comm, sink, Encoder::new(model.version, binary));
    output.on_root(|out| {
        write_model(out, model);
        begin_blocks(out, "Nodes", &nodes.blocks, node_tags);
    });
    let points = nodes.arrange(content.points.as_flattened(), D);
    write_nodes::<D>(comm, &mut output, model, &nodes, points.as_chunks().0);
    output.on_root(|out| {
        out.end_section("Nodes");
        begin_blocks(out, "Elements", &blocks, element_tags);
    });
    let rows = (blocks.first..).zip(elements);
    output.rows(rows, |out, (position, row)| write_element(out, &blocks, position, &row));
    output.on_root(|out| {
        out.end_section("Elements");
        write_links(out, &lineage.lower.links, &part_nodes);
    });
    for field in content.fields {
        write_field(&mut output, &nodes, field);
    }
    output.finish()
}

/// The name or number of each physical group of faces in a mesh of degree 1, with the vertex ids
/// of those faces. Only rank 0 gets any. Collective.
pub fn physical_faces<const D: usize>(
    mesh: &Mesh<D>,
    points: &[Point<D>],
    origin: Origin<D>,
) -> Vec<(String, Vec<Vec<u64>>)> {
    let mut lineage = Lineage::new(mesh, points, origin);
    // Without blocks, a node's new tag is its id plus one.
    lineage.model.version = Version::V2;
    let (plan, model) = (Plan { mesh, lineage: &lineage, keep_tags: false }, &lineage.model);
    let (part_nodes, dimension) = (plan.part_nodes(&plan.nodes()), D as u8 - 1);
    let mut groups = BTreeMap::<i32, Vec<_>>::new();
    for (element, place) in lineage.lower.elements.iter().filter(|own| own.0.entity.0 == dimension)
    {
        for group in &model.entities[&element.entity].groups {
            let faces = part_nodes.of(place).map(|tags| tags.iter().map(|tag| tag - 1).collect());
            groups.entry(group.saturating_abs()).or_default().extend(faces);
        }
    }
    let name = |group: i32| {
        let name = model.names.get(&(dimension, group)).filter(|name| !name.is_empty());
        name.cloned().unwrap_or_else(|| group.to_string())
    };
    groups.into_iter().map(|(group, faces)| (name(group), faces)).collect()
}

fn tag_range(comm: Comm, tags: impl Iterator<Item = u64>) -> [u64; 2] {
    let [low, high] = tags.fold([u64::MAX, 0], |[low, high], tag| [low.min(tag), high.max(tag)]);
    [comm.min(low), comm.max(high)]
}

fn write_model(out: &mut Encoder, model: &Model) {
    let version = if out.version == Version::V2 { "2.2" } else { "4.1" };
    out.line(format!("$MeshFormat\n{version} {} 8", u8::from(out.binary)));
    if out.binary {
        out.int(1);
    }
    out.end_section("MeshFormat");
    if !model.names.is_empty() {
        out.line(format!("$PhysicalNames\n{}", model.names.len()));
        for ((dimension, group), name) in &model.names {
            out.line(format!("{dimension} {group} \"{name}\""));
        }
        out.line("$EndPhysicalNames");
    }
    if out.version == Version::V2 {
        return;
    }
    out.line("$Entities");
    for dimension in 0..4 {
        out.size(model.entities.keys().filter(|id| id.0 == dimension).count() as u64);
    }
    out.end_row();
    for (&(dimension, tag), entity) in &model.entities {
        let [low, high] = entity.bounds.unwrap_or_default();
        out.int(tag).floats(&low);
        match dimension {
            0 => out.ints(&entity.groups),
            _ => out.floats(&high).ints(&entity.groups).ints(&entity.boundary),
        };
        out.end_row();
    }
    out.end_section("Entities");
}

fn begin_blocks(out: &mut Encoder, section: &str, blocks: &Blocks, [low, high]: [u64; 2]) {
    out.line(format!("${section}"));
    if out.version == Version::V2 {
        out.line(blocks.total.to_string());
    } else {
        out.size(blocks.blocks.len() as u64).size(blocks.total).size(low).size(high).end_row();
    }
}

fn write_nodes<const D: usize>(
    comm: Comm,
    output: &mut Output,
    model: &Model,
    nodes: &Nodes,
    points: &[Point<D>],
) {
    let in_space = |point: &Point<D>| [0, 1, 2].map(|d| point.get(d).copied().unwrap_or(model.z));
    let own = nodes.tags.iter().zip(points.iter().map(in_space));
    if model.version == Version::V2 {
        return output.rows(own, |out, (&tag, point)| {
            out.short_tag(tag).floats(&point).end_row();
        });
    }
    // A block lists all its tags and then all its points. It may span ranks, so each node becomes
    // two rows, which move to the ranks that write those parts of the section.
    let blocks = &nodes.blocks;
    let places = (blocks.first..).take(points.len()).flat_map(|node| {
        let block = blocks.holding(node);
        [block.start + node, block.start + block.count + node]
    });
    let slabs = Slabs::new(comm, 2 * blocks.total, places);
    let rows: Vec<_> =
        own.flat_map(|(&tag, point)| [[tag, 0, 0], point.map(f64::to_bits)]).collect();
    output.rows(slabs.range().zip(slabs.collect(&rows, 1)), |out, (place, row)| {
        let block = blocks.holding(place / 2);
        if place == 2 * block.start {
            let ((dimension, tag), _) = from_label(block.label);
            out.int(dimension).int(tag).int(0).size(block.count).end_row();
        }
        if place < 2 * block.start + block.count {
            out.size(row[0]).end_row();
        } else {
            out.floats(&row.map(f64::from_bits)).end_row();
        }
    });
}

fn write_element(out: &mut Encoder, blocks: &Blocks, position: u64, row: &Row) {
    if out.version == Version::V2 {
        match out.binary {
            true => out.int(row.code).int(1).int(2).short_tag(row.tag),
            false => out.short_tag(row.tag).int(row.code).int(2),
        };
        out.int(row.labels[0]).int(row.labels[1]);
        return row.nodes.iter().fold(out, |out, &node| out.short_tag(node)).end_row();
    }
    let block = blocks.holding(position);
    if position == block.start {
        let ((dimension, tag), code) = from_label(block.label);
        out.int(dimension).int(tag).int(code).size(block.count).end_row();
    }
    row.nodes.iter().fold(out.size(row.tag), |out, &node| out.size(node)).end_row();
}

fn write_links(out: &mut Encoder, links: &[Periodic], part_nodes: &PartNodes) {
    if links.is_empty() {
        return;
    }
    out.binary &= out.version == Version::V4;
    out.line("$Periodic").size(links.len() as u64).end_row();
    for link in links {
        out.int(link.dimension).int(link.entities[0]).int(link.entities[1]).end_row();
        match (out.version, &link.affine) {
            (Version::V2, None) => {}
            (Version::V2, Some(affine)) => out.word("Affine").floats(affine).end_row(),
            (Version::V4, None) => out.size(0).end_row(),
            (Version::V4, Some(affine)) => out.size(16).floats(affine).end_row(),
        }
        let mut pairs = BTreeMap::new();
        let tags = |place: &CellPart| part_nodes.of(place).flatten().collect::<Vec<_>>();
        for [image, original] in &link.parts {
            pairs.extend(tags(image).into_iter().zip(tags(original)));
        }
        out.size(pairs.len() as u64).end_row();
        for (image, original) in pairs {
            out.size(image).size(original).end_row();
        }
    }
    out.end_section("Periodic");
}

/// Gmsh knows scalars, vectors and tensors of three dimensions, so fields are padded with zeros to
/// 1, 3 or 9 components. Wider ones become a scalar for each component.
fn write_field(output: &mut Output, nodes: &Nodes, field: &NodeField) {
    let (name, width) = (plain(field.name), field.components);
    let values = nodes.arrange(field.values, width);
    let parts = match [1, 3, 9].into_iter().find(|&padded| padded >= width) {
        Some(padded) => vec![(name, 0..width, padded)],
        None => (0..width).map(|c| (format!("{name}_{c}"), c..c + 1, 1)).collect(),
    };
    for (name, columns, padded) in parts {
        output.on_root(|out| {
            let count = nodes.blocks.total;
            out.line(format!("$NodeData\n1\n\"{name}\"\n1\n0\n3\n0\n{padded}\n{count}"));
        });
        output.rows(nodes.tags.iter().zip(values.chunks(width)), |out, (&tag, row)| {
            let zeros = &[0.0; 9][columns.len()..padded];
            out.short_tag(tag).floats(&row[columns.clone()]).floats(zeros).end_row();
        });
        output.on_root(|out| out.end_section("NodeData"));
    }
}
