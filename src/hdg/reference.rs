//! The matrices of the reference cell, which serve every cell of a shape.
//!
//! The basis is nodal. On quadrilaterals its nodes are the Gauss points, which makes the mass
//! matrix diagonal and the derivatives sparse. On faces they are the Gauss points too.

use crate::element::{Lagrange, Operator, Point, Rule, Shape, gauss, line_basis};
use faer::linalg::solvers::DenseSolveCore;
use faer::{Mat, concat};

pub struct Reference {
    pub shape: Shape,
    pub degree: usize,
    /// Where u, q and H have their unknowns.
    pub nodes: Vec<Point>,
    /// Where û has its unknowns, face by face, and their quadrature weights.
    pub face_points: Vec<Point>,
    pub face_weights: Vec<f64>,
    pub rule: Rule,
    /// `[direction · node, node]`, with its transpose.
    pub derivative: [Operator; 2],
    /// `[face point, node]`, with its transpose.
    pub trace: [Operator; 2],
    /// M⁻¹ ⟨·, w⟩ as `[node, face point]`, with its transpose.
    pub lift: [Operator; 2],
    /// `[quadrature point, node]`
    pub interpolate: Operator,
    /// (·, w) as `[node, quadrature point]`
    pub test: Operator,
    pub mass: WeightedMass,
    /// `[equally spaced node, node]`
    from_nodes: Mat<f64>,
}

/// Forms (a v, w) for all basis functions v and w from a at the quadrature points.
pub struct WeightedMass {
    /// Applied in turn: one for each direction of a quadrilateral.
    pub factors: Vec<Operator>,
    /// Where the product has the entry `[w, v]`.
    pub entry: Vec<usize>,
}

impl Reference {
    pub fn new(shape: Shape, degree: usize) -> Self {
        let (line, line_weights) = gauss(degree + 1);
        let nodes = solution_nodes(shape, &line);
        let on_face = |face| line.iter().map(move |&t| shape.face_point(face, t));
        let face_points: Vec<Point> = (0..shape.face_count()).flat_map(on_face).collect();
        let face_weights = line_weights.repeat(shape.face_count());
        let rule = Rule::gauss(shape, degree + 2);

        let lagrange = Lagrange::new(shape, degree);
        let from_nodes = lagrange.values(&nodes).partial_piv_lu().inverse();
        let [d0, d1] = lagrange.gradients(&nodes).map(|gradient| gradient * &from_nodes);
        let trace = lagrange.values(&face_points) * &from_nodes;
        let values = lagrange.values(&rule.points) * &from_nodes;
        let test = weighted_transpose(&values, &rule.weights);
        let lift = (&test * &values).partial_piv_lu().inverse()
            * weighted_transpose(&trace, &face_weights);
        let both =
            |matrix: Mat<f64>| [Operator::new(matrix.as_ref()), Operator::new(matrix.transpose())];
        Self {
            derivative: both(concat![[d0], [d1]]),
            trace: both(trace),
            lift: both(lift),
            interpolate: Operator::new(values.as_ref()),
            test: Operator::new(test.as_ref()),
            mass: match shape {
                Shape::Triangle => WeightedMass::dense(&test, &values),
                _ => WeightedMass::factorised(&line),
            },
            shape,
            degree,
            nodes,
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

    /// The basis at `points`, `[point, node]`.
    pub fn values(&self, points: &[Point]) -> Mat<f64> {
        Lagrange::new(self.shape, self.degree).values(points) * &self.from_nodes
    }
}

pub fn weighted_transpose(values: &Mat<f64>, weights: &[f64]) -> Mat<f64> {
    Mat::from_fn(values.ncols(), values.nrows(), |i, k| values[(k, i)] * weights[k])
}

/// All inside the cell, where even a sharply curved one has a well-defined metric.
fn solution_nodes(shape: Shape, line: &[f64]) -> Vec<Point> {
    let degree = line.len() - 1;
    let pairs = (0..=degree).flat_map(|j| (0..=degree).map(move |i| (i, j)));
    let node = |(i, j): (usize, usize)| match shape {
        Shape::Quad => Some([line[i], line[j]]),
        // The construction of Blyth and Pozrikidis, from Gauss points.
        _ => {
            let excess = (line[i] + line[j] + line[degree.checked_sub(i + j)?] - 1.0) / 3.0;
            Some([line[i] - excess, line[j] - excess])
        }
    };
    pairs.filter_map(node).collect()
}

/// The unordered pairs below `count`, in the order of [`pair_index`].
fn pairs(count: usize) -> Vec<(usize, usize)> {
    (0..count).flat_map(|a| (0..=a).map(move |b| (a, b))).collect()
}

fn pair_index(a: usize, b: usize) -> usize {
    a.max(b) * (a.max(b) + 1) / 2 + a.min(b)
}

impl WeightedMass {
    fn dense(test: &Mat<f64>, values: &Mat<f64>) -> Self {
        let (n, pairs) = (test.nrows(), pairs(test.nrows()));
        let product = |row: usize, k| test[(pairs[row].0, k)] * values[(k, pairs[row].1)];
        Self {
            factors: vec![Operator::from_fn(pairs.len(), test.ncols(), product)],
            entry: (0..n * n).map(|index| pair_index(index / n, index % n)).collect(),
        }
    }

    fn factorised(line: &[f64]) -> Self {
        let (side, pairs, (points, weights)) =
            (line.len(), pairs(line.len()), gauss(line.len() + 1));
        let (count, n, q) = (pairs.len(), side * side, points.len());
        let product = |pair: usize, k: usize| {
            let (a, b) = pairs[pair];
            weights[k] * line_basis(line, a, points[k]) * line_basis(line, b, points[k])
        };
        let only_if = |same: bool, value: f64| if same { value } else { 0.0 };
        let along_x =
            |row, column| only_if(row / count == column / q, product(row % count, column % q));
        let along_y = |row, column| {
            only_if(row % count == column % count, product(row / count, column / count))
        };
        let entry = |(w, v): (usize, usize)| {
            pair_index(w / side, v / side) * count + pair_index(w % side, v % side)
        };
        Self {
            factors: vec![
                Operator::from_fn(q * count, q * q, along_x),
                Operator::from_fn(count * count, q * count, along_y),
            ],
            entry: (0..n * n).map(|index| entry((index / n, index % n))).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_reference_cell_integrates_by_parts() {
        for (shape, degree) in
            [Shape::Triangle, Shape::Quad].into_iter().flat_map(|s| (1..=6).map(move |p| (s, p)))
        {
            let reference = Reference::new(shape, degree);
            let (n, m) = reference.sizes();
            assert!(
                (reference.values(&reference.nodes) - Mat::<f64>::identity(n, n)).norm_max()
                    < 1e-11
            );
            let mass =
                reference.test.dense(reference.rule.points.len()) * reference.interpolate.dense(n);
            assert!((mass.sum() - reference.rule.weights.iter().sum::<f64>()).abs() < 1e-11);

            let stiffness = &mass * reference.derivative[0].dense(n).subrows(0, n);
            let trace = reference.trace[0].dense(n);
            let flux = Mat::from_fn(m, n, |k, i| {
                shape.face_direction(k / (degree + 1))[1] * trace[(k, i)]
            });
            let rim = &mass * reference.lift[0].dense(m) * flux;
            assert!((&stiffness + stiffness.transpose() - rim).norm_max() < 1e-10);
        }
    }
}
