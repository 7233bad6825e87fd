//! The terms of a cell's energy that are sums over its samples of F.

use super::basis::{Angle, RUN, Samples};
use super::batch::Batch;
use super::derivatives::Derivatives;
use super::distortion::{Modal, Penalty, Stretches};
use super::local::Local;
use super::penalties::{Band, Slab, harmless_cosines};
use super::problem::{Limits, Stiffness, Weights};
use crate::element::columns::{
    Columns, add, dot, dual, norm_squared, times, times_transposed, zeros,
};
use crate::element::{Lanes, vectorized};

/// The straight cell through the corners counts this much beside the curved one.
const STRAIGHT: f64 = 0.25;

/// In the thinnest cells of a layer: the weights of log height and of the lean.
const LAYER_HEIGHT: f64 = 4.0;
const LAYER_LEAN: f64 = 1.0;

/// The weights with which the penalties begin.
const STRETCH_PENALTY: f64 = 0.5;
const SKEW_PENALTY: f64 = 20.0;
const HEIGHT_PENALTY: f64 = 10.0;

/// What the terms have found so far.
pub struct Sums {
    pub energy: Lanes,
    /// The least singular value of F.
    pub least: Lanes,
    /// See [`Band::past`].
    pub excess: Lanes,
}

/// At one sample.
struct Deformation<const D: usize> {
    /// Of the moved cell; and the inverse transpose of the background's.
    jacobian: Columns<D>,
    dual: Columns<D>,
    f: Columns<D>,
    stretches: Stretches<D>,
    log_det: Lanes,
}

pub struct ShapeTerms<const D: usize> {
    weights: Weights,
    /// The limit, and the cosines that are clear of it.
    skew: Option<(f64, [[f64; 2]; 2])>,
    /// Of their logarithms.
    stretch: Band,
    height: Band,
    stretch_onset: f64,

    deformations: Vec<Deformation<D>>,
    locals: Vec<Local<D>>,
    /// By node, the sum over the samples of its gradient in the background.
    slopes: Vec<[Lanes; D]>,
}

/// The weights of a batch at each of its samples.
struct Shares<const D: usize> {
    /// Of a sample in its cell; and that times the cell's stiffness.
    sample: Lanes,
    shape: Lanes,
    limits: Lanes,
    damping: Lanes,
    penalties: [Penalty; 2],
    skew: Option<Band>,
    /// Whether the cell is the curved one, and is not being untangled.
    is_whole: bool,
    layer: Option<Layers<D>>,
}

struct Layers<const D: usize> {
    normal: [Lanes; D],
    thinness: Lanes,
    /// 1 or 0.
    is_first: Lanes,
}

/// `weight` times the squared distances of F from its `mean`.
struct Bending<const D: usize> {
    weight: Lanes,
    mean: Columns<D>,
    /// The part of the gradient by F that comes through the weight.
    through_weight: Columns<D>,
}

impl<const D: usize> ShapeTerms<D> {
    pub fn new(limits: Limits, weights: Weights) -> Self {
        let stretch = Band::of_factor(limits.stretch, 0.2);
        Self {
            weights,
            skew: limits.skew.map(|limit| (limit, harmless_cosines(limit))),
            stretch,
            height: Band::of_factor(limits.height, 0.13),
            stretch_onset: stretch.onset[0].exp(),
            deformations: Vec::new(),

            locals: vec![Local::new(); RUN],
            slopes: Vec::new(),
        }
    }

    pub fn add(
        &mut self,
        batch: &Batch<D>,
        samples: &Samples<D>,
        is_straight: bool,
        sums: &mut Sums,
        mut derivatives: Option<&mut Derivatives<D>>,
    ) {
        let shares = self.shares(batch, samples.slopes.points(), is_straight);
        let mean = self.deform(batch, samples, shares.sample);
        let is_bent =
            batch.smoothing.is_none() && self.deformations.len() > 1 && self.weights.bending > 0.0;
        let bending = if is_bent { Some(self.bend(shares.shape, &mut sums.energy)) } else { None };
        for (slopes, first) in samples.slopes.runs.iter().zip((0..).step_by(RUN)) {
            let (count, mut locals) =
                (RUN.min(self.deformations.len() - first), std::mem::take(&mut self.locals));
            for (k, local) in (first..first + count).zip(&mut locals) {
                let (at, mut local) =
                    (&self.deformations[k], derivatives.is_some().then_some(local));
                self.add_stretches(at, mean, &shares, bending.as_ref(), sums, local.as_deref_mut());
                self.add_angles(&samples.angles[k], at, &shares, sums, local.as_deref_mut());
                if let Some(layer) = &shares.layer {
                    self.add_layer(at, layer, &shares, sums, local);
                }
            }
            if let Some(derivatives) = &mut derivatives {
                derivatives.add_locals(&locals[..count], slopes);
            }
            self.locals = locals;
        }
        if let (Some(bending), Some(derivatives)) = (bending, derivatives) {
            self.free_mean(samples, bending.weight, derivatives);
        }
    }

