//! Joins the pieces of a file into one [`Source`].

use super::cells::{Form, PIXEL, VOXEL, base, classify, order_last_edges};
use super::order::node_order;
use super::piece::{Piece, whole};
use crate::element::Shape;
use crate::element::point::resize;
use crate::error::{Result, number, place, refuse};
use crate::field::{Array, Source, SourceCell};
use crate::io::input::damaged;
use crate::parallel::Comm;
use rustc_hash::FxHashMap;
use std::ops::Range;

#[derive(Default)]
pub struct Assembly {
    /// Of the mesh that the field is for.
    pub dimension: usize,
    /// This rank, and the number of ranks.
    reader: (usize, usize),
    /// Whether the pieces have been shared out among the ranks.
    pub is_shared: bool,
    source: Source<3>,
    /// The point made at the centre of each face that a piece has left out, by its sorted corners.
    centres: FxHashMap<[u32; 4], u32>,
    orders: FxHashMap<(Shape, usize), Vec<usize>>,

    has_volumes: bool,
}

impl Assembly {
    pub fn new(dimension: usize, comm: Comm) -> Self {
        Self { dimension, reader: (comm.rank(), comm.size()), ..Self::default() }
    }

    /// Those of `count` pieces that this rank is to add. Only the outermost list is shared out.
    pub fn share(&mut self, count: usize) -> Range<usize> {
        if count < 2 || std::mem::replace(&mut self.is_shared, true) {
            return 0..count;
        }
        let (rank, ranks) = self.reader;
        (rank * count).div_ceil(ranks)..((rank + 1) * count).div_ceil(ranks)
    }

    pub fn add(&mut self, mut piece: Piece) -> Result<()> {
        piece.check_arrays()?;
        let (first, count) = (self.source.points.len(), piece.points.len() / 3);
        if first + count + piece.types.len() > u32::MAX as usize {
            refuse!("has more than 2^32 points; write the field on a coarser mesh");
        }
        self.source.points.extend(piece.points.as_chunks::<3>().0);
        self.centres.clear();
        let is_volume = |&kind: &f64| {
            matches!(classify(self.dimension, 0, kind as usize, 6), Ok(Form::Extruded))
        };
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
            let form = classify(self.dimension, index, kind, entries.len())?;
            // The faces that come with a layer of 3D cells are its boundary.
            if is_ghost || form == Form::Lower || is_layer != (form == Form::Extruded) {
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
            match form {
                Form::Extruded => base(index, &mut listed, points)?,
                Form::Lagrange(Shape::Hexahedron, degree @ 2..) if kind == 72 => {
                    order_last_edges(degree, &mut listed, points)
                }
                _ => {}
            }

            let nodes = listed.iter().map(|&point| (first + point) as u32).collect();
            self.add_cell(kind, form, nodes, first, &mut piece.arrays);
            // A centre takes a row of every array, so a small file could fill the memory.
            if self.source.points.len() - first > 2 * count {
                refuse!(
                    "has more polygons or serendipity cells than its {count} points, so cells \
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
        let mut nodes = vec![0; shape.node_count(degree)];
        listed.iter().zip(&*order).for_each(|(&point, &node)| nodes[node] = point);
        if kind == usize::from(PIXEL) || kind == usize::from(VOXEL) && self.dimension == 3 {
            nodes.chunks_mut(4).for_each(|layer| layer.swap(2, 3));
        } else if listed.len() < nodes.len() {
            self.complete(shape, &mut nodes, first, arrays);
        }
        self.source.cells.push(SourceCell { shape, degree, nodes });
    }

    /// Adds the `nodes` that a serendipity cell lacks. They leave its polynomials as they are.
    fn complete(&mut self, shape: Shape, nodes: &mut [u32], first: usize, arrays: &mut [Array]) {
        let kept = shape.serendipity_node_count();
        for (later, weights) in shape.serendipity_weights().into_iter().enumerate() {
            let corners = (0..shape.corner_count()).filter(|&k| weights[k] != 0.0);
            let face: Option<[u32; 4]> =
                corners.map(|k| nodes[k]).collect::<Vec<_>>().try_into().ok();
            let key = face.filter(|_| self.dimension == 3).map(|mut key| {
                key.sort_unstable();
                key
            });
            nodes[kept + later] = match key.and_then(|key| self.centres.remove(&key)) {
                Some(centre) => centre,
                None => {
                    let centre = self.add_point(&nodes[..kept], |k| weights[k], first, arrays);
                    self.centres.extend(key.map(|key| (key, centre)));
                    centre
                }
            };
        }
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
        points.push([0, 1, 2].map(|i| sum(&|point| points[point][i])));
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

    /// This rank's part. `D` is the assembly's dimension. Collective.
    pub fn finish<const D: usize>(mut self, comm: Comm) -> Result<Source<D>> {
        let height =
            self.source.cells.first().map(|cell| self.source.points[cell.nodes[0] as usize][2]);
        let Some(&plane) = comm.all_gather(height.as_slice()).first() else {
            let cells = if D == 2 { "triangles or quadrilaterals" } else { "cells with a volume" };
            refuse!("has no {cells}, but the mesh is {D}D; write the field on the {D}D mesh");
        };
        if D == 2 {
            self.has_volumes = comm.any(self.has_volumes);
            comm.agree(self.check_flat(comm, plane))?;
        }
        let Source { points, cells, arrays } = self.source;
        Source { points: points.into_iter().map(resize).collect(), cells, arrays }
            .agree_on_arrays(comm)
    }

    /// Collective.
    fn check_flat(&self, comm: Comm, plane: f64) -> Result<()> {
        let used = || {
            self.source
                .cells
                .iter()
                .flat_map(|cell| &cell.nodes)
                .map(|&node| self.source.points[node as usize])
        };
        let extent = |axis: usize| {
            let [low, high] = comm.range(used().map(|point| point[axis]));
            high - low
        };
        // Single precision rounds z at about this level.
        let allowed = 1e-6 * plane.abs().max(extent(0)).max(extent(1));
        let farthest = used().max_by(|a, b| (a[2] - plane).abs().total_cmp(&(b[2] - plane).abs()));
        if let Some([x, y, z]) = farthest.filter(|point| (point[2] - plane).abs() > allowed) {
            if self.has_volumes {
                refuse!(
                    "is three-dimensional, and not just one layer of cells normal to z, but the mesh \
                     is 2D; write a 2D field, for example with ParaView's Slice filter"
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
        Ok(())
    }
}
