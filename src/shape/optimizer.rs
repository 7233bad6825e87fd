//! Newton's method with a positive approximation of the Hessian, and a line search.

use super::batch::{Batch, batches};
use super::derivatives::Derivatives;
use super::distortion::positive;
use super::energy::{Energy, Objective, Outcome};
use super::system::System;

use super::problem::{Cell, Density, Freedom, Limits, Problem, Stiffness, Weights};
use super::sliding::Sliding;
use crate::element::{Lanes, Vector};
use crate::linear;
use crate::linear::nodal::{Multigrid, Pattern, inner};
use crate::parallel::Comm;
use serde::{Deserialize, Serialize};

/// The nodes have settled when a step is worth less than this fraction of the energy.
const LEAST_GAIN: f64 = 1e-3;
/// Or when this many steps in a row have gained less than that.
const PATIENCE: usize = 3;

const LINEAR: linear::Limits = linear::Limits { tolerance: 0.05, iterations: 60 };

/// A penalty is judged only once a step promises less than this fraction of the energy.
const BALANCED: f64 = 0.1;

/// From a prediction, a step that promises less than this fraction of the energy is the last. The
/// next call goes on from it.
const TRACKED: f64 = 0.05;

/// An inherited penalty is eased where its cell is less than this far through the limit's band.
const SLACK: f64 = 0.25;

const MOST_HALVINGS: i32 = 16;
const LEAST_DAMPING: f64 = 0.003;

/// The other nodes respond to a correction at the walls that has this fraction of the step's energy.
const NOTABLE_BEND: f64 = 0.01;

/// Smoothing is needed while a singular value is below this fraction of what it should be.
const NEARLY_FLAT: f64 = 0.01;

/// With the displacement and the stiffness, all that the optimiser remembers.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub struct Progress {
    pub steps: usize,
    /// Successive steps that gained little or, while smoothing, that left the mesh valid.
    idle: usize,
    /// Zero once the mesh is untangled.
    smoothing: f64,
    /// It starts from a prediction, with the stiffness of the result before. No checkpoint does.
    #[serde(skip)]
    pub is_tracking: bool,
}

impl Progress {
    pub fn is_untangling(&self) -> bool {
        self.smoothing > 0.0
    }
}

pub struct Step {
    /// The mean over the cells.
    pub energy: f64,
    /// The largest, in widths of a background cell.
    pub movement: f64,
    pub linear_iterations: usize,
    /// The cells that are past a limit.
    pub breaches: u64,
    /// There are none, and further steps would gain little.
    pub has_settled: bool,
}

/// The step of length t is t `direction` + t² `bend`.
struct Path {
    direction: Vec<f64>,
    bend: Vec<f64>,
}

pub struct Optimizer<'a, const D: usize> {
    objective: Objective<'a, D>,
    sliding: Sliding<'a, D>,
    multigrid: Multigrid<D>,
    /// Out of its place during a step.
    system: Option<System<D>>,
    pub displacement: Vec<Vector<D>>,
    /// By cell.
    pub stiffness: Vec<Stiffness>,
    pub progress: Progress,
    /// Of each cell at this displacement.
    outcomes: Vec<Outcome>,
}

