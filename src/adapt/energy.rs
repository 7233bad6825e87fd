//! What the repair minimises on one cell: the error in its mass, plus a little of a distortion
//! that grows without bound as det J falls to zero.
//!
//! To start from tangled cells, det J is smoothed into a positive function, as in Garanzha and
//! others, *Foldover-free maps in 50 lines of code*.

use super::conform::SERENDIPITY;
use super::fidelity::Probe;
use super::mass::mass_rule;
use super::patch::PatchCell;
use super::transport::Weakened;
use crate::element::{Lagrange, Point, Shape};

use faer::Mat;
use nalgebra::{Matrix2, Matrix4, Vector4};

/// The weight of distortion against the squared error in mass.
const DISTORTION: f64 = 2e-3;

/// The part of the distortion that resists a change of size, not of shape.
const SIZE_PART: f64 = 0.2;

/// A face pays for straying from its wall beyond this part of what is allowed, with this weight.
const FREE_STRAY: f64 = 0.85;
const STRAY: f64 = 2.0;

/// The basis at the points where a cell is looked at, `[point, node]`.
pub struct Tables {
    /// For the distortion. These points include the cell's rim, where it tangles first.
    slopes: [Mat<f64>; 2],
    mass_values: Mat<f64>,
    mass_slopes: [Mat<f64>; 2],
    mass_weights: Vec<f64>,
    distortion_weight: f64,
}

impl Tables {
    /// With each `setback` the cells are sampled more finely, and their shape counts for more.
    pub fn new(shape: Shape, degree: usize, serendipity: bool, setbacks: usize) -> Self {
        let (basis, rule) = (Lagrange::new(shape, degree), mass_rule(shape, degree));
        let samples = shape.nodes(if degree == 1 { 1 } else { 2 * degree + setbacks.min(3) });
        let fold = |table: Mat<f64>| match serendipity && shape == Shape::Quad {
            true => Mat::from_fn(table.nrows(), 8, |k, a| {
                table[(k, a)] + SERENDIPITY[a / 4] * table[(k, 8)]
            }),
            false => table,
        };
        Self {
            slopes: basis.gradients(&samples).map(fold),
            mass_values: fold(basis.values(&rule.points)),
            mass_slopes: basis.gradients(&rule.points).map(fold),
            mass_weights: rule.weights,
            distortion_weight: DISTORTION * 5f64.powi(setbacks as i32) / samples.len() as f64,
        }
    }

    pub fn node_count(&self) -> usize {
        self.mass_values.ncols()
    }
}

/// By the coordinates of the nodes: all x, then all y. The Hessian is made positive.
pub struct Derivatives {
    pub gradient: Vec<f64>,
    pub hessian: Mat<f64>,
}

pub struct CellEnergy<'a> {
    tables: &'a Tables,
    /// At each sample, from a cell of the background's shape and the wanted size to the reference.
    from_target: Vec<Matrix2<f64>>,
    area: f64,
    probes: Vec<Probe>,
}

/// The Jacobian at each point of a table, `[coordinate, reference direction]`.
fn jacobians(
    slopes: &[Mat<f64>; 2],
    offsets: &Mat<f64>,
) -> impl Iterator<Item = Matrix2<f64>> + use<> {
    let [a, b] = slopes.each_ref().map(|table| table * offsets);
    (0..a.nrows()).map(move |k| Matrix2::new(a[(k, 0)], b[(k, 0)], a[(k, 1)], b[(k, 1)]))
}

/// A positive stand-in for a determinant, which it approaches as `smoothing` falls; and its slope.
pub fn positive(det: f64, smoothing: f64) -> (f64, f64) {
    let root = det.hypot(smoothing);
    let value =
        if det > 0.0 { (det + root) / 2.0 } else { smoothing * smoothing / (2.0 * (root - det)) };
    (value, value / root)
}

