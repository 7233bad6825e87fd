//! The matrices of the reference cell, which serve every cell of a shape.
//!
//! The basis is nodal. On quadrilaterals and hexahedra its nodes are the Gauss points, which makes
//! the mass matrix diagonal and the derivatives sparse.

use super::face::{FaceBasis, weighted_transpose};
use crate::element::{
    Factored, Lagrange, Operator, Point, Rule, Shape, gauss, line_basis, product,
};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

pub struct Reference<const D: usize> {
    pub shape: Shape,
    pub degree: usize,
    /// Where u, q and H have their unknowns.
    pub nodes: Vec<Point<D>>,
    pub face: FaceBasis,
    /// Where û has its unknowns, face by face, and their quadrature weights.
    pub face_points: Vec<Point<D>>,
    pub face_weights: Vec<f64>,
    pub rule: Rule<D>,
    /// `[direction · node, node]`, with its transpose.
    pub derivative: [Operator; 2],
    /// `[face point, node]`, with its transpose.
    pub trace: [Operator; 2],
    /// M⁻¹ ⟨·, w⟩ as `[node, face point]`, with its transpose.
    pub lift: [Operator; 2],
    /// `[quadrature point, node]`
    pub interpolate: Factored,
    /// (·, w) as `[node, quadrature point]`
    pub test: Factored,
    pub mass: WeightedMass,
    /// `[equally spaced node, node]`
    from_nodes: Mat<f64>,
}

/// Forms (a v, w) for all basis functions v and w from a at the quadrature points.
pub struct WeightedMass {
    pub products: Factored,
    /// Where the products have the entry `[w, v]`.
    pub entry: Vec<usize>,
}

impl<const D: usize> Reference<D> {
    pub fn new(shape: Shape, degree: usize) -> Self {
        let line = gauss(degree + 1).0;
        let (nodes, face) =
            (solution_nodes(shape, &line), FaceBasis::new(shape.face(0).shape, degree));
        let on_face = |part| face.points.iter().map(move |at| shape.locate(&part, at));
        let face_points: Vec<Point<D>> = shape.parts(D - 1).flat_map(on_face).collect();
        let face_weights = face.weights.repeat(shape.face_count());
        let rule = Rule::gauss(shape, degree + 2);

        let lagrange = Lagrange::new(shape, degree);
        let from_nodes = lagrange.values(&nodes).partial_piv_lu().inverse();
        let slopes = lagrange.gradients(&nodes).map(|gradient| gradient * &from_nodes);
        let trace = lagrange.values(&face_points) * &from_nodes;
        let values = lagrange.values(&rule.points) * &from_nodes;
        let test = weighted_transpose(&values, &rule.weights);
        let mut rim = weighted_transpose(&trace, &face_weights);
        if let Some(mass) = &face.mass {
            for first in (0..face_points.len()).step_by(mass.nrows()) {
                let exact = trace.subrows(first, mass.nrows()).transpose() * mass;
                rim.subcols_mut(first, mass.nrows()).copy_from(exact);
            }
        }
        let lift = (&test * &values).partial_piv_lu().inverse() * rim;
        let both =
            |matrix: Mat<f64>| [Operator::new(matrix.as_ref()), Operator::new(matrix.transpose())];

        // A cube's operators are those of a line, applied along each axis in turn.
        let (axes, values, test) = if shape.is_cube() {
            let (points, weights) = gauss(degree + 2);
            let values =
                Mat::from_fn(degree + 2, degree + 1, |k, i| line_basis(&line, i, points[k]));
            let test = weighted_transpose(&values, &weights);
            (D, values, test)
        } else {
            (1, values, test)
        };
        Self {
            derivative: both(stacked(&slopes)),
            trace: both(trace),
            lift: both(lift),
            interpolate: Factored::new(&values, axes),
            test: Factored::new(&test, axes),
            mass: WeightedMass::new(&test, &values, axes),
            shape,
            degree,
            nodes,
            face,
            face_points,
            face_weights,
            rule,
            from_nodes,
        }
    }