impl<'a, const D: usize> Optimizer<'a, D> {
    /// `displacement` is on the walls, and may be tangled. Collective.
    pub fn new(
        problem: &'a Problem<D>,
        density: &'a dyn Density<D>,
        (limits, weights): (Limits, Weights),
        displacement: Vec<Vector<D>>,
        stiffness: Vec<Stiffness>,
        progress: Progress,
    ) -> Self {
        let of_cell = |cell: usize, row: &mut Vec<u32>| {
            row.extend(&problem.connectivity[problem.cells[cell].nodes.clone()])
        };
        let incidence = Pattern::new(problem.cells.len(), of_cell);
        let pattern = incidence.transposed(displacement.len()).0.product(&incidence);
        let constrained = problem.freedoms.iter().map(|it| !matches!(it, Freedom::Free)).collect();
        let mut this = Self {
            objective: Objective { problem, density, limits, weights },
            system: None,
            sliding: Sliding::new(problem),
            multigrid: Multigrid::new(
                problem.nodes.clone(),
                problem.homes.clone(),
                constrained,
                pattern,
            ),
            outcomes: vec![Outcome::default(); stiffness.len()],
            displacement,
            stiffness,
            progress,
        };
        this.system = Some(System::new(problem, this.multigrid.pattern()));
        this.sliding.locate(&this.displacement);
        if progress.is_tracking {
            this.sliding.project(&mut this.displacement);
        }
        this.outcomes = this.evaluate(&this.displacement, None);
        if progress.is_tracking {
            this.ease();
        }
        let (least, is_moved) = (this.least(), this.displacement.iter().any(|d| d.norm() > 0.0));
        if progress.steps == 0 && this.comm().any(is_moved) && least < NEARLY_FLAT {
            this.progress.smoothing = 0.2 + 0.5 * (-least).clamp(0.0, 10.0);
        }
        this
    }

    /// Keeps a stiffness only where it is still needed, or the mesh would remember old densities.
    fn ease(&mut self) {
        for (stiffness, outcome) in self.stiffness.iter_mut().zip(&self.outcomes) {
            let excess = outcome.excess;
            let kept = if excess == 0.0 {
                0.0
            } else if excess < SLACK {
                0.5
            } else {
                1.0
            };
            stiffness.limits = (kept * stiffness.limits).clamp(1.0, Stiffness::MOST);
            stiffness.shape = (stiffness.shape / 2.0).max(1.0);
        }
    }

    fn comm(&self) -> Comm {
        self.objective.problem.nodes.halo.comm()
    }

    /// The least singular value of F over what it should be. Collective.
    fn least(&self) -> f64 {
        self.comm()
            .min(self.outcomes.iter().map(|cell| cell.least / cell.scale(D)).fold(1.0, f64::min))
    }

    fn total(&self, outcomes: &[Outcome]) -> f64 {
        self.comm().sum(outcomes.iter().map(|cell| cell.energy).sum::<f64>())
    }

    /// Collective.
    fn evaluate(
        &self,
        displacement: &[Vector<D>],
        mut system: Option<&mut System<D>>,
    ) -> Vec<Outcome> {
        let (Objective { problem, density, .. }, smoothing) =
            (self.objective, self.progress.smoothing);
        let (mut energy, mut batch) = (Energy::new(self.objective), Batch::new());
        let (mut derivatives, pattern) = (Derivatives::default(), self.multigrid.pattern());
        loop {
            system.iter_mut().for_each(|system| system.clear(pattern));
            let mut outcomes = Vec::with_capacity(problem.cells.len());
            for cells in batches(problem) {
                let scale =
                    |lane: usize| self.outcomes[(cells.start + lane).min(cells.end - 1)].scale(D);
                batch.smoothing = (smoothing > 0.0)
                    .then(|| [Lanes::from_fn(scale) * smoothing, Lanes::splat(smoothing.min(1.0))]);
                (batch.cells, batch.stiffness) =
                    (&problem.cells[cells.clone()], &self.stiffness[cells.clone()]);
                batch.load(problem, displacement);
                let wanted = system.is_some().then_some(&mut derivatives);
                outcomes.extend_from_slice(
                    &energy.evaluate(&batch, &self.sliding, wanted)[..cells.len()],
                );
                system.iter_mut().for_each(|system| system.add(problem, batch.cells, &derivatives));
            }
            if !density.must_repeat() {
                return outcomes;
            }
        }
    }