impl<'a> CellEnergy<'a> {
    pub fn new(tables: &'a Tables, of: &PatchCell, density: &Weakened) -> Self {
        let PatchCell { background, moved, .. } = of;
        let probes = Probe::of_cell(density.of, &of.cell, background);
        let mut cell = Self { tables, from_target: Vec::new(), area: 0.0, probes };
        let offsets = cell.offsets(background);
        let dets = jacobians(&tables.mass_slopes, &offsets).map(|jacobian| jacobian.determinant());
        cell.area = dets.zip(&tables.mass_weights).map(|(det, weight)| det * weight).sum();
        let rho = cell.density(moved, density, None);
        let shrink = (rho.iter().sum::<f64>() / rho.len() as f64).sqrt();
        let inverse = |jacobian: Matrix2<f64>| jacobian.try_inverse().unwrap_or_default() * shrink;
        cell.from_target = jacobians(&tables.slopes, &offsets).map(inverse).collect();
        cell
    }

    fn offsets(&self, nodes: &[Point]) -> Mat<f64> {
        Mat::from_fn(self.tables.node_count(), 2, |node, d| nodes[node][d] - nodes[0][d])
    }

    fn density(
        &self,
        nodes: &[Point],
        density: &Weakened,
        gradient: Option<[&mut [f64]; 2]>,
    ) -> Vec<f64> {
        let mut at = &self.tables.mass_values * self.offsets(nodes);
        (0..2).for_each(|d| at.col_mut(d).iter_mut().for_each(|x| *x += nodes[0][d]));
        let mut rho = vec![0.0; at.nrows()];
        density.relative(1.0, [at.col_as_slice(0), at.col_as_slice(1)], &mut rho, gradient);
        rho
    }

    /// The energy, and the least sampled det J over the wanted one.
    pub fn value(&self, nodes: &[Point], density: &Weakened, smoothing: f64) -> (f64, f64) {
        let (tables, offsets) = (self.tables, self.offsets(nodes));
        let dets = jacobians(&tables.mass_slopes, &offsets).map(|jacobian| jacobian.determinant());
        let terms = dets.zip(self.density(nodes, density, None)).zip(&tables.mass_weights);
        let mass = terms.map(|((det, rho), weight)| det * rho * weight).sum::<f64>() / self.area;
        let (mut distortion, mut least) = (0.0, f64::INFINITY);
        for (jacobian, from_target) in jacobians(&tables.slopes, &offsets).zip(&self.from_target) {
            let f = jacobian * from_target;
            least = least.min(f.determinant());
            distortion += numerator(&f) / positive(f.determinant(), smoothing).0;
        }
        let strays: f64 = self.strays(nodes, density).map(|(_, excess, _)| excess * excess).sum();
        (((mass - 1.0).powi(2) + strays) / 2.0 + tables.distortion_weight * distortion, least)
    }

    /// Each probe that is too far from its wall, by how much, and the gradient of that.
    fn strays(
        &self,
        nodes: &[Point],
        density: &Weakened,
    ) -> impl Iterator<Item = (&Probe, f64, Point)> {
        self.probes.iter().filter_map(|probe| {
            let (stray, slope) = probe.stray(density.of.boundary, nodes);
            (stray > FREE_STRAY)
                .then(|| (probe, STRAY * (stray - FREE_STRAY), slope.map(|s| STRAY * s)))
        })
    }

