//! One cell's nodes, and the derivatives of its energy as they are summed.

use super::distortion::Stretches;
use super::local::Local;
use super::mass::Integrator;
use super::{Cell, Problem, Sample};
use crate::element::tensor::{determinant, inverse};
use crate::element::{Matrix, Vector};

/// Scratch storage, and the derivatives of the last cell.
pub struct Workspace<const D: usize> {
    pub gradient: Vec<Vector<D>>,
    /// `[node, node]`, on and below the diagonal.
    pub hessian: Vec<Matrix<D>>,
    pub has_derivatives: bool,
    /// From the first node: in the background, and displacements.
    pub offsets: Vec<Vector<D>>,
    pub shifts: Vec<Vector<D>>,
    /// Of the moved first node.
    pub origin: Vector<D>,
    pub integrator: Integrator<D>,
    pub deformations: Vec<Deformation<D>>,
    /// One vector for each node.
    pub slopes: Vec<Vector<D>>,
}

pub struct Deformation<const D: usize> {
    /// The background's Jacobian.
    pub j0: Matrix<D>,
    pub f: Matrix<D>,
    pub stretches: Stretches<D>,
    pub log_det: f64,
}

#[inline(always)]
pub fn jacobian<const D: usize>(nodes: &[Vector<D>], slopes: &[Vector<D>]) -> Matrix<D> {
    let mut sum = Matrix::zeros();
    for (node, slope) in nodes.iter().zip(slopes) {
        sum += node * slope.transpose();
    }
    sum
}

impl<const D: usize> Workspace<D> {
    pub fn new() -> Self {
        let (gradient, hessian, offsets, shifts, deformations, slopes) = Default::default();
        let (origin, integrator) = (Vector::zeros(), Integrator::new());
        Self {
            gradient,
            hessian,
            has_derivatives: false,
            offsets,
            shifts,
            origin,
            integrator,
            deformations,
            slopes,
        }
    }

    pub fn load(
        &mut self,
        problem: &Problem<D>,
        cell: &Cell<D>,
        displacement: &[Vector<D>],
        wanted: bool,
    ) {
        let (first, n) = (cell.nodes.start, cell.nodes.len());
        let (home, shift) =
            (problem.background[first], problem.displacement_of(first, displacement));
        (self.origin, self.has_derivatives) = (home + shift, wanted);
        self.offsets.clear();
        self.offsets.extend(problem.background[cell.nodes.clone()].iter().map(|x| x - home));
        self.shifts.clear();
        self.shifts
            .extend(cell.nodes.clone().map(|k| problem.displacement_of(k, displacement) - shift));
        if wanted {
            self.gradient.clear();
            self.gradient.resize(n, Vector::zeros());
            self.hessian.clear();
            self.hessian.resize(n * n, Matrix::zeros());
        }
    }

    /// Adds a first and a second derivative by the function whose gradient is in `slopes`.
    #[inline(always)]
    pub fn add_along_slopes(&mut self, slope: f64, curvature: f64) {
        let n = self.slopes.len();
        for a in (0..n).filter(|_| self.has_derivatives) {
            self.gradient[a] += self.slopes[a] * slope;
            let scaled = self.slopes[a] * curvature;
            for (entry, other) in self.hessian[a * n..].iter_mut().zip(&self.slopes[..=a]) {
                *entry += scaled * other.transpose();
            }
        }
    }

    /// Returns `weight` times the squared distances of F from its mean, relative to that mean.
    #[inline(always)]
    pub fn add_bending(
        &mut self,
        samples: &[Sample<D>],
        deformations: &[Deformation<D>],
        weight: f64,
    ) -> f64 {
        let count = samples.len() as f64;
        let mean = deformations.iter().map(|at| at.f).sum::<Matrix<D>>() / count;
        let weight = weight / determinant(&mean).max(0.0).powf(2.0 / D as f64);
        let value =
            weight * deformations.iter().map(|at| (at.f - mean).norm_squared()).sum::<f64>();
        if !self.has_derivatives {
            return value;
        }
        let (n, used) = (self.offsets.len(), samples[0].slopes.len());
        let by_mean = inverse(&mean).transpose() * (-2.0 * value / (D as f64 * count));
        // The slopes at one sample, and then their sums over all.
        self.slopes.clear();
        self.slopes.resize(2 * used, Vector::zeros());
        let (slopes, sums) = self.slopes.split_at_mut(used);
        let mut couple = |slopes: &[Vector<D>], factor: f64| {
            for (a, slope) in slopes.iter().enumerate() {
                for (entry, other) in self.hessian[a * n..].iter_mut().zip(&slopes[..=a]) {
                    *entry += Matrix::identity() * (factor * slope.dot(other));
                }
            }
        };
        for (sample, at) in samples.iter().zip(deformations) {
            let (to_space, by_f) =
                (inverse(&at.j0).transpose(), (at.f - mean) * (2.0 * weight) + by_mean);
            for a in 0..used {
                slopes[a] = to_space * sample.slopes[a];
                sums[a] += slopes[a];
                self.gradient[a] += by_f * slopes[a];
            }
            couple(slopes, 2.0 * weight);
        }
        couple(sums, -2.0 * weight / count);
        value
    }

    /// Returns `weight` times the mean square of the nodes' displacements, in cell widths.
    pub fn add_tether(&mut self, first: Vector<D>, weight: f64) -> f64 {
        let (n, width) =
            (self.offsets.len(), self.offsets.iter().map(Vector::norm).fold(0.0, f64::max));
        let weight = weight / (n as f64 * width * width);
        for a in (0..n).filter(|_| self.has_derivatives) {
            self.gradient[a] += (first + self.shifts[a]) * (2.0 * weight);
            self.hessian[a * n + a] += Matrix::identity() * (2.0 * weight);
        }
        weight * self.shifts.iter().map(|shift| (first + shift).norm_squared()).sum::<f64>()
    }

    /// Takes derivatives by F to derivatives by the nodes.
    #[inline(always)]
    pub fn add_local(&mut self, local: &Local<D>, slopes: &[Vector<D>], j0: &Matrix<D>) {
        if !self.has_derivatives {
            return;
        }
        let (n, to_space) = (self.offsets.len(), inverse(j0).transpose());
        self.slopes.clear();
        self.slopes.extend(slopes.iter().map(|slope| to_space * slope));
        for (a, slope) in self.slopes.iter().enumerate() {
            self.gradient[a] += local.gradient * slope;
            let mut row = [Matrix::<D>::zeros(); D];
            for (r, s) in (0..D).flat_map(|r| (0..D).map(move |s| (r, s))) {
                row[s] += local.hessian[r][s] * slope[r];
            }
            for (entry, other) in self.hessian[a * n..].iter_mut().zip(&self.slopes[..=a]) {
                for s in 0..D {
                    *entry += row[s] * other[s];
                }
            }
        }
    }
}
