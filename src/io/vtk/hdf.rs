//! VTKHDF files. Their datasets hold all partitions of all time steps, one after the other.

use super::MAX_COMPRESSION;
use super::piece::{Assembly, GHOSTS, Piece, choose, whole};
use crate::error::{Error, Result, refuse};
use crate::field::{Array, Source};
use std::cell::Cell;
use std::path::Path;

/// The mesh and the `wanted` arrays at the last time step of a file of `size` bytes.
pub fn read_vtkhdf(path: &Path, size: usize, wanted: &[&str]) -> Result<Source> {
    let file = hdf5::File::open(path).map_err(unreadable)?;
    let Some(root) = file.group("VTKHDF").ok().filter(|root| root.link_exists("Types")) else {
        refuse!(
            "is an HDF5 file but not a VTKHDF UnstructuredGrid; open it in ParaView, apply Merge \
             Blocks or Append Datasets, and save it as .vtu"
        );
    };
    let grid = Grid { root, allowance: Cell::new(size.saturating_mul(MAX_COMPRESSION)) };
    let (on_points, on_cells) = (grid.names("PointData"), grid.names("CellData"));
    let [on_points, on_cells] =
        [&on_points, &on_cells].map(|names| names.iter().map(String::as_str).collect::<Vec<_>>());
    let chosen = choose(wanted, &on_points, &on_cells)?;

    let steps = if grid.has("Steps") { grid.length("Steps/Values")?.max(1) } else { 1 };
    let at_last_step = |name: &str, default: usize| {
        let name = format!("Steps/{name}");
        if grid.has(&name) { grid.count(&name, steps - 1) } else { Ok(default) }
    };
    let parts = at_last_step("NumberOfParts", grid.length("NumberOfPoints")? / steps)?;
    let first_part = at_last_step("PartOffsets", 0)?;
    let first_point = at_last_step("PointOffsets", 0)?;
    let first_cell = at_last_step("CellOffsets", 0)?;
    let mut entry = at_last_step("ConnectivityIdOffsets", 0)?;

    let [points, cells, entries] = ["NumberOfPoints", "NumberOfCells", "NumberOfConnectivityIds"]
        .map(|name| grid.rows(name, first_part, parts, Some(1)));
    let (mut assembly, mut points_before, mut cells_before) = (Assembly::default(), 0, 0);
    for (part, ((points, cells), entries)) in
        points?.into_iter().zip(cells?).zip(entries?).enumerate()
    {
        let points = whole(points, "a number of points")?;
        let cells = whole(cells, "a number of cells")?;
        let entries = whole(entries, "a number of connectivity entries")?;
        let array = |&(name, on_cells): &(&str, bool)| {
            let (group, first, before, rows) = match on_cells {
                true => ("CellData", first_cell, cells_before, cells),
                false => ("PointData", first_point, points_before, points),
            };
            let start = at_last_step(&format!("{group}Offsets/{name}"), first)? + before;
            let values = grid.rows(&format!("{group}/{name}"), start, rows, None)?;
            let components = values.len() / rows.max(1);
            Ok(Array { name: name.to_owned(), components, on_cells, values })
        };
        if cells > 0 {
            let cell = first_cell + cells_before;
            let has_ghosts = parts > 1 && on_cells.contains(&GHOSTS);
            assembly.add(Piece {
                points: grid.rows("Points", first_point + points_before, points, Some(3))?,
                connectivity: grid.rows("Connectivity", entry, entries, Some(1))?,
                // Each partition's offsets start with a zero of their own.
                ends: grid.rows("Offsets", cell + first_part + part + 1, cells, Some(1))?,
                types: grid.rows("Types", cell, cells, Some(1))?,
                ghosts: if has_ghosts { array(&(GHOSTS, true))?.values } else { Vec::new() },
                arrays: chosen.iter().map(array).collect::<Result<_>>()?,
            })?;
        }
        points_before += points;
        cells_before += cells;
        entry += entries;
    }
    assembly.finish()
}

fn unreadable(error: hdf5::Error) -> Error {
    Error::Input(format!("HDF5 cannot read it ({error}); close it elsewhere, or write it again"))
}

struct Grid {
    root: hdf5::Group,
    /// How many more numbers the file can hold. A dataset may claim any size and store nothing.
    allowance: Cell<usize>,
}

impl Grid {
    fn has(&self, name: &str) -> bool {
        self.root.link_exists(name)
    }

    fn names(&self, group: &str) -> Vec<String> {
        self.root.group(group).and_then(|group| group.member_names()).unwrap_or_default()
    }

    fn dataset(&self, name: &str) -> Result<hdf5::Dataset> {
        self.root.dataset(name).map_err(|error| unreadable(error).about(format!("/VTKHDF/{name}")))
    }

    fn length(&self, name: &str) -> Result<usize> {
        Ok(self.dataset(name)?.shape().first().copied().unwrap_or(0))
    }

    fn count(&self, name: &str, row: usize) -> Result<usize> {
        whole(self.rows(name, row, 1, Some(1))?[0], name)
    }

    /// `[row, column]`, from a dataset that has the `needed` number of columns.
    fn rows(
        &self,
        name: &str,
        start: usize,
        rows: usize,
        needed: Option<usize>,
    ) -> Result<Vec<f64>> {
        let dataset = self.dataset(name)?;
        let (shape, end) = (dataset.shape(), start.saturating_add(rows));
        let columns = shape.get(1).copied().unwrap_or(1);
        let wanted_columns = needed.unwrap_or(columns.max(1));
        if !matches!(shape.len(), 1 | 2) || shape[0] < end || columns != wanted_columns {
            refuse!(
                "/VTKHDF/{name} has the shape {shape:?} where {end} rows of {wanted_columns} are \
                 needed; the file is damaged or cut short, so write it again"
            );
        }
        let Some(left) = self.allowance.get().checked_sub(rows.saturating_mul(columns)) else {
            refuse!("/VTKHDF/{name} claims more numbers than the file can hold; write it again");
        };
        self.allowance.set(left);
        let values = match shape.len() {
            _ if rows == 0 => Ok(Vec::new()),
            1 => dataset.read_slice_1d(start..end).map(|a| a.into_raw_vec_and_offset().0),
            _ => dataset.read_slice_2d((start..end, ..)).map(|a| a.into_raw_vec_and_offset().0),
        };
        values.map_err(|error| unreadable(error).about(format!("/VTKHDF/{name}")))
    }
}
