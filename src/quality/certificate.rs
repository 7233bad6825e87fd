//! The validity certificate and the shape of each cell.

use super::bernstein::Bernstein;
use super::sampler::Sampler;
use crate::element::{LANES, Lanes, PerShape, Point, Shape, vectorized};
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
    /// The greatest singular value of the map from the background over the least, at any sample.
    pub stretch: f64,
    pub before: ShapeMeasures,
    pub after: ShapeMeasures,
}

#[derive(Clone, Copy, Default)]
pub struct ShapeMeasures {
    /// The least sampled det J over the greatest.
    pub scaled_jacobian: f64,
    /// The greatest ratio of the stretches that take a square, or an equilateral triangle, here.
    pub aspect_ratio: f64,
    /// How far the corner angles are from the ideal: 0 at best, 1 for a flat or a reversed corner.
    pub skew: f64,
    /// The same for the straight cell through the corners.
    pub straight_skew: f64,
}

/// The quality of each local cell when its nodes are at `points`.
pub fn assess(mesh: &Mesh, points: &[Point]) -> Vec<Quality> {
    assess_closely(mesh, points, f64::INFINITY)
}

/// The same, with more samples in the cells whose stretch is above `suspect`.
pub fn assess_closely(mesh: &Mesh, points: &[Point], suspect: f64) -> Vec<Quality> {
    let _timer = time("certify");
    let mut assessors = PerShape::of_dimension(2, |shape| Assessor::new(shape, mesh.degree));
    let mut qualities = Vec::with_capacity(mesh.cells.len());
    for (shape, cells) in mesh.batches(LANES) {
        assessors[shape].assess(mesh, points, &cells, suspect, &mut qualities);
    }
    qualities
}

struct Assessor {
    shape: Shape,
    bernstein: Bernstein,
    /// The moved cells and the background's, at the certificate's points.
    samplers: [Sampler; 2],
    /// The same at equally spaced points.
    lattice: [Sampler; 2],
    dets: Vec<[Lanes; 2]>,
}

impl Assessor {
    fn new(shape: Shape, degree: usize) -> Self {
        let det_degree = if shape == Shape::Quad { 2 * degree - 1 } else { 2 * degree - 2 };
        let bernstein = Bernstein::new(det_degree.max(1));
        let points = crate::element::product([&bernstein.line[..]; 2])
            .map(|at| shape.unfold(at))
            .collect::<Vec<_>>();
        let [samplers, lattice] = [&points, &shape.nodes(degree + 2)]
            .map(|points| [(); 2].map(|()| Sampler::new(shape, degree, points)));
        Self { shape, bernstein, samplers, lattice, dets: vec![Default::default(); points.len()] }
    }

    fn assess(
        &mut self,
        mesh: &Mesh,
        points: &[Point],
        cells: &Range<usize>,
        suspect: f64,
        into: &mut Vec<Quality>,
    ) {
        let stretch_at = |[moved, background]: &mut [Sampler; 2]| {
            moved.load(mesh, points, cells);
            background.load(mesh, &mesh.points, cells);
            stretch(moved, background)
        };
        let mut stretch = stretch_at(&mut self.samplers);
        if mesh.degree > 1 && stretch.0.iter().any(|&stretch| stretch > suspect) {
            stretch = stretch.max(stretch_at(&mut self.lattice));
        }
        let ([moved, background], mut least_ratio) = (&self.samplers, Lanes::splat(f64::INFINITY));
        vectorized!({
            for (k, dets) in self.dets.iter_mut().enumerate() {
                *dets = [moved.det[k], background.det[k]];
                least_ratio = least_ratio.min(moved.det[k] / background.det[k]);
            }
        });
        let bound = self.bernstein.convert(&mut self.dets);
        let [after, before] = self.samplers.each_ref().map(|sampler| self.measure_shapes(sampler));
        into.extend((0..cells.len()).map(|lane| Quality {
            min_jacobian: match bound[lane] >= SHARPNESS * least_ratio[lane] {
                true => bound[lane],
                false => self.bernstein.sharpen(&self.dets, lane, SHARPNESS),
            },
            stretch: stretch[lane],
            before: before[lane],
            after: after[lane],
        }));
    }

