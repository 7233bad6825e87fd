//! A few cells of one kind, whose energies are found together.

use super::problem::{Cell, Problem, Stiffness};
use crate::element::{LANES, Lanes, Vector};
use std::ops::Range;

/// Spare lanes repeat the last cell.
pub struct Batch<'a, const D: usize> {
    pub cells: &'a [Cell<D>],
    pub stiffness: &'a [Stiffness],
    /// Of the singular values, and of the mass over its due. The cells may then be tangled, and
    /// have no limits.
    pub smoothing: Option<[Lanes; 2]>,
    /// Of the first node: its displacement, and where that takes it.
    pub shift: [Lanes; D],
    pub origin: [Lanes; D],
    /// From the first node: in the background, the displacements, and their sums.
    pub offsets: Vec<[Lanes; D]>,
    pub shifts: Vec<[Lanes; D]>,
    pub moved: Vec<[Lanes; D]>,
}

/// The problem's cells, batch by batch.
pub fn batches<const D: usize>(problem: &Problem<D>) -> impl Iterator<Item = Range<usize>> {
    let kinds = problem.cells.chunk_by(|a, b| a.reference == b.reference);
    let lengths = kinds.flat_map(|kind| kind.chunks(LANES)).map(<[_]>::len);
    lengths.scan(0, |next, length| Some(std::mem::replace(next, *next + length)..*next))
}

impl<'a, const D: usize> Batch<'a, D> {
    pub fn new() -> Self {
        let (cells, stiffness, smoothing, offsets, shifts, moved) = Default::default();
        let [shift, origin] = [[Lanes::ZERO; D]; 2];
        Self { cells, stiffness, smoothing, shift, origin, offsets, shifts, moved }
    }

    /// Fetches the nodes of its cells.
    pub fn load(&mut self, problem: &Problem<D>, displacement: &[Vector<D>]) {
        let nodes = self.cells[0].nodes.len();
        for vectors in [&mut self.offsets, &mut self.shifts, &mut self.moved] {
            vectors.resize(nodes, [Lanes::ZERO; D]);
        }
        for lane in 0..LANES {
            let first = self.cells[lane.min(self.cells.len() - 1)].nodes.start;
            let (home, shift) =
                (problem.background[first], problem.displacement_of(first, displacement));
            for a in 0..nodes {
                let offset = problem.background[first + a] - home;
                let own = problem.displacement_of(first + a, displacement) - shift;
                for d in 0..D {
                    (self.offsets[a][d][lane], self.shifts[a][d][lane]) = (offset[d], own[d]);
                    self.moved[a][d][lane] = offset[d] + own[d];
                }
            }
            for d in 0..D {
                (self.shift[d][lane], self.origin[d][lane]) = (shift[d], home[d] + shift[d]);
            }
        }
    }

    #[inline(always)]
    pub fn of_cells(&self, pick: impl Fn(&Cell<D>) -> f64) -> Lanes {
        Lanes::from_fn(|lane| pick(&self.cells[lane.min(self.cells.len() - 1)]))
    }

    #[inline(always)]
    pub fn of_stiffness(&self, pick: impl Fn(&Stiffness) -> f64) -> Lanes {
        Lanes::from_fn(|lane| pick(&self.stiffness[lane.min(self.cells.len() - 1)]))
    }
}
