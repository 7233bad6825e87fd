//! An order of cells in which neighbours, and all that they number, lie close in memory.

use super::Mesh;
use crate::element::Point;
use crate::element::point::centroid;

impl<const D: usize> Mesh<D> {
    /// Sorts local `cells` that are listed shape by shape, by halving their longest extent again and again.
    pub fn sort_in_space(&self, cells: &mut [usize]) {
        for cells in cells.chunk_by_mut(|&a, &b| self.cells[a].shape == self.cells[b].shape) {
            let mut places: Vec<_> =
                cells.iter().map(|&cell| (centroid(self.corners(cell)), cell)).collect();
            halve(&mut places);
            cells.iter_mut().zip(places).for_each(|(cell, place)| *cell = place.1);
        }
    }

    /// A mesher lists its cells as it makes them, all over the domain.
    pub(super) fn sorted_in_space(mut self) -> Self {
        let mut order: Vec<usize> = (0..self.cells.len()).collect();
        self.sort_in_space(&mut order);
        let mut points = Vec::with_capacity(self.points.len());
        order.iter().for_each(|&cell| points.extend_from_slice(&self.points[self.span(cell)]));
        (self.cells, self.points) =
            (order.iter().map(|&cell| self.cells[cell].clone()).collect(), points);
        self
    }
}

fn halve<const D: usize>(places: &mut [(Point<D>, usize)]) {
    if places.len() > 16 {
        let extent = |d: usize| {
            let along = places.iter().step_by(places.len() / 8).map(|place| place.0[d]);
            along.clone().fold(f64::MIN, f64::max) - along.fold(f64::MAX, f64::min)
        };
        let axis = (0..D).max_by(|&a, &b| extent(a).total_cmp(&extent(b))).unwrap_or(0);
        let half = places.len() / 2;
        places.select_nth_unstable_by(half, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        halve(&mut places[..half]);
        halve(&mut places[half..]);
    }
}
