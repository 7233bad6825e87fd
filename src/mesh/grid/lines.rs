//! The levels of a structured grid.

/// A place in a grid, by column, row and layer.
pub type Index<const D: usize> = [u64; D];

/// The grid lines that a level keeps, by their numbers on the finest level.
#[derive(Clone, PartialEq)]
pub struct Lines<const D: usize>(pub(super) [Vec<u64>; D]);

impl<const D: usize> Lines<D> {
    pub(super) fn size(&self) -> Index<D> {
        self.0.each_ref().map(|lines| lines.len() as u64 - 1)
    }

    pub fn boxes(&self) -> u64 {
        self.size().iter().product()
    }

    /// Merges pairs of boxes along each axis where at least `fewest` remain.
    pub fn coarsened(&self, fewest: u64) -> Option<Self> {
        let thin = |lines: &Vec<u64>| {
            let cells = lines.len() - 1;
            if (cells as u64) < 2 * fewest {
                return lines.clone();
            }
            // Of an odd number, the widest cell that can stay single does.
            let single = (0..cells).step_by(2).max_by_key(|&k| lines[k + 1] - lines[k]);
            let single = single.filter(|_| cells % 2 == 1).unwrap_or(cells);
            (0..=cells).filter(|&k| (k % 2 == 0) == (k <= single)).map(|k| lines[k]).collect()
        };
        Some(Self(self.0.each_ref().map(thin))).filter(|coarse| coarse != self)
    }

    /// The box along an axis that holds the finest one `fine`.
    pub(super) fn containing(&self, axis: usize, fine: u64) -> u64 {
        self.0[axis].partition_point(|&line| line <= fine) as u64 - 1
    }
}

/// The number of a place among `size`, the first axis running fastest.
pub fn flatten<const D: usize>(at: Index<D>, size: Index<D>) -> u64 {
    (0..D).rev().fold(0, |number, axis| number * size[axis] + at[axis])
}

pub fn unflatten<const D: usize>(mut number: u64, size: Index<D>) -> Index<D> {
    size.map(|count| {
        let index = number % count;
        number /= count;
        index
    })
}
