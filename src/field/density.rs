//! A density made from a computed solution.

use super::locator::{CellLocator, Location};
use super::merge::merge;
use super::monitor::{nodal_density, range};
use super::options::{Monitor, MonitorOptions};
use super::source::{Array, Source};
use super::vectors::{combine, magnitude};
use crate::element::Point;
use crate::error::{Result, number, place, refuse};
use crate::mesh::Mesh;

/// Between its nodes, a density levels off below this fraction of its least nodal value.
const FLOOR: f64 = 0.1;

/// A positive, continuous density, of which each rank holds a part.
///
/// Evaluation is local, and uses a stand-in value where a part is missing. So every pass over
/// points is repeated until [`Field::fetch_missing`] returns false.
pub struct Field<const D: usize> {
    locator: CellLocator<D>,
    /// The least nodal value.
    least: f64,
    fingerprint: u32,
}

impl<const D: usize> Field<D> {
    /// The density for the array `name` of the ranks' parts of a `source`. Collective.
    pub fn density(
        source: Source<D>,
        name: &str,
        options: &MonitorOptions,
        mesh: &Mesh<D>,
        periods: &[Point<D>],
    ) -> Result<Self> {
        let comm = mesh.comm;
        let array = comm.agree(usable_array(&source, name, options))?;
        let (mut part, _) = merge(comm, &source, &[array], periods)?;
        let (components, fingerprint) = (array.components, source.fingerprint(comm, array));
        drop(source);
        if options.needs_linear_cells() {
            part.subdivide();
        }
        let locator = CellLocator::new(comm, part, periods);
        locator.check_covers(name, &mesh.points)?;
        Self::monitored(locator, components, options, mesh, fingerprint)
    }

    /// The same for a field that the ranks already share. Collective.
    pub(super) fn monitored(
        locator: CellLocator<D>,
        components: usize,
        options: &MonitorOptions,
        mesh: &Mesh<D>,
        fingerprint: u32,
    ) -> Result<Self> {
        let density = nodal_density(&locator, components, options, mesh)?;
        Ok(Self::new(locator, &density, fingerprint))
    }

    /// `density` has a value for each point of this rank's share of the blocks. Collective.
    pub(super) fn new(mut locator: CellLocator<D>, density: &[f64], fingerprint: u32) -> Self {
        locator.set_scalar(density);
        Self { least: range(locator.comm, density)[0], locator, fingerprint }
    }

    /// The density at the points with these `coordinates`, and its derivatives along the axes. It is
    /// fastest for the interleaved points of a batch of cells. Outside the field and its periodic
    /// images, the density is that of the nearest place on the field's boundary.
    pub fn evaluate(
        &self,
        coordinates: [&[f64]; D],
        values: &mut [f64],
        mut gradient: Option<[&mut [f64]; D]>,
    ) {
        let floor = FLOOR * self.least;
        values.fill(self.least);
        gradient.iter_mut().flatten().for_each(|slopes| slopes.fill(0.0));
        let point = |index: usize| std::array::from_fn(|d| coordinates[d][index]);
        self.locator.local().locate_lanes(
            coordinates[0].len(),
            point,
            #[inline(always)]
            |index, Location { block, cell, at, outside }| {
                let (mut value, mut slope) = block.scalar(cell, at);
                if value < floor {
                    // A polynomial through positive values can dip below zero between them.
                    let ratio = floor / (2.0 * floor - value);
                    (value, slope) = (floor * ratio, slope.map(|s| s * ratio * ratio));
                }
                values[index] = value;
                if let Some(gradient) = &mut gradient {
                    let derivatives = match outside {
                        Some(outside) => combine(&outside.drift, slope),
                        None => block.gradient(cell, at, slope),
                    };
                    (0..D).for_each(|d| gradient[d][index] = derivatives[d]);
                }
            },
        );
    }

    /// Whether any rank has used a stand-in value since the last call. Collective.
    pub fn fetch_missing(&self) -> bool {
        self.locator.fetch_missing()
    }

    /// Drops the parts fetched from other ranks that have not been used since the last call.
    pub fn forget_unused(&self) {
        self.locator.forget_unused();
    }

    /// A checksum of the file's mesh and array, the same on all ranks.
    pub fn fingerprint(&self) -> u32 {
        self.fingerprint
    }
}

fn usable_array<'a, const D: usize>(
    source: &'a Source<D>,
    name: &str,
    options: &MonitorOptions,
) -> Result<&'a Array> {
    source.check_cells()?;
    let array = source.array(name)?;
    let unusable = |row: &[f64]| {
        let size = magnitude(row);
        let value = if let &[scalar] = row { scalar } else { size };
        (value <= 0.0 || !size.is_normal()).then_some(value)
    };
    if options.monitor == Monitor::Value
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
    Ok(array)
}
