//! A density made from a computed solution.

use super::atlas::{Atlas, Spot};
use super::monitor::{nodal_density, range};
use super::patch::Patch;
use super::weld::weld;
use super::{Source, dot, magnitude};
use crate::element::{LANES, Point};
use crate::error::{Result, number, place, refuse};
use crate::mesh::Mesh;

/// The smoothing length of the gradient and Hessian monitors, in background cell widths.
const DEFAULT_SMOOTHING: f64 = 1.0;

/// The contrast that the gradient and Hessian monitors stay within.
const DEFAULT_MAX_CONTRAST: f64 = 100.0;

/// Between its nodes, a density levels off below this fraction of its least nodal value.
const FLOOR: f64 = 0.1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Monitor {
    /// The field, or its magnitude, is the density.
    Value,
    Gradient,
    Hessian,
    /// Made by [`AutoMonitor`](super::AutoMonitor).
    Auto,
}

impl Monitor {
    pub fn default_strength(self) -> f64 {
        if self == Self::Auto { 2.0 } else { 10.0 }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Recipe {
    pub monitor: Monitor,
    /// The peak of a gradient or Hessian density is one more than this; so is the mean of `Auto`.
    pub strength: f64,
    /// In background cell widths.
    pub smoothing: Option<f64>,
    /// The most that the peak may be over the least value; one or more.
    pub max_contrast: Option<f64>,
}

impl Recipe {
    pub(super) fn smoothing(&self) -> f64 {
        let default = if self.monitor == Monitor::Value { 0.0 } else { DEFAULT_SMOOTHING };
        self.smoothing.unwrap_or(default)
    }

    pub(super) fn max_contrast(&self) -> Option<f64> {
        self.max_contrast.or((self.monitor != Monitor::Value).then_some(DEFAULT_MAX_CONTRAST))
    }

    pub(super) fn needs_linear_cells(&self) -> bool {
        self.monitor != Monitor::Value || self.smoothing() > 0.0
    }
}

/// A positive, continuous density, of which each rank holds a part.
///
/// Evaluation is local, and uses a stand-in value where a part is missing. So every pass over
/// points is repeated until [`Field::fetch_missing`] returns false.
pub struct Field {
    atlas: Atlas,
    /// The least nodal value.
    least: f64,
    fingerprint: u32,
}

impl Field {
    /// The density for the array `name` of `source`, which rank 0 has. Collective.
    pub fn density(
        source: Option<Source>,
        name: &str,
        recipe: &Recipe,
        mesh: &Mesh,
        periods: &[Point],
    ) -> Result<Self> {
        let comm = mesh.comm;
        let prepare = || prepare(source.expect("rank 0 has the file"), name, recipe, periods);
        let (whole, fingerprint) = comm.on_root(prepare)?.unzip();
        let fingerprint = comm.broadcast(0, fingerprint);
        let components = comm.broadcast(0, whole.as_ref().map(|whole| whole.components));
        let atlas = Atlas::new(comm, whole, periods);
        atlas.check_covers(name, &mesh.points)?;
        let density = nodal_density(&atlas, components, recipe, mesh)?;
        Ok(Self::new(atlas, &density, fingerprint))
    }

    /// `density` has a value for each point of this rank's share of the tiles. Collective.
    pub(super) fn new(mut atlas: Atlas, density: &[f64], fingerprint: u32) -> Self {
        atlas.set_scalar(density);
        Self { least: range(atlas.comm, density)[0], atlas, fingerprint }
    }

    /// The density at the points (`x`, `y`), and its derivatives along x and y. It is fastest
    /// for the interleaved points of a batch of cells. Outside the field and its periodic images, the density
    /// is that of the nearest place on the field's boundary.
    pub fn evaluate(
        &self,
        x: &[f64],
        y: &[f64],
        value: &mut [f64],
        mut gradient: Option<[&mut [f64]; 2]>,
    ) {
        let (reader, floor) = (self.atlas.reader(), FLOOR * self.least);
        // The kernels interleave the points of several cells; one cell's points are the closest.
        for index in (0..LANES).flat_map(|lane| (lane..x.len()).step_by(LANES)) {
            let (x, y, value) = (x[index], y[index], &mut value[index]);
            let mut derivatives = [0.0; 2];
            *value = self.least;
            if let Some(Spot { tile, cell, at, outside }) = reader.locate([x, y]) {
                let (found, mut slope) = tile.scalar(cell, at);
                *value = found;
                if found < floor {
                    // A polynomial through positive values can dip below zero between them.
                    let ratio = floor / (2.0 * floor - found);
                    (*value, slope) = (floor * ratio, slope.map(|s| s * ratio * ratio));
                }
                if let Some(outside) = outside {
                    let face = tile.patch.cells[cell].shape.face_direction(outside.face);
                    derivatives = outside.drift.map(|drift| drift * dot(slope, face));
                } else if gradient.is_some() {
                    derivatives = tile.gradient(cell, at, slope);
                }
            }
            if let Some([along_x, along_y]) = &mut gradient {
                [along_x[index], along_y[index]] = derivatives;
            }
        }
    }

    /// Whether any rank has used a stand-in value since the last call. Collective.
    pub fn fetch_missing(&self) -> bool {
        self.atlas.fetch_missing()
    }

    /// Drops the parts fetched from other ranks that have not been used since the last call.
    pub fn forget_unused(&self) {
        self.atlas.forget_unused();
    }

    /// A checksum of the file's mesh and array, the same on all ranks.
    pub fn fingerprint(&self) -> u32 {
        self.fingerprint
    }
}

/// The whole field as one patch, and its fingerprint.
fn prepare(source: Source, name: &str, recipe: &Recipe, periods: &[Point]) -> Result<(Patch, u32)> {
    source.check_cells()?;
    let array = source.array(name)?;
    let unusable = |row: &[f64]| {
        let size = magnitude(row);
        let value = if let &[scalar] = row { scalar } else { size };
        (value <= 0.0 || !size.is_normal()).then_some(value)
    };
    if recipe.monitor == Monitor::Value
        && let Some((value, at)) = source.find(array, unusable)
    {
        let subject = if array.components == 1 { "the field" } else { "the magnitude of" };
        refuse!(
            "{subject} \"{name}\" is {} at {}; as a density it must be positive everywhere, from \
             1e-150 to 1e150. To refine where it changes, set \"monitor\" to \"auto\", \
             \"gradient\" or \"hessian\"",
            number(value),
            place(at)
        );
    }
    let (mut whole, _) = weld(&source, &[array], periods)?;
    let fingerprint = source.fingerprint(array);
    drop(source);
    if recipe.needs_linear_cells() {
        whole.subdivide();
    }
    Ok((whole, fingerprint))
}
