//! The energies of a batch of cells, and their derivatives by the cells' nodes.

use super::batch::Batch;
use super::deformation::{ShapeTerms, Sums};
use super::derivatives::{Derivatives, row_start};
use super::distortion::positive;
use super::mass::Integrator;
use super::problem::{Density, Limits, Problem, Stiffness, Weights};
use super::sliding::Sliding;
use crate::element::columns::{add, determinant, dot};
use crate::element::point::side_of;
use crate::element::{LANES, Lanes, Vector, vectorized};

/// The weight of size in the thinnest cells of a layer.
const LAYER_SIZE: f64 = 0.1;

/// The weight with which the penalty on a gap begins, in two dimensions and in three, where more
/// cells press on each face.
const GAP_PENALTY: [f64; 2] = [0.5, 4.0];

/// The weight with which a cell is first drawn back to where it came from.
const TETHER: f64 = 1e-2;

/// What all cells' energies share.
#[derive(Clone, Copy)]
pub struct Objective<'a, const D: usize> {
    pub problem: &'a Problem<'a, D>,
    pub density: &'a dyn Density<D>,
    pub limits: Limits,
    pub weights: Weights,
}

#[derive(Clone, Copy, Default)]
pub struct Outcome {
    /// Infinite if the cell is tangled and not smoothed.
    pub energy: f64,
    /// The det F that the density asks for.
    volume: f64,
    /// The least singular value of F.
    pub least: f64,
    /// How far through its band the worst value of any limit is. Past 1 is too far.
    pub excess: f64,
}

impl Outcome {
    /// The singular value that the density asks for.
    pub fn scale(&self, dimension: usize) -> f64 {
        side_of(self.volume, dimension)
    }
}

/// The objective with its scratch storage.
pub struct Energy<'a, const D: usize> {
    objective: Objective<'a, D>,
    integrator: Integrator<D>,
    shape: ShapeTerms<D>,
}

impl<'a, const D: usize> Energy<'a, D> {
    pub fn new(objective: Objective<'a, D>) -> Self {
        let shape = ShapeTerms::new(objective.limits, objective.weights);
        Self { objective, integrator: Integrator::new(), shape }
    }

    /// The `derivatives` are replaced.
    pub fn evaluate(
        &mut self,
        batch: &Batch<D>,
        sliding: &Sliding<D>,
        mut derivatives: Option<&mut Derivatives<D>>,
    ) -> [Outcome; LANES] {
        let reference = &self.objective.problem.references[batch.cells[0].reference];
        derivatives.iter_mut().for_each(|derivatives| derivatives.clear(reference.nodes));
        let (energy, volume) = self.add_size(batch, derivatives.as_deref_mut());
        let mut sums = Sums { energy, least: Lanes::splat(f64::INFINITY), excess: Lanes::ZERO };
        self.shape.add(batch, &reference.samples, false, &mut sums, derivatives.as_deref_mut());
        if let Some(samples) = &reference.straight_samples {
            self.shape.add(batch, samples, true, &mut sums, derivatives.as_deref_mut());
        }
        if batch.stiffness.iter().any(Stiffness::is_tethered) {
            sums.energy += add_tether(batch, derivatives.as_deref_mut());
        }
        for lane in (0..batch.cells.len()).filter(|_| batch.smoothing.is_none()) {
            self.add_gaps(batch, lane, sliding, &mut sums, derivatives.as_deref_mut());
        }
        std::array::from_fn(|l| Outcome {
            energy: if sums.energy[l].is_nan() { f64::INFINITY } else { sums.energy[l] },
            volume: volume[l],
            least: sums.least[l],
            excess: sums.excess[l],
        })
    }