    fn shares(&self, batch: &Batch<D>, samples: usize, is_straight: bool) -> Shares<D> {
        let share = if is_straight { STRAIGHT } else { 1.0 } / samples as f64;
        let skew = batch.of_cells(|cell| cell.skew[usize::from(is_straight)]);
        // A straight cell that was not valid does not count.
        let counted = Lanes::splat(if is_straight { 1.0 } else { f64::INFINITY });
        let sample = counted.if_above(skew, Lanes::splat(share), Lanes::ZERO);
        let limits = batch.of_stiffness(|stiffness| stiffness.limits.min(Stiffness::MOST));
        let is_whole = batch.smoothing.is_none() && !is_straight;
        let penalty = |onset: f64, weight: Lanes, is_on: bool| Penalty {
            onset: if is_whole && is_on { onset } else { f64::INFINITY },
            weight,
        };
        let Weights { ample_stretch, overstretch, .. } = self.weights;
        let mut layer = None;
        if is_whole && batch.cells.iter().any(|cell| cell.layer.is_some()) {
            let mut normal = [Lanes::ZERO; D];
            for d in 0..D {
                normal[d] = batch.of_cells(|cell| cell.layer.map_or(1.0, |layer| layer.normal[d]));
            }
            let thinness = batch.of_cells(|cell| cell.layer.map_or(0.0, |layer| layer.thinness));
            let is_first = batch.of_cells(|cell| cell.layer.is_some_and(|it| it.is_first).into());
            layer = Some(Layers { normal, thinness, is_first });
        }
        Shares {
            sample,
            shape: sample * batch.of_stiffness(|stiffness| stiffness.shape),
            limits,
            damping: sample * batch.of_stiffness(|stiffness| stiffness.damping),
            penalties: [
                penalty(ample_stretch, sample * overstretch, overstretch > 0.0),
                penalty(self.stretch_onset, limits * (share.sqrt() * STRETCH_PENALTY), true),
            ],
            skew: match (self.skew, batch.smoothing) {
                (Some((limit, _)), None) => Some(Band::of_skew(limit, skew)),
                _ => None,
            },
            is_whole,
            layer,
        }
    }

    /// Finds the deformations, and returns the mean of log det F. A cell that has no `share` is
    /// taken to be a unit cell that has not moved.
    #[inline(never)]
    fn deform(&mut self, batch: &Batch<D>, samples: &Samples<D>, share: Lanes) -> Lanes {
        vectorized!({
            let (count, mut sum) = (samples.slopes.points(), Lanes::ZERO);
            let smoothing = batch.smoothing.as_ref().map(|both| both[0]);
            self.deformations.clear();
            for k in 0..count {
                let mut jacobian = samples.slopes.jacobian(k, &batch.offsets);
                let mut change = samples.slopes.jacobian(k, &batch.shifts);
                for r in 0..D {
                    for d in 0..D {
                        let unit = Lanes::splat(f64::from(r == d));
                        jacobian[r][d] = share.if_above(Lanes::ZERO, jacobian[r][d], unit);
                        change[r][d] = share.if_above(Lanes::ZERO, change[r][d], Lanes::ZERO);
                    }
                }
                let dual = dual(&jacobian).0;
                let mut f = times_transposed(&change, &dual);
                for d in 0..D {
                    f[d][d] += Lanes::ONE;
                    add(&mut jacobian[d], Lanes::ONE, &change[d]);
                }
                let stretches = Stretches::new(&f, smoothing);
                let log_det = if count > 1 { stretches.log_det() } else { Lanes::ZERO };
                sum += log_det;
                self.deformations.push(Deformation { jacobian, dual, f, stretches, log_det });
            }
            sum / count as f64
        })
    }

    /// Adds the variance of F, relative to its mean, to the `energy`.
    #[inline(never)]
    fn bend(&self, share: Lanes, energy: &mut Lanes) -> Bending<D> {
        vectorized!({
            let (mut mean, count) = (zeros::<D>(), self.deformations.len() as f64);
            for at in &self.deformations {
                for d in 0..D {
                    add(&mut mean[d], Lanes::splat(1.0 / count), &at.f[d]);
                }
                crate::element::one_at_a_time();
            }
            let ((mean_dual, det), mut spread) = (dual(&mean), Lanes::ZERO);
            let area =
                if D == 2 { det } else { Lanes::from_fn(|l| (det[l] * det[l].abs()).cbrt()) };
            let weight = share * self.weights.bending / area.max(Lanes::ZERO);
            for at in &self.deformations {
                spread += norm_squared(&difference(&at.f, &mean));
                crate::element::one_at_a_time();
            }
            *energy += weight * spread;
            let mut through_weight = zeros();
            for d in 0..D {
                add(
                    &mut through_weight[d],
                    weight * spread * (-2.0 / (D as f64 * count)),
                    &mean_dual[d],
                );
            }
            Bending { weight, mean, through_weight }
        })
    }

