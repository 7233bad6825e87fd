//! Chooses which cells to optimise and from where, and runs the optimiser until the judge agrees.

use super::fidelity::probes;
use super::region::Region;
use super::{Goal, Measured, Moved, Observer, Outcome};
use crate::density::Density;
use crate::element::plane::distance;
use crate::element::{Point, Vector};
use crate::error::Result;
use crate::mesh::Mesh;
use crate::nonlinear::Flow;
use crate::quality::assess;
use crate::shape::{self, Layer, Optimizer, Sliding, Stiffness, Weights};
use serde::{Deserialize, Serialize};

/// Rings of cells around the flaws in successive rounds of mending.
const RINGS: [usize; 2] = [2, 4];

/// Where more than this fraction of the cells is valid but past a limit, the density asks too much,
/// and all cells must share the loss.
const MOST_BREACHES: f64 = 0.02;

/// The most steps of a round of mending, and of an optimisation of all cells.
const MOST_STEPS: [usize; 2] = [50, 200];

/// The fractions of a move that are tried, in turn, when all of it will not do.
const FRACTIONS: [f64; 9] = [1.0, 0.98, 0.95, 0.9, 0.8, 0.6, 0.3, 0.1, 0.01];

/// A valid cell is still worth mending if det J dips below this fraction of its mean.
const SLIVER: f64 = 0.05;

/// So is one whose share is off by this much, or by much less if transport has cut E by less than
/// this factor.
const MOST_MISPLACED: f64 = 0.3;
const ENOUGH_GAIN: f64 = 10.0;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Pass {
    /// Around the flaws of a transported mesh.
    Mend { round: usize },
    /// All cells, from the background or from an earlier mesh.
    Whole,
}

