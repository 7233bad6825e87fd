//! Finds points in a field whose tiles are spread over the ranks.
//!
//! A search is local. When it needs a tile that is elsewhere it notes that and gives up, and the
//! caller repeats its pass after [`Atlas::fetch_missing`].

use super::cut::{self, Bounds, TILE_CELLS, Wall};
use super::patch::{Patch, WALL};
use super::source::FARTHEST;
use super::tile::{Bases, ROUND_OFF, Tile, exit};
use super::{dot, length, minus, plus};
use crate::element::Point;
use crate::error::{Result, number, place, refuse};
use crate::parallel::{Comm, Mail};
use rstar::primitives::{GeomWithData, Line, Rectangle};
use rstar::{AABB, RTree};
use std::cell::{Cell, Ref, RefCell};
use std::ops::{ControlFlow, Range};

/// Past this many cells, searching afresh is quicker than walking.
const LONGEST_WALK: usize = 40;

/// A missing tile brings along those within this fraction of its size.
const MARGIN: f64 = 0.25;

/// A point this far outside a cell, in reference coordinates, is in it if it is in no other.
const HAIRLINE: f64 = 1e-6;

/// The same for a point that is far from every wall. Neighbours of different degrees may draw
/// their common face differently.
const CRACK: f64 = 0.2;

/// Every tile of the field, where this rank has it.
type Shelf = Vec<Option<Box<Tile>>>;

pub struct Atlas {
    pub comm: Comm,
    pub bases: Bases,
    bounds: Vec<Bounds>,
    tile_tree: RTree<GeomWithData<Rectangle<Point>, usize>>,
    wall_tree: RTree<GeomWithData<Line<Point>, Wall>>,
    /// No translation, then every combination of the periods.
    shifts: Vec<Point>,
    shelf: RefCell<Shelf>,
    /// By tile: some search has asked for it, whether or not it was here.
    asked: Vec<Cell<bool>>,
    missed: Cell<bool>,
    /// The cell of the last point found.
    last: Cell<u32>,
}

/// Where a point lies in the field, or else the nearest place on the field's boundary.
pub struct Spot<'a> {
    pub tile: &'a Tile,
    pub cell: usize,
    pub at: Point,
    pub outside: Option<Outside>,
}

pub struct Outside {
    /// The point, after any translation by periods.
    pub point: Point,
    pub distance: f64,
    pub covered: bool,
    /// The gradient of the spot's fraction of its face, as the point moves.
    pub drift: Point,
    pub face: usize,
}

impl Atlas {
    /// Takes the `whole` field from rank 0. Collective.
    pub fn new(comm: Comm, whole: Option<Patch>, periods: &[Point]) -> Self {
        let (directory, patches) = cut::deal(comm, whole);
        let (bases, count) = (Bases::new(), directory.tiles.len());
        let mut shelf: Shelf = (0..count).map(|_| None).collect();
        for (tile, patch) in cut::share(count, comm.size(), comm.rank()).zip(patches) {
            shelf[tile] = Some(Box::new(Tile::new(patch, &bases)));
        }
        let mut shifts = vec![[0.0; 2]];
        for &period in periods {
            let both_ways = shifts.iter().flat_map(|&s| [plus(s, period), minus(s, period)]);
            shifts.extend(both_ways.collect::<Vec<_>>());
        }
        let boxed = |(tile, &[low, high]): (usize, &Bounds)| {
            GeomWithData::new(Rectangle::from_corners(low, high), tile)
        };
        // Past a vertex two chords would be equally near. Trimmed, each wins on its own side.
        let lined = |wall: Wall| {
            let trim = minus(wall.ends[1], wall.ends[0]).map(|x| 1e-4 * x);
            GeomWithData::new(Line::new(plus(wall.ends[0], trim), minus(wall.ends[1], trim)), wall)
        };
        Self {
            comm,
            bases,
            tile_tree: RTree::bulk_load(directory.tiles.iter().enumerate().map(boxed).collect()),
            wall_tree: RTree::bulk_load(directory.walls.into_iter().map(lined).collect()),
            bounds: directory.tiles,
            shifts,
            shelf: RefCell::new(shelf),
            asked: vec![Cell::new(false); count],
            missed: Cell::new(false),
            last: Cell::new(WALL),
        }
    }

    /// The tiles that this rank keeps for good.
    pub fn share(&self) -> Range<usize> {
        cut::share(self.bounds.len(), self.comm.size(), self.comm.rank())
    }

    pub fn home(&self, tile: usize) -> usize {
        cut::home(self.bounds.len(), self.comm.size(), tile)
    }

