//! Values at the nodes of a mesh that moves, as a field.
//!
//! Its cells are cut into blocks once. After that each rank fills in the points and the values of
//! its own blocks, and none sees the whole field.

use super::auto::{AutoMonitor, Column};
use super::density::Field;
use super::field_mesh::FieldMesh;
use super::integral::{Quadrature, Sum};
use super::locator::CellLocator;
use super::merge::merge;
use super::monitor::precision;
use super::options::{Monitor, MonitorOptions};
use super::partition;
use super::source::{Source, SourceCell};
use super::transfer::{Totals, carry};
use crate::element::Point;
use crate::element::point::resize;
use crate::error::Result;
use crate::mesh::{Mesh, RawMesh};
use crate::parallel::{Comm, Slabs};
use rustc_hash::FxHashMap;

pub struct NodalSpace<const D: usize> {
    comm: Comm,
    periods: Vec<Point<D>>,
    cells: Share<D>,
    /// The linear cells between the nodes, above degree 1.
    linear_cells: Option<Share<D>>,
}

/// This rank's blocks, without values.
struct Share<const D: usize> {
    blocks: Vec<FieldMesh<D>>,
    /// The number of the first in the whole field.
    first: usize,
    /// From the points of the blocks, one block after another, to the nodes.
    nodes: Slabs,
}

/// This rank's slabs of the nodes, which are numbered as the points of the [`RawMesh`] were.
pub struct NodalValues {
    /// `[node, direction]`
    pub coordinates: Vec<f64>,
    /// `[node, column]`
    pub values: Vec<f64>,
    /// The number of columns of each field.
    pub components: Vec<usize>,
}

impl NodalValues {
    fn columns(&self) -> usize {
        self.components.iter().sum()
    }
}

impl<const D: usize> NodalSpace<D> {
    /// Rank 0 passes the mesh. Collective.
    pub fn new(comm: Comm, raw: Option<RawMesh>, periods: &[Point<D>]) -> Result<Self> {
        let (total, degree) =
            comm.broadcast(0, raw.as_ref().map(|raw| (raw.points.len(), raw.degree)));
        let whole = comm.on_root(|| numbered(raw.expect("rank 0 has the mesh"), periods))?;
        let linear_cells = (degree > 1).then(|| {
            let mut linear = whole.clone();
            linear.iter_mut().for_each(FieldMesh::subdivide);
            Share::new(comm, linear, total)
        });
        Ok(Self {
            comm,
            periods: periods.to_vec(),
            cells: Share::new(comm, whole, total),
            linear_cells,
        })
    }

    /// The density for the `background`, and false if the monitor finds nothing to refine.
    /// Collective.
    pub fn density(
        &self,
        given: &NodalValues,
        options: &MonitorOptions,
        background: &Mesh<D>,
    ) -> Result<(Field<D>, bool)> {
        let linear = self.linear_cells.as_ref().filter(|_| options.needs_linear_cells());
        let locator = self.locator(linear.unwrap_or(&self.cells), given);
        if options.monitor != Monitor::Auto {
            return Ok((Field::monitored(locator, given.columns(), options, background, 0)?, true));
        }
        let (mut end, of_points) = (0, precision(self.comm, &given.coordinates));
        let column = |&components: &usize| {
            end += components;
            let rows = given.values.chunks(given.columns());
            let own: Vec<f64> = rows.flat_map(|row| &row[end - components..end]).copied().collect();
            let precision = [precision(self.comm, &own), of_points];
            Column { components: end - components..end, precision, fingerprint: 0 }
        };
        let mut auto = AutoMonitor::new(*options, background, &self.periods);
        auto.add_located(locator, &given.components.iter().map(column).collect::<Vec<_>>())?;
        auto.finish()
    }

    /// `[cell, node, column]`: the values at the `moved` places of `mesh.points`. Collective.
    pub fn transfer(
        &self,
        given: &NodalValues,
        mesh: &Mesh<D>,
        moved: &[Point<D>],
        conservative: bool,
    ) -> Vec<f64> {
        let locator = self.locator(&self.cells, given);
        let (mut sums, mut masses) = (vec![Sum::default(); given.columns() + 1], Vec::new());
        let mut rules = FxHashMap::default();
        for block in locator.local().meshes() {
            for cell in &block.cells {
                let rule = rules
                    .entry(cell.shape)
                    .or_insert_with(|| Quadrature::new(cell.shape, mesh.degree, 0));
                let nodes = block.nodes_of(cell);
                masses.clear();
                rule.masses(
                    &nodes.iter().map(|&node| block.point(node)).collect::<Vec<_>>(),
                    &mut masses,
                );
                for (&node, mass) in nodes.iter().zip(&masses) {
                    let row = block.row(node).iter().chain([&1.0]);
                    sums.iter_mut().zip(row).for_each(|(sum, value)| sum.add(mass * value));
                }
            }
        }
        let mut integrals: Vec<f64> = sums.iter().map(|sum| sum.total).collect();
        self.comm.sum_each(&mut integrals);
        let volume = integrals.pop().expect("the integral of 1");
        let resolution = mesh.counts.cells() as usize * mesh.degree.pow(D as u32);
        let mut totals =
            Totals { components: given.components.clone(), integrals, volume, resolution };
        carry(&locator, &mut totals, mesh, moved, conservative).0
    }

    /// Collective.
    fn locator(&self, share: &Share<D>, given: &NodalValues) -> CellLocator<D> {
        let (components, mut blocks) = (given.columns(), share.blocks.clone());
        let mut coordinates = share.nodes.deal(&given.coordinates, D).into_iter();
        let mut values = share.nodes.deal(&given.values, components).into_iter();
        for block in &mut blocks {
            block.coordinates = coordinates.by_ref().take(block.ids.len() * D).collect();
            block.values = values.by_ref().take(block.ids.len() * components).collect();
            block.components = components;
        }

        CellLocator::of_share(self.comm, share.first, blocks, &self.periods)
    }
}

/// The whole mesh, with each node's number as its value.
fn numbered<const D: usize>(raw: RawMesh, periods: &[Point<D>]) -> Result<FieldMesh<D>> {
    // A point that no cell uses has no value, and must not stand for one at the same place.
    let mut points = vec![[f64::NAN; D]; raw.points.len()];
    for &node in raw.cells.iter().flat_map(|cell| &cell.nodes) {
        points[node as usize] = resize(raw.points[node as usize]);
    }
    let cells = raw.cells.into_iter().map(|cell| SourceCell {
        shape: cell.shape,
        degree: raw.degree,
        nodes: cell.nodes.into_vec(),
    });
    let values = (0..points.len()).map(|node| node as f64).collect();
    let (whole, _) = merge(
        Comm::alone(),
        &Source { points, cells: cells.collect(), arrays: Vec::new() },
        &[],
        periods,
    )?;
    Ok(FieldMesh { components: 1, values, ..whole })
}

impl<const D: usize> Share<D> {
    /// Rank 0 passes the result of [`numbered`], which has `total` nodes. Collective.
    fn new(comm: Comm, whole: Option<FieldMesh<D>>, total: usize) -> Self {
        let (first, mut blocks) = partition::distribute(comm, whole.unwrap_or_default());
        blocks.iter_mut().for_each(|block| block.coordinates = Vec::new());
        let numbers = blocks.iter_mut().flat_map(|block| std::mem::take(&mut block.values));
        let nodes = Slabs::new(comm, total as u64, numbers.map(|node| node as u64));
        Self { first, blocks, nodes }
    }
}
