//! What all the formats hold, and how it becomes a [`Source`].

use super::cells::{Form, PIXEL, SERENDIPITY_QUAD, base, classify};
use super::node_order;
use crate::element::Shape;
use crate::error::{Result, number, place, refuse};
use crate::field::{Array, Source, SourceCell};
use crate::io::input::damaged;
use rustc_hash::FxHashMap;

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
    pub fn push_lattice(&mut self, [nx, ny, nz]: [usize; 3]) -> Result<()> {
        if nx < 2 || ny < 2 || !(1..=2).contains(&nz) {
            refuse!(
                "is a grid of {nx} × {ny} × {nz} points; write one layer of it, normal to z, for \
                 example with ParaView's Slice filter"
            );
        }
        for first in (0..ny - 1).flat_map(|j| (0..nx - 1).map(move |i| i + nx * j)) {
            self.push(PIXEL as u8, [0, 1, nx, nx + 1].map(|step| (first + step) as f64));
        }
        Ok(())
    }

    /// Refuses arrays that do not have a row for each point or cell.
    fn check_arrays(&self) -> Result<()> {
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

/// Joins pieces into one source.
#[derive(Default)]
pub struct Assembly {
    source: Source,
    orders: FxHashMap<(Shape, usize), Vec<usize>>,
    /// The z of the first point that a cell uses.
    plane: Option<f64>,
    /// The used point that is farthest from that plane, and how far.
    warp: (f64, [f64; 3]),
    has_volumes: bool,
}

impl Assembly {
    pub fn add(&mut self, mut piece: Piece) -> Result<()> {
        piece.check_arrays()?;
        let (first, count) = (self.source.points.len(), piece.points.len() / 3);
        if first + count + piece.types.len() > u32::MAX as usize {
            refuse!("has more than 2^32 points; write the field on a coarser mesh");
        }
        self.source.points.extend(piece.points.chunks_exact(3).map(|p| [p[0], p[1]]));
        let is_volume = |&kind: &f64| matches!(classify(0, kind as usize, 6), Ok(Form::Prism));
        let is_layer = piece.types.iter().any(is_volume);
        self.has_volumes |= is_layer;
        let (mut start, mut kept, mut listed) = (0, Vec::new(), Vec::new());
        for (index, (&kind, &end)) in piece.types.iter().zip(&piece.ends).enumerate() {
            let (kind, end) = (whole(kind, "a cell type")?, whole(end, "a cell offset")?);
            let Some(entries) = piece.connectivity.get(start..end) else {
                let length = piece.connectivity.len();
                return Err(damaged(format!(
                    "cell {index} runs from entry {start} to {end} of a connectivity of {length}"
                )));
            };
            start = end;
            let is_ghost = piece.ghosts.get(index).is_some_and(|&flags| flags as u8 & 1 == 1);
            let form = classify(index, kind, entries.len())?;
            // The faces that come with a layer of 3D cells are its boundary.
            if is_ghost || form == Form::Lower || is_layer != (form == Form::Prism) {
                continue;
            }
            listed.clear();
            for &point in entries {
                match whole(point, "a point number")? {
                    point if point < count => listed.push(point),
                    point => {
                        return Err(damaged(format!("cell {index} uses point {point} of {count}")));
                    }
                }
            }
            let points = piece.points.as_chunks().0;
            if form == Form::Prism {
                base(index, &mut listed, points)?;
            }
            listed.iter().for_each(|&point| self.note_height(points[point]));
            let nodes = listed.iter().map(|&point| (first + point) as u32).collect();
            self.add_cell(kind, form, nodes, first, &mut piece.arrays);
            // A centre takes a row of every array, so a small file could fill the memory.
            if self.source.points.len() - first > 2 * count {
                refuse!(
                    "has more polygons or 8-node quadrilaterals than its {count} points, so cells \
                     repeat or overlap; write each cell once"
                );
            }
            kept.resize(kept.len() + form.parts(listed.len()), index);
        }
        for array in piece.arrays.iter_mut().filter(|array| array.on_cells) {
            if kept.len() > 16 * piece.types.len() && array.components > 9 {
                refuse!(
                    "its polygons have too many corners for \"{}\"; triangulate them",
                    array.name
                );
            }
            let row = |&cell: &usize| &array.values[cell * array.components..][..array.components];
            array.values = kept.iter().flat_map(row).copied().collect();
        }
        self.append(piece.arrays)
    }

    fn note_height(&mut self, point: [f64; 3]) {
        let height = (point[2] - *self.plane.get_or_insert(point[2])).abs();
        if height > self.warp.0 {
            self.warp = (height, point);
        }
    }

    /// `listed` are in VTK's order. The piece's points start at `first`.
    fn add_cell(
        &mut self,
        kind: usize,
        form: Form,
        listed: Vec<u32>,
        first: usize,
        arrays: &mut [Array],
    ) {
        let (shape, degree) = match (form, listed.len()) {
            (Form::Lagrange(shape, degree), _) => (shape, degree),
            (_, 3) => (Shape::Triangle, 1),
            (_, 4) => (Shape::Quad, 1),
            (_, corners) => {
                let centre = self.add_point(&listed, |_| 1.0 / corners as f64, first, arrays);
                return self.source.cells.extend((0..corners).map(|k| SourceCell {
                    shape: Shape::Triangle,
                    degree: 1,
                    nodes: vec![centre, listed[k], listed[(k + 1) % corners]],
                }));
            }
        };
        let order = self.orders.entry((shape, degree)).or_insert_with(|| node_order(shape, degree));
        let mut nodes = vec![0; order.len()];
        listed.iter().zip(&*order).for_each(|(&point, &node)| nodes[node] = point);
        if kind == PIXEL {
            nodes.swap(2, 3);
        } else if kind == SERENDIPITY_QUAD {
            // This ninth node leaves the cell's polynomials as they are.
            nodes[8] =
                self.add_point(&nodes[..8], |k| if k < 4 { -0.25 } else { 0.5 }, first, arrays);
        }
        self.source.cells.push(SourceCell { shape, degree, nodes });
    }

    /// Makes a point, and its values, as a weighted sum over `nodes`.
    fn add_point(
        &mut self,
        nodes: &[u32],
        weight: impl Fn(usize) -> f64,
        first: usize,
        arrays: &mut [Array],
    ) -> u32 {
        let term = |value: &dyn Fn(usize) -> f64, k: usize| {
            nodes.get(k).map_or(0.0, |&node| weight(k) * value(node as usize))
        };
        // Summed in pairs from both halves, which keeps the checksums of 8-node cells in format 1.
        let half = nodes.len().div_ceil(2);
        let sum = |value: &dyn Fn(usize) -> f64| -> f64 {
            (0..half).map(|k| term(value, half + k) + term(value, k)).sum()
        };
        for Array { values, components, .. } in arrays.iter_mut().filter(|array| !array.on_cells) {
            for component in 0..*components {
                values.push(sum(&|point| values[(point - first) * *components + component]));
            }
        }
        let points = &mut self.source.points;
        points.push([0, 1].map(|i| sum(&|point| points[point][i])));
        points.len() as u32 - 1
    }

    fn append(&mut self, arrays: Vec<Array>) -> Result<()> {
        if self.source.arrays.is_empty() {
            self.source.arrays = arrays;
            return Ok(());
        }
        let name = |array: &Array| array.name.clone();
        if !self.source.arrays.iter().map(name).eq(arrays.iter().map(name)) {
            refuse!("its pieces have different fields; name one that all have");
        }
        for (whole, part) in self.source.arrays.iter_mut().zip(arrays) {
            if (whole.components, whole.on_cells) != (part.components, part.on_cells) {
                refuse!(
                    "the field \"{}\" differs in kind between pieces; write it alike in all",
                    part.name
                );
            }
            whole.values.extend(part.values);
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Source> {
        let Some(plane) = self.plane else {
            refuse!("has no triangles or quadrilaterals; write the field on the 2D mesh");
        };
        let (height, [x, y, z]) = self.warp;
        let distances = self.source.points.iter().map(|p| (p[0] - x).abs().max((p[1] - y).abs()));
        // Single precision rounds z at about this level.
        if height > 1e-6 * distances.fold(plane.abs(), f64::max) {
            if self.has_volumes {
                refuse!(
                    "is three-dimensional, and not just one layer of cells normal to z; write a 2D \
                     field, for example with ParaView's Slice filter"
                );
            }
            refuse!(
                "is not in an x-y plane: z is {} at {} but {} elsewhere; write it flat, with a \
                 constant z",
                number(z),
                place([x, y]),
                number(plane)
            );
        }
        Ok(self.source)
    }
}