    pub fn tiles_meeting(&self, [low, high]: Bounds) -> impl Iterator<Item = usize> {
        let found = self.tile_tree.locate_in_envelope_intersecting(AABB::from_corners(low, high));
        found.map(|entry| entry.data)
    }

    pub fn reader(&self) -> Reader<'_> {
        Reader { atlas: self, shelf: self.shelf.borrow() }
    }

    /// Replaces the field by `values`, one for each point of each tile of the share. Collective.
    pub fn set_scalar(&mut self, values: &[f64]) {
        let (share, mut values) = (self.share(), values.iter().copied());
        for (index, slot) in self.shelf.get_mut().iter_mut().enumerate() {
            *slot = slot.take().filter(|_| share.contains(&index)).map(|tile| {
                let values = values.by_ref().take(tile.patch.points.len()).collect();
                Box::new(Tile::new(Patch { components: 1, values, ..tile.patch }, &self.bases))
            });
        }
        self.fetch();
    }

    /// Whether a search on any rank has given up since the last call. Collective.
    pub fn fetch_missing(&self) -> bool {
        let missed = self.comm.any(self.missed.take());
        if missed {
            self.fetch();
        }
        missed
    }

    fn fetch(&self) {
        let mut shelf = self.shelf.borrow_mut();
        let mut wanted = vec![false; shelf.len()];
        for tile in (0..shelf.len()).filter(|&t| self.asked[t].get() && shelf[t].is_none()) {
            for near in self.tiles_meeting(cut::grow(self.bounds[tile], MARGIN)) {
                wanted[near] = shelf[near].is_none();
            }
        }
        let mut requests = Mail::<usize>::new();
        for tile in (0..shelf.len()).filter(|&tile| wanted[tile]) {
            requests.entry(self.home(tile)).or_default().push(tile);
        }
        let copy = |tile: usize| (tile, shelf[tile].as_ref().expect("it is at home").patch.clone());
        let reply = |(rank, tiles): (_, Vec<_>)| (rank, tiles.into_iter().map(copy).collect());
        let replies = self.comm.exchange(requests).into_iter().map(reply).collect();
        for (tile, patch) in self.comm.exchange_objects(replies).into_values().flatten() {
            shelf[tile] = Some(Box::new(Tile::new(patch, &self.bases)));
        }
    }

    /// Drops the copies that no search has asked for since the last call.
    pub fn forget_unused(&self) {
        for (tile, slot) in self.shelf.borrow_mut().iter_mut().enumerate() {
            // A tile that is still missing must stay asked for.
            if slot.is_some() && !self.asked[tile].take() && !self.share().contains(&tile) {
                *slot = None;
            }
        }
    }

    /// Repeats `pass` until it has had every tile that it needs. Collective.
    pub fn complete<T>(&self, mut pass: impl FnMut(&Reader) -> T) -> T {
        loop {
            let result = pass(&self.reader());
            if !self.fetch_missing() {
                return result;
            }
        }
    }

    /// Refuses a field that leaves out any of the ranks' `points`. Collective.
    pub fn check_covers(&self, name: &str, points: &[Point]) -> Result<()> {
        let (distance, point) = self.complete(|reader| {
            let gaps = points.iter().filter_map(|&point| {
                let outside = reader.locate(point)?.outside?;
                (!outside.covered).then_some((outside.distance, point))
            });
            gaps.fold((0.0, [0.0; 2]), |worst, gap| if gap.0 > worst.0 { gap } else { worst })
        });
        let farthest = self.comm.max(distance);
        let verdict = || {
            if distance > 0.0 && distance == farthest {
                refuse!(
                    "the field \"{name}\" does not cover the mesh: the node at {} lies {} outside \
                     it; write the field on the whole domain, in the mesh's units",
                    place(point),
                    number(distance)
                );
            }
            Ok(())
        };
        self.comm.agree(verdict())
    }
}

/// Access to the tiles that are here, between two fetches.
pub struct Reader<'a> {
    atlas: &'a Atlas,
    shelf: Ref<'a, Shelf>,
}