    /// Collective.
    pub fn step(&mut self) -> Step {
        let (problem, comm) = (self.objective.problem, self.comm());
        self.sliding.locate(&self.displacement);
        let projectors = self.sliding.projectors.clone();
        let mut system = self.system.take().expect("put back after each step");
        system.entries = self.multigrid.take_entries();
        let outcomes = self.evaluate(&self.displacement, Some(&mut system));
        let (before, downhill) = (self.total(&outcomes), system.downhill.as_flattened_mut());
        problem.nodes.halo.sum(downhill, D);
        self.multigrid.update(std::mem::take(&mut system.entries), projectors);

        let (direction, linear) = self.multigrid.solve(downhill, LINEAR);
        let slope = inner::<D>(&problem.nodes, downhill, &direction);

        let cells = comm.sum(problem.cells.len()) as f64;
        let worthwhile = LEAST_GAIN * before + self.objective.weights.negligible * cells;
        let is_done = slope / 2.0 < worthwhile
            && self.breaches(&outcomes) == 0
            && !self.progress.is_untangling();
        let found = if is_done {
            None
        } else {
            let path = Path { bend: self.bend(&direction), direction };
            self.search(&path, &outcomes, slope)
        };
        self.system = Some(system);
        let (displacement, outcomes) = found.unwrap_or((self.displacement.clone(), outcomes));
        let (after, movement) = (self.total(&outcomes), self.movement(&displacement));
        (self.displacement, self.outcomes) = (displacement, outcomes);
        self.progress.steps += 1;

        let breaches = self.breaches(&self.outcomes);
        let was_untangling = self.progress.is_untangling();
        if was_untangling {
            self.tighten(1.0 - after / before);
        } else {
            self.progress.idle =
                if before - after < worthwhile { self.progress.idle + 1 } else { 0 };
            // Far from a balance, a breach says nothing about the penalty.
            for (stiffness, outcome) in self.stiffness.iter_mut().zip(&self.outcomes) {
                let excess = outcome.excess;
                if excess > 1.0 && (slope / 2.0 < BALANCED * before || before - after < worthwhile)
                {
                    stiffness.limits *= (1.5 * excess).clamp(2.0, 8.0);
                }
            }
        }
        let is_tracked = self.progress.is_tracking && slope / 2.0 < TRACKED * before;
        Step {
            energy: after / cells,
            movement,
            linear_iterations: linear.iterations,
            breaches,
            has_settled: !was_untangling
                && breaches == 0
                && (is_done || is_tracked || self.progress.idle >= PATIENCE),
        }
    }

    /// Makes the shape of some cells count for more, where the samples have missed a flaw.
    pub fn stiffen(&mut self, is_flawed: impl Fn(usize) -> bool) {
        for (_, stiffness) in self.stiffness.iter_mut().enumerate().filter(|cell| is_flawed(cell.0))
        {
            *stiffness = Stiffness {
                limits: 4.0 * stiffness.limits,
                shape: 4.0 * stiffness.shape,
                ..*stiffness
            };
        }
        self.progress.idle = 0;
    }

    fn breaches(&self, outcomes: &[Outcome]) -> u64 {
        self.comm().sum(outcomes.iter().filter(|cell| cell.excess > 1.0).count() as u64)
    }

    /// A step along a curved wall leaves it. Returns the correction for that, with the response of
    /// the other nodes. Collective.
    fn bend(&mut self, direction: &[f64]) -> Vec<f64> {
        let straight = self.advanced(direction);
        let mut bent = straight.clone();
        self.sliding.project(&mut bent);
        let mut bend: Vec<f64> =
            bent.iter().zip(&straight).flat_map(|(a, b)| <[f64; D]>::from(a - b)).collect();
        let nodes = &self.objective.problem.nodes;
        let [force, size] = [&bend[..], direction].map(|vector| {
            let image = self.multigrid.multiply(vector);
            (inner::<D>(nodes, vector, &image), image)
        });
        if force.0 > NOTABLE_BEND * size.0 {
            linear::vector::add(&mut bend, -1.0, &self.multigrid.solve(&force.1, LINEAR).0);
        }
        bend
    }

