//! SU2's ASCII restart: a table with a row for each point of a mesh, and no cells.

use crate::element::Point;
use crate::error::{Error, Result, place, refuse};
use crate::field::{Array, Source, SourceCell};
use crate::io::input::{self, BYTE_ORDER_MARK, damaged, excerpt, parse};
use crate::io::request::Request;
use crate::mesh::Mesh;
use crate::parallel::Mail;
use std::array::from_fn;
use std::path::Path;

/// What a binary restart starts with.
pub const BINARY_RESTART: [u8; 4] = 535_532_i32.to_le_bytes();

/// By its name, or else by its first column.
pub fn is_restart(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("csv"))
        || input::head(path).is_ok_and(|head| head.trim_ascii_start().starts_with(b"\"PointID\""))
}

/// The corners of all cells, numbered as in a mesh that is written anew. Only rank 0 gets any.
/// Collective.
pub fn gather_cells<const D: usize>(mesh: &Mesh<D>) -> Vec<SourceCell> {
    let own: Vec<[u64; 8]> =
        mesh.cells.iter().map(|cell| from_fn(|k| cell.numbers.vertex(k))).collect();
    let all = mesh.comm.exchange(Mail::from([(0, mesh.slabs().collect(&own, 1))]));
    let cell = |(id, corners): (u64, [u64; 8])| {
        let shape = mesh.counts.shape(id);
        let nodes = corners[..shape.corner_count()].iter().map(|&corner| corner as u32).collect();
        SourceCell { shape, degree: 1, nodes }
    };
    (0..).zip(all.into_values().flatten()).map(cell).collect()
}

pub struct Restart<const D: usize> {
    /// Where the solver had them, which may be on a mesh that was adapted before.
    pub points: Vec<Point<D>>,
    arrays: Vec<Array>,
}

impl<const D: usize> Restart<D> {
    pub fn parse(bytes: &[u8], request: &Request) -> Result<Self> {
        input::check_narrow(bytes)?;
        let bytes = bytes.strip_prefix(BYTE_ORDER_MARK).unwrap_or(bytes).trim_ascii_start();
        // SU2 had tabs before version 7.
        let delimiter = bytes.iter().copied().find(|byte| b",\t;".contains(byte)).unwrap_or(b',');
        let mut table =
            csv::ReaderBuilder::new().delimiter(delimiter).flexible(true).from_reader(bytes);
        let heading =
            |text: &[u8]| String::from_utf8_lossy(text).trim().trim_matches('"').to_owned();
        let header: Vec<String> =
            table.byte_headers().map_err(damaged)?.iter().map(heading).collect();
        let column = |name: &str| header.iter().position(|own| own.eq_ignore_ascii_case(name));
        let (Some(id), Some(x), Some(y)) = (column("PointID"), column("x"), column("y")) else {
            refuse!("is not an SU2 restart, whose first line names the columns PointID, x and y");
        };
        let mut columns: Vec<usize> = [id, x, y].into_iter().chain(column("z")).collect();
        if columns.len() != 1 + D {
            refuse!("is the restart of a {}D mesh, but the mesh is {D}D", columns.len() - 1);
        }
        let fields = fields(&header, &columns);
        let names: Vec<&str> = fields.iter().map(|field| field.0).collect();
        let mut arrays = Vec::new();
        for (name, _) in request.choose(&names, &[])? {
            let own = &fields.iter().find(|field| field.0 == name).expect("it was chosen").1;
            columns.extend(own);
            arrays.push(Array { name, components: own.len(), on_cells: false, values: Vec::new() });
        }

        let (mut numbers, mut record) = (Vec::new(), csv::ByteRecord::new());
        let width = header.iter().rposition(|name| !name.is_empty()).map_or(0, |last| last + 1);
        while table.read_byte_record(&mut record).map_err(damaged)? {
            // Old versions end with lines such as EXT_ITER= 100.
            if record[0].contains(&b'=') || record.iter().all(|text| text.trim_ascii().is_empty()) {
                continue;
            }
            let line = record.position().map_or(0, csv::Position::line);
            if record.len() < width
                || record.iter().skip(width).any(|text| !text.trim_ascii().is_empty())
            {
                return Err(damaged(format!("line {line} does not have {width} columns")));
            }
            for &column in &columns {
                numbers.push(parse::<f64>(record[column].trim_ascii()).ok_or_else(|| {
                    let (name, text) = (&header[column], excerpt(&record[column]));
                    Error::Input(format!(
                        "line {line}: {name} is \"{text}\"; write numbers like -1.5e-3"
                    ))
                })?);
            }
        }
        let mut rows: Vec<&[f64]> = numbers.chunks(columns.len()).collect();
        rows.sort_by(|a, b| a[0].total_cmp(&b[0]));
        if let Some(missing) = (0..rows.len()).find(|&index| rows[index][0] != index as f64) {
            refuse!(
                "does not list the point {missing} exactly once; name the restart of the whole \
                 mesh, not a surface file"
            );
        }
        let mut start = 1 + D;
        for array in &mut arrays {
            let own = start..start + array.components;
            array.values = rows.iter().flat_map(|row| &row[own.clone()]).copied().collect();
            start = own.end;
        }
        Ok(Self { points: rows.iter().map(|row| from_fn(|d| row[1 + d])).collect(), arrays })
    }

    /// The field on these linear `cells`, which have positive volumes in the mesh and use only its points.
    pub fn on(self, cells: Vec<SourceCell>) -> Result<Source<D>> {
        for SourceCell { shape, nodes, .. } in &cells {
            let corners: [Point<D>; 8] = from_fn(|k| self.points[nodes[k % nodes.len()] as usize]);
            if shape.signed_volume(&corners) < 0.0 {
                refuse!(
                    "its points turn a cell of the mesh over near {}, so it belongs to another mesh \
                     or numbering; name the mesh that SU2 ran on, or SU2's .vtu file",
                    place(corners[0])
                );
            }
        }
        Ok(Source { points: self.points, cells, arrays: self.arrays })
    }
}

/// The name and the columns of each field. Neighbours `NAME_x`, `NAME_y` and any `NAME_z` are also one vector.
fn fields<'a>(header: &'a [String], skipped: &[usize]) -> Vec<(&'a str, Vec<usize>)> {
    let mut fields = Vec::new();
    for (column, name) in header.iter().enumerate() {
        if !skipped.contains(&column) && !name.is_empty() {
            fields.push((name.as_str(), vec![column]));
        }
        let Some(stem) = name.strip_suffix("_x") else { continue };
        let has = |axis: usize| {
            header.get(column + axis).and_then(|next| next.strip_suffix(["_y", "_z"][axis - 1]))
                == Some(stem)
        };
        if has(1) {
            fields.push((stem, (column..column + 2 + usize::from(has(2))).collect()));
        }
    }
    fields
}