impl Reader<'_> {
    /// The patches of [`Atlas::share`].
    pub fn patches(&self) -> impl Iterator<Item = &Patch> {
        self.shelf[self.atlas.share()].iter().flatten().map(|tile| &tile.patch)
    }

    /// `None` if that takes a tile which is not here, or if the point is not finite.
    #[inline(always)]
    pub fn locate(&self, point: Point) -> Option<Spot<'_>> {
        self.walk(point).or_else(|| self.search(point))
    }

    /// Steps from the last cell found across the faces that the point lies beyond.
    #[inline(always)]
    fn walk(&self, point: Point) -> Option<Spot<'_>> {
        let mut number = self.atlas.last.get() as usize;
        for _ in 0..LONGEST_WALK {
            let (index, cell) = (number / TILE_CELLS, number % TILE_CELLS);
            // A wall's number lies past the last tile.
            let tile = self.shelf.get(index)?.as_deref()?;
            let at = tile.reference(cell, point);
            let (face, beyond) = exit(tile.patch.cells[cell].shape, at);
            if beyond <= ROUND_OFF {
                self.atlas.last.set(number as u32);
                self.atlas.asked[index].set(true);
                return Some(Spot { tile, cell, at, outside: None });
            } else if beyond > LONGEST_WALK as f64 {
                break;
            }
            number = tile.patch.cells[cell].across[face] as usize;
        }
        None
    }

    #[cold]
    fn search(&self, point: Point) -> Option<Spot<'_>> {
        if point.iter().any(|x| x.is_nan()) {
            return None;
        }
        let (atlas, point) = (self.atlas, point.map(|x| x.clamp(-FARTHEST, FARTHEST)));
        let (mut closest, mut least) = (None, CRACK);
        for &shift in &atlas.shifts {
            let point = plus(point, shift);
            if let Some(spot) = self.walk(point) {
                return Some(spot);
            }
            let mut incomplete = false;
            let found = atlas.tile_tree.locate_all_at_point_int(point, |entry| {
                atlas.asked[entry.data].set(true);
                let Some(tile) = self.shelf[entry.data].as_deref() else {
                    incomplete = true;
                    return ControlFlow::Continue(());
                };
                for (cell, at, beyond) in tile.candidates(point) {
                    if beyond < least {
                        (closest, least) = (Some(Spot { tile, cell, at, outside: None }), beyond);
                        atlas.last.set((entry.data * TILE_CELLS + cell) as u32);
                    }
                    if beyond <= ROUND_OFF {
                        return ControlFlow::Break(());
                    }
                }
                ControlFlow::Continue(())
            });
            if incomplete && found.is_continue() {
                atlas.missed.set(true);
                return None;
            } else if least <= HAIRLINE {
                return closest;
            }
        }
        let on_wall = self.nearest(point)?;
        let is_far = on_wall.outside.as_ref().is_some_and(|outside| !outside.covered);
        closest.filter(|_| is_far).or(Some(on_wall))
    }

    /// The nearest place on the boundary to any translate of a point outside the field.
    fn nearest(&self, point: Point) -> Option<Spot<'_>> {
        let atlas = self.atlas;
        let candidates = atlas.shifts.iter().filter_map(|&shift| {
            let point = plus(point, shift);
            let entry = atlas.wall_tree.nearest_neighbor(point)?;
            Some((length(minus(point, entry.geom().nearest_point(&point))), point, entry.data))
        });
        let (distance, point, wall) = candidates.min_by(|a, b| a.0.total_cmp(&b.0))?;
        let (index, cell) = (wall.cell as usize / TILE_CELLS, wall.cell as usize % TILE_CELLS);
        atlas.asked[index].set(true);
        let Some(tile) = self.shelf[index].as_deref() else {
            atlas.missed.set(true);
            return None;
        };
        let (shape, degree) = (tile.patch.cells[cell].shape, tile.patch.cells[cell].degree);
        let (face, degree) = (usize::from(wall.face), f64::from(degree));
        let mut tangent = minus(wall.ends[1], wall.ends[0]).map(|x| x * degree);
        let along = degree * dot(minus(point, wall.ends[0]), tangent) / dot(tangent, tangent);
        let mut fraction = (f64::from(wall.step) + along.clamp(0.0, 1.0)) / degree;
        let mut slides = (0.0..=1.0).contains(&along);
        if tile.is_curved(cell) && distance < wall.reach {
            // Go on from the chord to the curve, so that the extension meets the field there.
            // Far away that may diverge, so the steps fade with the distance.
            let fade = (2.0 - 2.0 * distance / wall.reach).min(1.0);
            let [a, b] = shape.face_direction(face);
            for _ in 0..3 {
                let at = shape.face_point(face, fraction);
                let (gap, [first, second]) = tile.gap(cell, point, at);
                tangent = [0, 1].map(|i| a * first[i] + b * second[i]);
                let speed = dot(tangent, tangent).max(f64::MIN_POSITIVE);
                fraction = (fraction + fade * dot(gap, tangent) / speed).clamp(0.0, 1.0);
            }
            slides = 0.0 < fraction && fraction < 1.0;
        }
        let drift = if slides { tangent.map(|x| x / dot(tangent, tangent)) } else { [0.0; 2] };
        let outside = Outside { point, distance, covered: distance <= wall.reach, drift, face };
        Some(Spot { tile, cell, at: shape.face_point(face, fraction), outside: Some(outside) })
    }
}
