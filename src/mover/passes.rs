//! Chooses which cells to optimise, and from where.

use super::region::Region;
use super::{Goal, Measured};
use crate::element::point::{distance, minus, plus};
use crate::element::{Lagrange, Point};
use crate::mesh::Mesh;
use crate::shape::{self, Sliding, Stiffness};
use serde::{Deserialize, Serialize};

/// Rings of cells around the flaws in successive rounds of mending.
const RINGS: [usize; 2] = [2, 4];

/// Where more than this fraction of the cells is valid but past a limit, the density asks too much,
/// and all cells must share the loss.
const MOST_BREACHES: f64 = 0.02;

/// The fractions of a move that are tried, in turn, when all of it will not do.
const FRACTIONS: [f64; 9] = [1.0, 0.98, 0.95, 0.9, 0.8, 0.6, 0.3, 0.1, 0.01];

/// A valid cell is still worth mending if det J dips below this fraction of its mean.
const SLIVER: f64 = 0.05;

/// So is one whose share is off by this much, or by much less if transport has cut E by less than
/// this factor.
const MOST_MISPLACED: f64 = 0.3;
const ENOUGH_GAIN: f64 = 13.0;

/// Once there is mending to do, it also takes the shares that are off by this many times E, and by
/// this much at the least.
const OUTLYING: [f64; 2] = [4.0, 0.05];

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Pass {
    /// Around the flaws of a transported mesh.
    Mend { round: usize },
    /// All cells, from the background or from an earlier mesh.
    Whole,
}

/// A moved mesh, with what the optimiser has learnt of it.
#[derive(Clone)]
pub struct Nodes<const D: usize> {
    /// Laid out like the mesh's own.
    pub points: Vec<Point<D>>,
    /// By cell. The cells of the latest pass have one.
    pub stiffness: Vec<Option<Stiffness>>,
    /// By cell: any pass has had it.
    pub optimized: Vec<bool>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ShapeProgress {
    pub(super) pass: Pass,
    pub(super) optimizer: shape::Progress,
    pub(super) has_settled: bool,
}

/// All that is needed to go on, on any number of ranks.
pub struct ShapeSnapshot<const D: usize> {
    pub progress: ShapeProgress,
    pub nodes: Nodes<D>,
}

impl<const D: usize> Nodes<D> {
    pub fn new(mesh: &Mesh<D>, points: Vec<Point<D>>) -> Self {
        Self {
            points,
            stiffness: vec![None; mesh.cells.len()],
            optimized: vec![false; mesh.cells.len()],
        }
    }
}

impl<const D: usize> ShapeSnapshot<D> {
    fn begin(pass: Pass, mut nodes: Nodes<D>) -> Self {
        nodes
            .optimized
            .iter_mut()
            .zip(&nodes.stiffness)
            .for_each(|(ever, now)| *ever |= now.is_some());
        Self {
            progress: ShapeProgress { pass, optimizer: Default::default(), has_settled: false },
            nodes,
        }
    }

    fn whole(mut nodes: Nodes<D>) -> Self {
        nodes
            .stiffness
            .iter_mut()
            .for_each(|stiffness| _ = stiffness.get_or_insert(Stiffness::PLIANT));
        Self::begin(Pass::Whole, nodes)
    }

    pub(super) fn unmoved(goal: &Goal<D>) -> Self {
        Self::whole(Nodes::new(goal.mesh, goal.mesh.points.clone()))
    }

    pub(super) fn predicted(nodes: Nodes<D>) -> Self {
        let mut this = Self::whole(nodes);
        this.progress.optimizer.is_tracking = true;
        this
    }

    /// From an earlier mesh if it obeys this run's rules and limits, and else from the background.
    /// Collective.
    pub(super) fn near(goal: &Goal<D>, mut nodes: Nodes<D>) -> Self {
        let (mesh, guess) = (goal.mesh, nodes.points.clone());
        let all = vec![true; mesh.cells.len()];
        let (region, mut displacement) =
            Region::new(mesh, goal.boundary, &goal.skeleton, &all, &guess);
        let mut sliding = Sliding::new(&region.problem);
        sliding.locate(&displacement);
        sliding.project(&mut displacement);
        region.place(&displacement, &mut nodes.points);
        let is_astray = |cell: usize| {
            let allowed = 1e-6 * mesh.width(cell);
            mesh.span(cell).any(|node| distance(guess[node], nodes.points[node]) > allowed)
        };
        let breaches = goal.breaches(&nodes.points, &goal.measure(&nodes.points));
        match mesh.comm.any(breaches.contains(&true) || (0..all.len()).any(is_astray)) {
            true => Self::unmoved(goal),
            false => Self::whole(nodes),
        }
    }

