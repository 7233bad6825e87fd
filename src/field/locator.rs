//! Finds points in a field whose blocks are spread over the ranks.
//!
//! A search is local. When it needs a block that is elsewhere it notes that and gives up, and the
//! caller repeats its pass after [`CellLocator::fetch_missing`].

use super::block::{Bases, Block, ROUND_OFF};
use super::bounds::{Bounds, contains, enclose, grow};
use super::facet::{BoundaryFacet, Projection};
use super::field_mesh::{FieldMesh, NO_CELL};
use super::hints::{Hints, LEVELS};
use super::partition::{self, BLOCK_CELLS};
use super::reference::exit;
use super::source::FARTHEST;
use crate::element::point::{minus, plus};
use crate::element::{LANES, Point};
use crate::error::{Result, number, place, refuse};
use crate::parallel::{Comm, Mail};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};
use std::cell::{Cell, Ref, RefCell};
use std::hint::select_unpredictable;
use std::ops::{ControlFlow, Range};

/// Past this many cells, searching afresh is quicker than walking.
const LONGEST_WALK: usize = 40;

/// A cell is no place to start from for a point this far beyond it, in reference coordinates.
const FAR: f64 = 4.0;

/// A missing block brings along those within this fraction of its size.
const MARGIN: f64 = 0.25;

/// A point this far outside a cell, in reference coordinates, is in it if it is in no other.
const HAIRLINE: f64 = 1e-6;

/// The same for a point that is far from the boundary. Neighbours of different degrees may draw
/// their common face differently.
const CRACK: f64 = 0.2;

/// Every block of the field, where this rank has it.
type Blocks<const D: usize> = Vec<Option<Box<Block<D>>>>;

pub struct CellLocator<const D: usize> {
    pub comm: Comm,
    pub bases: Bases<D>,
    /// Of the whole field.
    extent: Bounds<D>,
    /// By block.
    bounds: Vec<Bounds<D>>,
    block_tree: RTree<GeomWithData<Rectangle<Point<D>>, usize>>,
    facet_tree: RTree<BoundaryFacet<D>>,
    /// No translation, then every combination of the periods.
    shifts: Vec<Point<D>>,
    blocks: RefCell<Blocks<D>>,
    /// By block: some search has asked for it, whether or not it was here.
    asked: Vec<Cell<bool>>,
    missed: Cell<bool>,
    /// The cell of the last point found.
    last: Cell<u32>,
    hints: Hints<D>,
}

/// Where a point lies in the field, or else the nearest place on the field's boundary.
pub struct Location<'a, const D: usize> {
    pub block: &'a Block<D>,
    pub cell: usize,
    pub at: Point<D>,
    pub outside: Option<Outside<D>>,
}

pub struct Outside<const D: usize> {
    /// The point, after any translation by periods.
    pub point: Point<D>,
    pub distance: f64,
    pub covered: bool,
    /// The gradient of each reference coordinate of the location, as the point moves.
    pub drift: [Point<D>; D],
}

impl<const D: usize> CellLocator<D> {
    /// Each rank passes its `part` of the field. Collective.
    pub fn new(comm: Comm, part: FieldMesh<D>, periods: &[Point<D>]) -> Self {
        let (first, meshes) = partition::distribute(comm, part);
        Self::of_share(comm, first, meshes, periods)
    }

    /// `meshes` are this rank's share of the blocks, which starts at the number `first`. Collective.
    pub fn of_share(
        comm: Comm,
        first: usize,
        meshes: Vec<FieldMesh<D>>,
        periods: &[Point<D>],
    ) -> Self {
        let directory = partition::Directory::of_shares(comm, first, &meshes);
        let (bases, count) = (Bases::new(), directory.blocks.len());
        let mut blocks: Blocks<D> = (0..count).map(|_| None).collect();
        for (block, mesh) in partition::share(count, comm.size(), comm.rank()).zip(meshes) {
            blocks[block] = Some(Box::new(Block::new(mesh, &bases)));
        }
        let mut shifts = vec![[0.0; D]];
        for &period in periods {
            let both_ways = shifts.iter().flat_map(|&s| [plus(s, 1.0, period), minus(s, period)]);
            shifts.extend(both_ways.collect::<Vec<_>>());
        }
        let boxed = |(block, &[low, high]): (usize, &Bounds<D>)| {
            GeomWithData::new(Rectangle::from_corners(low, high), block)
        };
        let extent = enclose(directory.blocks.iter().flatten().copied());
        Self {
            comm,
            bases,
            extent,
            hints: Hints::new(
                extent,
                count * BLOCK_CELLS,
                count.div_ceil(comm.size()) * BLOCK_CELLS,
            ),
            block_tree: RTree::bulk_load(directory.blocks.iter().enumerate().map(boxed).collect()),
            facet_tree: RTree::bulk_load(directory.facets),
            bounds: directory.blocks,
            shifts,
            blocks: RefCell::new(blocks),
            asked: vec![Cell::new(false); count],
            missed: Cell::new(false),
            last: Cell::new(NO_CELL),
        }
    }