    /// A variance does not change with the mean, so that part leaves the Hessian.
    #[inline(never)]
    fn free_mean(&mut self, samples: &Samples<D>, weight: Lanes, derivatives: &mut Derivatives<D>) {
        vectorized!({
            self.slopes.clear();
            self.slopes.resize(samples.slopes.runs[0].row_count(), [Lanes::ZERO; D]);
            for (slopes, run) in samples.slopes.runs.iter().zip(self.deformations.chunks(RUN)) {
                for (a, sum) in self.slopes.iter_mut().enumerate() {
                    for &(k, slope) in slopes.entries(a) {
                        add(sum, Lanes::splat(slope), &run[k / D].dual[k % D]);
                    }
                }
            }
            let factor = weight * (-2.0 / self.deformations.len() as f64);
            for (a, own) in self.slopes.iter().enumerate() {
                for (b, other) in self.slopes[..=a].iter().enumerate() {
                    derivatives.couple([a, b], factor * dot(own, other));
                }
            }
        })
    }

    /// The first terms of a sample, which replace what was in `local`.
    #[inline(never)]
    fn add_stretches(
        &self,
        Deformation { dual, f, stretches, log_det, .. }: &Deformation<D>,
        mean_log_det: Lanes,
        shares: &Shares<D>,
        bending: Option<&Bending<D>>,
        sums: &mut Sums,
        local: Option<&mut Local<D>>,
    ) {
        vectorized!({
            let (weights, wanted) = (&self.weights, local.is_some());
            let mut modal = Modal::new(if let Some(bending) = bending {
                bending.weight * 2.0
            } else {
                Lanes::ZERO
            });
            let weight = shares.shape * weights.distortion;
            sums.energy +=
                stretches.add_distortion(wanted.then_some(&mut modal), weight, &shares.penalties);
            if shares.is_whole {
                let weight = shares.sample * weights.rotation;
                sums.energy += stretches.add_rotation(wanted.then_some(&mut modal), weight);
            }
            if self.deformations.len() > 1 {
                let (weight, residual) = (shares.shape * weights.evenness, *log_det - mean_log_det);
                sums.energy += stretches.add_size(wanted.then_some(&mut modal), weight, residual);
            }
            let (least, ratio) = stretches.extremes();
            sums.least = least.min(sums.least);
            if ratio.any_above(Lanes::splat(shares.penalties[1].onset)) {
                self.stretch.past(ratio.ln(), &mut sums.excess);
            }
            let Some(local) = local else { return };
            stretches.damp(&mut modal, shares.damping);
            modal.write(&stretches.svd, dual, local);
            if let Some(Bending { weight, mean, through_weight }) = bending {
                let (mut by_f, off) = (*through_weight, difference(f, mean));
                for d in 0..D {
                    add(&mut by_f[d], *weight * 2.0, &off[d]);
                }
                for (sum, column) in local.gradient.iter_mut().zip(&times(&by_f, dual)) {
                    add(sum, Lanes::ONE, column);
                }
            }
        })
    }

    #[inline(never)]
    fn add_angles(
        &self,
        angles: &[Angle<D>],
        at: &Deformation<D>,
        shares: &Shares<D>,
        sums: &mut Sums,
        mut local: Option<&mut Local<D>>,
    ) {
        let (Some(band), Some((_, harmless))) = (&shares.skew, &self.skew) else { return };
        vectorized!({
            let penalty = (band, harmless, shares.limits * SKEW_PENALTY);
            for angle in angles {
                sums.energy +=
                    angle.penalize(local.as_deref_mut(), &at.jacobian, penalty, &mut sums.excess);
            }
        })
    }

    #[inline(never)]
    fn add_layer(
        &self,
        at: &Deformation<D>,
        layer: &Layers<D>,
        shares: &Shares<D>,
        sums: &mut Sums,
        mut local: Option<&mut Local<D>>,
    ) {
        vectorized!({
            let slab = Slab::new(&at.jacobian, &at.dual, &layer.normal);
            let (change, weight) =
                (slab.height.ln(), shares.sample * layer.thinness * layer.thinness);
            let past = self.height.past(change.max(-change) * layer.is_first, &mut sums.excess);
            let penalty = past.if_above(
                Lanes::ZERO,
                shares.sample * shares.limits * HEIGHT_PENALTY,
                Lanes::ZERO,
            );
            for (weight, residual) in
                [(weight * LAYER_HEIGHT, change), (penalty, past.with_sign_of(change))]
            {
                sums.energy += weight * residual * residual;
                if let Some(local) = local.as_mut().filter(|_| weight.any_above(Lanes::ZERO)) {
                    local.add_square(weight, residual, &slab.log_height_gradient());
                }
            }
            sums.energy += slab.add_lean(local, weight * LAYER_LEAN);
        })
    }
}

#[inline(always)]
fn difference<const D: usize>(a: &Columns<D>, b: &Columns<D>) -> Columns<D> {
    let mut difference = *a;
    for d in 0..D {
        add(&mut difference[d], -Lanes::ONE, &b[d]);
    }
    difference
}
