//! Runs the optimiser, pass by pass, until the judge agrees.

use super::fidelity::probes;
use super::passes::{Nodes, Pass, ShapeProgress, ShapeSnapshot, shortened};
use super::region::Region;
use super::tables::quadrature;
use super::{Goal, Measured, Moved, Observer, Outcome};
use crate::density::Density;
use crate::element::{Point, Vector};
use crate::error::Result;
use crate::nonlinear::Flow;
use crate::quality::{Masses, assess, mass_points};
use crate::shape::{self, Layer, Optimizer, Stiffness, Weights};

/// The most steps of a round of mending, and of an optimisation of all cells.
const MOST_STEPS: [usize; 2] = [50, 200];

/// A curved cell with two faces along one smooth wall has a corner so flat that any sliding would
/// fold it. Its scaled Jacobian is below this.
const FLAT_CORNER: f64 = 0.02;

/// The optimiser's masses may differ from the judge's by this fraction of the background's E. In the
/// plane, more points cost little.
const QUADRATURE_ERROR: [f64; 2] = [1e-6, 0.005];

/// Runs passes until one gives a mesh within the limits. `max_steps` is the user's. Collective.
pub fn optimize<const D: usize>(
    goal: &Goal<D>,
    mut snapshot: ShapeSnapshot<D>,
    max_steps: Option<usize>,
    mut observer: Option<&mut dyn Observer<D>>,
) -> Result<Outcome<D>> {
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

/// Those for all cells gave the least error in interpolating the fronts of the geometry sweep.
/// Where transport's small error in size is to be had, shape counts for less.
fn weights<const D: usize>(goal: &Goal<D>, pass: Pass) -> Weights {
    if pass != Pass::Whole {
        return Weights {
            distortion: 1e-3,
            evenness: 2e-3,
            negligible: 1e-9,
            ..Weights::default()
        };
    }
    let share = if goal.suits_transport() { 0.1 } else { 1.0 };
    Weights {
        distortion: 2e-3,
        ample_stretch: 0.7 * goal.contrast.max(4.0),
        overstretch: 2.0,
        rotation: 0.03 * share,
        grading: share,
        evenness: 0.01,
        bending: 0.4 * share,
        negligible: 1e-5 * goal.before.shares(goal.mesh, &goal.claims).1.min(1.0).powi(2) + 1e-12,
    }
}

/// A pass over all cells ends within the limits; a round of mending may not.
fn run_pass<const D: usize>(
    goal: &Goal<D>,
    ShapeSnapshot { mut progress, nodes }: ShapeSnapshot<D>,
    max_steps: Option<usize>,
    mut observer: Option<&mut (dyn Observer<D> + '_)>,
) -> Result<Outcome<D>> {
    let (comm, pass) = (goal.mesh.comm, progress.pass);
    let (region, displacement) = pose(goal, &nodes, pass);
    let density = Positive { density: goal.density(), stand_in: goal.before.mean(goal.mesh) };
    let stiffness = region.cells.iter().filter_map(|&cell| nodes.stiffness[cell]).collect();
    let settings = (goal.limits, weights(goal, pass));
    let mut optimizer = Optimizer::new(
        &region.problem,
        &density,
        settings,
        displacement,
        stiffness,
        progress.optimizer,
    );
    let placed = |optimizer: &Optimizer<D>| {
        let mut nodes = nodes.clone();
        region.place(&optimizer.displacement, &mut nodes.points);
        region
            .cells
            .iter()
            .zip(&optimizer.stiffness)
            .for_each(|(&cell, &own)| nodes.stiffness[cell] = Some(own));
        nodes
    };
    let judged = |nodes: Nodes<D>| {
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
        let is_past = |points: &[Point<D>], measured: &Measured| {
            goal.breaches(points, measured).contains(&true)
        };
        (moved.nodes.points, moved.measured) = shortened(goal, &moved.nodes.points, is_past);
    }
    Ok(Outcome::Moved(moved))
}

/// The problem on the cells that have a stiffness, and their displacement. Collective.
fn pose<'a, const D: usize>(
    goal: &Goal<'a, D>,
    nodes: &Nodes<D>,
    pass: Pass,
) -> (Region<'a, D>, Vec<Vector<D>>) {
    let (mesh, members): (_, Vec<bool>) =
        (goal.mesh, nodes.stiffness.iter().map(Option::is_some).collect());
    let (mut region, displacement) =
        Region::new(mesh, goal.boundary, &goal.skeleton, &members, &nodes.points);
    let (dues, background) = (goal.dues(), assess(mesh, &mesh.points));
    let shape::Problem { cells, probes: all_probes, references, .. } = &mut region.problem;
    // Mending is needed where the density is least resolved.
    let count =
        if pass == Pass::Whole { quadrature_points(goal) } else { mass_points::<D>(mesh.degree) };
    for (reference, shape) in references.iter_mut().zip(mesh.counts.shapes()) {
        reference.quadrature = quadrature(shape, mesh.degree, mesh.serendipity, count);
    }
    for (&cell, listed) in region.cells.iter().zip(cells) {
        let (before, first) = (background[cell].before, all_probes.len());
        all_probes.extend(probes(mesh, goal.boundary, goal.size, cell));
        (listed.due, listed.probes) = (dues[cell], first..all_probes.len());
        listed.skew = [before.skew, before.straight_skew];
        listed.layer = goal.layer(cell).map(|layer| {
            let normal = -Vector::from(mesh.cells[cell].shape.normal::<D>(layer.face));
            Layer { normal, thinness: layer.thinness, is_first: layer.is_first }
        });
    }
    if pass == Pass::Whole && mesh.degree > 1 {
        region.hold_walls_of(|cell| background[cell].before.scaled_jacobian < FLAT_CORNER);
    }
    (region, displacement)
}

/// The fewest Gauss points along each axis that resolve the density. Collective.
fn quadrature_points<const D: usize>(goal: &Goal<D>) -> usize {
    let (mesh, most) = (goal.mesh, mass_points::<D>(goal.mesh.degree));
    let allowed = QUADRATURE_ERROR[D - 2] * goal.before.shares(mesh, &goal.claims).1;
    let resolves = |&count: &usize| {
        let coarse = Masses::with_rule(mesh, &mesh.points, goal.density(), 1.0, count);
        coarse.shares(mesh, &goal.before.mass).1 <= allowed
    };
    (mesh.degree + 1..most).find(resolves).unwrap_or(most)
}

/// A trial step may leave the domain, where a formula need not be positive.
struct Positive<'a, const D: usize> {
    density: &'a Density<'a, D>,
    stand_in: f64,
}

impl<const D: usize> shape::Density<D> for Positive<'_, D> {
    fn evaluate(&self, at: [&[f64]; D], value: &mut [f64], gradient: Option<[&mut [f64]; D]>) {
        self.density.power(1.0, self.stand_in, at, value, gradient);
    }

    fn must_repeat(&self) -> bool {
        self.density.must_repeat()
    }
}
