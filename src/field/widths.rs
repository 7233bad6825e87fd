//! The size of the background mesh's cells, as seen from the field's points.
//!
//! Each cell speaks for an ellipse around it, with a weight that falls to zero at the rim. Unlike
//! the width of the nearest cell, that is continuous, so round-off cannot tip it.

use super::atlas::Atlas;
use super::{cross, dot, length, minus, plus, polygon_area};
use crate::element::{Point, Shape};
use crate::mesh::Mesh;
use crate::parallel::Mail;
use bytemuck::{Pod, Zeroable};

/// The weight of the whole mesh's mean width, which holds where no cell is near.
const FAR_WEIGHT: f64 = 1e-6;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Sample {
    tile: usize,
    centre: Point,
    /// The xx, xy and yy entries of the quadratic form that is one on the ellipse.
    form: [f64; 3],
    log_width: f64,
    stretch: Point,
}

#[derive(Clone, Copy)]
pub struct CellSize {
    /// The side of a square of the same area.
    pub width: f64,
    /// The length along the long axis, over the width.
    elongation: f64,
    axis: Point,
    /// Near 1 on the background mesh, and 0 away from it.
    pub cover: f64,
}

impl CellSize {
    pub fn longest(&self) -> f64 {
        self.width * self.elongation
    }

    pub fn along(&self, direction: Point) -> f64 {
        let [along, across] = [dot(self.axis, direction), cross(self.axis, direction)];
        self.width * length(direction) / length([along / self.elongation, across * self.elongation])
    }
}

/// One size for each point of each tile of this rank's share. Collective.
pub fn background_sizes(atlas: &Atlas, mesh: &Mesh) -> Vec<CellSize> {
    let (mut outgoing, mut total) = (Mail::<Sample>::new(), 0.0);
    for (index, cell) in mesh.cells.iter().enumerate() {
        let nodes = &mesh.points[mesh.span(index)];
        // Two triangles make up a square of the grid.
        let pair = if cell.shape == Shape::Triangle { 2.0 } else { 1.0 };
        let log_width = (pair * polygon_area(&nodes[..cell.shape.face_count()])).ln() / 2.0;
        let (centre, form, half) = ellipse(nodes);
        let stretch = stretch(&nodes[..cell.shape.face_count()]);
        for tile in atlas.tiles_meeting([minus(centre, half), plus(centre, half)]) {
            let sample = Sample { tile, centre, form, log_width, stretch };
            outgoing.entry(atlas.home(tile)).or_default().push(sample);
        }
        total += log_width;
    }
    let mean = mesh.comm.sum(total) / mesh.counts.cells() as f64;
    let mut samples = vec![Vec::new(); atlas.share().len()];
    for sample in mesh.comm.exchange(outgoing).into_values().flatten() {
        samples[sample.tile - atlas.share().start].push(sample);
    }
    let mut sizes = Vec::new();
    for (patch, samples) in atlas.reader().patches().zip(samples) {
        sizes.extend(patch.points.iter().map(|&point| {
            let (mut sum, mut stretch, mut weights) = (0.0, [0.0; 2], FAR_WEIGHT);
            for sample in &samples {
                let weight = (1.0 - quadratic(sample.form, minus(point, sample.centre))).max(0.0);
                sum += weight * (sample.log_width - mean);
                stretch = plus(stretch, sample.stretch.map(|x| weight * x));
                weights += weight;
            }
            let (sine, cosine) = (stretch[1].atan2(stretch[0]) / 2.0).sin_cos();
            CellSize {
                width: (mean + sum / weights).exp(),
                elongation: (length(stretch) / weights).exp(),
                axis: [cosine, sine],
                cover: (weights - FAR_WEIGHT).min(1.0),
            }
        }));
    }
    sizes
}

/// The logarithm of a cell's elongation, turned by twice the angle of its long axis. In this form
/// the stretches of neighbours can be averaged.
fn stretch(corners: &[Point]) -> Point {
    let edges = || (0..corners.len()).map(|k| minus(corners[(k + 1) % corners.len()], corners[k]));
    let [xx, xy, yy]: [f64; 3] =
        [(0, 0), (0, 1), (1, 1)].map(|(i, j)| edges().map(|edge| edge[i] * edge[j]).sum());
    // Unlike xx yy - xy², this keeps its digits on a thin cell.
    let determinant = edges().flat_map(|a| edges().map(move |b| cross(a, b).powi(2) / 2.0));
    let turned = [(xx - yy) / 2.0, xy];
    let greater = (xx + yy) / 2.0 + length(turned);
    let size = (greater / determinant.sum::<f64>().sqrt()).ln() / 2.0;
    turned.map(|x| x / length(turned).max(f64::MIN_POSITIVE) * size)
}

/// The centre, form and half extents of an ellipse of the nodes' shape, with room to spare.
fn ellipse(nodes: &[Point]) -> (Point, [f64; 3], Point) {
    let sum = nodes.iter().fold([0.0; 2], |sum, &node| plus(sum, minus(node, nodes[0])));
    let centre = plus(nodes[0], sum.map(|x| x / nodes.len() as f64));
    let offsets = || nodes.iter().map(|&node| minus(node, centre));
    let [xx, xy, yy] = [(0, 0), (0, 1), (1, 1)].map(|(i, j)| offsets().map(|d| d[i] * d[j]).sum());
    let form: [f64; 3] = [yy, -xy, xx];
    let rim = 2.0 * offsets().map(|offset| quadratic(form, offset)).fold(0.0, f64::max);
    let half = [xx, yy].map(|moment| (moment * rim / (xx * yy - xy * xy)).sqrt());
    (centre, form.map(|entry| entry / rim), half)
}

fn quadratic([xx, xy, yy]: [f64; 3], [x, y]: Point) -> f64 {
    xx * x * x + 2.0 * xy * x * y + yy * y * y
}