    /// The number of unknowns of u, and of û, on one cell.
    pub fn sizes(&self) -> (usize, usize) {
        (self.nodes.len(), self.face_points.len())
    }

    /// The number of unknowns of û on one face.
    pub fn block(&self) -> usize {
        self.face.points.len()
    }

    /// The basis at `points`, `[point, node]`.
    pub fn values(&self, points: &[Point<D>]) -> Mat<f64> {
        Lagrange::new(self.shape, self.degree).values(points) * &self.from_nodes
    }
}

/// The matrices one above the other.
pub fn stacked(parts: &[Mat<f64>]) -> Mat<f64> {
    let rows: Vec<_> = parts.iter().flat_map(|part| part.row_iter()).collect();
    Mat::from_fn(rows.len(), parts[0].ncols(), |i, j| rows[i][j])
}

/// All inside the cell, where even a sharply curved one has a well-defined metric.
fn solution_nodes<const D: usize>(shape: Shape, line: &[f64]) -> Vec<Point<D>> {
    let (degree, steps) = (line.len() - 1, Vec::from_iter(0..line.len()));
    let node = |step: [usize; D]| {
        let at = step.map(|i| line[i]);
        if shape.is_cube() {
            return Some(at);
        }
        // The construction of Blyth and Pozrikidis, from Gauss points.
        let last = line[degree.checked_sub(step.iter().sum())?];
        let excess = (at.iter().sum::<f64>() + last - 1.0) / (D + 1) as f64;
        Some(at.map(|x| x - excess))
    };
    product([&steps[..]; D]).filter_map(node).collect()
}

impl WeightedMass {
    /// The basis is a product of one with these tables along each of some `axes`.
    fn new(test: &Mat<f64>, values: &Mat<f64>, axes: usize) -> Self {
        let side = test.nrows();
        let pairs: Vec<_> = (0..side).flat_map(|a| (0..=a).map(move |b| (a, b))).collect();
        let product = |row: usize, k| test[(pairs[row].0, k)] * values[(k, pairs[row].1)];
        let n = side.pow(axes as u32);
        let entry = |index: usize| {
            let along = |axis: u32| {
                let [a, b] = [index / n, index % n].map(|node| node / side.pow(axis) % side);
                (a.max(b) * (a.max(b) + 1) / 2 + a.min(b)) * pairs.len().pow(axis)
            };
            (0..axes as u32).map(along).sum()
        };
        Self {
            products: Factored::new(&Mat::from_fn(pairs.len(), test.ncols(), product), axes),
            entry: (0..n * n).map(entry).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn integrates_by_parts<const D: usize>(shape: Shape) {
        for degree in 1..=shape.max_degree() {
            let reference = Reference::<D>::new(shape, degree);
            let (n, m) = reference.sizes();
            let identity = Mat::<f64>::identity(n, n);
            assert!((reference.values(&reference.nodes) - identity).norm_max() < 1e-11);
            assert!(reference.face_weights.iter().all(|&weight| weight > 0.0));
            let values = reference.values(&reference.rule.points);
            let mass = weighted_transpose(&values, &reference.rule.weights) * values;
            let trace = reference.trace[0].dense(n);
            for axis in 0..D {
                let stiffness = &mass * reference.derivative[0].dense(n).subrows(axis * n, n);
                let normal = |k: usize| shape.normal::<D>(k / reference.block())[axis];
                let flux = Mat::from_fn(m, n, |k, i| normal(k) * trace[(k, i)]);
                let rim = &mass * reference.lift[0].dense(m) * flux;
                let miss = (&stiffness + stiffness.transpose() - rim).norm_max();
                assert!(miss < 1e-10, "{shape:?} of degree {degree}: {miss:e}");
            }
        }
    }

    #[test]
    fn every_reference_cell_integrates_by_parts() {
        [Shape::Triangle, Shape::Quad].into_iter().for_each(integrates_by_parts::<2>);
        [Shape::Tetrahedron, Shape::Hexahedron].into_iter().for_each(integrates_by_parts::<3>);
    }
}
