//! From the values of a field to the values of a density, on a rank's share of the blocks.

use super::linear_space::LinearSpace;
use super::locator::CellLocator;
use super::options::{Monitor, MonitorOptions};
use super::sizes::background_sizes;
use super::vectors::magnitude;
use crate::element::point::length;
use crate::error::Result;
use crate::mesh::Mesh;
use crate::parallel::Comm;

/// The density at each point of each block of the share. Collective.
pub fn nodal_density<const D: usize>(
    locator: &CellLocator<D>,
    components: usize,
    options: &MonitorOptions,
    mesh: &Mesh<D>,
) -> Result<Vec<f64>> {
    let comm = locator.comm;
    let values: Vec<f64> =
        locator.local().meshes().flat_map(|block| &block.values).copied().collect();
    let smooth = |space: &LinearSpace<D>, values: &mut [f64]| -> Result<()> {
        let [low, high] = range(comm, values);
        if options.smoothing() > 0.0 && low < high {
            values.iter_mut().for_each(|value| *value /= high);
            let widths: Vec<_> = background_sizes(locator, mesh).iter().map(|s| s.width).collect();
            space.smooth(values, &widths, options.smoothing())?;
            // The exact solution lies in this range; CG's may leave it by its tolerance.
            values.iter_mut().for_each(|value| *value = (*value * high).clamp(low, high));
        }
        Ok(())
    };
    let mut density: Vec<f64>;
    if options.monitor == Monitor::Value {
        density = values.chunks(components).map(magnitude).collect();
        if options.needs_linear_cells() {
            smooth(&LinearSpace::new(locator), &mut density)?;
        }
    } else {
        let space = LinearSpace::new(locator);
        density = derivative_norms(comm, &space, values, components, options.monitor);
        smooth(&space, &mut density)?;
        let peak = range(comm, &density)[1].max(f64::MIN_POSITIVE);
        density.iter_mut().for_each(|norm| *norm = 1.0 + options.strength * (*norm / peak));
    }
    if let Some(contrast) = options.max_contrast() {
        cap(comm, &mut density, contrast);
    }
    Ok(density)
}

/// The least and the greatest of all ranks' values.
pub fn range(comm: Comm, values: &[f64]) -> [f64; 2] {
    let mut ends = values.iter().fold([f64::MIN; 2], |[a, b], &x| [a.max(-x), b.max(x)]);
    comm.max_each(&mut ends);
    [-ends[0], ends[1]]
}

/// The Frobenius norms of the first or second derivatives, up to a common factor. They are all
/// zero if the rounding of the file's numbers explains them.
fn derivative_norms<const D: usize>(
    comm: Comm,
    space: &LinearSpace<D>,
    mut values: Vec<f64>,
    components: usize,
    monitor: Monitor,
) -> Vec<f64> {
    let value_error = precision(comm, &values);
    let [low, high] = range(comm, &values);
    let scale = high.max(-low).max(f64::MIN_POSITIVE);
    values.iter_mut().for_each(|value| *value /= scale);

    let gradients = space.gradients(&values, components);
    let mut norms: Vec<f64> = gradients.chunks(D * components).map(magnitude).collect();
    let mut noise = space.magnification();
    if monitor == Monitor::Hessian {
        let point_error = precision(comm, space.points().as_flattened());
        for ((noise, slope), &point) in noise.iter_mut().zip(&norms).zip(space.points()) {
            *noise = noise.powi(2) * (value_error + point_error * length(point) * slope);
        }
        let hessians = space.gradients(&gradients, D * components);
        norms = hessians.chunks(D * D * components).map(magnitude).collect();
    } else {
        noise.iter_mut().for_each(|noise| *noise *= value_error);
    }
    if !comm.any(norms.iter().zip(&noise).any(|(norm, noise)| norm > noise)) {
        norms.fill(0.0);
    }
    norms
}

/// The relative error that numbers may have from being stored: as single precision, if they all
/// fit that, or else as text of twelve digits.
pub fn precision(comm: Comm, numbers: &[f64]) -> f64 {
    let double = comm.any(numbers.iter().any(|&x| f64::from(x as f32) != x));
    if double { 1e-11 } else { f32::EPSILON.into() }
}

/// Bends the density so that its peak is at most `contrast` times its floor. The bend has no
/// kink, and leaves values near the floor as they are.
pub fn cap(comm: Comm, density: &mut [f64], contrast: f64) {
    let [floor, peak] = range(comm, density);
    let (allowed, present) = (contrast - 1.0, peak / floor - 1.0);
    if present > allowed {
        for value in density.iter_mut().filter(|value| **value > floor) {
            let excess = *value / floor - 1.0;
            *value = floor * (1.0 + 1.0 / (1.0 / excess + 1.0 / allowed - 1.0 / present));
        }
    }
}