    /// Backtracks until the energy falls by enough. The cells that are to blame for that are damped
    /// in the next steps, so that a few do not hold back the whole mesh.
    fn search(
        &mut self,
        path: &Path,
        start: &[Outcome],
        slope: f64,
    ) -> Option<(Vec<Vector<D>>, Vec<Outcome>)> {
        let before = self.total(start);
        let usual = before / self.comm().sum(start.len()) as f64;
        for Stiffness { damping, .. } in &mut self.stiffness {
            *damping = if *damping > LEAST_DAMPING { *damping / 2.0 } else { 0.0 };
        }
        for length in (0..MOST_HALVINGS).map(|halvings| 0.5f64.powi(halvings)) {
            let (trial, outcomes) = self.trial(path, length);
            let gain = before - self.total(&outcomes);

            if gain >= 0.1 * length * slope {
                // The Hessian errs on the stiff side, so the least of the parabola may lie farther on.
                let best = (0.5 * slope / (slope - gain).max(0.0)).min(3.0);
                let farther = (length == 1.0 && best > 1.4).then(|| self.trial(path, best));
                return farther
                    .filter(|far| before - self.total(&far.1) > gain)
                    .or(Some((trial, outcomes)));
            }
            // Many cells fail a whole step far from the minimum, and are none the worse for it.
            for (stiffness, (old, new)) in
                self.stiffness.iter_mut().zip(start.iter().zip(&outcomes))
            {
                if length < 1.0 && new.energy - old.energy > usual + old.energy.min(length * slope)
                {
                    stiffness.damping = 4.0 * stiffness.damping.max(LEAST_DAMPING);
                }
            }
        }
        None
    }

    fn advanced(&self, step: &[f64]) -> Vec<Vector<D>> {
        self.displacement
            .iter()
            .zip(step.as_chunks().0)
            .map(|(d, &step)| d + Vector::from(step))
            .collect()
    }

    /// Collective.
    fn trial(
        &self,
        Path { direction, bend }: &Path,
        length: f64,
    ) -> (Vec<Vector<D>>, Vec<Outcome>) {
        let step: Vec<f64> =
            direction.iter().zip(bend).map(|(d, b)| length * (d + length * b)).collect();
        let mut trial = self.advanced(&step);
        self.sliding.project(&mut trial);
        let outcomes = self.evaluate(&trial, None);
        (trial, outcomes)
    }

    fn movement(&self, displacement: &[Vector<D>]) -> f64 {
        let problem = self.objective.problem;
        let of_cell = |cell: &Cell<D>| {
            let (first, node) = (cell.nodes.start, problem.connectivity[cell.nodes.start] as usize);
            let reach = |x: &Vector<D>| (x - problem.background[first]).norm();
            let width =
                problem.background[cell.nodes.clone()].iter().map(reach).fold(0.0, f64::max);
            (displacement[node] - self.displacement[node]).norm() / width
        };
        self.comm().max(problem.cells.iter().map(of_cell).fold(0.0, f64::max))
    }

    /// Lowers the smoothing so that the worst sample's stand-in falls as the energy just has.
    fn tighten(&mut self, gain: f64) {
        let (least, progress) = (self.least(), &mut self.progress);
        progress.idle = if least > 0.0 { progress.idle + 1 } else { 0 };
        if least > NEARLY_FLAT || progress.idle > PATIENCE {
            (progress.smoothing, progress.idle) = (0.0, 0);
        } else {
            let stand_in =
                positive(Lanes::splat(least), Some(Lanes::splat(progress.smoothing))).0[0];
            let wanted = (1.0 - gain.clamp(0.3, 0.9)) * stand_in;
            progress.smoothing = (2.0 * (wanted * (wanted - least)).max(0.0).sqrt()).max(1e-9);
        }
    }
}
