//! Legacy .vtk files of every version, as text or binary: unstructured, polygonal and structured.

mod scanner;

use super::assembly::Assembly;
use super::piece::{GHOSTS, Piece, whole};
use crate::error::{Result, refuse};
use crate::field::Array;
use crate::io::input::{BYTE_ORDER_MARK, damaged};
use crate::io::request::{Request, Step};
use scanner::{Block, Header, Scanner};

/// The lists of polygonal data in the order of their cell data, each with its VTK type.
const POLYGONAL: [(&str, u8); 4] =
    [("vertices", 2), ("lines", 4), ("polygons", 7), ("triangle_strips", 6)];

const POLYHEDRON: u8 = 42;

pub fn is_legacy(head: &[u8]) -> bool {
    head.trim_ascii_start().get(..5).is_some_and(|start| start.eq_ignore_ascii_case(b"# vtk"))
}

/// Adds the file with these bytes to the `assembly`.
pub fn read_legacy(bytes: &[u8], request: &Request, assembly: &mut Assembly) -> Result<Step> {
    let rest = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes).trim_ascii_start();
    let mut scanner = Scanner { rest, binary: false };
    let (_version, _title) = (scanner.line(), scanner.line());
    scanner.binary = match scanner.header().map(|header| header.word(0)).as_deref() {
        Some("ascii") => false,
        Some("binary") => true,
        _ => return Err(damaged("its third line is neither ASCII nor BINARY")),
    };
    let mut file = Dataset { spacing: [1.0; 3], ..Dataset::default() };
    while let Some(header) = scanner.header() {
        file.section(&header, &mut scanner)?;
    }
    let step = request.step_of(1)?;
    // A rank without cells writes a part without arrays.
    if !(request.is_part && file.attributes.is_empty() && file.points.is_empty()) {
        assembly.add(file.into_piece(request, assembly.dimension)?)?;
    }
    Ok(step)
}

#[derive(Default)]
struct Dataset<'a> {
    points: Vec<f64>,
    /// By their place in [`POLYGONAL`]; the cells of an unstructured grid come last.
    lists: [CellList; 5],
    types: Vec<f64>,
    dimensions: Option<[usize; 3]>,
    origin: [f64; 3],
    spacing: [f64; 3],
    axes: [Option<Vec<f64>>; 3],
    /// Whether the attributes now being listed are on cells, and how many rows they have.
    section: Option<(bool, usize)>,
    attributes: Vec<Attribute<'a>>,
}

struct Attribute<'a> {
    name: String,
    on_cells: bool,
    components: usize,
    block: Block<'a>,
}

impl<'a> Dataset<'a> {
    fn section(&mut self, header: &Header, scanner: &mut Scanner<'a>) -> Result<()> {
        let keyword = header.word(0);
        if let Some(list) = POLYGONAL.iter().position(|list| list.0 == keyword) {
            self.lists[list] = CellList::parse(header, scanner)?;
            return Ok(());
        }
        let colour = if scanner.binary { "unsigned_char" } else { "float" };
        match keyword.as_str() {
            "dataset" => {}
            "points" => {
                self.points = scanner.values(header, &header.word(2), [header.count(1)?, 3])?
            }
            "cells" => self.lists[4] = CellList::parse(header, scanner)?,
            "cell_types" => self.types = scanner.values(header, "int", [header.count(1)?, 1])?,
            "dimensions" => {
                self.dimensions = Some([header.count(1)?, header.count(2)?, header.count(3)?])
            }
            "origin" => self.origin = header.vector()?,
            "spacing" | "aspect_ratio" => self.spacing = header.vector()?,
            "x_coordinates" | "y_coordinates" | "z_coordinates" => {
                let values = scanner.values(header, &header.word(2), [header.count(1)?, 1])?;
                self.axes[usize::from(keyword.as_bytes()[0] - b'x')] = Some(values);
            }
            "point_data" | "cell_data" => {
                self.section = Some((keyword == "cell_data", header.count(1)?));
            }
            "scalars" => {
                scanner.accept("LOOKUP_TABLE");
                self.attribute(header, scanner, &header.word(2), header.count(3).unwrap_or(1))?;
            }
            "global_ids" | "pedigree_ids" | "edge_flags" => {
                self.attribute(header, scanner, &header.word(2), 1)?
            }
            "vectors" | "normals" => self.attribute(header, scanner, &header.word(2), 3)?,
            "tensors6" => self.attribute(header, scanner, &header.word(2), 6)?,
            "tensors" => self.attribute(header, scanner, &header.word(2), 9)?,
            "texture_coordinates" => {
                self.attribute(header, scanner, &header.word(3), header.count(2)?)?
            }
            "color_scalars" => self.attribute(header, scanner, colour, header.count(2)?)?,
            "lookup_table" => _ = scanner.block(header, colour, [header.count(2)?, 4])?,
            "field" => {
                for _ in 0..header.count(2)? {
                    let array = scanner.header().ok_or_else(|| header.error("lacks arrays"))?;
                    if array.word(0) != "null_array" {
                        let components = array.count(1)?;
                        let block =
                            scanner.block(&array, &array.word(3), [array.count(2)?, components])?;
                        self.keep(array.name(0), components, block);
                    }
                }
            }
            _ => return Err(header.error("is not part of the format")),
        }
        Ok(())
    }

    fn attribute(
        &mut self,
        header: &Header,
        scanner: &mut Scanner<'a>,
        kind: &str,
        components: usize,
    ) -> Result<()> {
        let (_, rows) =
            self.section.ok_or_else(|| header.error("needs POINT_DATA or CELL_DATA"))?;
        self.keep(header.name(1), components, scanner.block(header, kind, [rows, components])?);
        Ok(())
    }