    /// sinh² of the logarithm of the mass over its due; and the det F that would make that zero.
    fn add_size(
        &mut self,
        batch: &Batch<D>,
        mut derivatives: Option<&mut Derivatives<D>>,
    ) -> (Lanes, Lanes) {
        let Objective { problem, density, weights, .. } = self.objective;
        let (reference, integrator) =
            (&problem.references[batch.cells[0].reference], &mut self.integrator);
        let rule = &reference.quadrature;
        let [mass, mean] =
            integrator.integrate(rule, density, &batch.origin, &batch.moved, derivatives.is_some());
        vectorized!({
            let due = batch.of_cells(|cell| cell.due);
            let thinness = batch.of_cells(|cell| cell.layer.map_or(0.0, |layer| layer.thinness));
            let weight = Lanes::ONE - thinness * (1.0 - LAYER_SIZE);
            let (share, rate) = positive(mass / due, batch.smoothing.as_ref().map(|both| both[1]));
            let (sinh, cosh) = ((share - share.recip()) * 0.5, (share + share.recip()) * 0.5);
            let (mut energy, slope) = (weight * sinh * sinh, cosh * rate / due);
            let mut by_mass = [weight * sinh * slope * 2.0, weight * slope * slope * 2.0];
            if reference.straight_samples.is_some() && weights.grading > 0.0 {
                let weight = weight * weights.grading / (due * due);
                energy += integrator.add_unevenness(
                    rule,
                    &batch.offsets,
                    (mass, weight),
                    derivatives.as_deref_mut(),
                );
                // A variance does not change with the mean.
                by_mass[1] -= weight * 2.0;
            }
            if let Some(derivatives) = derivatives {
                derivatives.add_functions(&integrator.gradient, &[by_mass]);
            }
            (
                energy,
                due / (mean * determinant(&reference.samples.slopes.jacobian(0, &batch.offsets))),
            )
        })
    }

    /// Nodes that slide apart stay on their wall, but the face between them cuts across it.
    fn add_gaps(
        &self,
        batch: &Batch<D>,
        lane: usize,
        sliding: &Sliding<D>,
        sums: &mut Sums,
        mut derivatives: Option<&mut Derivatives<D>>,
    ) {
        let (problem, cell) = (self.objective.problem, &batch.cells[lane]);
        let own = |vector: &[Lanes; D]| Vector::<D>::from_fn(|d, _| vector[d][lane]);
        for index in cell.probes.clone() {
            let probe = &problem.probes[index];
            let term = |&(node, weight): &(usize, f64)| own(&batch.moved[node]) * weight;
            let x = own(&batch.origin) + probe.terms.iter().map(term).sum::<Vector<D>>();
            let away = x - problem
                .walls
                .contact(probe.side, sliding.probe_hints[index], x, f64::INFINITY)
                .point;
            let onset = (0.75 * probe.gap / probe.allowed + 0.25).max(0.8);
            if away.norm() <= onset * probe.allowed {
                continue;
            }
            // In logarithms, as a gap grows with a high power of its face's length.
            let past = (away.norm() / (onset * probe.allowed)).ln();

            let weight = batch.stiffness[lane].limits.min(Stiffness::MOST) * GAP_PENALTY[D - 2];
            sums.excess[lane] = sums.excess[lane].max(past / (-0.99 * onset.ln()));
            sums.energy[lane] += weight * past * past;
            let Some(Derivatives { gradient, hessian, .. }) = &mut derivatives else { continue };
            // Only sliding counts. The wall bends away as much as its nodes do.
            let slope = |&(node, share): &(usize, f64)| {
                let copy = cell.nodes.start + node;
                let turn = problem.rotations[usize::from(problem.turns[copy])];
                let along = turn
                    * sliding.projectors[problem.connectivity[copy] as usize]
                    * turn.transpose();
                (node, along * away * (share / away.norm_squared()))
            };
            let slopes: Vec<_> = probe.terms.iter().map(slope).collect();
            for ((a, own), i) in slopes.iter().flat_map(|slope| (0..D).map(move |i| (slope, i))) {
                gradient[*a][i][lane] += 2.0 * weight * past * own[i];
                for (b, other) in slopes.iter().filter(|(b, _)| b <= a) {
                    let block = &mut hessian[row_start(*a) + b];
                    (0..D).for_each(|j| block[j][i][lane] += 2.0 * weight * own[i] * other[j]);
                }
            }
        }
    }
}

/// The mean square of the nodes' displacements, in cell widths, for the cells that are tethered.
fn add_tether<const D: usize>(
    batch: &Batch<D>,
    mut derivatives: Option<&mut Derivatives<D>>,
) -> Lanes {
    let pull =
        |own: &Stiffness| f64::from(own.is_tethered()) * TETHER * own.limits / Stiffness::MOST;
    let squared_width = batch.offsets.iter().fold(Lanes::ZERO, |most, x| most.max(dot(x, x)));
    let weight = batch.of_stiffness(pull) / (squared_width * batch.offsets.len() as f64);
    let mut energy = Lanes::ZERO;
    for (a, &(mut shift)) in batch.shifts.iter().enumerate() {
        add(&mut shift, Lanes::ONE, &batch.shift);
        energy += weight * dot(&shift, &shift);
        if let Some(derivatives) = &mut derivatives {
            add(&mut derivatives.gradient[a], weight * 2.0, &shift);
            derivatives.couple([a, a], weight * 2.0);
        }
    }
    energy
}
