//! The cells in one box of a grid, and the numbers of their parts.
//!
//! A corner of the box has a bit for each axis. Entities that are translates of each other make a
//! family, which is numbered like a grid of its own.

use super::lines::{Index, flatten};
use crate::element::{Part, Shape};
use crate::mesh::{Counts, Numbers};
use std::array::from_fn;

pub struct Stencil<const D: usize> {
    pub shape: Shape,
    /// `[piece][corner]`
    pub pieces: Vec<Vec<u8>>,
    /// `[piece][part]`
    members: Vec<Vec<Member>>,
    /// Each as its shape and its corners in order, when moved to the box's first corner.
    families: Vec<(Shape, Vec<u8>)>,
}

struct Member {
    part: Part,
    family: usize,
    /// The corner of the box from which it starts.
    base: u8,
    orientation: u8,
}

/// The stencil on a grid of some size.
pub struct Numbering<'a, const D: usize> {
    stencil: &'a Stencil<D>,
    /// By family: its first id, and its extent.
    families: Vec<(u64, Index<D>)>,
    pub counts: Counts,
}

impl<const D: usize> Stencil<D> {
    /// Simplices share the box's diagonal from its first corner. A map that turns the box over
    /// needs `mirrored` cells.
    pub fn new(shape: Shape, mirrored: bool) -> Self {
        let pieces: &[&[u8]] = match shape {
            Shape::Triangle => &[&[0, 1, 3], &[0, 3, 2]],
            // Turned so that halving their edges gives the same cells as a finer grid.
            Shape::Tetrahedron => &[
                &[0, 1, 3, 7],
                &[0, 7, 5, 1],
                &[0, 7, 3, 2],
                &[0, 2, 6, 7],
                &[0, 4, 5, 7],
                &[0, 7, 6, 4],
            ],
            _ => &[shape.corner_bits()],
        };
        let order = if mirrored { shape.mirror(1) } else { (0..shape.corner_count()).collect() };
        let pieces: Vec<Vec<u8>> =
            pieces.iter().map(|piece| order.iter().map(|&k| piece[k]).collect()).collect();
        let family = |piece: &[u8], part: &Part| {
            let base = part.corners().fold(u8::MAX, |base, k| base & piece[k]);
            let corners = |turn: u8| {
                part.oriented(turn).corners().map(|k| piece[k] - base).collect::<Vec<_>>()
            };
            let orientation =
                (0..part.shape.symmetries()).min_by_key(|&turn| corners(turn)).unwrap_or(0);
            ((part.shape, corners(orientation)), base, orientation)
        };
        let all = pieces.iter().flat_map(|piece| shape.rim().map(|part| family(piece, &part).0));
        let mut families: Vec<_> = all.collect();
        families.sort();
        families.dedup();
        let member = |piece: &[u8], part: Part| {
            let (own, base, orientation) = family(piece, &part);
            Member {
                part,
                family: families.partition_point(|known| *known < own),
                base,
                orientation,
            }
        };
        let members = pieces
            .iter()
            .map(|piece| shape.rim().map(|part| member(piece, part)).collect())
            .collect();
        Self { shape, pieces, members, families }
    }

    pub fn numbering(&self, size: Index<D>) -> Numbering<'_, D> {
        let mut counts = Counts::default();
        counts[self.shape] = self.pieces.len() as u64 * size.iter().product::<u64>();
        let family = |(shape, corners): &(Shape, Vec<u8>)| {
            let spanned = corners.iter().fold(0, |all, corner| all | corner);
            let extent: Index<D> = from_fn(|axis| size[axis] + u64::from(spanned >> axis & 1 == 0));
            let first = counts[*shape];
            counts[*shape] += extent.iter().product::<u64>();
            (first, extent)
        };
        Numbering { stencil: self, families: self.families.iter().map(family).collect(), counts }
    }

    /// Whether a face of a piece lies on the low or the `high` side of its box along an axis.
    pub fn is_on(&self, piece: usize, face: usize, (axis, high): (usize, bool)) -> bool {
        self.shape.face(face).corners().all(|k| (self.pieces[piece][k] >> axis & 1 == 1) == high)
    }
}

impl<const D: usize> Numbering<'_, D> {
    /// Of a piece of the box `at`. Along each axis, the grid line `seam` counts as the first.
    pub fn numbers(&self, at: Index<D>, piece: usize, seam: Index<D>) -> Numbers {
        let mut numbers = Numbers::default();
        for Member { part, family, base, orientation } in &self.stencil.members[piece] {
            let (first, extent) = self.families[*family];
            let start = from_fn(|axis| {
                let line = at[axis] + u64::from(base >> axis & 1);
                if line == seam[axis] { 0 } else { line }
            });
            numbers.set(part, (first + flatten(start, extent), *orientation));
        }
        numbers
    }
}
