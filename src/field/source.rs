//! A rank's part of a field file, and the checks on it.

use crate::element::{Point, Shape};
use crate::error::{Result, number, place, refuse, suggestion};
use crate::parallel::Comm;

/// Beyond this, squared distances overflow.
pub(super) const FARTHEST: f64 = 1e100;

/// In any dimension.
pub(super) const MAX_DEGREE: usize = 10;

/// Lives until the blocks are dealt out. Every rank has one with the same arrays; most may be empty.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Source<const D: usize> {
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

    /// A checksum of the mesh and one array, with the ranks' parts one after another. Collective.
    pub(super) fn fingerprint(&self, comm: Comm, array: &Array) -> u32 {
        let start = comm.offset(self.points.len() as u64) as u32;
        let mut cells = Vec::new();
        for cell in &self.cells {
            cells.push(cell.shape as u8);
            cell.nodes.iter().for_each(|node| cells.extend(node.wrapping_add(start).to_ne_bytes()));
        }
        let mut whole = crc32fast::Hasher::new();
        for bytes in
            [bytemuck::cast_slice(&self.points), &cells[..], bytemuck::cast_slice(&array.values)]
        {
            for [checksum, length] in
                comm.all_gather(&[[crc32fast::hash(bytes).into(), bytes.len() as u64]])
            {
                whole.combine(&crc32fast::Hasher::new_with_initial_len(checksum as u32, length));
            }
        }
        whole.finalize()
    }

    /// Gives a rank without cells the arrays that the others have. Collective.
    pub fn agree_on_arrays(mut self, comm: Comm) -> Result<Self> {
        let kinds: Vec<_> = self
            .arrays
            .iter()
            .map(|array| (array.name.clone(), array.components, array.on_cells))
            .collect();
        let first = comm.min(if self.cells.is_empty() { comm.size() - 1 } else { comm.rank() });
        let agreed = comm.broadcast(first, Some(kinds.clone()));
        if comm.any(!self.cells.is_empty() && kinds != agreed) {
            refuse!("its pieces have different fields; name one that all have, written alike");
        } else if self.cells.is_empty() {
            let empty = |(name, components, on_cells)| Array {
                name,
                components,
                on_cells,
                values: Vec::new(),
            };
            self = Self { arrays: agreed.into_iter().map(empty).collect(), ..Self::default() };
        }
        Ok(self)
    }
}