    pub fn derivatives(&self, nodes: &[Point], density: &Weakened, smoothing: f64) -> Derivatives {
        let (tables, offsets) = (self.tables, self.offsets(nodes));
        let (n, samples) = (tables.node_count(), self.from_target.len());
        let (mass, by_nodes) = self.mass_and_gradient(nodes, density);
        let mut gradient: Vec<f64> = by_nodes.iter().map(|slope| (mass - 1.0) * slope).collect();
        let mut hessian = Mat::from_fn(2 * n, 2 * n, |i, j| by_nodes[i] * by_nodes[j]);

        for (probe, excess, slope) in self.strays(nodes, density) {
            let entries = || {
                (0..2).flat_map(|c| {
                    probe.terms.iter().map(move |&(a, weight)| (c * n + a, weight * slope[c]))
                })
            };
            for (i, entry) in entries() {
                gradient[i] += excess * entry;
                entries().for_each(|(j, other)| hessian[(i, j)] += entry * other);
            }
        }

        // Row 2k + d is the derivative of column d of F at sample k by a node's coordinate.
        let by_node = Mat::from_fn(2 * samples, n, |row, a| {
            let (k, d) = (row / 2, row % 2);
            (0..2).map(|r| tables.slopes[r][(k, a)] * self.from_target[k][(r, d)]).sum::<f64>()
        });
        let fs =
            jacobians(&tables.slopes, &offsets).zip(&self.from_target).map(|(j, from)| j * from);
        let (slopes, curvatures): (Vec<_>, Vec<_>) =
            fs.map(|f| distortion_derivatives(&f, smoothing)).unzip();
        for c in 0..2 {
            for a in 0..n {
                let terms = by_node.col_as_slice(a).iter().enumerate();
                let sum: f64 =
                    terms.map(|(row, entry)| slopes[row / 2][2 * c + row % 2] * entry).sum();
                gradient[c * n + a] += tables.distortion_weight * sum;
            }
        }
        for c in 0..2 {
            let weighted = Mat::from_fn(2 * samples, 2 * n, |row, column| {
                let (k, e, b) = (row / 2, column / n, column % n);
                let term = |g: usize| {
                    curvatures[k][(2 * c + row % 2, 2 * e + g)] * by_node[(2 * k + g, b)]
                };
                tables.distortion_weight * (term(0) + term(1))
            });
            let mut rows = hessian.subrows_mut(c * n, n);
            rows += by_node.transpose() * weighted;
        }
        Derivatives { gradient, hessian }
    }

    /// The cell's mass over its due.
    fn mass_and_gradient(&self, nodes: &[Point], density: &Weakened) -> (f64, Vec<f64>) {
        let Tables { mass_values, mass_slopes, mass_weights, .. } = self.tables;
        let n = self.tables.node_count();
        let [mut along_x, mut along_y] = [(); 2].map(|()| vec![0.0; mass_weights.len()]);
        let rho = self.density(nodes, density, Some([&mut along_x, &mut along_y]));
        let (mut mass, mut gradient) = (0.0, vec![0.0; 2 * n]);
        for (k, j) in jacobians(mass_slopes, &self.offsets(nodes)).enumerate() {
            let (weight, det) = (mass_weights[k] / self.area, j.determinant());
            mass += weight * det * rho[k];
            for a in 0..n {
                let (value, s, t) =
                    (mass_values[(k, a)], mass_slopes[0][(k, a)], mass_slopes[1][(k, a)]);
                gradient[a] +=
                    weight * (det * along_x[k] * value + rho[k] * (j.m22 * s - j.m21 * t));
                gradient[n + a] +=
                    weight * (det * along_y[k] * value + rho[k] * (j.m11 * t - j.m12 * s));
            }
        }
        (mass, gradient)
    }
}

/// Over det F this is at least 1, and 1 for a rotation.
fn numerator(f: &Matrix2<f64>) -> f64 {
    ((1.0 - SIZE_PART) * f.norm_squared() + SIZE_PART * (f.determinant().powi(2) + 1.0)) / 2.0
}

/// By the entries of F, row by row. The distortion is convex in F and det F taken as independent,
/// so leaving out the curvature of det F leaves a positive Hessian.
fn distortion_derivatives(f: &Matrix2<f64>, smoothing: f64) -> (Vector4<f64>, Matrix4<f64>) {
    let (entries, cofactors) =
        (Vector4::new(f.m11, f.m12, f.m21, f.m22), Vector4::new(f.m22, -f.m21, -f.m12, f.m11));
    let (det, above, shape) = (f.determinant(), numerator(f), 1.0 - SIZE_PART);
    let (below, slope) = positive(det, smoothing);
    let rate = slope / below;
    let by_det = SIZE_PART * det - above * rate;
    let by_det_twice = SIZE_PART * (1.0 - 2.0 * det * rate) + 2.0 * above * rate * rate;
    let mixed = entries * cofactors.transpose() * (shape * rate);
    let hessian = Matrix4::identity() * shape - mixed - mixed.transpose()
        + cofactors * cofactors.transpose() * by_det_twice;
    ((entries * shape + cofactors * by_det) / below, hessian / below)
}
