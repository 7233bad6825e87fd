//! VTKHDF files. Their datasets hold all partitions of all time steps, one after the other.

use super::assembly::Assembly;
use super::piece::{GHOSTS, Piece, whole};
use crate::error::{Error, Result, refuse};
use crate::field::Array;
use crate::io::crash_guard::CrashGuard;
use crate::io::hdf5_input::Input;
use crate::io::input::damaged;
use crate::io::request::{Request, Step};
use std::cell::RefCell;
use std::path::Path;

/// Adds the file to the `assembly`.
pub fn read_vtkhdf(path: &Path, request: &Request, assembly: &mut Assembly) -> Result<Step> {
    let _guard = CrashGuard::new(path);
    let input = Input::open(path)?;
    let Some(root) = input.file.group("VTKHDF").ok().filter(|root| root.link_exists("Types"))
    else {
        refuse!(
            "is an HDF5 file but not a VTKHDF UnstructuredGrid; name its .xdmf file if it has one, \
             or open it in ParaView, apply Merge Blocks or Append Datasets, and save it as .vtu"
        );
    };
    let grid = Grid { root, input: RefCell::new(input) };
    let (on_points, on_cells) = (grid.names("PointData"), grid.names("CellData"));
    let [on_points, on_cells] =
        [&on_points, &on_cells].map(|names| names.iter().map(String::as_str).collect::<Vec<_>>());
    let chosen = request.choose(&on_points, &on_cells)?;

    let steps = if grid.has("Steps") { grid.length("Steps/Values")? } else { 0 };
    let mut step = request.step_of(steps)?;
    if steps > 0 {
        step.time = Some(grid.rows("Steps/Values", step.index, 1, Some(1))?[0]);
    }
    let at_step = |name: &str, default: usize| {
        let name = format!("Steps/{name}");
        if grid.has(&name) { grid.count(&name, step.index) } else { Ok(default) }
    };
    let parts = at_step("NumberOfParts", grid.length("NumberOfPoints")? / step.count)?;
    let first_part = at_step("PartOffsets", 0)?;
    let first_point = at_step("PointOffsets", 0)?;
    let first_cell = at_step("CellOffsets", 0)?;
    let mut entry = at_step("ConnectivityIdOffsets", 0)?;

    let [points, cells, entries] = ["NumberOfPoints", "NumberOfCells", "NumberOfConnectivityIds"]
        .map(|name| grid.rows(name, first_part, parts, Some(1)));
    let (mut points_before, mut cells_before, share) = (0, 0, assembly.share(parts));
    for (part, ((points, cells), entries)) in
        points?.into_iter().zip(cells?).zip(entries?).enumerate()
    {
        let points = whole(points, "a number of points")?;
        let cells = whole(cells, "a number of cells")?;
        let entries = whole(entries, "a number of connectivity entries")?;
        let array = |name: &str, on_cells: bool| {
            let (group, first, before, rows) = match on_cells {
                true => ("CellData", first_cell, cells_before, cells),
                false => ("PointData", first_point, points_before, points),
            };
            let start = at_step(&format!("{group}Offsets/{name}"), first)? + before;
            let values = grid.rows(&format!("{group}/{name}"), start, rows, None)?;
            let components = values.len() / rows.max(1);
            Ok(Array { name: name.to_owned(), components, on_cells, values })
        };
        if cells > 0 && share.contains(&part) {
            let cell = first_cell + cells_before;
            let has_ghosts = (request.is_part || parts > 1) && on_cells.contains(&GHOSTS);
            assembly.add(Piece {
                points: grid.rows("Points", first_point + points_before, points, Some(3))?,
                connectivity: grid.rows("Connectivity", entry, entries, Some(1))?,
                // Each partition's offsets start with a zero of their own.
                ends: grid.rows("Offsets", cell + first_part + part + 1, cells, Some(1))?,
                types: grid.rows("Types", cell, cells, Some(1))?,
                ghosts: if has_ghosts { array(GHOSTS, true)?.values } else { Vec::new() },
                arrays: chosen
                    .iter()
                    .map(|(name, on_cells)| array(name, *on_cells))
                    .collect::<Result<_>>()?,
            })?;
        }
        points_before += points;
        cells_before += cells;
        entry += entries;
    }
    Ok(step)
}

struct Grid {
    root: hdf5::Group,
    input: RefCell<Input>,
}

impl Grid {
    fn has(&self, name: &str) -> bool {
        self.root.link_exists(name)
    }

    fn names(&self, group: &str) -> Vec<String> {
        self.root.group(group).and_then(|group| group.member_names()).unwrap_or_default()
    }

    fn dataset(&self, name: &str) -> Result<hdf5::Dataset> {
        let name = format!("/VTKHDF/{name}");
        self.input.borrow_mut().dataset(&name).map_err(|error| error.about(name))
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
            return Err(damaged(format!(
                "/VTKHDF/{name} has the shape {shape:?} where {end} rows of {wanted_columns} are \
                 needed"
            )));
        }
        let selection = match shape.len() {
            _ if rows == 0 => return Ok(Vec::new()),
            1 => (start..end).into(),
            _ => (start..end, ..).into(),
        };
        let values = self.input.borrow_mut().read(&dataset, selection);
        values.map_err(|error: Error| error.about(format!("/VTKHDF/{name}")))
    }
}
