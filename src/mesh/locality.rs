//! An order of cells in which neighbours, and all that they number, lie close in memory.

use crate::element::Point;

/// Sorts the `cells` by halving the longest extent of their centres again and again.
pub fn sort_in_space<const D: usize>(cells: &mut [usize], centre: impl Fn(usize) -> Point<D>) {
    let mut places: Vec<_> = cells.iter().map(|&cell| (centre(cell), cell)).collect();
    halve(&mut places);
    cells.iter_mut().zip(places).for_each(|(cell, place)| *cell = place.1);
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
