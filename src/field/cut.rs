//! Cuts the field into tiles and deals them out, with a small directory that every rank keeps.

use super::patch::{Patch, PatchCell, WALL};
use super::{dot, edge_lengths, minus};
use crate::element::Point;
use crate::parallel::Comm;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::ops::Range;

/// Every tile but the last has this many cells, so a cell's number also names its tile.
pub const TILE_CELLS: usize = 256;

/// The lowest and the highest corner of a box.
pub type Bounds = [Point; 2];

#[derive(Serialize, Deserialize)]
pub struct Directory {
    pub tiles: Vec<Bounds>,
    pub walls: Vec<Wall>,
}

/// The chord between two neighbouring nodes on the field's boundary.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Wall {
    pub ends: [Point; 2],
    pub cell: u32,
    pub face: u8,
    /// The chord starts at this node of the face.
    pub step: u8,
    /// How far outside a point still counts as covered.
    pub reach: f64,
}

/// The tiles that are at home on `rank`.
pub fn share(tiles: usize, ranks: usize, rank: usize) -> Range<usize> {
    (rank * tiles).div_ceil(ranks)..((rank + 1) * tiles).div_ceil(ranks)
}

/// The rank whose [`share`] includes `tile`.
pub fn home(tiles: usize, ranks: usize, tile: usize) -> usize {
    tile * ranks / tiles
}

/// The directory and this rank's share of the tiles of `whole`, which rank 0 has. Collective.
pub fn deal(comm: Comm, whole: Option<Patch>) -> (Directory, Vec<Patch>) {
    let cut = whole.map(Cut::new);
    let directory = comm.broadcast(0, cut.as_ref().map(Cut::directory));
    let patches = comm.scatter(|rank| {
        let cut = cut.as_ref().expect("rank 0 has the field");
        share(directory.tiles.len(), comm.size(), rank).map(|tile| cut.tile(tile)).collect()
    });
    (directory, patches)
}

struct Cut {
    whole: Patch,
    /// The cells of `whole`, tile by tile.
    order: Vec<u32>,
    /// The inverse of `order`.
    numbers: Vec<u32>,
}

impl Cut {
    fn new(whole: Patch) -> Self {
        let centre = |cell| {
            let [a, _, c, _] = whole.corners(cell);
            [(a[0] + c[0]) / 2.0, (a[1] + c[1]) / 2.0]
        };
        let mut centres: Vec<(Point, u32)> = whole.cells.iter().map(centre).zip(0..).collect();
        bisect(&mut centres);
        let order: Vec<u32> = centres.into_iter().map(|(_, cell)| cell).collect();
        let mut numbers = vec![0; order.len()];
        order.iter().zip(0..).for_each(|(&cell, number)| numbers[cell as usize] = number);
        Self { whole, order, numbers }
    }

    fn directory(&self) -> Directory {
        let whole = &self.whole;
        let tile_bounds = |cells: &[u32]| {
            enclose(cells.iter().flat_map(|&cell| cell_bounds(whole, &whole.cells[cell as usize])))
        };
        let mut walls = Vec::new();
        for (index, face) in whole.walls() {
            let cell = &whole.cells[index];
            let longest = edge_lengths(&whole.corners(cell)).fold(0.0, f64::max);
            let reach = longest * f64::from(cell.split) / 2.0;
            let nodes = cell.shape.edge_nodes(cell.degree.into(), face);
            let along: Vec<_> =
                nodes.map(|k| whole.points[whole.nodes_of(cell)[k] as usize]).collect();
            for (ends, step) in along.windows(2).zip(0..) {
                let (ends, chord) = ([ends[0], ends[1]], minus(ends[1], ends[0]));
                if dot(chord, chord) > 0.0 {
                    let (cell, face) = (self.numbers[index], face as u8);
                    walls.push(Wall { ends, cell, face, step, reach });
                }
            }
        }
        Directory { tiles: self.order.chunks(TILE_CELLS).map(tile_bounds).collect(), walls }
    }

    fn tile(&self, tile: usize) -> Patch {
        let whole = &self.whole;
        let mut patch = Patch { components: whole.components, ..Patch::default() };
        let mut local = FxHashMap::default();
        for &index in self.order[tile * TILE_CELLS..].iter().take(TILE_CELLS) {
            let cell = &whole.cells[index as usize];
            let across = cell.across.map(|c| if c == WALL { c } else { self.numbers[c as usize] });
            patch.cells.push(PatchCell { first: patch.nodes.len() as u32, across, ..*cell });
            for &point in whole.nodes_of(cell) {
                patch.nodes.push(*local.entry(point).or_insert_with(|| {
                    patch.points.push(whole.points[point as usize]);
                    patch.ids.push(whole.ids[point as usize]);
                    patch.values.extend_from_slice(whole.row(point));
                    patch.ids.len() as u32 - 1
                }));
            }
        }
        patch
    }
}

/// Recursive coordinate bisection, always between whole tiles.
fn bisect(cells: &mut [(Point, u32)]) {
    if cells.len() > TILE_CELLS {
        let [low, high] = enclose(cells.iter().map(|cell| cell.0));
        let axis = usize::from(high[1] - low[1] > high[0] - low[0]);
        let middle = cells.len().div_ceil(TILE_CELLS) / 2 * TILE_CELLS;
        cells.select_nth_unstable_by(middle, |a, b| a.0[axis].total_cmp(&b.0[axis]));
        bisect(&mut cells[..middle]);
        bisect(&mut cells[middle..]);
    }
}

pub fn cell_bounds(patch: &Patch, cell: &PatchCell) -> Bounds {
    let bounds = enclose(patch.nodes_of(cell).iter().map(|&node| patch.points[node as usize]));
    // A curved face bulges out between its nodes.
    grow(bounds, if cell.degree > 1 { 0.1 } else { 1e-9 })
}

/// Adds `fraction` of a box's longer side all round.
pub fn grow([low, high]: Bounds, fraction: f64) -> Bounds {
    let margin = fraction * (high[0] - low[0]).max(high[1] - low[1]);
    [low.map(|x| x - margin), high.map(|x| x + margin)]
}

fn enclose(points: impl Iterator<Item = Point>) -> Bounds {
    points.fold([[f64::MAX; 2], [f64::MIN; 2]], |[low, high], [x, y]| {
        [[low[0].min(x), low[1].min(y)], [high[0].max(x), high[1].max(y)]]
    })
}