    fn measure_shapes(&self, sampler: &Sampler) -> [ShapeMeasures; LANES] {
        let (side, faces) = (self.bernstein.line.len(), self.shape.face_count());
        let corner_samples = [0, side - 1, side * side - 1, side * (side - 1)];
        let (scaled, aspect, cosines) = vectorized!({
            let (mut least, mut greatest, mut distortion) =
                (Lanes::splat(f64::INFINITY), Lanes::ZERO, Lanes::ZERO);
            for (&[a, b], &det) in sampler.tangents.iter().zip(&sampler.det) {
                (least, greatest) = (least.min(det), greatest.max(det));
                let mut half_norm = (dot(a, a) + dot(b, b)) * 0.5;
                if self.shape == Shape::Triangle {
                    half_norm = (half_norm * 2.0 - dot(a, b)) / 3f64.sqrt();
                }
                distortion = distortion.max(half_norm / det);
            }
            // Of the narrowest and the widest corner: between tangents, and between chords.
            let mut cosines = [[Lanes::splat(-1.0), Lanes::splat(1.0)]; 2];
            for corner in 0..faces {
                let ([a, b], previous) =
                    (sampler.tangents[corner_samples[corner]], (corner + faces - 1) % faces);
                let mut edges = [[[Lanes::ZERO; 2]; 2]; 2];
                for (k, face) in [corner, previous].into_iter().enumerate() {
                    let [s, t] = self.shape.face_direction(face);
                    let (from, to) = (sampler.offsets[face], sampler.offsets[(face + 1) % faces]);
                    edges[0][k] = [a[0] * s + b[0] * t, a[1] * s + b[1] * t];
                    edges[1][k] = [to[0] - from[0], to[1] - from[1]];
                }
                for ([narrowest, widest], [u, v]) in cosines.iter_mut().zip(edges) {
                    let (cosine, turn) = (
                        -dot(u, v) / (dot(u, u).sqrt() * dot(v, v).sqrt()),
                        v[0] * u[1] - v[1] * u[0],
                    );
                    let cosine = Lanes::from_fn(|l| {
                        if turn[l] > 0.0 { cosine[l].clamp(-ALMOST_ONE, ALMOST_ONE) } else { -1.0 }
                    });
                    (*narrowest, *widest) = (narrowest.max(cosine), widest.min(cosine));
                }
            }
            (least / greatest, singular_ratio(distortion), cosines)
        });
        let ideal = PI - 2.0 * PI / faces as f64;
        std::array::from_fn(|lane| {
            let [skew, straight_skew] = cosines.map(|[narrowest, widest]| {
                (1.0 - narrowest[lane].acos() / ideal)
                    .max((widest[lane].acos() - ideal) / (PI - ideal))
            });
            ShapeMeasures {
                scaled_jacobian: scaled[lane],
                aspect_ratio: aspect[lane],
                skew,
                straight_skew,
            }
        })
    }
}

/// Keeps the skew of a valid corner below 1, however thin its cell.
const ALMOST_ONE: f64 = 1.0 - f64::EPSILON;

#[inline(always)]
fn dot(a: [Lanes; 2], b: [Lanes; 2]) -> Lanes {
    a[0] * b[0] + a[1] * b[1]
}

/// Of the singular values of a matrix, from half its squared norm over its determinant.
#[inline(always)]
fn singular_ratio(distortion: Lanes) -> Lanes {
    distortion + (distortion * distortion - 1.0).max(Lanes::ZERO).sqrt()
}

fn stretch(moved: &Sampler, background: &Sampler) -> Lanes {
    vectorized!({
        let mut distortion = Lanes::splat(1.0);
        for (k, (&[a, b], &[p, q])) in moved.tangents.iter().zip(&background.tangents).enumerate() {
            // The columns of F, times the background's det J.
            let first = [a[0] * q[1] - b[0] * p[1], a[1] * q[1] - b[1] * p[1]];
            let second = [b[0] * p[0] - a[0] * q[0], b[1] * p[0] - a[1] * q[0]];
            let half_norm = (dot(first, first) + dot(second, second)) * 0.5;
            distortion = distortion.max(half_norm / (moved.det[k] * background.det[k]));
        }
        singular_ratio(distortion)
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mesh::{BoundaryOptions, Grid};
    use crate::parallel::Comm;

    /// Cubic cells with det J = (x - 0.44)² + depth, which no sample point comes near.
    fn pinched(shape: Shape, depth: f64) -> Vec<Quality> {
        let options = BoundaryOptions { corner_angle: 0.7, ..Default::default() };
        let grid =
            Grid::new(Comm::alone(), (Box::new(|_| ()), 1), [1, 1], shape, &options).unwrap();
        let mesh = grid.mesh(&grid.finest(), 3);
        let pinch = |&[x, y]: &Point| [(x - 0.44).powi(3) / 3.0 + depth * x, y];
        assess(&mesh, &mesh.points.iter().map(pinch).collect::<Vec<_>>())
    }

    #[test]
    fn a_cell_that_is_negative_only_between_samples_is_caught() {
        for quality in
            [Shape::Triangle, Shape::Quad].into_iter().flat_map(|shape| pinched(shape, -1e-5))
        {
            assert!(quality.after.scaled_jacobian > 0.0 && quality.min_jacobian <= -1e-5);
        }
    }

    #[test]
    fn the_bound_on_a_valid_cell_is_sharp() {
        for quality in
            [Shape::Triangle, Shape::Quad].into_iter().flat_map(|shape| pinched(shape, 1e-3))
        {
            assert!((0.79e-3..=1e-3).contains(&quality.min_jacobian), "{}", quality.min_jacobian);
        }
    }
}
