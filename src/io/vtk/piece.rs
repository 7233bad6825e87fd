//! What both formats hold, and how it becomes a [`Source`].

use super::node_order;
use crate::element::Shape;
use crate::error::{Result, number, place, refuse, suggestion};
use crate::field::{Array, Source, SourceCell};
use rustc_hash::FxHashMap;

/// The cell array whose lowest bit marks copies of another piece's cells.
pub const GHOSTS: &str = "vtkGhostType";

/// One piece or partition. Every number type arrives as `f64`.
pub struct Piece {
    /// `[point, 3]`
    pub points: Vec<f64>,
    pub connectivity: Vec<f64>,
    /// Where each cell's entries of `connectivity` end.
    pub ends: Vec<f64>,
    pub types: Vec<f64>,
    /// By cell, or empty.
    pub ghosts: Vec<f64>,
    /// The wanted arrays, in the same order in every piece and each of the right length.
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

/// Whether each of the `wanted` names, without repeats, is a cell array. Point arrays come first.
pub fn choose<'a>(
    wanted: &[&'a str],
    on_points: &[&str],
    on_cells: &[&str],
) -> Result<Vec<(&'a str, bool)>> {
    let mut chosen: Vec<(&str, bool)> = Vec::new();
    for &name in wanted {
        if !on_points.contains(&name) && !on_cells.contains(&name) {
            let known = on_points.iter().chain(on_cells).copied();
            refuse!("there is no field \"{name}\"; {}", suggestion(name, known));
        }
        if chosen.iter().all(|other| other.0 != name) {
            chosen.push((name, !on_points.contains(&name)));
        }
    }
    Ok(chosen)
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
}

impl Assembly {
    pub fn add(&mut self, mut piece: Piece) -> Result<()> {
        let (first, count) = (self.source.points.len(), piece.points.len() / 3);
        if first + count + piece.types.len() > u32::MAX as usize {
            refuse!("has more than 2^32 points; write the field on a coarser mesh");
        }
        self.source.points.extend(piece.points.chunks_exact(3).map(|p| [p[0], p[1]]));
        let (mut start, mut kept) = (0, Vec::new());
        for (index, (&kind, &end)) in piece.types.iter().zip(&piece.ends).enumerate() {
            let (kind, end) = (whole(kind, "a cell type")?, whole(end, "a cell offset")?);
            let Some(listed) = piece.connectivity.get(start..end) else {
                refuse!(
                    "cell {index} runs from entry {start} to {end} of a connectivity of {}; the \
                     file is damaged, so write it again",
                    piece.connectivity.len()
                );
            };
            start = end;
            let is_ghost = piece.ghosts.get(index).is_some_and(|&flags| flags as u8 & 1 == 1);
            let Some((shape, degree)) = classify(index, kind, listed.len())?.filter(|_| !is_ghost)
            else {
                continue;
            };
            let order =
                self.orders.entry((shape, degree)).or_insert_with(|| node_order(shape, degree));
            let mut nodes = vec![0; order.len()];
            for (&point, &node) in listed.iter().zip(&*order) {
                let point = whole(point, "a point number")?;
                let Some(&[x, y, z]) = piece.points.get(3 * point..3 * point + 3) else {
                    refuse!(
                        "cell {index} uses point {point} of {count}; the file is damaged, so \
                         write it again"
                    );
                };
                let height = (z - *self.plane.get_or_insert(z)).abs();
                if height > self.warp.0 {
                    self.warp = (height, [x, y, z]);
                }
                nodes[node] = (first + point) as u32;
            }
            if kind == PIXEL {
                nodes.swap(2, 3);
            } else if kind == SERENDIPITY_QUAD {
                // A centre takes a row of every array, so a small file could fill the memory.
                if self.source.points.len() - first >= 2 * count {
                    refuse!(
                        "has more 8-node quadrilaterals than its {count} points, so cells repeat \
                         or overlap; write each cell once"
                    );
                }
                nodes[8] = self.add_centre(&nodes, first, &mut piece.arrays);
            }
            self.source.cells.push(SourceCell { shape, degree, nodes });
            kept.push(index);
        }
        for array in piece.arrays.iter_mut().filter(|array| array.on_cells) {
            let row = |&cell: &usize| &array.values[cell * array.components..][..array.components];
            array.values = kept.iter().flat_map(row).copied().collect();
        }
        self.append(piece.arrays)
    }

    /// Makes the ninth node of an 8-node quadrilateral, which leaves its polynomials as they are.
    fn add_centre(&mut self, nodes: &[u32], first: usize, arrays: &mut [Array]) -> u32 {
        let centre = |value: &dyn Fn(usize) -> f64| -> f64 {
            (0..4)
                .map(|k| value(nodes[4 + k] as usize) / 2.0 - value(nodes[k] as usize) / 4.0)
                .sum()
        };
        for Array { values, components, .. } in arrays.iter_mut().filter(|array| !array.on_cells) {
            for component in 0..*components {
                values.push(centre(&|point| values[(point - first) * *components + component]));
            }
        }
        let points = &mut self.source.points;
        points.push([0, 1].map(|i| centre(&|point| points[point][i])));
        points.len() as u32 - 1
    }

    fn append(&mut self, arrays: Vec<Array>) -> Result<()> {
        if self.source.arrays.is_empty() {
            self.source.arrays = arrays;
            return Ok(());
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

const PIXEL: usize = 8;
const SERENDIPITY_QUAD: usize = 23;

/// The shape and degree of a cell of a VTK type, or `None` for vertices and lines.
fn classify(index: usize, kind: usize, count: usize) -> Result<Option<(Shape, usize)>> {
    let (shape, degrees) = match (kind, count) {
        (0..=4 | 21 | 35 | 68 | 75, _) => return Ok(None),
        (SERENDIPITY_QUAD, 8) => return Ok(Some((Shape::Quad, 2))),
        (5, _) | (7, 3) => (Shape::Triangle, 1..=1),
        (PIXEL | 9, _) | (7, 4) => (Shape::Quad, 1..=1),
        (22, _) => (Shape::Triangle, 2..=2),
        (28, _) => (Shape::Quad, 2..=2),
        (69, _) => (Shape::Triangle, 1..=Source::MAX_DEGREE),
        (70, _) => (Shape::Quad, 1..=Source::MAX_DEGREE),
        (10..=16 | 24..=27 | 29 | 31..=33 | 37 | 41 | 42 | 71..=74 | 78..=81, _) => refuse!(
            "cell {index} is three-dimensional (VTK type {kind}); write a 2D field, for example \
             with ParaView's Slice filter normal to z"
        ),
        _ => refuse!(
            "cell {index} has VTK type {kind} with {count} points, which is not read; convert the \
             cells with ParaView's Tetrahedralize filter, which makes triangles of them"
        ),
    };
    let Some(degree) = degrees.into_iter().find(|&degree| shape.node_count(degree) == count) else {
        refuse!(
            "cell {index} has {count} points, which does not fit VTK type {kind}; Lagrange cells \
             must be complete, with one degree from 1 to {} in both directions",
            Source::MAX_DEGREE
        );
    };
    Ok(Some((shape, degree)))
}
