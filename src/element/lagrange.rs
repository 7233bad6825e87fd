//! The Lagrange basis on equally spaced nodes, which Gmsh and VTK use for curved cells.

use super::plane::{minus, plus};
use super::{Point, Shape};
use faer::Mat;

/// Room for the degrees of a mesh, of a field, and of a post-processed solution.
const MAX_FACTORS: usize = 11;

#[derive(Clone)]
pub struct Lagrange {
    pub shape: Shape,
    pub degree: usize,
    lattice: Vec<[usize; 2]>,
}

impl Lagrange {
    /// `degree` is from 1 to 10.
    pub fn new(shape: Shape, degree: usize) -> Self {
        assert!((1..MAX_FACTORS).contains(&degree));
        Self { shape, degree, lattice: shape.lattice(degree) }
    }

    pub fn count(&self) -> usize {
        self.lattice.len()
    }

    /// Calls `visit(node, value, gradient)` for every basis function at a reference point.
    #[inline]
    pub fn each(&self, [x, y]: Point, mut visit: impl FnMut(usize, f64, Point)) {
        let p = self.degree;
        let product = |a: Point, b: Point| [a[0] * b[0], a[1] * b[0] - a[0] * b[1]];
        let (along_x, along_y) = (self.factors(x), self.factors(y));
        match self.shape {
            Shape::Triangle => {
                let rest = self.factors(1.0 - x - y);
                for (node, &[i, j]) in self.lattice.iter().enumerate() {
                    let (a, b, c) = (along_x[i], along_y[j], rest[p - i - j]);
                    let (ac, bc) = (product(a, c), product(b, c));
                    visit(node, ac[0] * b[0], [ac[1] * b[0], bc[1] * a[0]]);
                }
            }
            Shape::Quad => {
                let (rest_x, rest_y) = (self.factors(1.0 - x), self.factors(1.0 - y));
                for (node, &[i, j]) in self.lattice.iter().enumerate() {
                    let a = product(along_x[i], rest_x[p - i]);
                    let b = product(along_y[j], rest_y[p - j]);
                    visit(node, a[0] * b[0], [a[1] * b[0], a[0] * b[1]]);
                }
            }
        }
    }

    /// Silvester's polynomials of a barycentric coordinate, with their slopes.
    #[inline]
    fn factors(&self, coordinate: f64) -> [Point; MAX_FACTORS] {
        let p = self.degree as f64;
        let mut factors = [[1.0, 0.0]; MAX_FACTORS];
        for k in 1..=self.degree {
            let ([value, slope], scale) = (factors[k - 1], 1.0 / k as f64);
            let linear = (p * coordinate - (k - 1) as f64) * scale;
            factors[k] = [value * linear, slope * linear + value * p * scale];
        }
        factors
    }

    /// The image of a reference point in the cell with these `nodes`, and `jacobian[i][r]`,
    /// the derivative of coordinate `i` along reference direction `r`.
    pub fn map(&self, nodes: &[Point], at: Point) -> (Point, [Point; 2]) {
        // Working from the first node keeps the digits of a small cell far from the origin.
        let origin = nodes[0];
        let (mut offset, mut jacobian) = ([0.0; 2], [[0.0; 2]; 2]);
        self.each(at, |node, value, gradient| {
            for i in 0..2 {
                let x = nodes[node][i] - origin[i];
                offset[i] += value * x;
                jacobian[i][0] += gradient[0] * x;
                jacobian[i][1] += gradient[1] * x;
            }
        });
        ([origin[0] + offset[0], origin[1] + offset[1]], jacobian)
    }

    /// The basis at `points`, `[point, node]`.
    pub fn values(&self, points: &[Point]) -> Mat<f64> {
        self.tabulate(points, |value, _| value)
    }

    /// The derivatives along each reference direction at `points`, `[point, node]`.
    pub fn gradients(&self, points: &[Point]) -> [Mat<f64>; 2] {
        [0, 1].map(|direction| self.tabulate(points, |_, gradient| gradient[direction]))
    }

    fn tabulate(&self, points: &[Point], pick: impl Fn(f64, Point) -> f64) -> Mat<f64> {
        let mut table = Mat::zeros(points.len(), self.count());
        for (row, &point) in points.iter().enumerate() {
            self.each(point, |node, value, gradient| table[(row, node)] = pick(value, gradient));
        }
        table
    }
}

/// The weight of each node of an 8-node quadrilateral in its centre.
pub const SERENDIPITY: [f64; 8] = [-0.25, -0.25, -0.25, -0.25, 0.5, 0.5, 0.5, 0.5];

pub fn centre_quad(nodes: &mut [Point]) {
    let term = |sum, k: usize| plus(sum, SERENDIPITY[k], minus(nodes[k], nodes[0]));
    nodes[8] = plus(nodes[0], 1.0, (1..8).fold([0.0; 2], term));
}

/// The Lagrange polynomial that is one at `nodes[index]`, evaluated at `t`.
pub fn line_basis(nodes: &[f64], index: usize, t: f64) -> f64 {
    let others = nodes.iter().enumerate().filter(|&(k, _)| k != index);
    others.map(|(_, node)| (t - node) / (nodes[index] - node)).product()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_basis_is_nodal_sums_to_one_and_has_the_right_gradients() {
        for (shape, degree) in Shape::ALL.into_iter().flat_map(|s| (1..=7).map(move |p| (s, p))) {
            let basis = Lagrange::new(shape, degree);
            let identity = Mat::<f64>::identity(basis.count(), basis.count());
            assert!((basis.values(&shape.nodes(degree)) - identity).norm_max() < 1e-12);

            let ([x, y], h) = ([0.23, 0.41], 1e-6);
            assert!((basis.values(&[[x, y]]).sum() - 1.0).abs() < 1e-12);
            let [along_x, along_y] = basis.gradients(&[[x, y]]);
            let slope = |a, b| (basis.values(&[a]) - basis.values(&[b])) / (2.0 * h);
            assert!((slope([x + h, y], [x - h, y]) - along_x).norm_max() < 1e-7);
            assert!((slope([x, y + h], [x, y - h]) - along_y).norm_max() < 1e-7);
        }
    }
}