    /// The blocks that this rank keeps for good.
    pub fn share(&self) -> Range<usize> {
        partition::share(self.bounds.len(), self.comm.size(), self.comm.rank())
    }

    pub fn home(&self, block: usize) -> usize {
        partition::home(self.bounds.len(), self.comm.size(), block)
    }

    pub fn blocks_meeting(&self, [low, high]: Bounds<D>) -> impl Iterator<Item = usize> {
        let found = self.block_tree.locate_in_envelope_intersecting(AABB::from_corners(low, high));
        found.map(|entry| entry.data)
    }

    pub fn local(&self) -> LocalBlocks<'_, D> {
        LocalBlocks { locator: self, blocks: self.blocks.borrow() }
    }

    /// Replaces the field by `values`, one for each point of each block of the share. Collective.
    pub fn set_scalar(&mut self, values: &[f64]) {
        let (share, mut values) = (self.share(), values.iter().copied());
        for (index, slot) in self.blocks.get_mut().iter_mut().enumerate() {
            slot.take_if(|_| !share.contains(&index));
            if let Some(block) = slot {
                block.set_scalar(values.by_ref().take(block.mesh.ids.len()).collect(), &self.bases);
            }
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
        let mut blocks = self.blocks.borrow_mut();
        let mut wanted = vec![false; blocks.len()];
        for block in (0..blocks.len()).filter(|&b| self.asked[b].get() && blocks[b].is_none()) {
            for near in self.blocks_meeting(grow(self.bounds[block], MARGIN)) {
                wanted[near] = blocks[near].is_none();
            }
        }
        let mut requests = Mail::<usize>::new();
        for block in (0..blocks.len()).filter(|&block| wanted[block]) {
            requests.entry(self.home(block)).or_default().push(block);
        }
        let copy =
            |block: usize| (block, blocks[block].as_ref().expect("it is at home").mesh.clone());
        let reply = |(rank, wanted): (_, Vec<_>)| (rank, wanted.into_iter().map(copy).collect());
        let replies = self.comm.exchange(requests).into_iter().map(reply).collect();
        for (block, mesh) in self.comm.exchange_objects(replies).into_values().flatten() {
            blocks[block] = Some(Box::new(Block::new(mesh, &self.bases)));
        }
    }

    /// Drops the copies that no search has asked for since the last call.
    pub fn forget_unused(&self) {
        for (block, slot) in self.blocks.borrow_mut().iter_mut().enumerate() {
            // A block that is still missing must stay asked for.
            if slot.is_some() && !self.asked[block].take() && !self.share().contains(&block) {
                *slot = None;
            }
        }
    }

    /// Repeats `pass` until it has had every block that it needs. Collective.
    pub fn complete<T>(&self, mut pass: impl FnMut(&LocalBlocks<D>) -> T) -> T {
        loop {
            let result = pass(&self.local());
            if !self.fetch_missing() {
                return result;
            }
        }
    }

    /// Refuses a field that leaves out any of the ranks' `points`. Collective.
    pub fn check_covers(&self, name: &str, points: &[Point<D>]) -> Result<()> {
        let (distance, point) = self.complete(|local| {
            let gaps = points.iter().filter_map(|&point| {
                let outside = local.locate(point)?.outside?;
                (!outside.covered).then_some((outside.distance, point))
            });
            gaps.fold((0.0, [0.0; D]), |worst, gap| if gap.0 > worst.0 { gap } else { worst })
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

struct Step<'a, const D: usize> {
    block: &'a Block<D>,
    at: Point<D>,
    /// The point's [`exit`] distance, and the cell across that face.
    beyond: f64,
    next: u32,
}

/// Access to the blocks that are here, between two fetches.
pub struct LocalBlocks<'a, const D: usize> {
    locator: &'a CellLocator<D>,
    blocks: Ref<'a, Blocks<D>>,
}

impl<const D: usize> LocalBlocks<'_, D> {
    /// Those of [`CellLocator::share`].
    pub fn meshes(&self) -> impl Iterator<Item = &FieldMesh<D>> {
        self.blocks[self.locator.share()].iter().flatten().map(|block| &block.mesh)
    }

    /// `None` if that takes a block which is not here, or if the point is not finite.
    #[inline(always)]
    pub fn locate(&self, point: Point<D>) -> Option<Location<'_, D>> {
        match self.step(self.locator.last.get(), point) {
            Some(step) if step.beyond <= ROUND_OFF => {
                Some(self.found(self.locator.last.get(), step.block, step.at))
            }
            _ => self.find(point).or_else(|| self.search(point)),
        }
    }

    /// Calls `visit(index, location)` for each of `count` points that [`Self::locate`] finds. Point
    /// `index` should be near point `index - LANES`.
    ///
    /// The walks of the lanes take turns, so that none waits for the memory on its own.
    #[inline(always)]
    pub fn locate_lanes(
        &self,
        count: usize,
        point: impl Fn(usize) -> Point<D>,
        mut visit: impl FnMut(usize, Location<D>),
    ) {
        let mut cells = [NO_CELL; LANES];
        for first in (0..count).step_by(LANES) {
            let lanes = LANES.min(count - first);
            let (mut places, mut walking, mut arrived) = ([None; LANES], (1u32 << lanes) - 1, 0);
            for _ in 0..if first == 0 { 0 } else { LONGEST_WALK } {
                let mut rest = std::mem::take(&mut walking);
                while rest != 0 {
                    let lane = rest.trailing_zeros() as usize % LANES;
                    rest &= rest - 1;
                    if let Some(Step { block, at, beyond, next }) =
                        self.step(cells[lane], point(first + lane))
                    {
                        let is_inside = beyond <= ROUND_OFF;
                        cells[lane] = select_unpredictable(is_inside, cells[lane], next);
                        places[lane] = Some((block, at));
                        arrived |= u32::from(is_inside) << lane;
                        walking |= u32::from(!is_inside & (beyond < 2.0 * FAR)) << lane;
                    }
                }
                if walking == 0 {
                    break;
                }
            }
            for lane in 0..lanes {
                match places[lane] {
                    Some((block, at)) if arrived >> lane & 1 == 1 => {
                        visit(first + lane, self.found(cells[lane], block, at))
                    }
                    _ => {
                        if let Some(location) = self.locate(point(first + lane)) {
                            visit(first + lane, location);
                        }
                        cells[lane] = self.locator.last.get();
                    }
                }
            }
        }
    }

    /// How a point lies to the cell with this `number`, if that is here.
    #[inline(always)]
    fn step(&self, number: u32, point: Point<D>) -> Option<Step<'_, D>> {
        // `NO_CELL` lies past the last block.
        let (block, cell) = (
            self.blocks.get(number as usize / BLOCK_CELLS)?.as_deref()?,
            number as usize % BLOCK_CELLS,
        );
        let at = block.reference(cell, point);
        let (face, beyond) = exit(block.mesh.cells[cell].shape, at);
        Some(Step { block, at, beyond, next: block.mesh.cells[cell].neighbours[face] })
    }

    #[inline(always)]
    fn found<'a>(&self, number: u32, block: &'a Block<D>, at: Point<D>) -> Location<'a, D> {
        self.locator.last.set(number);
        self.locator.asked[number as usize / BLOCK_CELLS].set(true);
        Location { block, cell: number as usize % BLOCK_CELLS, at, outside: None }
    }

    /// Walks to a point across the faces that it lies beyond: from the last cell found if that is
    /// near, or else from the first hint that is.
    #[inline(never)]
    fn find(&self, point: Point<D>) -> Option<Location<'_, D>> {
        let CellLocator { last, hints, .. } = self.locator;
        let (mut number, mut levels) = (last.get(), 0);
        let mut step = self.step(number, point);
        while !step.as_ref().is_some_and(|step| step.beyond < FAR) {
            if levels == LEVELS {
                return None;
            }
            number = hints.at(levels, point).get();
            (step, levels) = (self.step(number, point), levels + 1);
        }
        for _ in 0..LONGEST_WALK {
            let Step { block, at, beyond, next } = step?;
            if beyond <= ROUND_OFF {
                (0..levels).for_each(|level| hints.at(level, point).set(number));
                return Some(self.found(number, block, at));
            }
            (number, step) = (next, self.step(next, point));
        }
        None
    }

    #[cold]
    fn search(&self, point: Point<D>) -> Option<Location<'_, D>> {
        if point.iter().any(|x| x.is_nan()) {
            return None;
        }
        let (locator, point) = (self.locator, point.map(|x| x.clamp(-FARTHEST, FARTHEST)));
        let (mut closest, mut least) = (None, CRACK);
        for (image, &shift) in locator.shifts.iter().enumerate() {
            let point = plus(point, 1.0, shift);
            if !contains(&locator.extent, point) {
                continue;
            } else if image > 0
                && let Some(location) = self.find(point)
            {
                return Some(location);
            }
            let mut incomplete = false;
            let found = locator.block_tree.locate_all_at_point_int(point, |entry| {
                locator.asked[entry.data].set(true);
                let Some(block) = self.blocks[entry.data].as_deref() else {
                    incomplete = true;
                    return ControlFlow::Continue(());
                };
                for (cell, at, beyond) in block.candidates(point) {
                    if beyond < least {
                        (closest, least) =
                            (Some(Location { block, cell, at, outside: None }), beyond);
                        locator.last.set((entry.data * BLOCK_CELLS + cell) as u32);
                    }
                    if beyond <= ROUND_OFF {
                        return ControlFlow::Break(());
                    }
                }
                ControlFlow::Continue(())
            });
            if incomplete && found.is_continue() {
                locator.missed.set(true);
                return None;
            } else if least <= HAIRLINE {
                (0..LEVELS)
                    .for_each(|level| locator.hints.at(level, point).set(locator.last.get()));
                return closest;
            }
        }
        let on_boundary = self.nearest(point)?;
        let is_far = on_boundary.outside.as_ref().is_some_and(|outside| !outside.covered);
        closest.filter(|_| is_far).or(Some(on_boundary))
    }

    /// The nearest place on the boundary to any translate of a point outside the field.
    fn nearest(&self, point: Point<D>) -> Option<Location<'_, D>> {
        let (locator, mut best, mut least) = (self.locator, None, f64::INFINITY);
        let extent = AABB::from_corners(locator.extent[0], locator.extent[1]);
        for point in locator.shifts.iter().map(|&shift| plus(point, 1.0, shift)) {
            if extent.distance_2(&point) < least {
                let (facet, square) = locator.facet_tree.nearest_neighbor_with_distance_2(point)?;
                if square < least {
                    (best, least) = (Some((point, *facet)), square);
                }
            }
        }
        let (point, BoundaryFacet { corners, reach, cell, face, steps }) = best?;
        let (index, cell) = (cell as usize / BLOCK_CELLS, cell as usize % BLOCK_CELLS);
        locator.asked[index].set(true);
        let Some(block) = self.blocks[index].as_deref() else {
            locator.missed.set(true);
            return None;
        };
        let degree = f64::from(block.mesh.cells[cell].degree);
        let reference = steps.map(|steps| steps.map(|step| f64::from(step) / degree));
        let Projection { squared_distance, mut at, mut drift } =
            Projection::new(point, &corners, &reference);
        let distance = squared_distance.sqrt();
        if block.is_curved(cell) && distance < reach {
            // Go on from the facet to the curved face, so that the extension meets the field there.
            // Far away that may diverge, so the steps fade with the distance.
            let fade = (2.0 - 2.0 * distance / reach).min(1.0);
            for _ in 0..3 {
                let next = block.project(cell, face.into(), point, at);
                (at, drift) = (plus(at, fade, minus(next.at, at)), next.drift);
            }
        }
        let outside = Outside { point, distance, covered: distance <= reach, drift };
        Some(Location { block, cell, at, outside: Some(outside) })
    }
}
