//! The nodal basis of û on a face. Its nodes are those of a quadrature rule that has the face's
//! symmetries, so two cells see the same points, each in its own order.

use crate::element::point::{distance, minus, plus};
use crate::element::{Lagrange, Point, Rule, Shape};
use faer::linalg::solvers::DenseSolveCore;
use faer::{Col, Mat};

pub struct FaceBasis {
    pub shape: Shape,
    pub points: Vec<Point<2>>,
    pub weights: Vec<f64>,
    /// The mass matrix, where the rule is too weak to make it diagonal.
    pub mass: Option<Mat<f64>>,
    /// For given values, where taking them at the points is much worse than projecting them.
    pub projection: Option<Projection>,
}

pub struct Projection {
    /// `[quadrature point, point]`
    interpolate: Mat<f64>,
    /// `[point, quadrature point]`
    project: Mat<f64>,
}

impl Projection {
    /// A `function` of position, at the points of a face that has them `at` these places.
    pub fn of<const D: usize>(
        &self,
        at: &[Point<D>],
        function: impl Fn(Point<D>) -> f64,
    ) -> impl Iterator<Item = f64> {
        let value = |row: usize| {
            let term = |x, k: usize| plus(x, self.interpolate[(row, k)], minus(at[k], at[0]));
            function((0..at.len()).fold(at[0], term))
        };
        let projected = &self.project * Col::from_fn(self.interpolate.nrows(), value);
        (0..at.len()).map(move |k| projected[k])
    }
}

impl FaceBasis {
    pub fn new(shape: Shape, degree: usize) -> Self {
        if shape.is_cube() {
            let Rule { points, weights } = Rule::gauss(shape, degree + 1);
            return Self { shape, points, weights, mass: None, projection: None };
        }
        let (points, rule) = (triangle_points(degree), Rule::<2>::gauss(shape, degree + 2));
        let lagrange = Lagrange::new(shape, degree);
        let values =
            lagrange.values(&rule.points) * lagrange.values(&points).partial_piv_lu().inverse();
        let test = weighted_transpose(&values, &rule.weights);
        let mass = &test * &values;
        let project = mass.partial_piv_lu().inverse() * test;
        let projection = Some(Projection { interpolate: values, project });
        let weights = mass.row_iter().map(|row| row.sum()).collect();
        Self { shape, points, weights, mass: (degree > 2).then_some(mass), projection }
    }

    /// For a face in some orientation: where each of its points is in the agreed order.
    pub fn order(&self, orientation: u8) -> Vec<usize> {
        let agreed = self.shape.whole().oriented(orientation);
        let place = |own: &Point<2>| {
            let is_own = |at: &Point<2>| distance(self.shape.locate(&agreed, at), *own) < 1e-9;
            self.points.iter().position(is_own).expect("the points are symmetric")
        };
        self.points.iter().map(place).collect()
    }
}

pub fn weighted_transpose(values: &Mat<f64>, weights: &[f64]) -> Mat<f64> {
    Mat::from_fn(values.ncols(), values.nrows(), |i, k| values[(k, i)] * weights[k])
}

/// Of the rules of Williams, Shunn and Jameson, which have one point for each basis function.
fn triangle_points(degree: usize) -> Vec<Point<2>> {
    const THIRD: f64 = 1.0 / 3.0;
    // Two barycentric coordinates of one point in each orbit.
    let orbits: &[[f64; 2]] = match degree {
        1 => &[[1.0 / 6.0; 2]],
        2 => &[[0.091576213509771; 2], [0.445948490915965; 2]],
        3 => &[[THIRD; 2], [0.055564052669793; 2], [0.295533711735893, 0.070255540518384]],
        _ => &[
            [0.035870877695734; 2],
            [0.241729395767967; 2],
            [0.474308787777079; 2],
            [0.201503881881800, 0.047312487011716],
        ],
    };
    let mut points: Vec<Point<2>> = Vec::new();
    for &[a, b] in orbits {
        let c = 1.0 - a - b;
        for point in [[a, b], [b, c], [c, a], [b, a], [c, b], [a, c]] {
            if points.iter().all(|&known| distance(known, point) > 1e-9) {
                points.push(point);
            }
        }
    }
    points
}
