//! The energy of one cell, and its derivatives by the cell's nodes.

use super::distortion::{Penalty, Stretches, positive};
use super::local::Local;
use super::penalties::{Band, Excess, Limit, Slab};
use super::workspace::{Deformation, Workspace, jacobian};
use super::{Cell, Density, Limits, Problem, Sample, Sliding, Stiffness, Weights};
use crate::element::tensor::{cofactor, determinant, inverse};
use crate::element::{Matrix, Vector, vectorized};

/// The straight cell through the corners counts this much beside the curved one.
const STRAIGHT: f64 = 0.25;

/// In the thinnest cells of a layer: the weights of size, of log height, and of the lean.
const LAYER_SIZE: f64 = 0.1;
const LAYER_HEIGHT: f64 = 4.0;
const LAYER_LEAN: f64 = 1.0;

/// The weights with which the penalties begin, by [`Limit`].
const PENALTIES: [f64; 4] = [0.5, 20.0, 10.0, 0.5];

/// The weight with which a cell is first drawn back to where it came from.
const TETHER: f64 = 1e-2;

/// What all cells' energies share.
pub struct Objective<'a, const D: usize> {
    pub problem: &'a Problem<'a, D>,
    pub density: &'a dyn Density<D>,
    pub weights: Weights,
    max_skew: Option<f64>,
    /// Of their logarithms.
    stretch: Band,
    height: Band,
    stretch_onset: f64,
}

/// What varies from cell to cell and from step to step.
#[derive(Clone, Copy)]
pub struct Setting {
    pub stiffness: Stiffness,
    /// Of the singular values. If it is not zero the cell may be tangled, and has no limits.
    pub smoothing: f64,
    /// Of the mass over its due.
    pub mass_smoothing: f64,
}

#[derive(Clone, Copy, Default)]
pub struct Outcome {
    /// Infinite if the cell is tangled and not smoothed.
    pub energy: f64,
    /// The singular value that the density asks for, and the least that F has.
    pub scale: f64,
    pub least: f64,
    pub excess: Excess,
}

impl<'a, const D: usize> Objective<'a, D> {
    pub fn new(
        problem: &'a Problem<D>,
        density: &'a dyn Density<D>,
        limits: Limits,
        weights: Weights,
    ) -> Self {
        let (stretch, height) =
            (Band::of_factor(limits.stretch, 0.2), Band::of_factor(limits.height, 0.13));
        Self {
            problem,
            density,
            weights,
            max_skew: limits.skew,
            stretch,
            height,
            stretch_onset: stretch.onset.exp(),
        }
    }

    /// Leaves the derivatives in `work`, if they are `wanted`.
    pub fn evaluate(
        &self,
        cell: &Cell<D>,
        displacement: &[Vector<D>],
        sliding: &Sliding<D>,
        mut setting: Setting,
        wanted: bool,
        work: &mut Workspace<D>,
    ) -> Outcome {
        let (problem, reference) = (self.problem, &self.problem.references[cell.reference]);
        work.load(problem, cell, displacement, wanted);
        let mut outcome = Outcome { least: f64::INFINITY, ..Outcome::default() };
        if setting.stiffness.is_tethered() {
            let weight = TETHER * setting.stiffness.limits / Stiffness::MOST;
            outcome.energy +=
                work.add_tether(problem.displacement_of(cell.nodes.start, displacement), weight);
            setting.stiffness.limits = Stiffness::MOST;
        }
        vectorized!({
            self.add_size(cell, setting, work, &mut outcome);
            self.add_shape(cell, &reference.samples, false, setting, work, &mut outcome);
            if cell.skew[1] < 1.0 {
                self.add_shape(
                    cell,
                    &reference.straight_samples,
                    true,
                    setting,
                    work,
                    &mut outcome,
                );
            }
        });
        if setting.smoothing == 0.0 {
            self.add_gaps(cell, sliding, setting, work, &mut outcome);
        }
        if outcome.energy.is_nan() {
            outcome.energy = f64::INFINITY;
        }
        outcome
    }

