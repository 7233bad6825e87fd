//! XDMF 2 and 3: a tree of grids in XML, with the numbers there or in the data files that it names.

mod document;
mod grid;
mod items;

use super::input;
use super::request::{Request, Step, timeline};
use super::vtk::Assembly;
use super::xml::{self, Element};
use crate::error::{Result, refuse};
use crate::field::Array;
use document::{Document, keyword};
use items::Items;
use std::collections::HashMap;
use std::path::Path;

/// Of collections within collections.
const MAX_NESTING: usize = 8;

/// A uniform grid.
struct Leaf<'a> {
    time: Option<f64>,
    grid: &'a Element,
    /// Each field's name, whether it is on cells, and its element.
    attributes: Vec<(&'a str, bool, &'a Element)>,
}

/// Adds the file to the `assembly`.
pub fn read(path: &Path, request: &Request, assembly: &mut Assembly) -> Result<Step> {
    let bytes = input::load(path)?;
    let top = xml::parse(&bytes)?;
    let document = Document::new(&top, bytes.len());
    let (mut items, mut leaves) = (Items::new(&document, path, bytes.len()), Vec::new());
    for domain in top.all("Xdmf").flat_map(|root| root.all("Domain")) {
        collect(&mut items, domain, None, 0, &mut leaves)?;
    }
    let names = |on_cells| {
        let all = leaves.iter().flat_map(|leaf| &leaf.attributes);
        all.filter(|field| field.1 == on_cells).map(|field| field.0).collect::<Vec<_>>()
    };
    let chosen = request.choose(&names(false), &names(true))?;
    for leaf in &mut leaves {
        leaf.attributes.retain(|field| chosen.iter().any(|c| (&*c.0, c.1) == (field.0, field.1)));
    }
    leaves.retain(|leaf| !leaf.attributes.is_empty());
    let step = request.step_among(&timeline(leaves.iter().filter_map(|leaf| leaf.time)))?;

    // FEniCS gives each field a grid of its own, and has them all include one mesh.
    let (mut meshes, mut places) = (Vec::new(), HashMap::new());
    for leaf in leaves.into_iter().filter(|leaf| leaf.time.is_none() || leaf.time == step.time) {
        let part = |name| {
            let found = document.children(leaf.grid, name)?.first().copied();
            found.ok_or_else(|| input::damaged(format!("a grid has no {name}")))
        };
        let mesh = [part("Topology")?, part("Geometry")?];
        let place = *places.entry(mesh.map(std::ptr::from_ref)).or_insert_with(|| {
            meshes.push((mesh, Vec::new()));
            meshes.len() - 1
        });
        meshes[place].1.extend(leaf.attributes);
    }
    for ([topology, geometry], attributes) in meshes.drain(assembly.share(meshes.len())) {
        let mut piece = grid::piece(&mut items, topology, geometry, assembly.dimension)?;
        for (name, on_cells) in chosen.iter().cloned() {
            let Some(attribute) = attributes.iter().find(|field| field.0 == name) else {
                refuse!("\"{name}\" is not on every mesh of step {}; write it on all", step.index);
            };
            let values = items.only(attribute.2)?;
            let rows = if on_cells { piece.types.len() } else { piece.points.len() / 3 };
            piece.arrays.push(Array {
                name,
                components: values.len() / rows.max(1),
                on_cells,
                values,
            });
        }
        if !piece.types.is_empty() {
            assembly.add(piece)?;
        }
    }
    Ok(step)
}

/// Adds the uniform grids below `parent`, whose `time` they have unless they give their own.
fn collect<'a>(
    items: &mut Items<'a>,
    parent: &'a Element,
    time: Option<f64>,
    depth: usize,
    leaves: &mut Vec<Leaf<'a>>,
) -> Result<()> {
    if depth > MAX_NESTING {
        refuse!("its grids are nested more than {MAX_NESTING} deep, or in a circle");
    }
    let document = items.document;
    let is_series = keyword(parent, &["CollectionType"], "") == "temporal";
    let listed = if is_series { times(items, parent)? } else { Times::None };
    for (index, grid) in document.children(parent, "Grid")?.into_iter().enumerate() {
        let time = match (times(items, grid)?, &listed) {
            (Times::One(own), _) => Some(own),
            (_, Times::List(list)) if index < list.len() => Some(list[index]),
            (_, Times::Even { start, stride }) => Some(start + stride * index as f64),
            _ => is_series.then_some(index as f64).or(time),
        };
        if time.is_some_and(|time| !time.is_finite()) {
            return Err(input::damaged("a grid's time is not a number"));
        }
        let field = |attribute: &'a Element| match &*keyword(attribute, &["Center"], "node") {
            centre @ ("node" | "cell") => {
                Some((attribute.get("Name")?, centre == "cell", attribute))
            }
            _ => None,
        };
        let attributes: Vec<_> =
            document.children(grid, "Attribute")?.into_iter().filter_map(field).collect();
        if !attributes.is_empty() {
            // This bounds the memory of grids that include each other.
            document.visit(16 * attributes.len())?;
            leaves.push(Leaf { time, grid, attributes });
        }
        collect(items, grid, time, depth + 1, leaves)?;
    }
    Ok(())
}

enum Times {
    None,
    One(f64),
    List(Vec<f64>),
    Even { start: f64, stride: f64 },
}

fn times<'a>(items: &mut Items<'a>, grid: &'a Element) -> Result<Times> {
    let Some(&time) = items.document.children(grid, "Time")?.first() else {
        return Ok(Times::None);
    };
    if let Some(value) = time.get("Value") {
        return Ok(Times::One(value.parse().unwrap_or(f64::NAN)));
    }
    Ok(match (keyword(time, &["TimeType", "Type"], "single").as_str(), items.only(time)?) {
        ("hyperslab", values) if values.len() > 1 => {
            Times::Even { start: values[0], stride: values[1] }
        }
        ("single", values) if values.len() == 1 => Times::One(values[0]),
        ("list", values) => Times::List(values),
        _ => Times::None,
    })
}