    /// What follows transport, or this many rounds of mending; or the nodes back if they will do.
    /// Collective.
    pub(super) fn next(
        goal: &Goal<D>,
        mut nodes: Nodes<D>,
        measured: &Measured,
        round: usize,
    ) -> Result<Self, Nodes<D>> {
        let (mesh, breaches) = (goal.mesh, goal.breaches(&nodes.points, measured));
        let is_valid = |cell: &usize| measured.quality[*cell].min_jacobian > 0.0;
        let valid_breaches = mesh
            .comm
            .sum((0..breaches.len()).filter(is_valid).filter(|&cell| breaches[cell]).count());
        let asks_too_much =
            valid_breaches as f64 > (MOST_BREACHES * mesh.counts.cells() as f64).max(20.0);
        let Some(&rings) = RINGS.get(round).filter(|_| !asks_too_much) else {
            if !mesh.comm.any(breaches.contains(&true)) {
                return Err(nodes);
            }
            let is_far_off = |_: &[Point<D>], measured: &Measured| {
                measured.quality.iter().any(|cell| {
                    cell.min_jacobian <= 0.0
                        || cell.stretch > goal.limits.stretch
                        || (cell.after.straight_skew >= 1.0 && cell.before.straight_skew < 1.0)
                })
            };
            return Ok(Self::whole(Nodes::new(
                mesh,
                shortened(goal, &straightened(mesh, &nodes.points), is_far_off).0,
            )));
        };
        let Some(flawed) = flawed_cells(goal, measured, breaches) else { return Err(nodes) };
        let members = (0..rings).fold(flawed, |members, _| goal.skeleton.grown(mesh, &members));
        nodes.stiffness =
            members.into_iter().map(|is_member| is_member.then_some(Stiffness::PLIANT)).collect();
        Ok(Self::begin(Pass::Mend { round }, nodes))
    }
}

/// The mesh whose cells follow their corners to `points`, and bend no further. Where transport asks
/// too much its cells are contorted, while their corners are still about right.
fn straightened<const D: usize>(mesh: &Mesh<D>, points: &[Point<D>]) -> Vec<Point<D>> {
    let linear =
        mesh.per_shape(|shape| Lagrange::new(shape, 1).values(&shape.nodes::<D>(mesh.degree)));
    let mut straight = mesh.points.clone();
    for (index, cell) in mesh.cells.iter().enumerate() {
        let first = mesh.span(index).start;
        for (x, weights) in straight[mesh.span(index)].iter_mut().zip(linear[cell.shape].row_iter())
        {
            for (corner, &weight) in (first..).zip(weights.iter()) {
                *x = plus(*x, weight, minus(points[corner], mesh.points[corner]));
            }
        }
    }
    straight
}

/// The mesh that has come as much of the way to `points` as it can without a fault on any rank. At
/// worst that is the background. Collective.
pub(super) fn shortened<const D: usize>(
    goal: &Goal<D>,
    points: &[Point<D>],
    has_fault: impl Fn(&[Point<D>], &Measured) -> bool,
) -> (Vec<Point<D>>, Measured) {
    let mesh = goal.mesh;
    let (region, displacement) =
        Region::new(mesh, goal.boundary, &goal.skeleton, &vec![true; mesh.cells.len()], points);
    let (mut sliding, mut points) = (Sliding::new(&region.problem), points.to_vec());
    sliding.locate(&displacement);
    for fraction in FRACTIONS {
        let mut part: Vec<_> = displacement.iter().map(|whole| whole * fraction).collect();
        sliding.project(&mut part);
        region.place(&part, &mut points);
        let measured = goal.measure(&points);
        if !mesh.comm.any(has_fault(&points, &measured)) {
            return (points, measured);
        }
    }
    (mesh.points.clone(), goal.measure(&mesh.points))
}

/// The `breaches`, slivers, and cells far off their share of the density, unless no rank has any.
/// Collective.
fn flawed_cells<const D: usize>(
    goal: &Goal<D>,
    Measured { quality, masses }: &Measured,
    breaches: Vec<bool>,
) -> Option<Vec<bool>> {
    let (shares, error) = masses.shares(goal.mesh, &goal.claims);
    let wanted = goal.before.shares(goal.mesh, &goal.claims).1 / ENOUGH_GAIN;
    let allowed = if error > wanted { wanted.max(0.01) } else { MOST_MISPLACED };
    let is_flawed = |cell: usize, allowed: f64| {
        breaches[cell]
            || quality[cell].min_jacobian < SLIVER * masses.volume[cell] / goal.before.volume[cell]
            || (shares[cell] - 1.0).abs() > allowed
    };
    let cells = || 0..shares.len();
    let outlying = (OUTLYING[0] * error).max(OUTLYING[1]).min(allowed);
    goal.mesh
        .comm
        .any(cells().any(|cell| is_flawed(cell, allowed)))
        .then(|| cells().map(|cell| is_flawed(cell, outlying)).collect())
}