    /// sinh² of the logarithm of the mass over its due.
    #[inline(always)]
    fn add_size(
        &self,
        cell: &Cell<D>,
        setting: Setting,
        work: &mut Workspace<D>,
        outcome: &mut Outcome,
    ) {
        let reference = &self.problem.references[cell.reference];
        let Workspace { slopes, offsets, shifts, integrator, origin, has_derivatives, .. } = work;
        slopes.clear();
        slopes.extend(offsets.iter().zip(&*shifts).map(|(offset, shift)| offset + shift));
        let [mass, mean] = integrator.integrate(
            &reference.quadrature,
            self.density,
            *origin,
            slopes,
            *has_derivatives,
        );
        let volume =
            cell.due / (mean * determinant(&jacobian(offsets, &reference.samples[0].slopes)));
        outcome.scale = if D == 2 { volume.sqrt() } else { volume.cbrt() };

        let weight = 1.0 - (1.0 - LAYER_SIZE) * cell.layer.map_or(0.0, |layer| layer.thinness);
        let (share, rate) = positive(mass / cell.due, setting.mass_smoothing);
        let rate = rate / cell.due;
        let (sinh, cosh) = ((share - 1.0 / share) / 2.0, (share + 1.0 / share) / 2.0);
        outcome.energy += weight * sinh * sinh;
        work.add_along_slopes(
            2.0 * weight * sinh * cosh * rate,
            2.0 * weight * (cosh * rate).powi(2),
        );
        if !reference.straight_samples.is_empty() && self.weights.grading > 0.0 {
            let weight = weight * self.weights.grading / cell.due.powi(2);
            let derivatives =
                work.has_derivatives.then_some((&mut work.gradient[..], &mut work.hessian[..]));
            outcome.energy += work.integrator.add_unevenness(
                &reference.quadrature,
                &work.offsets,
                (mass, weight),
                derivatives,
            );
            // A variance does not change with the mean.
            work.add_along_slopes(0.0, -2.0 * weight);
        }
    }

