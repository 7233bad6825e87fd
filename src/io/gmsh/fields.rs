//! Reads the solution in a file's `$NodeData`, `$ElementData` and `$ElementNodeData`.

use super::cursor::{Binary, Cursor};
use super::kind::node_orders;
use super::provenance::Provenance;
use super::read::interpret;
use super::sections::Sections;
use crate::element::point::resize;
use crate::element::{PerShape, Point, Shape};
use crate::error::{Result, refuse};
use crate::field::{Array, Source, SourceCell};
use crate::io::request::{Request, Step};
use crate::mesh::RawMesh;
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

/// Fields may cover only part of the mesh, so the file's size does not bound theirs by itself.
const MAX_VALUES_PER_BYTE: usize = 16;

#[derive(Clone, Copy, PartialEq)]
enum Support {
    Nodes,
    Elements,
    /// Each element has values of its own at its nodes.
    ElementNodes,
}

/// One time step of a field on one partition, as it is listed.
struct Section {
    name: String,
    support: Support,
    components: usize,
    step: i32,
    time: Option<f64>,
    /// Each tag, and where its entries of `values` end.
    rows: Vec<(u64, usize)>,
    values: Vec<f64>,
}

pub fn parse_fields<const D: usize>(
    bytes: &[u8],
    file_name: &str,
    request: &Request,
) -> Result<(Source<D>, Step)> {
    let mut sections = Vec::new();
    let file = Sections::parse(bytes, file_name, |name, cursor, binary| {
        let support = match name {
            b"NodeData" => Support::Nodes,
            b"ElementData" => Support::Elements,
            b"ElementNodeData" => Support::ElementNodes,
            _ => return Ok(false),
        };
        sections.push(Section::parse(cursor, binary, support)?);
        Ok(true)
    })?;
    let listed_points = file.nodes.len();
    let (raw, provenance) = interpret(file)?;
    if raw.dimension() != D {
        refuse!(
            "has {}D cells, but the mesh is {D}D; save the field on the {D}D mesh",
            raw.dimension()
        );
    }
    let (fields, step) = select(&sections, request)?;

    let is_broken = fields.iter().any(|field| field[0].support == Support::ElementNodes);
    let layout = Layout::new(&raw, &provenance, listed_points, is_broken);
    let size = |field: &Vec<&Section>| layout.rows(field[0]) as u128 * field[0].components as u128;
    let total: u128 = fields.iter().map(size).sum();
    if total > (MAX_VALUES_PER_BYTE * bytes.len()) as u128 {
        refuse!(
            "the file's {} fields are nearly empty, and would need {total} values to cover the \
             mesh; save them on the whole mesh",
            fields.len()
        );
    }
    let arrays = fields.iter().map(|field| layout.spread(field)).collect::<Result<_>>()?;
    Ok((
        Source {
            points: layout.points.into_iter().map(resize).collect(),
            cells: layout.cells,
            arrays,
        },
        step,
    ))
}

/// The sections of each field that is asked for. A field holds until a later step replaces it.
fn select<'a>(sections: &'a [Section], request: &Request) -> Result<(Vec<Vec<&'a Section>>, Step)> {
    let names = |on_cells| {
        let listed = sections.iter().filter(|own| (own.support == Support::Elements) == on_cells);
        listed.map(|section| section.name.as_str()).collect::<Vec<_>>()
    };
    let mut fields: Vec<Vec<&Section>> = Vec::new();
    for (name, _) in request.choose(&names(false), &names(true))? {
        let mut named: Vec<_> = sections.iter().filter(|section| section.name == name).collect();
        let support = named[0].support;
        named.retain(|section| section.support == support);
        fields.push(named);
    }
    let steps: BTreeMap<_, _> = fields.iter().flatten().map(|own| (own.step, own.time)).collect();
    let step = request.step_of(steps.len())?;
    let (&number, &time) = steps.iter().nth(step.index).unwrap_or((&0, &None));
    for field in &mut fields {
        let so_far = field.iter().filter(|section| section.step <= number);
        let Some(&latest) = so_far.max_by_key(|section| section.step) else {
            refuse!("the field \"{}\" starts after step {}", field[0].name, step.index);
        };
        field.retain(|own| (own.step, own.components) == (latest.step, latest.components));
    }
    Ok((fields, Step { time, ..step }))
}

/// Where the values of the file's nodes and elements go.
struct Layout<'a> {
    raw: &'a RawMesh,
    provenance: &'a Provenance,
    /// Points past these are those that serendipity cells lack.
    listed_points: usize,
    points: Vec<Point<3>>,
    cells: Vec<SourceCell>,
}

