//! Local numbers for things that several ranks may keep.

use crate::element::Matrix;
use crate::parallel::{Comm, Halo};

pub struct Entities {
    /// Global ids. The first `owned` are this rank's; the rest are its halo.
    pub ids: Vec<u64>,
    pub owned: usize,
    pub halo: Halo,
}

impl Entities {
    /// Only those on the `rim` can be on other ranks. Also renumbers `of_cells`, so that the owned entities come first.
    pub fn new(comm: Comm, ids: Vec<u64>, rim: Vec<u32>, of_cells: &mut [u32]) -> Self {
        let mut halo = Halo::new(comm, rim.into_iter().map(|index| (index, ids[index as usize])));
        let is_owned = halo.owned(ids.len());
        let (mut order, copies): (Vec<_>, Vec<_>) = (0..ids.len()).partition(|&i| is_owned[i]);
        let owned = order.len();
        order.extend(copies);
        let mut new_index = vec![0; ids.len()];
        order.iter().enumerate().for_each(|(new, &old)| new_index[old] = new as u32);
        halo.renumber(&new_index);
        of_cells
            .iter_mut()
            .filter(|index| **index != u32::MAX)
            .for_each(|index| *index = new_index[*index as usize]);
        Self { ids: order.into_iter().map(|old| ids[old]).collect(), owned, halo }
    }

    /// A number for each entity, counted rank by rank without gaps. Collective.
    pub fn ranked(&self) -> Vec<u64> {
        let first = self.halo.comm().offset(self.owned as u64);
        let mut numbers = vec![0.0; self.ids.len()];
        (0..self.owned).for_each(|k| numbers[k] = (first + k as u64) as f64);
        self.halo.max(&mut numbers, 1);
        numbers.into_iter().map(|number| number as u64).collect()
    }

    /// Adds up all copies of a matrix at each entity.
    pub fn sum_blocks<const D: usize>(&self, blocks: &mut [Matrix<D>]) {
        for (entity, block) in self.halo.share(|entity| blocks[entity].as_slice().to_vec()) {
            blocks[entity] += Matrix::from_column_slice(&block);
        }
    }
}
