//! The validity certificate and the shape of each cell.

use super::bernstein::Bernstein;
use super::sampler::Sampler;
use crate::element::{LANES, Lanes, PerShape, Point, Rule, Shape, vectorized};
use crate::mesh::Mesh;
use crate::stopwatch::time;
use std::f64::consts::PI;
use std::ops::Range;

/// A bound is sharpened until it is this fraction of a value that the cell really takes.
const SHARPNESS: f64 = 0.8;

#[derive(Clone, Copy)]
pub struct Quality {
    /// A proven lower bound on det J over the background's det J. Positive means valid.
    pub min_jacobian: f64,
    /// The least sampled det J over the greatest.
    pub scaled_jacobian: f64,
    /// The greatest ratio of the stretches that take a square, or an equilateral triangle, here.
    pub aspect_ratio: f64,
    /// How far the corner angles are from the ideal: 0 at best, 1 for a flat corner.
    pub skew: f64,
}

/// The quality of each local cell when its nodes are at `points`.
pub fn assess(mesh: &Mesh, points: &[Point]) -> Vec<Quality> {
    let _timer = time("certify");
    let mut assessors = PerShape::new(|shape| Assessor::new(shape, mesh.degree));
    let mut qualities = Vec::with_capacity(mesh.cells.len());
    for (shape, cells) in mesh.batches(LANES) {
        assessors[shape].assess(mesh, points, &cells, &mut qualities);
    }
    qualities
}

struct Assessor {
    shape: Shape,
    bernstein: Bernstein,
    moved: Sampler,
    background: Sampler,
    dets: Vec<[Lanes; 2]>,
}

impl Assessor {
    fn new(shape: Shape, degree: usize) -> Self {
        let det_degree = if shape == Shape::Quad { 2 * degree - 1 } else { 2 * degree - 2 };
        let bernstein = Bernstein::new(det_degree.max(1));
        let points = Rule::tensor(shape, &bernstein.line, &bernstein.line).points;
        let [moved, background] = [(); 2].map(|()| Sampler::new(shape, degree, &points));
        Self { shape, bernstein, moved, background, dets: vec![Default::default(); points.len()] }
    }

    fn assess(
        &mut self,
        mesh: &Mesh,
        points: &[Point],
        cells: &Range<usize>,
        into: &mut Vec<Quality>,
    ) {
        self.moved.load(mesh, points, cells);
        self.background.load(mesh, &mesh.points, cells);
        let [mut least, mut least_ratio] = [Lanes::splat(f64::INFINITY); 2];
        let [mut greatest, mut distortion] = [Lanes::ZERO; 2];
        let triangle = self.shape == Shape::Triangle;
        vectorized!({
            for (k, &[a, b]) in self.moved.tangents.iter().enumerate() {
                let det = self.moved.det[k];
                self.dets[k] = [det, self.background.det[k]];
                (least, greatest) = (least.min(det), greatest.max(det));
                least_ratio = least_ratio.min(det / self.background.det[k]);
                let mut half_norm = (a[0] * a[0] + a[1] * a[1] + b[0] * b[0] + b[1] * b[1]) * 0.5;
                if triangle {
                    half_norm = (half_norm * 2.0 - a[0] * b[0] - a[1] * b[1]) / 3f64.sqrt();
                }
                distortion = distortion.max(half_norm / det);
            }
        });
        let (bound, [narrowest, widest]) =
            (self.bernstein.convert(&mut self.dets), self.corner_cosines());
        let ideal = PI - 2.0 * PI / self.shape.faces() as f64;
        into.extend((0..cells.len()).map(|lane| {
            Quality {
                min_jacobian: match bound[lane] >= SHARPNESS * least_ratio[lane] {
                    true => bound[lane],
                    false => self.bernstein.sharpen(&self.dets, lane, SHARPNESS),
                },
                scaled_jacobian: least[lane] / greatest[lane],
                aspect_ratio: distortion[lane] + (distortion[lane].powi(2) - 1.0).max(0.0).sqrt(),
                skew: (1.0 - narrowest[lane].acos() / ideal)
                    .max((widest[lane].acos() - ideal) / (PI - ideal)),
            }
        }));
    }

    /// The cosines of the narrowest and the widest corner.
    fn corner_cosines(&self) -> [Lanes; 2] {
        let (side, faces) = (self.bernstein.line.len(), self.shape.faces());
        let samples = [0, side - 1, side * side - 1, side * (side - 1)];
        vectorized!({
            let mut extremes = [Lanes::splat(-1.0), Lanes::splat(1.0)];
            for corner in 0..faces {
                let [a, b] = self.moved.tangents[samples[corner]];
                let mut edges = [[Lanes::ZERO; 2]; 2];
                for (edge, face) in edges.iter_mut().zip([corner, (corner + faces - 1) % faces]) {
                    let [s, t] = self.shape.face_direction(face);
                    *edge = [a[0] * s + b[0] * t, a[1] * s + b[1] * t];
                }
                let [u, v] = edges;
                let lengths =
                    (u[0] * u[0] + u[1] * u[1]).sqrt() * (v[0] * v[0] + v[1] * v[1]).sqrt();
                let cosine = -(u[0] * v[0] + u[1] * v[1]) / lengths;
                extremes = [extremes[0].max(cosine), extremes[1].min(cosine)];
            }
            [extremes[0].min(Lanes::splat(1.0)), extremes[1].max(Lanes::splat(-1.0))]
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::{BoundaryOptions, Grid};
    use crate::parallel::Comm;

    /// Cubic cells with det J = (x - 0.44)² + depth, which no sample point comes near.
    fn pinched(shape: Shape, depth: f64) -> Vec<Quality> {
        let options = BoundaryOptions { corner_angle: 0.7, periodic: &[], fixed: Vec::new() };
        let grid = Grid::new(Comm::alone(), Box::new(|_| ()), [1, 1], shape, &options).unwrap();
        let mesh = grid.mesh(&grid.finest(), 3);
        let pinch = |&[x, y]: &Point| [(x - 0.44).powi(3) / 3.0 + depth * x, y];
        assess(&mesh, &mesh.points.iter().map(pinch).collect::<Vec<_>>())
    }

    #[test]
    fn a_cell_that_is_negative_only_between_samples_is_caught() {
        for quality in Shape::ALL.into_iter().flat_map(|shape| pinched(shape, -1e-5)) {
            assert!(quality.scaled_jacobian > 0.0 && quality.min_jacobian <= -1e-5);
        }
    }

    #[test]
    fn the_bound_on_a_valid_cell_is_sharp() {
        for quality in Shape::ALL.into_iter().flat_map(|shape| pinched(shape, 1e-3)) {
            assert!((0.79e-3..=1e-3).contains(&quality.min_jacobian), "{}", quality.min_jacobian);
        }
    }
}
