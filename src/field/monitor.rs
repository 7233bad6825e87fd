//! From the values of a field to the values of a density, on a rank's share of the tiles.

use super::atlas::Atlas;
use super::net::Net;
use super::widths::background_sizes;
use super::{Monitor, Recipe, length, magnitude};
use crate::error::Result;
use crate::mesh::Mesh;
use crate::parallel::Comm;

/// The density at each point of each tile of the share. Collective.
pub fn nodal_density(
    atlas: &Atlas,
    components: usize,
    recipe: &Recipe,
    mesh: &Mesh,
) -> Result<Vec<f64>> {
    let comm = atlas.comm;
    let values: Vec<f64> = atlas.reader().patches().flat_map(|p| &p.values).copied().collect();
    let smooth = |net: &Net, values: &mut [f64]| -> Result<()> {
        let [low, high] = range(comm, values);
        if recipe.smoothing() > 0.0 && low < high {
            values.iter_mut().for_each(|value| *value /= high);
            let widths: Vec<_> = background_sizes(atlas, mesh).iter().map(|s| s.width).collect();
            net.smooth(values, &widths, recipe.smoothing())?;
            // The exact solution lies in this range; CG's may leave it by its tolerance.
            values.iter_mut().for_each(|value| *value = (*value * high).clamp(low, high));
        }
        Ok(())
    };
    let mut density: Vec<f64>;
    if recipe.monitor == Monitor::Value {
        density = values.chunks(components).map(magnitude).collect();
        if recipe.needs_linear_cells() {
            smooth(&Net::new(atlas), &mut density)?;
        }
    } else {
        let net = Net::new(atlas);
        density = derivative_norms(comm, &net, values, components, recipe.monitor);
        smooth(&net, &mut density)?;
        let peak = range(comm, &density)[1].max(f64::MIN_POSITIVE);
        density.iter_mut().for_each(|norm| *norm = 1.0 + recipe.strength * (*norm / peak));
    }
    if let Some(contrast) = recipe.max_contrast() {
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
fn derivative_norms(
    comm: Comm,
    net: &Net,
    mut values: Vec<f64>,
    components: usize,
    monitor: Monitor,
) -> Vec<f64> {
    let value_error = precision(comm, &values);
    let [low, high] = range(comm, &values);
    let scale = high.max(-low).max(f64::MIN_POSITIVE);
    values.iter_mut().for_each(|value| *value /= scale);

    let gradients = net.gradients(&values, components);
    let mut norms: Vec<f64> = gradients.chunks(2 * components).map(magnitude).collect();
    let mut noise = net.magnification();
    if monitor == Monitor::Hessian {
        let point_error = precision(comm, net.points().as_flattened());
        for ((noise, slope), &point) in noise.iter_mut().zip(&norms).zip(net.points()) {
            *noise = noise.powi(2) * (value_error + point_error * length(point) * slope);
        }
        let hessians = net.gradients(&gradients, 2 * components);
        norms = hessians.chunks(4 * components).map(magnitude).collect();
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