    #[inline(always)]
    fn add_shape(
        &self,
        cell: &Cell<D>,
        samples: &[Sample<D>],
        is_straight: bool,
        Setting { stiffness, smoothing, .. }: Setting,
        work: &mut Workspace<D>,
        outcome: &mut Outcome,
    ) {
        let mut deformations = std::mem::take(&mut work.deformations);
        deformations.clear();
        for sample in samples {
            let j0 = jacobian(&work.offsets, &sample.slopes);
            let f = Matrix::identity() + jacobian(&work.shifts, &sample.slopes) * inverse(&j0);
            let stretches = Stretches::new(&f, smoothing);
            let log_det = if samples.len() > 1 { stretches.values.product().ln() } else { 0.0 };
            outcome.least = outcome.least.min(stretches.svd.values.min());
            deformations.push(Deformation { j0, f, stretches, log_det });
        }
        let share = if is_straight { STRAIGHT } else { 1.0 } / samples.len() as f64;
        let mean = deformations.iter().map(|at| at.log_det).sum::<f64>() / samples.len() as f64;
        let has_limits = smoothing == 0.0;
        let penalty = |limit: Limit| stiffness.limits * PENALTIES[limit as usize];
        let onset = |onset: f64| if has_limits && !is_straight { onset } else { f64::INFINITY };
        let penalties = [
            Penalty {
                onset: onset(self.weights.ample_stretch),
                weight: share * self.weights.overstretch,
            },
            Penalty {
                onset: onset(self.stretch_onset),
                weight: share.sqrt() * penalty(Limit::Stretch),
            },
        ];
        let skew = self.max_skew.filter(|_| has_limits);
        let skew = skew.map(|limit| Band::of_skew(limit, cell.skew[usize::from(is_straight)]));
        let layer = cell.layer.filter(|_| has_limits && !is_straight);
        let weight = share * stiffness.shape;

        for (sample, Deformation { j0, f, stretches, log_det }) in samples.iter().zip(&deformations)
        {
            let mut local = Local::new(work.has_derivatives);
            stretches.add_distortion(&mut local, weight * self.weights.distortion, penalties);
            if has_limits && !is_straight {
                stretches.add_rotation(&mut local, share * self.weights.rotation);
            }
            if work.has_derivatives && stiffness.damping > 0.0 {
                stretches.add_damping(&mut local, share * stiffness.damping);
            }
            if samples.len() > 1 {
                stretches.add_size(&mut local, weight * self.weights.evenness, log_det - mean);
            }
            let ratio = stretches.values.max() / stretches.values.min();
            if ratio > penalties[1].onset {
                self.stretch.past(ratio.ln(), &mut outcome.excess[Limit::Stretch as usize]);
            }
            for (angle, band) in sample.angles.iter().filter_map(|angle| Some((angle, skew?))) {
                let excess = &mut outcome.excess[Limit::Skew as usize];
                angle.penalize(&mut local, [f, j0], (band, penalty(Limit::Skew)), excess);
            }
            if let Some(layer) = layer {
                let slab = Slab::new(f, (cofactor(j0) * layer.normal).normalize());
                let (change, weight) = (slab.height.ln(), share * layer.thinness.powi(2));
                local.square(weight * LAYER_HEIGHT, change, || slab.log_height_gradient());
                slab.add_lean(&mut local, weight * LAYER_LEAN);
                let band = layer.is_first.then_some(self.height);
                let excess = &mut outcome.excess[Limit::Height as usize];
                if let Some(past) = band.and_then(|band| band.past(change.abs(), excess)) {
                    let weight = share * penalty(Limit::Height);
                    local.square(weight, past.copysign(change), || slab.log_height_gradient());
                }
            }
            outcome.energy += local.value;
            work.add_local(&local, &sample.slopes, j0);
        }
        if has_limits && samples.len() > 1 && self.weights.bending > 0.0 {
            let weight = weight * self.weights.bending;
            outcome.energy += work.add_bending(samples, &deformations, weight);
        }
        work.deformations = deformations;
    }

    /// Nodes that slide apart stay on their wall, but the face between them cuts across it.
    fn add_gaps(
        &self,
        cell: &Cell<D>,
        sliding: &Sliding<D>,
        setting: Setting,
        work: &mut Workspace<D>,
        outcome: &mut Outcome,
    ) {
        for (probe, &hint) in self.problem.probes[cell.probes.clone()]
            .iter()
            .zip(&sliding.probe_hints[cell.probes.clone()])
        {
            let term =
                |&(node, weight): &(usize, f64)| (work.offsets[node] + work.shifts[node]) * weight;
            let x = work.origin + probe.terms.iter().map(term).sum::<Vector<D>>();
            let away = x - self.problem.walls.contact(probe.side, hint, x, f64::INFINITY).point;
            // In logarithms, as a gap grows with a high power of its face's length.
            let onset = (0.75 * probe.gap / probe.allowed + 0.25).max(0.8);
            let band = Band { onset: onset.ln(), allowed: 0.01 * onset.ln() };
            let excess = &mut outcome.excess[Limit::Gap as usize];
            if let Some(past) = band.past((away.norm() / probe.allowed).ln(), excess) {
                let weight = setting.stiffness.limits * PENALTIES[Limit::Gap as usize];
                outcome.energy += weight * past * past;
                work.slopes.clear();
                work.slopes.resize(work.offsets.len(), Vector::zeros());
                for &(node, share) in &probe.terms {
                    // Only sliding counts. The wall bends away as much as its nodes do.
                    let copy = cell.nodes.start + node;
                    let turn = self.problem.rotations[usize::from(self.problem.turns[copy])];
                    let along = turn
                        * sliding.projectors[self.problem.connectivity[copy] as usize]
                        * turn.transpose();
                    work.slopes[node] = along * away * (share / away.norm_squared());
                }
                work.add_along_slopes(2.0 * weight * past, 2.0 * weight);
            }
        }
    }
}
