//! Reads the solution in a file's `$NodeData` and `$ElementData`.

use super::cursor::{Binary, Cursor};
use super::kind::centre_value;
use super::read::{draw, load};
use super::sections::Sections;
use crate::error::{Result, refuse};
use crate::mesh::Drawing;
use rustc_hash::FxHashMap;
use std::path::Path;

/// Fields may cover only part of the mesh, so the file's size does not bound theirs by itself.
const MAX_VALUES_PER_BYTE: usize = 16;

#[derive(Clone, Debug)]
pub struct Data {
    pub name: String,
    pub components: usize,
    pub on_cells: bool,
    /// `[point or cell of the drawing, component]`, NaN where the file has no value.
    pub values: Vec<f64>,
}

/// The latest time step of a field, as it is listed.
struct Step {
    number: i32,
    tags: Vec<u64>,
    /// With one row of values for each of `tags`.
    data: Data,
}

/// The mesh of a file, and the last time step of each of its fields.
pub fn read_field_file(path: &Path) -> Result<(Drawing, Vec<Data>)> {
    let name = path.display().to_string();
    parse_fields(&load(path)?, &name).map_err(|error| error.about(name))
}

pub fn parse_fields(bytes: &[u8], file_name: &str) -> Result<(Drawing, Vec<Data>)> {
    let mut steps: Vec<Step> = Vec::new();
    let mut known = FxHashMap::default();
    let file = Sections::parse(bytes, file_name, |section, cursor, binary| {
        let step = match section {
            b"NodeData" => Step::parse(cursor, binary, false)?,
            b"ElementData" => Step::parse(cursor, binary, true)?,
            _ => return Ok(false),
        };
        let key = (step.data.name.clone(), step.data.on_cells);
        let position = *known.entry(key).or_insert(steps.len());
        match steps.get_mut(position) {
            Some(earlier) => earlier.update(step),
            None => steps.push(step),
        }
        Ok(true)
    })?;
    let listed_points = file.nodes.len();
    let (drawing, provenance) = draw(file)?;

    let rows = |data: &Data| if data.on_cells { drawing.cells.len() } else { drawing.points.len() };
    let total: u128 = steps.iter().map(|s| rows(&s.data) as u128 * s.data.components as u128).sum();
    if total > (MAX_VALUES_PER_BYTE * bytes.len()) as u128 {
        refuse!(
            "the file's {} fields are nearly empty, and would need {total} values to cover the \
             mesh; save only the fields that you need",
            steps.len()
        );
    }
    let (mut points, mut cells) = (FxHashMap::default(), FxHashMap::default());
    for (id, (cell, source)) in drawing.cells.iter().zip(&provenance.sources).enumerate() {
        cells.extend(source.element.tags.iter().map(|&tag| (tag, id)));
        points.extend(source.node_tags.iter().zip(&cell.nodes).map(|(&t, &n)| (t, n as usize)));
    }
    let spread = |Step { tags, data, .. }| {
        let (width, row_of) = (data.components, if data.on_cells { &cells } else { &points });
        let mut values = vec![f64::NAN; rows(&data) * width];
        for (tag, listed) in tags.iter().zip(data.values.chunks(width)) {
            if let Some(row) = row_of.get(tag) {
                values[row * width..][..width].copy_from_slice(listed);
            }
        }
        for cell in drawing.cells.iter().filter(|_| !data.on_cells) {
            if let [.., centre] = cell.nodes[..]
                && centre as usize >= listed_points
            {
                for c in 0..width {
                    values[centre as usize * width + c] =
                        centre_value(|k| values[cell.nodes[k] as usize * width + c]);
                }
            }
        }
        Data { values, ..data }
    };
    let fields = steps.into_iter().map(spread).collect();
    Ok((drawing, fields))
}

impl Step {
    fn parse(cursor: &mut Cursor, binary: Option<Binary>, on_cells: bool) -> Result<Self> {
        let strings = cursor.count()?;
        cursor.line();
        let name = (0..strings).map(|_| cursor.name()).reduce(|first, _| first).unwrap_or_default();
        cursor.list(Cursor::float)?;
        let integers = cursor.list(Cursor::int)?;
        let [number, components @ 1..=i32::MAX, count, ..] = integers[..] else {
            return Err(cursor.damaged("expected a time step and counts of components and entries"));
        };
        // Tags have four bytes here in both formats.
        cursor.begin_data(binary.map(|binary| Binary { size_width: 4, ..binary }));
        let (mut tags, mut values) = (Vec::new(), Vec::new());
        for _ in 0..count {
            tags.push(cursor.size()?);
            for _ in 0..components {
                values.push(cursor.float()?);
            }
        }
        let data = Data { name, components: components as usize, on_cells, values };
        Ok(Self { number, tags, data })
    }

    /// A partitioned file has one section of the same step for each partition.
    fn update(&mut self, next: Self) {
        if (next.number, next.data.components) == (self.number, self.data.components) {
            self.tags.extend(next.tags);
            self.data.values.extend(next.data.values);
        } else if next.number >= self.number {
            *self = next;
        }
    }
}