impl<'a> Layout<'a> {
    /// If the mesh `is_broken`, each cell gets points of its own.
    fn new(
        raw: &'a RawMesh,
        provenance: &'a Provenance,
        listed_points: usize,
        is_broken: bool,
    ) -> Self {
        let mut points = if is_broken { Vec::new() } else { raw.points.clone() };
        let mut cells = Vec::new();
        for cell in &raw.cells {
            let mut nodes = cell.nodes.clone();
            for node in nodes.iter_mut().filter(|_| is_broken) {
                points.push(raw.points[*node as usize]);
                *node = points.len() as u32 - 1;
            }
            cells.push(SourceCell {
                shape: cell.shape,
                degree: raw.degree,
                nodes: nodes.into_vec(),
            });
        }
        Self { raw, provenance, listed_points, points, cells }
    }

    fn rows(&self, section: &Section) -> usize {
        if section.support == Support::Elements { self.cells.len() } else { self.points.len() }
    }

    /// The array of a field's `sections`, with NaN where they have no value.
    fn spread(&self, sections: &[&Section]) -> Result<Array> {
        let &Section { ref name, support, components: width, .. } = sections[0];
        let listed: FxHashMap<u64, &[f64]> =
            sections.iter().flat_map(|own| own.entries()).collect();
        let mut values = vec![f64::NAN; self.rows(sections[0]) * width];
        let (degree, dimension) = (self.raw.degree, self.raw.dimension());
        let shapes = Shape::of_dimension(dimension)
            .iter()
            .copied()
            .filter(|shape| degree <= shape.max_degree());
        let tables = PerShape::new(shapes, |shape| {
            (node_orders(shape, degree), shape.serendipity_weights())
        });
        for (index, cell) in self.cells.iter().enumerate() {
            let source = self.provenance.source(index);
            let mut put = |row: usize, entries: &[f64]| {
                values[row * width..][..width].copy_from_slice(entries)
            };
            let own = source.element.tags.iter().find_map(|tag| listed.get(tag));
            let (orders, completions) = &tables[cell.shape];
            let nodes = self.raw.cells[index]
                .nodes
                .iter()
                .take_while(|&&node| (node as usize) < self.listed_points)
                .count();
            let is_complete =
                source.node_tags.len() == cell.nodes.len() && nodes == cell.nodes.len();
            let nodes = if is_complete { nodes } else { cell.shape.serendipity_node_count() };
            match (support, own) {
                (Support::Nodes, _) => {
                    for (tag, &node) in source.node_tags.iter().zip(&cell.nodes) {
                        listed.get(tag).inspect(|entries| put(node as usize, entries));
                    }
                }
                (Support::Elements, Some(entries)) => put(index, entries),
                (Support::ElementNodes, Some(entries)) => {
                    let found = entries.len() / width;
                    if found != nodes {
                        refuse!(
                            "the field \"{name}\" has {found} values on element {}, which has \
                             {nodes} nodes; save it on a mesh of its own order",
                            source.element.tags[0]
                        );
                    }
                    let order = &orders[usize::from(source.mirrored)];
                    for (entries, &node) in entries.chunks(width).zip(order) {
                        put(cell.nodes[node] as usize, entries);
                    }
                }
                (_, None) => {}
            }
            for (later, weights) in completions
                .iter()
                .enumerate()
                .filter(|_| !is_complete && support != Support::Elements)
            {
                for c in 0..width {
                    let entry = |k: usize| cell.nodes[k] as usize * width + c;
                    let first = values[entry(0)];
                    values[entry(nodes + later)] = first
                        + (0..nodes).map(|k| weights[k] * (values[entry(k)] - first)).sum::<f64>();
                }
            }
        }
        let on_cells = support == Support::Elements;
        Ok(Array { name: name.clone(), components: width, on_cells, values })
    }
}

impl Section {
    fn parse(cursor: &mut Cursor, binary: Option<Binary>, support: Support) -> Result<Self> {
        let strings = cursor.count()?;
        cursor.line();
        let name = (0..strings).map(|_| cursor.name()).reduce(|first, _| first).unwrap_or_default();
        let time = cursor.list(Cursor::float)?.first().copied();
        let integers = cursor.list(Cursor::int)?;
        let [step, components @ 1..=i32::MAX, count, ..] = integers[..] else {
            return Err(cursor.damaged("expected a time step and counts of components and entries"));
        };
        // Tags have four bytes here in both formats.
        cursor.begin_data(binary.map(|binary| Binary { size_width: 4, ..binary }));
        let (components, mut rows, mut values) = (components as usize, Vec::new(), Vec::new());
        for _ in 0..count {
            let tag = cursor.size()?;
            let nodes = if support == Support::ElementNodes { cursor.count()? } else { 1 };
            for _ in 0..nodes.saturating_mul(components) {
                values.push(cursor.float()?);
            }
            rows.push((tag, values.len()));
        }
        Ok(Self { name, support, components, step, time, rows, values })
    }

    fn entries(&self) -> impl Iterator<Item = (u64, &[f64])> {
        let starts = [0].into_iter().chain(self.rows.iter().map(|row| row.1));
        starts.zip(&self.rows).map(|(start, &(tag, end))| (tag, &self.values[start..end]))
    }
}
