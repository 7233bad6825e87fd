//! How badly the background resolves a field, as a fraction of the field's range.
//!
//! Along each edge of the field's mesh it takes the *rise* of the values, and their *bend*: how far
//! they depart from a straight line. Both are scaled to the background's size in that direction.
//! A feature a few cells wide counts by its rise, which peaks on a captured shock and is less noisy.
//! A wider one counts by its bend, so a steady slope counts for nothing.

use super::linear_space::{Corner, LinearSpace};
use super::locator::CellLocator;
use super::monitor::range;
use super::sizes::{CellSize, background_sizes};
use super::vectors::magnitude;
use crate::element::Point;
use crate::element::point::{dot, length, minus};
use crate::error::Result;
use crate::mesh::Mesh;
use crate::parallel::Comm;

/// A feature narrower than about this many cells counts by its rise.
const NARROW: f64 = 4.0;

/// Across cells longer than this for their height, a field counts for less: they were made for it.
const THIN: f64 = 3.0;

/// Less than this counts as resolved.
const RESOLVED: f64 = 4e-5;

/// A field is noise if its mean bend on its own mesh is above this many standard deviations for
/// each dimension. White noise has 1 at points and 0.55 on cells, and a wave of seven points a
/// period has 0.35.
const NOISE: f64 = 0.35;

/// A bend gathers the rounding errors of about this many numbers.
const ROUNDINGS: f64 = 8.0;

/// Its arrays are by point of this rank's share of the blocks.
pub struct Indicator<const D: usize> {
    comm: Comm,
    space: LinearSpace<D>,
    sizes: Vec<CellSize<D>>,
    /// The number of background cells that each point stands for.
    pub cells: Vec<f64>,
}

impl<const D: usize> Indicator<D> {
    /// The field must have linear cells. Collective.
    pub fn new(locator: &CellLocator<D>, mesh: &Mesh<D>) -> Self {
        let (space, sizes) = (LinearSpace::new(locator), background_sizes(locator, mesh));
        let count =
            |(volume, size): (f64, &CellSize<D>)| size.cover * volume / size.width.powi(D as i32);
        let cells = space.volumes().into_iter().zip(&sizes).map(count).collect();
        Self { comm: locator.comm, space, sizes, cells }
    }

    /// For `values` `[point, component]`. They and the coordinates have the relative errors
    /// `precision`. Collective.
    pub fn of(&self, mut values: Vec<f64>, width: usize, precision: [f64; 2]) -> Result<Vec<f64>> {
        let [low, high] = range(self.comm, &values);
        values.iter_mut().for_each(|value| *value /= high.max(-low).max(f64::MIN_POSITIVE));
        let [own_bends, mut bends, squared_rises] = self.differences(&values, width, precision);

        let ones = vec![1.0; bends.len()];
        let spread = |component: usize| {
            let values = column(&values, component, width);
            let centre = mean(self.comm, &values, &ones);
            let squares: Vec<f64> = values.iter().map(|value| (value - centre).powi(2)).collect();
            let [low, high] = range(self.comm, &values);
            (high - low, mean(self.comm, &squares, &ones).sqrt())
        };
        let (ranges, deviations): (Vec<f64>, Vec<f64>) = (0..width).map(spread).unzip();
        if mean(self.comm, &own_bends, &ones) >= NOISE * D as f64 * magnitude(&deviations) {
            return Ok(vec![0.0; bends.len()]);
        }
        // The bend dips in the middle of a front.
        self.smooth(&mut bends, 1.0)?;
        let range = magnitude(&ranges);
        let lesser = |(bend, square): (f64, f64)| (NARROW * bend).min(square.sqrt()) / range;
        let indicator = bends.into_iter().zip(squared_rises).map(lesser);
        Ok(indicator.map(|value| (value - RESOLVED).max(0.0)).collect())
    }

    /// The bend on the field's own cells; and the bend and the squared rise on the background's.
    fn differences(&self, values: &[f64], width: usize, precision: [f64; 2]) -> [Vec<f64>; 3] {
        let (points, gradients) = (self.space.points(), self.space.gradients(values, width));
        let gradients: &[Point<D>] = gradients.as_chunks().0;
        let all = self.space.average(3, |&Corner { here, ends, .. }, row| {
            row.fill(0.0);
            for there in ends {
                let edge = minus(points[there], points[here]);
                let (mut bends, mut rises, mut slope) = (0.0, 0.0, 0.0_f64);
                for [a, b] in (0..width).map(|c| [here * width + c, there * width + c]) {
                    let rise = values[b] - values[a];
                    let miss = |end: usize| (dot(gradients[end], edge) - rise).abs();
                    bends += (miss(a) + miss(b)).powi(2);
                    rises += rise * rise;
                    slope = slope.max(length(gradients[a]));
                }
                let rounding = precision[0] + precision[1] * length(points[here]) * slope;
                let bend = (bends.sqrt() - ROUNDINGS * rounding).max(0.0) / 2.0;
                let scale = 1.0 / self.sizes[here].cells_along(edge);
                let weight = (THIN * scale * length(edge) / self.sizes[here].longest).min(1.0);
                let squared_scale = scale * scale;
                row[0] += bend;
                row[1] += weight * squared_scale * bend;
                row[2] += weight * weight * squared_scale * rises;
            }
        });
        [0, 1, 2].map(|index| column(&all, index, 3))
    }

    /// Smooths `values` of at least zero over this many background `cells`. Collective.
    pub fn smooth(&self, values: &mut [f64], cells: f64) -> Result<()> {
        if cells > 0.0 && range(self.comm, values)[1] > 0.0 {
            let widths: Vec<f64> = self.sizes.iter().map(|size| size.width).collect();
            self.space.smooth(values, &widths, cells)?;
            values.iter_mut().for_each(|value| *value = value.max(0.0));
        }
        Ok(())
    }
}

fn column(rows: &[f64], index: usize, width: usize) -> Vec<f64> {
    rows.iter().skip(index).step_by(width).copied().collect()
}

/// Over all ranks. Collective.
pub fn mean(comm: Comm, values: &[f64], weights: &[f64]) -> f64 {
    let mut sums = [values.iter().zip(weights).map(|(v, w)| v * w).sum(), weights.iter().sum()];
    comm.sum_each(&mut sums);
    sums[0] / sums[1].max(f64::MIN_POSITIVE)
}
