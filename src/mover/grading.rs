//! The background's own grading: as a field that stays in place, and where a move has undone it.

use crate::element::Point;
use crate::element::point::centroid;
use crate::error::Result;
use crate::field::{Array, Field, Monitor, MonitorOptions, Source, SourceCell};
use crate::linear::nodal::scramble;
use crate::mesh::Mesh;

use crate::quality::Masses;
use rstar::{RTree, primitives::GeomWithData};

/// In cell widths.
const SMOOTHING: f64 = 1.0;

/// A cell counts as at most this much longer than high. The sizes across a wall layer change too
/// quickly to be a function of place.
const MOST_ASPECT: f64 = 10.0;

/// Sizes within this factor are uniform.
const UNIFORM: f64 = 1.02;

/// Cells this much larger than those that were there before are worth a warning.
const COARSER: f64 = 1.3;

/// So many of the cells where the density is high must be that much larger, and this fraction.
const FEWEST_COARSER: (usize, f64) = (5, 0.02);

/// Every rank gets about this many cells to compare, at the most.
const MOST_COMPARED: f64 = 20_000.0;

/// The logarithm of the smoothed size of the background's cells, plus a constant.
pub struct SizeField<const D: usize>(pub Field<D>);

impl<const D: usize> SizeField<D> {
    /// Nothing if the background is uniform. Collective.
    pub fn new(mesh: &Mesh<D>, periods: &[Point<D>]) -> Result<Option<Self>> {
        let log_size = |cell: usize| {
            mesh.rough_volume(cell).max(mesh.breadth(cell).powi(D as i32) / MOST_ASPECT).ln()
        };
        let [least, most] = mesh.comm.range((0..mesh.cells.len()).map(log_size));
        if most - least < UNIFORM.ln() {
            return Ok(None);
        }
        let cell = |index: usize| SourceCell {
            shape: mesh.cells[index].shape,
            degree: mesh.degree,
            nodes: mesh.span(index).map(|node| node as u32).collect(),
        };
        let cells = (0..mesh.cells.len()).map(cell).collect();
        let values = (0..mesh.cells.len()).map(|cell| 1.0 + log_size(cell) - least).collect();
        let arrays = vec![Array { name: "size".into(), components: 1, on_cells: true, values }];
        let source = Source { points: mesh.points.clone(), cells, arrays };
        let options = MonitorOptions {
            monitor: Monitor::Value,
            strength: 0.0,
            smoothing: Some(SMOOTHING),
            max_contrast: None,
        };
        Field::density(source, "size", &options, mesh, periods).map(|field| Some(Self(field)))
    }
}

/// Where the density is high and yet the cells at `points` are larger than the background's were
/// there, and by what factor. Collective.
pub fn coarsened_peak<const D: usize>(
    mesh: &Mesh<D>,
    points: &[Point<D>],
    [before, after]: [&Masses; 2],
) -> Option<(f64, Point<D>)> {
    let (comm, cells) = (mesh.comm, 0..mesh.cells.len());
    let mean = |masses: &Masses, cell: usize| masses.mass[cell] / masses.volume[cell];
    let [low, high] = comm.range(cells.clone().map(|cell| mean(before, cell)));
    if high < COARSER * low {
        return None;
    }
    let [old, new] = [(before, &mesh.points[..]), (after, points)].map(|(masses, points)| {
        let sample = |cell: usize| {
            let corners = &points[mesh.span(cell)][..mesh.cells[cell].shape.corner_count()];
            (centroid(corners), masses.volume[cell])
        };
        // The nearest centre says little in a stack of thin cells.
        let is_high = |&cell: &usize| {
            mean(masses, cell) > (low + high) / 2.0 && mesh.long_faces(cell).is_none()
        };
        let chance = MOST_COMPARED / comm.sum(cells.clone().filter(is_high).count()) as f64;
        let chosen =
            cells.clone().filter(is_high).filter(|&cell| scramble(mesh.cells[cell].id) < chance);
        let (centres, volumes): (Vec<Point<D>>, Vec<f64>) = chosen.map(sample).unzip();
        comm.all_gather(&centres).into_iter().zip(comm.all_gather(&volumes)).collect::<Vec<_>>()
    });
    let tree = RTree::bulk_load(
        old.into_iter().map(|(centre, volume)| GeomWithData::new(centre, volume)).collect(),
    );
    let growth = |&(centre, volume): &(Point<D>, f64)| {
        Some((volume / tree.nearest_neighbor(centre)?.data, centre))
    };
    let mut coarser: Vec<_> =
        new.iter().filter_map(growth).filter(|found| found.0 > COARSER).collect();
    coarser.sort_by(|a, b| a.0.total_cmp(&b.0));
    let enough = FEWEST_COARSER.0.max((FEWEST_COARSER.1 * new.len() as f64) as usize);
    (coarser.len() >= enough).then(|| coarser[coarser.len() / 2])
}