/// A moved mesh, with what the optimiser has learnt of it.
#[derive(Clone)]
pub struct Nodes {
    /// Laid out like the mesh's own.
    pub points: Vec<Point>,
    /// By cell. The cells of the latest pass have one.
    pub stiffness: Vec<Option<Stiffness>>,
    /// By cell: any pass has had it.
    pub optimized: Vec<bool>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct ShapeProgress {
    pass: Pass,
    optimizer: shape::Progress,
    has_settled: bool,
}

/// All that is needed to go on, on any number of ranks.
pub struct ShapeSnapshot {
    pub progress: ShapeProgress,
    pub nodes: Nodes,
}

impl Nodes {
    pub fn new(mesh: &Mesh, points: Vec<Point>) -> Self {
        Self {
            points,
            stiffness: vec![None; mesh.cells.len()],
            optimized: vec![false; mesh.cells.len()],
        }
    }
}

impl ShapeSnapshot {
    fn begin(pass: Pass, mut nodes: Nodes) -> Self {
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

    fn whole(mut nodes: Nodes) -> Self {
        nodes
            .stiffness
            .iter_mut()
            .for_each(|stiffness| _ = stiffness.get_or_insert(Stiffness::PLIANT));
        Self::begin(Pass::Whole, nodes)
    }

    pub(super) fn unmoved(goal: &Goal) -> Self {
        Self::whole(Nodes::new(goal.mesh, goal.mesh.points.clone()))
    }

    /// From an earlier mesh if it obeys this run's rules and limits, and else from the background.
    /// Collective.
    pub(super) fn near(goal: &Goal, mut nodes: Nodes) -> Self {
        let (mesh, guess) = (goal.mesh, nodes.points.clone());
        let all = vec![true; mesh.cells.len()];
        let (region, mut displacement) =
            Region::new(mesh, goal.boundary, &goal.skeleton, &all, &guess);
        let mut sliding = Sliding::new(&region.problem);
        sliding.locate(&displacement);
        sliding.project(&mut displacement);
        region.place(&displacement, &mut nodes.points);
        let is_astray = |cell: usize| {
            let allowed = 1e-6 * mesh.rough_area(cell).sqrt();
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
        goal: &Goal,
        mut nodes: Nodes,
        measured: &Measured,
        round: usize,
    ) -> std::result::Result<Self, Nodes> {
        let (mesh, breaches) = (goal.mesh, goal.breaches(&nodes.points, measured));
        let is_valid = |cell: &usize| measured.quality[*cell].min_jacobian > 0.0;
        let valid_breaches = mesh
            .comm
            .sum((0..breaches.len()).filter(is_valid).filter(|&cell| breaches[cell]).count());
        let asks_too_much = valid_breaches as f64
            > (crate::knob("MB", MOST_BREACHES) * mesh.counts.cells() as f64).max(20.0);
        let Some(&rings) = RINGS.get(round).filter(|_| !asks_too_much) else {
            if !mesh.comm.any(breaches.contains(&true)) {
                return Err(nodes);
            }
            let is_far_off = |_: &[Point], measured: &Measured| {
                measured.quality.iter().any(|cell| {
                    cell.min_jacobian <= 0.0
                        || cell.stretch > crate::knob("FAROFF", 1.0) * goal.limits.stretch
                        || (cell.after.straight_skew >= 1.0 && cell.before.straight_skew < 1.0)
                })
            };
            return Ok(Self::whole(Nodes::new(mesh, shortened(goal, &nodes.points, is_far_off).0)));
        };
        let flawed: Vec<bool> = breaches
            .into_iter()
            .zip(worth_improving(goal, measured))
            .map(|(a, b)| a || b)
            .collect();
        if !mesh.comm.any(flawed.contains(&true)) {
            return Err(nodes);
        }
        let members = (0..rings).fold(flawed, |members, _| goal.skeleton.grown(mesh, &members));
        nodes.stiffness =
            members.into_iter().map(|is_member| is_member.then_some(Stiffness::PLIANT)).collect();
        Ok(Self::begin(Pass::Mend { round }, nodes))
    }
}

/// The mesh that has come as much of the way to `points` as it can without a fault on any rank. At
/// worst that is the background. Collective.
fn shortened(
    goal: &Goal,
    points: &[Point],
    has_fault: impl Fn(&[Point], &Measured) -> bool,
) -> (Vec<Point>, Measured) {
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

/// Slivers, and cells far off their share of the density. Collective.
fn worth_improving(goal: &Goal, Measured { quality, masses }: &Measured) -> Vec<bool> {
    let (shares, error) = masses.shares(goal.mesh, &goal.claims);
    let wanted = goal.before.shares(goal.mesh, &goal.claims).1 / ENOUGH_GAIN;
    let allowed = if error > wanted { wanted.max(0.01) } else { MOST_MISPLACED };
    let is_poor = |cell: usize| {
        quality[cell].min_jacobian < SLIVER * masses.area[cell] / goal.before.area[cell]
            || (shares[cell] - 1.0).abs() > allowed
    };
    (0..shares.len()).map(is_poor).collect()
}

/// Runs passes until one gives a mesh within the limits. `max_steps` is the user's. Collective.
pub fn optimize(
    goal: &Goal,
    mut snapshot: ShapeSnapshot,
    max_steps: Option<usize>,
    mut observer: Option<&mut dyn Observer>,
) -> Result<Outcome> {
    loop {
        let pass = snapshot.progress.pass;
        let moved = match run_pass(goal, snapshot, max_steps, observer.as_deref_mut())? {
            Outcome::Moved(moved) => moved,
            other => return Ok(other),
        };
        let Pass::Mend { round } = pass else { return Ok(Outcome::Moved(moved)) };
        let Moved { nodes, measured, solution } = *moved;
        match ShapeSnapshot::next(goal, nodes, &measured, round + 1) {
            Ok(next) => snapshot = next,
            Err(nodes) => return Ok(Outcome::Moved(Moved { nodes, measured, solution }.into())),
        }
    }
}

/// Mending must keep the transport's small error in size, so shape counts for little there. A
/// stronger density needs more stretch, so the term that resists a large one is weaker.
fn weights(goal: &Goal, pass: Pass) -> Weights {
    use crate::knob;
    match pass {
        Pass::Mend { .. } => Weights {
            distortion: knob("MA", 1e-3),
            ample_stretch: f64::INFINITY,
            overstretch: 0.0,
            rotation: 0.0,
            grading: knob("MGRAD", 0.0),
            evenness: knob("ME", 2e-3),
            bending: knob("MBEND", 0.0),
            negligible: 1e-9,
        },
        Pass::Whole => {
            let (needed, error) =
                (goal.contrast.max(4.0), goal.before.shares(goal.mesh, &goal.claims).1);
            Weights {
                distortion: knob("A", 2e-3),
                ample_stretch: knob("AMPLE", 0.7) * needed,
                overstretch: knob("OVER", 2.0),
                rotation: knob("ROT", 0.03),
                grading: knob("GRAD", 1.0),
                evenness: knob("EVEN", 1e-2),
                bending: knob("BEND", 0.4),
                negligible: knob("NEG", 1e-5) * error.min(1.0).powi(2) + 1e-12,
            }
        }
    }
}

/// A pass over all cells ends within the limits; a round of mending may not.
fn run_pass(
    goal: &Goal,
    ShapeSnapshot { mut progress, nodes }: ShapeSnapshot,
    max_steps: Option<usize>,
    mut observer: Option<&mut (dyn Observer + '_)>,
) -> Result<Outcome> {
    let (comm, pass) = (goal.mesh.comm, progress.pass);
    let (region, displacement) = pose(goal, &nodes);
    let density = Positive { density: goal.density(), stand_in: goal.before.mean(goal.mesh) };
    let stiffness = nodes.stiffness.iter().flatten().copied().collect();
    let settings = (goal.limits, weights(goal, pass));
    let mut optimizer = Optimizer::new(
        &region.problem,
        &density,
        settings,
        displacement,
        stiffness,
        progress.optimizer,
    );
    let placed = |optimizer: &Optimizer<2>| {
        let mut nodes = nodes.clone();
        region.place(&optimizer.displacement, &mut nodes.points);
        region
            .cells
            .iter()
            .zip(&optimizer.stiffness)
            .for_each(|(&cell, &own)| nodes.stiffness[cell] = Some(own));
        nodes
    };
    let judged = |nodes: Nodes| {
        let measured = goal.measure(&nodes.points);
        let breaches = goal.breaches(&nodes.points, &measured);
        (Box::new(Moved { nodes, measured, solution: None }), breaches)
    };

    let cells = comm.sum(region.cells.len() as u64);
    observer.iter_mut().for_each(|observer| observer.begin_pass(pass, cells));
    let max_steps = max_steps.filter(|_| pass == Pass::Whole);
    loop {
        if progress.has_settled {
            let (moved, breaches) = judged(placed(&optimizer));
            if !comm.any(region.cells.iter().any(|&cell| breaches[cell])) {
                return Ok(Outcome::Moved(moved));
            }
            optimizer.stiffen(|cell| breaches[region.cells[cell]]);
        }
        // Mending cannot take a cell back to the background, as the cells around it are held.
        if pass != Pass::Whole && comm.any(optimizer.stiffness.iter().any(Stiffness::is_tethered)) {
            break;
        }
        match max_steps {
            Some(most) if optimizer.progress.steps >= most => return Ok(Outcome::OutOfSteps),
            None if optimizer.progress.steps >= MOST_STEPS[usize::from(pass == Pass::Whole)] => {
                break;
            }
            _ => {}
        }
        let step = optimizer.step();
        progress =
            ShapeProgress { pass, optimizer: optimizer.progress, has_settled: step.has_settled };
        let snapshot = || ShapeSnapshot { progress, nodes: placed(&optimizer) };
        if let Some(observer) = &mut observer
            && observer.after_shape_step(&step, &snapshot)? == Flow::Stop
        {
            return Ok(Outcome::Stopped);
        }
    }
    let (mut moved, breaches) = judged(placed(&optimizer));
    if pass == Pass::Whole && comm.any(breaches.contains(&true)) {
        let is_past =
            |points: &[Point], measured: &Measured| goal.breaches(points, measured).contains(&true);
        (moved.nodes.points, moved.measured) = shortened(goal, &moved.nodes.points, is_past);
    }
    Ok(Outcome::Moved(moved))
}

/// The problem on the cells that have a stiffness, and their displacement. Collective.
fn pose<'a>(goal: &Goal<'a>, nodes: &Nodes) -> (Region<'a>, Vec<Vector<2>>) {
    let (mesh, members): (_, Vec<bool>) =
        (goal.mesh, nodes.stiffness.iter().map(Option::is_some).collect());
    let (mut region, displacement) =
        Region::new(mesh, goal.boundary, &goal.skeleton, &members, &nodes.points);
    let (dues, background) = (goal.dues(), assess(mesh, &mesh.points));
    let shape::Problem { cells, probes: all_probes, .. } = &mut region.problem;
    for (&cell, listed) in region.cells.iter().zip(cells) {
        let (before, first) = (background[cell].before, all_probes.len());
        all_probes.extend(probes(mesh, goal.boundary, goal.size, cell));
        (listed.due, listed.probes) = (dues[cell], first..all_probes.len());
        listed.skew = [before.skew, before.straight_skew];
        listed.layer = goal.layer(cell).map(|layer| {
            let [x, y] = mesh.cells[cell].shape.face_direction(layer.face);
            Layer { normal: [-y, x].into(), thinness: layer.thinness, is_first: layer.is_first }
        });
    }
    (region, displacement)
}

/// A trial step may leave the domain, where a formula need not be positive.
struct Positive<'a> {
    density: &'a Density<'a>,
    stand_in: f64,
}

impl shape::Density<2> for Positive<'_> {
    fn evaluate(&self, at: [&[f64]; 2], value: &mut [f64], gradient: Option<[&mut [f64]; 2]>) {
        self.density.power(1.0, self.stand_in, at, value, gradient);
    }

    fn must_repeat(&self) -> bool {
        self.density.must_repeat()
    }
}
