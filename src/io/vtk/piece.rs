//! What all the formats hold.

use super::cells::{PIXEL, VOXEL};
use crate::error::{Result, number, refuse};
use crate::field::Array;
use crate::io::input::damaged;

/// The cell array whose lowest bit marks copies of another piece's cells.
pub const GHOSTS: &str = "vtkGhostType";

/// One piece or partition. Every number type arrives as `f64`.
#[derive(Default)]
pub struct Piece {
    /// `[point, 3]`
    pub points: Vec<f64>,
    pub connectivity: Vec<f64>,
    /// Where each cell's entries of `connectivity` end.
    pub ends: Vec<f64>,
    pub types: Vec<f64>,
    /// By cell, or empty.
    pub ghosts: Vec<f64>,
    /// The wanted arrays, in the same order in every piece.
    pub arrays: Vec<Array>,
}

/// A count or an index.
pub fn whole(value: f64, what: &str) -> Result<usize> {
    if !(0.0..=f64::from(u32::MAX)).contains(&value) || value.fract() != 0.0 {
        refuse!(
            "{what} is {}, not a whole number below 2^32; the file is damaged, so write it again",
            number(value)
        );
    }
    Ok(value as usize)
}

impl Piece {
    /// Adds a cell of a VTK type.
    pub fn push(&mut self, kind: u8, points: impl IntoIterator<Item = f64>) {
        self.connectivity.extend(points);
        self.ends.push(self.connectivity.len() as f64);
        self.types.push(kind.into());
    }

    /// Adds the cells between the points of a structured grid, in which x runs fastest.
    pub fn push_lattice(&mut self, dimension: usize, [nx, ny, nz]: [usize; 3]) -> Result<()> {
        if dimension == 2 && (nx < 2 || ny < 2 || !(1..=2).contains(&nz)) {
            refuse!(
                "is a grid of {nx} × {ny} × {nz} points, but the mesh is 2D; write one layer of it, \
                 normal to z, for example with ParaView's Slice filter"
            );
        } else if dimension == 3 && nx.min(ny).min(nz) < 2 {
            refuse!(
                "is a grid of {nx} × {ny} × {nz} points, but the mesh is 3D; write the whole volume"
            );
        }
        let (kind, layers) = if dimension == 2 { (PIXEL, 1) } else { (VOXEL, nz - 1) };
        let point = |i: usize, j: usize, k: usize| (i + nx * (j + ny * k)) as f64;
        for (j, k) in (0..layers).flat_map(|k| (0..ny - 1).map(move |j| (j, k))) {
            for i in 0..nx - 1 {
                self.push(
                    kind,
                    (0..1 << dimension)
                        .map(|bits| point(i + bits % 2, j + bits / 2 % 2, k + bits / 4)),
                );
            }
        }
        Ok(())
    }

    /// Refuses arrays that do not have a row for each point or cell.
    pub(super) fn check_arrays(&self) -> Result<()> {
        for Array { name, components, on_cells, values } in &self.arrays {
            let (rows, kind) = match on_cells {
                true => (self.types.len(), "cells"),
                false => (self.points.len() / 3, "points"),
            };
            if *components == 0 || rows.checked_mul(*components) != Some(values.len()) {
                let found = values.len();
                return Err(damaged(format!("\"{name}\" has {found} values for {rows} {kind}")));
            }
        }
        Ok(())
    }
}