    /// Arrays outside a section describe the whole dataset, and are no fields.
    fn keep(&mut self, name: String, components: usize, block: Option<Block<'a>>) {
        if let (Some((on_cells, _)), Some(block)) = (self.section, block) {
            self.attributes.push(Attribute { name, on_cells, components, block });
        }
    }

    fn into_piece(mut self, request: &Request, dimension: usize) -> Result<Piece> {
        let names = |on_cells| {
            let listed = self.attributes.iter().filter(|array| array.on_cells == on_cells);
            listed.map(|array| array.name.as_str()).collect::<Vec<_>>()
        };
        let find = |name: &str, on_cells| {
            self.attributes.iter().find(|array| array.name == name && array.on_cells == on_cells)
        };
        let mut piece = Piece::default();
        for (name, on_cells) in request.choose(&names(false), &names(true))? {
            let Attribute { components, block, .. } = find(&name, on_cells).expect("it was chosen");
            let values = block.values().map_err(|error| error.about(format!("\"{name}\"")))?;
            piece.arrays.push(Array { name, components: *components, on_cells, values });
        }
        if let Some(ghosts) = find(GHOSTS, true).filter(|_| request.is_part) {
            piece.ghosts = ghosts.block.values()?;
        }
        if let Some(dimensions) = self.dimensions {
            // The file need not list the points, but a field bounds their number.
            let most = self.attributes.iter().map(|array| array.block.count).max().unwrap_or(0);
            if dimensions.iter().map(|&size| size.max(1) as u128).product::<u128>()
                > 8 * most as u128
            {
                return Err(damaged(format!("its fields are too short for {dimensions:?} points")));
            }
            piece.push_lattice(dimension, dimensions)?;
            if self.points.is_empty() {
                self.points = self.lattice_points(dimensions)?;
            }
        }
        for (list, (_, kind)) in self.lists.iter().zip(POLYGONAL) {
            list.cells().for_each(|points| piece.push(kind, points.iter().copied()));
        }
        if self.types.len() != self.lists[4].ranges.len() {
            return Err(damaged("CELLS and CELL_TYPES differ in length"));
        }
        for (points, &kind) in self.lists[4].cells().zip(&self.types) {
            match u8::try_from(whole(kind, "a cell type")?) {
                Ok(POLYHEDRON) => piece.push(POLYHEDRON, polyhedron_points(points)?),
                Ok(kind) => piece.push(kind, points.iter().copied()),
                Err(_) => refuse!("{kind} is not a VTK cell type; write the file again"),
            }
        }
        Ok(Piece { points: self.points, ..piece })
    }

    fn lattice_points(&self, dimensions: [usize; 3]) -> Result<Vec<f64>> {
        let [x, y, z] = [0, 1, 2].map(|axis| {
            let even = |k| self.origin[axis] + k as f64 * self.spacing[axis];
            self.axes[axis].clone().unwrap_or_else(|| (0..dimensions[axis]).map(even).collect())
        });
        if [x.len(), y.len(), z.len()] != dimensions {
            return Err(damaged("its coordinates do not match its DIMENSIONS"));
        }
        let rows = z.iter().flat_map(|&z| y.iter().map(move |&y| (y, z)));
        Ok(rows.flat_map(|(y, z)| x.iter().flat_map(move |&x| [x, y, z])).collect())
    }
}

#[derive(Default)]
struct CellList {
    entries: Vec<f64>,
    ranges: Vec<std::ops::Range<usize>>,
}

impl CellList {
    /// Version 5 has offsets and points apart. Before it, each cell starts with its length.
    fn parse(header: &Header, scanner: &mut Scanner) -> Result<Self> {
        let (count, length) = (header.count(1)?, header.count(2)?);
        let Some(offsets) = scanner.accept("OFFSETS") else {
            return Self::counted(scanner.values(header, "int", [length, 1])?, count);
        };
        let offsets = scanner.values(&offsets, &offsets.word(1), [count, 1])?;
        let next =
            scanner.accept("CONNECTIVITY").ok_or_else(|| header.error("lacks its points"))?;
        let entries = scanner.values(&next, &next.word(1), [length, 1])?;
        let range = |ends: &[f64]| {
            let range = whole(ends[0], "a cell offset")?..whole(ends[1], "a cell offset")?;
            entries.get(range.clone()).map(|_| range).ok_or_else(|| header.error("has bad offsets"))
        };
        let ranges = offsets.windows(2).map(range).collect::<Result<_>>()?;
        Ok(Self { entries, ranges })
    }

    fn counted(entries: Vec<f64>, count: usize) -> Result<Self> {
        let (mut ranges, mut start) = (Vec::new(), 0);
        for _ in 0..count {
            let length = whole(entries.get(start).copied().unwrap_or(0.0), "a cell's length")?;
            ranges.push(start + 1..start + 1 + length);
            start += 1 + length;
            if start > entries.len() {
                return Err(damaged("its cells have more entries than their header says"));
            }
        }
        Ok(Self { entries, ranges })
    }

    fn cells(&self) -> impl Iterator<Item = &[f64]> {
        self.ranges.iter().map(|range| &self.entries[range.clone()])
    }
}

/// The distinct points of a count of faces followed by those faces.
fn polyhedron_points(stream: &[f64]) -> Result<Vec<f64>> {
    let (&count, faces) = stream.split_first().unwrap_or((&0.0, &[]));
    let faces = CellList::counted(faces.to_vec(), whole(count, "a number of faces")?)?;
    let mut points: Vec<f64> = faces.cells().flatten().copied().collect();
    points.sort_unstable_by(f64::total_cmp);
    points.dedup();
    Ok(points)
}
