//! The monitor `auto`: cells go where the background resolves the fields worst.
//!
//! The density grows with a power of the [`Indicator`], and is scaled by its mean over the
//! background's cells. So no single corner or wall layer can set the scale, as it does for a norm
//! over its maximum.

use super::density::Field;
use super::field_mesh::FieldMesh;
use super::indicator::{Indicator, mean};
use super::locator::{CellLocator, Location};
use super::merge::merge;
use super::monitor::{cap, precision};
use super::options::MonitorOptions;
use super::source::Source;
use crate::element::Point;
use crate::error::Result;
use crate::mesh::Mesh;
use crate::parallel::Comm;

use std::ops::Range;

/// In background cell widths.
const DEFAULT_SMOOTHING: f64 = 0.3;

const DEFAULT_MAX_CONTRAST: f64 = 30.0;

/// The power of the indicator that covers a front's flanks, where linear cells err most, and the
/// power that picks out its steepest line. A solid mesh has fewer cells to spare across a front, and
/// its long cells would reach into flanks that fell as steeply as in the plane.
const fn powers(dimension: usize) -> [f64; 2] {
    [2.0 / (dimension + 1) as f64, 2.0]
}

/// The share of the second power above degree 1. Such cells resolve the flanks as they are, and
/// what remains is the jump that the solver has smeared.
const STEEPEST_SHARE: f64 = 0.75;

/// The warning for when [`AutoMonitor::finish`] finds none.
pub const NO_FEATURES: &str = "the monitor \"auto\" finds nothing to refine: the fields are constant, noise, or already resolved";

/// Gathers the features of one or more snapshots of a flow.
pub struct AutoMonitor<'a, const D: usize> {
    mesh: &'a Mesh<D>,
    periods: &'a [Point<D>],
    options: MonitorOptions,
    /// The first snapshot, whose mesh carries the density, with the greatest values so far.
    first: Option<Snapshot<D>>,
    checksum: crc32fast::Hasher,
}

struct Snapshot<const D: usize> {
    locator: CellLocator<D>,
    indicator: Indicator<D>,
    /// The indicator's, by point of this rank's share of the blocks.
    values: Vec<f64>,
}

/// What every rank needs to know of one array of the file.
pub(super) struct Column {
    pub components: Range<usize>,
    /// The relative errors from storing its values, and the coordinates.
    pub precision: [f64; 2],
    pub fingerprint: u32,
}

impl<'a, const D: usize> AutoMonitor<'a, D> {
    pub fn new(options: MonitorOptions, mesh: &'a Mesh<D>, periods: &'a [Point<D>]) -> Self {
        Self { mesh, periods, options, first: None, checksum: crc32fast::Hasher::new() }
    }

    /// Adds the arrays `names` of the ranks' parts of a `source`. Collective.
    pub fn add(&mut self, source: Source<D>, names: &[String]) -> Result<()> {
        let comm = self.mesh.comm;
        let (part, columns) = prepare(comm, source, names, self.periods)?;
        columns.iter().for_each(|column| self.checksum.update(&column.fingerprint.to_le_bytes()));
        let locator = CellLocator::new(comm, part, self.periods);
        locator.check_covers(&names[0], &self.mesh.points)?;
        self.add_located(locator, &columns)
    }

    /// Adds fields that the ranks already share, on linear cells. Collective.
    pub(super) fn add_located(
        &mut self,
        locator: CellLocator<D>,
        columns: &[Column],
    ) -> Result<()> {
        let mut snapshot = self.measure(locator, columns)?;
        let Some(first) = &mut self.first else {
            self.first = Some(snapshot);
            return Ok(());
        };
        snapshot.locator.set_scalar(&snapshot.values);
        let local = first.locator.local();
        snapshot.locator.complete(|other| {
            for (&point, value) in local.meshes().flat_map(FieldMesh::points).zip(&mut first.values)
            {
                if let Some(Location { block, cell, at, .. }) = other.locate(point) {
                    *value = value.max(block.scalar(cell, at).0);
                }
            }
        });
        Ok(())
    }

    /// Takes the greatest indicator of the `columns`. Collective.
    fn measure(&self, locator: CellLocator<D>, columns: &[Column]) -> Result<Snapshot<D>> {
        let indicator = Indicator::new(&locator, self.mesh);
        let mut values = vec![0.0; indicator.cells.len()];
        for Column { components, precision, .. } in columns {
            let local = locator.local();
            let rows = local.meshes().flat_map(|mesh| mesh.values.chunks(mesh.components));
            let field = rows.flat_map(|row| &row[components.clone()]).copied().collect();
            let own = indicator.of(field, components.len(), *precision)?;
            values.iter_mut().zip(own).for_each(|(value, own)| *value = own.max(*value));
        }
        Ok(Snapshot { locator, indicator, values })
    }

    /// The density, and whether any feature was found. There must be a snapshot. Collective.
    pub fn finish(self) -> Result<(Field<D>, bool)> {
        let Snapshot { locator, indicator, values } = self.first.expect("a snapshot was added");
        let MonitorOptions { strength, smoothing, max_contrast, .. } = self.options;
        let steepest = if self.mesh.degree > 1 { STEEPEST_SHARE } else { 0.0 };
        let (mut density, mut has_features) = (vec![0.0; values.len()], false);
        for (power, share) in powers(D).into_iter().zip([1.0 - steepest, steepest]) {
            let powers: Vec<f64> = values.iter().map(|value| value.powf(power)).collect();
            let mean = mean(locator.comm, &powers, &indicator.cells);
            if mean.is_normal() {
                density.iter_mut().zip(powers).for_each(|(sum, term)| *sum += share * term / mean);
                has_features = true;
            }
        }
        indicator.smooth(&mut density, smoothing.unwrap_or(DEFAULT_SMOOTHING))?;
        density.iter_mut().for_each(|value| *value = 1.0 + strength * *value);
        cap(locator.comm, &mut density, max_contrast.unwrap_or(DEFAULT_MAX_CONTRAST));
        Ok((Field::new(locator, &density, self.checksum.finalize()), has_features))
    }
}

/// The fields as one mesh of linear cells. Collective.
fn prepare<const D: usize>(
    comm: Comm,
    source: Source<D>,
    names: &[String],
    periods: &[Point<D>],
) -> Result<(FieldMesh<D>, Vec<Column>)> {
    let arrays = comm.agree(source.checked_arrays(names))?;
    let (mut part, _) = merge(comm, &source, &arrays, periods)?;
    part.subdivide();
    let (mut end, of_points) = (0, precision(comm, source.points.as_flattened()));
    let columns = arrays.into_iter().map(|array| {
        end += array.components;
        Column {
            components: end - array.components..end,
            precision: [precision(comm, &array.values), of_points],
            fingerprint: source.fingerprint(comm, array),
        }
    });
    Ok((part, columns.collect()))
}
