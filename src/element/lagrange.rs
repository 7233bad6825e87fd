//! The Lagrange basis on equally spaced nodes, which Gmsh and VTK use for curved cells.

use super::point::{plus, resize};
use super::pyramid::PyramidBasis;
use super::{Point, Shape};
use faer::Mat;

/// Room for the degrees of a mesh, of a field, and of a post-processed solution.
const DEGREES: usize = 11;

/// Reference points may have more coordinates than the shape has dimensions.
#[derive(Clone)]
pub struct Lagrange {
    pub shape: Shape,
    pub degree: usize,
    lattice: Vec<[usize; 3]>,
    pyramid: Option<PyramidBasis>,
}

impl Lagrange {
    /// `degree` is from 1 to 10.
    pub fn new(shape: Shape, degree: usize) -> Self {
        assert!((1..DEGREES).contains(&degree));
        let pyramid = (shape == Shape::Pyramid).then(|| PyramidBasis::new(degree));
        Self { shape, degree, lattice: shape.lattice(degree), pyramid }
    }

    pub fn count(&self) -> usize {
        self.lattice.len()
    }

    /// Calls `visit(node, value, gradient)` for every basis function at a reference point.
    #[inline]
    pub fn each<const D: usize>(&self, at: Point<D>, mut visit: impl FnMut(usize, f64, Point<D>)) {
        let (p, [x, y, z]) = (self.degree, resize(at));
        if let Some(pyramid) = &self.pyramid {
            return pyramid.each([x, y, z], |node, value, slope| visit(node, value, resize(slope)));
        }
        // Of a function that rises along an axis and one that falls.
        let product = |a: Point<2>, b: Point<2>| [a[0] * b[0], a[1] * b[0] - a[0] * b[1]];
        let line = |t: f64, axis: usize| {
            let mut basis = [[1.0, 0.0]; DEGREES];
            if axis < D.min(self.shape.dimension()) {
                let (rising, falling) = (self.factors(t), self.factors(1.0 - t));
                (0..=p).for_each(|i| basis[i] = product(rising[i], falling[p - i]));
            }
            basis
        };
        let mut emit = |node, [a, b, c]: [Point<2>; 3], along_z: f64| {
            visit(node, a[0] * b[0] * c[0], resize([a[1] * b[0] * c[0], b[1] * c[0], along_z]))
        };
        if matches!(self.shape, Shape::Triangle | Shape::Prism | Shape::Tetrahedron) {
            let lift = usize::from(self.shape == Shape::Tetrahedron);
            let (along_x, along_y) = (self.factors(x), self.factors(y));
            let rest = self.factors(1.0 - x - y - z * lift as f64);
            let along_z = if lift == 1 { self.factors(z) } else { line(z, 2) };
            for (node, &[i, j, k]) in self.lattice.iter().enumerate() {
                let (a, b, c, r) = (along_x[i], along_y[j], along_z[k], rest[p - i - j - lift * k]);
                let upward = if lift == 1 { product(c, r)[1] } else { c[1] * r[0] };
                emit(
                    node,
                    [product(a, r), [b[0], product(b, r)[1] * a[0]], c],
                    a[0] * b[0] * upward,
                );
            }
        } else {
            let (along_x, along_y, along_z) = (line(x, 0), line(y, 1), line(z, 2));
            for (node, &[i, j, k]) in self.lattice.iter().enumerate() {
                let (a, b, c) = (along_x[i], along_y[j], along_z[k]);
                emit(node, [a, [b[0], a[0] * b[1]], c], a[0] * b[0] * c[1]);
            }
        }
    }

    /// Silvester's polynomials of a barycentric coordinate, with their slopes.
    #[inline]
    fn factors(&self, coordinate: f64) -> [Point<2>; DEGREES] {
        let p = self.degree as f64;
        let mut factors = [[1.0, 0.0]; DEGREES];
        for k in 1..=self.degree {
            let ([value, slope], scale) = (factors[k - 1], 1.0 / k as f64);
            let linear = (p * coordinate - (k - 1) as f64) * scale;
            factors[k] = [value * linear, slope * linear + value * p * scale];
        }
        factors
    }

    /// The image of a reference point in the cell with these `nodes`, and `jacobian[i][r]`,
    /// the derivative of coordinate `i` along reference direction `r`.
    pub fn map<const D: usize, const R: usize>(
        &self,
        nodes: &[Point<D>],
        at: Point<R>,
    ) -> (Point<D>, [Point<R>; D]) {
        // Working from the first node keeps the digits of a small cell far from the origin.
        let origin = nodes[0];
        let (mut offset, mut jacobian) = ([0.0; D], [[0.0; R]; D]);
        self.each(at, |node, value, gradient| {
            for i in 0..D {
                let x = nodes[node][i] - origin[i];
                offset[i] += value * x;
                jacobian[i] = plus(jacobian[i], x, gradient);
            }
        });
        (plus(origin, 1.0, offset), jacobian)
    }

    /// The basis at `points`, `[point, node]`.
    pub fn values<const D: usize>(&self, points: &[Point<D>]) -> Mat<f64> {
        self.tabulate(points, |value, _| value)
    }

    /// The derivatives along each reference direction at `points`, `[point, node]`.
    pub fn gradients<const D: usize>(&self, points: &[Point<D>]) -> [Mat<f64>; D] {
        std::array::from_fn(|direction| self.tabulate(points, |_, gradient| gradient[direction]))
    }

    fn tabulate<const D: usize>(
        &self,
        points: &[Point<D>],
        pick: impl Fn(f64, Point<D>) -> f64,
    ) -> Mat<f64> {
        let mut table = Mat::zeros(points.len(), self.count());
        for (row, &point) in points.iter().enumerate() {
            self.each(point, |node, value, gradient| table[(row, node)] = pick(value, gradient));
        }
        table
    }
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
        for &shape in (1..=3).flat_map(Shape::of_dimension) {
            for degree in 1..=shape.max_degree() + 1 {
                let basis = Lagrange::new(shape, degree);
                let identity = Mat::<f64>::identity(basis.count(), basis.count());
                assert!((basis.values(&shape.nodes::<3>(degree)) - identity).norm_max() < 1e-12);

                let (at, h) = ([0.23, 0.41, 0.17], 1e-6);
                assert!((basis.values(&[at]).sum() - 1.0).abs() < 1e-12);
                for (axis, exact) in basis.gradients(&[at]).into_iter().enumerate() {
                    let step = std::array::from_fn(|d| f64::from(d == axis));
                    let [ahead, behind] = [h, -h].map(|h| basis.values(&[plus(at, h, step)]));
                    assert!(((ahead - behind) / (2.0 * h) - exact).norm_max() < 1e-7);
                }
            }
        }
    }
}
