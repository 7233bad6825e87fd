//! A whole field file, and the checks that need all of it.

use crate::element::{Point, Shape};
use crate::error::{Result, number, place, refuse, suggestion};

/// Beyond this, squared distances overflow.
pub(super) const FARTHEST: f64 = 1e100;

/// In any dimension.
pub(super) const MAX_DEGREE: usize = 10;

/// Lives on rank 0 until the blocks are dealt out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Source<const D: usize = 2> {
    /// May include points that no cell uses, and several at one place.
    pub points: Vec<Point<D>>,
    pub cells: Vec<SourceCell>,
    pub arrays: Vec<Array>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct SourceCell {
    pub shape: Shape,
    pub degree: usize,
    /// Indices of points, in the order of [`Shape::lattice`] and in either orientation.
    pub nodes: Vec<u32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Array {
    pub name: String,
    pub components: usize,
    pub on_cells: bool,
    /// `[point or cell, component]`
    pub values: Vec<f64>,
}

impl Array {
    pub(super) fn row(&self, index: usize) -> &[f64] {
        &self.values[index * self.components..][..self.components]
    }
}

impl<const D: usize> Source<D> {
    pub const MAX_DEGREE: usize = if D == 2 { MAX_DEGREE } else { 8 };

    pub(super) fn check_cells(&self) -> Result<()> {
        for (index, SourceCell { shape, degree, nodes }) in self.cells.iter().enumerate() {
            if shape.dimension() != D {
                refuse!(
                    "has {}, but the mesh is {D}D; write the field on a {D}D mesh",
                    shape.plural()
                );
            }
            if !(1..=Self::MAX_DEGREE).contains(degree) || nodes.len() != shape.node_count(*degree)
            {
                refuse!(
                    "cell {index} has degree {degree} and {} nodes; write complete Lagrange cells \
                     of degree 1 to {}",
                    nodes.len(),
                    Self::MAX_DEGREE
                );
            }
            for &node in nodes {
                let Some(&point) = self.points.get(node as usize) else {
                    let count = self.points.len();
                    refuse!("cell {index} uses point {node} of {count}; write the file again");
                };
                if !point.iter().all(|x| x.abs() < FARTHEST) {
                    refuse!("point {node} is at {}; coordinates must be finite", place(point));
                }
            }
        }
        Ok(())
    }

    pub(super) fn checked_arrays(&self, names: &[String]) -> Result<Vec<&Array>> {
        self.check_cells()?;
        names.iter().map(|name| self.array(name)).collect()
    }

    /// The array of this name, if it is complete and finite. The cells must have been checked.
    pub(super) fn array(&self, name: &str) -> Result<&Array> {
        let Some(array) = self.arrays.iter().find(|array| array.name == name) else {
            let known = self.arrays.iter().map(|array| array.name.as_str());
            refuse!("there is no field \"{name}\"; {}", suggestion(name, known));
        };
        let (rows, kind) = match array.on_cells {
            true => (self.cells.len(), "cells"),
            false => (self.points.len(), "points"),
        };
        let (found, components) = (array.values.len(), array.components);
        if components == 0 || rows.checked_mul(components) != Some(found) {
            refuse!(
                "the field \"{name}\" has {found} values for {rows} {kind} with {components} \
                 components; write it on the whole mesh"
            );
        }
        let not_finite = |row: &[f64]| row.iter().copied().find(|value| !value.is_finite());
        if let Some((value, at)) = self.find(array, not_finite) {
            let (value, at) = (number(value), place(at));
            refuse!("the field \"{name}\" is {value} at {at}; it must be finite everywhere");
        }
        Ok(array)
    }

    /// The first value that `pick` finds in a row that some cell uses, and where that is.
    pub(super) fn find(
        &self,
        array: &Array,
        pick: impl Fn(&[f64]) -> Option<f64>,
    ) -> Option<(f64, Point<D>)> {
        self.cells.iter().enumerate().find_map(|(index, cell)| {
            let mut nodes = cell.nodes.iter().map(|&node| node as usize);
            if !array.on_cells {
                return nodes.find_map(|node| Some((pick(array.row(node))?, self.points[node])));
            }
            let mean = |i: usize| {
                nodes.clone().map(|node| self.points[node][i]).sum::<f64>() / nodes.len() as f64
            };
            pick(array.row(index)).map(|value| (value, std::array::from_fn(mean)))
        })
    }

    /// A checksum of the mesh and one array.
    pub(super) fn fingerprint(&self, array: &Array) -> u32 {
        let mut hasher = crc32fast::Hasher::new();
        hasher.update(bytemuck::cast_slice(&self.points));
        for cell in &self.cells {
            hasher.update(&[cell.shape as u8]);
            hasher.update(bytemuck::cast_slice(&cell.nodes));
        }
        hasher.update(bytemuck::cast_slice(&array.values));
        hasher.finalize()
    }
}
