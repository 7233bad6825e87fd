//! The background's own grading: as a field that stays in place, and where a move has undone it.

use crate::element::Point;
use crate::element::plane::{minus, plus};
use crate::error::Result;
use crate::field::{Array, Field, Monitor, Recipe, Source, SourceCell};
use crate::mesh::Mesh;
use crate::parallel::Mail;
use crate::quality::Masses;

/// In cell widths.
const SMOOTHING: f64 = 1.0;

/// A cell counts as at most this much longer than high. The sizes across a wall layer change too
/// quickly to be a function of place.
const MOST_ASPECT: f64 = 10.0;

/// Sizes within this factor are uniform.
const UNIFORM: f64 = 1.02;

/// Cells this much larger than those that were there before are worth a warning.
const COARSER: f64 = 1.25;

/// Sizes are compared in boxes that hold about this many cells.
const CELLS_IN_BOX: f64 = 30.0;

/// The logarithm of the smoothed size of the background's cells, plus a constant.
pub struct SizeField(pub Field);

impl SizeField {
    /// Nothing if the background is uniform. Collective.
    pub fn new(mesh: &Mesh, periods: &[Point]) -> Result<Option<Self>> {
        let log_size = |cell: usize| {
            let chords = (0..mesh.cells[cell].shape.faces()).map(|face| mesh.chord(cell, face));
            mesh.rough_area(cell).max(chords.fold(0.0, f64::max).powi(2) / MOST_ASPECT).ln()
        };
        let [least, most] = mesh.comm.range((0..mesh.cells.len()).map(log_size));
        if most - least < UNIFORM.ln() {
            return Ok(None);
        }
        let record = |cell: usize| {
            (
                mesh.cells[cell].id,
                1.0 + log_size(cell) - least,
                mesh.points[mesh.span(cell)].to_vec(),
            )
        };
        let own = Mail::from([(0, (0..mesh.cells.len()).map(record).collect())]);
        let mut all: Vec<_> = mesh.comm.exchange_objects(own).into_values().flatten().collect();
        all.sort_unstable_by_key(|record| record.0);
        let (mut source, mut values) = (Source::default(), Vec::new());
        for (id, value, points) in all {
            let first = source.points.len() as u32;
            let nodes = (first..first + points.len() as u32).collect();
            source.cells.push(SourceCell {
                shape: mesh.counts.shape(id),
                degree: mesh.degree,
                nodes,
            });
            source.points.extend(points);
            values.push(value);
        }
        source.arrays.push(Array { name: "size".into(), components: 1, on_cells: true, values });
        let recipe = Recipe {
            monitor: Monitor::Value,
            strength: 0.0,
            smoothing: Some(SMOOTHING),
            max_contrast: None,
        };
        Field::density(mesh.comm.is_root().then_some(source), "size", &recipe, mesh, periods)
            .map(|field| Some(Self(field)))
    }
}

/// Where the density is high and yet the cells at `points` are larger than the background's were
/// there, and by what factor. Collective.
pub fn coarsened_peak(
    mesh: &Mesh,
    points: &[Point],
    [before, after]: [&Masses; 2],
) -> Option<(f64, Point)> {
    let (comm, cells) = (mesh.comm, 0..mesh.cells.len());
    let mean = |masses: &Masses, cell: usize| masses.mass[cell] / masses.area[cell];
    let [low, high] = comm.range(cells.clone().map(|cell| mean(before, cell)));
    if high < COARSER * low {
        return None;
    }
    let [old, new] = [(before, &mesh.points[..]), (after, points)].map(|(masses, points)| {
        let sample = |cell: usize| {
            let corners = &points[mesh.span(cell)][..mesh.cells[cell].shape.faces()];
            let centre =
                corners.iter().fold([0.0; 2], |sum, &x| plus(sum, 1.0 / corners.len() as f64, x));
            (centre, masses.area[cell].ln())
        };
        let is_high = |&cell: &usize| mean(masses, cell) > (low + high) / 2.0;
        cells.clone().filter(is_high).map(sample).collect::<Vec<_>>()
    });
    let [corner, far] = mesh.bounds_of(&old.iter().map(|sample| sample.0).collect::<Vec<_>>());
    let extent = minus(far, corner).map(|length| length.max(f64::MIN_POSITIVE));
    let side = (comm.sum(old.len()) as f64 / CELLS_IN_BOX).sqrt().clamp(2.0, 32.0) as usize;
    // `[box][before or after]`: the count, and the sums of log area, x and y.
    let mut boxes = vec![[[0.0; 4]; 2]; side * side];
    for (when, samples) in [old, new].into_iter().enumerate() {
        for ([x, y], log_area) in samples {
            let [i, j] = [0, 1].map(|d| {
                ((([x, y][d] - corner[d]) / extent[d] * side as f64) as usize).min(side - 1)
            });
            let sums = boxes[j * side + i][when].iter_mut();
            sums.zip([1.0, log_area, x, y]).for_each(|(sum, term)| *sum += term);
        }
    }
    comm.sum_each(boxes.as_flattened_mut().as_flattened_mut());
    let growth = |[old, new]: [[f64; 4]; 2]| {
        let factor = (new[1] / new[0] - old[1] / old[0]).exp();
        // Fewer cells must bear the sizes out.
        (new[0] >= 4.0 && new[0] < old[0] && factor > COARSER)
            .then(|| (factor, [new[2] / new[0], new[3] / new[0]]))
    };
    boxes.into_iter().filter_map(growth).max_by(|a, b| a.0.total_cmp(&b.0))
}
