//! Gauss rules on the unit interval and on the reference cells.

use super::{Point, Shape};

/// The points, ascending, and weights of the `count`-point Gauss-Legendre rule on [0, 1].
pub fn gauss(count: usize) -> (Vec<f64>, Vec<f64>) {
    let n = count as f64;
    let point_and_weight = |i: usize| {
        let mut x = -(std::f64::consts::PI * (i as f64 + 0.75) / (n + 0.5)).cos();
        let mut slope = 1.0;
        for _ in 0..8 {
            let (mut previous, mut legendre) = (1.0, x);
            for k in (1..count).map(|k| k as f64) {
                let next = ((2.0 * k + 1.0) * x * legendre - k * previous) / (k + 1.0);
                (previous, legendre) = (legendre, next);
            }
            slope = n * (previous - x * legendre) / (1.0 - x * x);
            x -= legendre / slope;
        }
        ((1.0 + x) / 2.0, 1.0 / ((1.0 - x * x) * slope * slope))
    };
    (0..count).map(point_and_weight).unzip()
}

/// The Gauss rule for integrands that have the factor (1 − t) to a `power`, which its weights hold.
fn gauss_jacobi(count: usize, power: usize) -> (Vec<f64>, Vec<f64>) {
    // Golub and Welsch: the points are the eigenvalues of the recurrence's matrix.
    let recurrence = |i: usize, j: usize| {
        let (k, a) = (i.max(j) as f64, power as f64);
        let sum = 2.0 * k + a;
        match i.abs_diff(j) {
            0 => 0.5 - 0.5 * a * a / (sum * (sum + 2.0)),
            1 => k * (k + a) / (sum * (sum * sum - 1.0).sqrt()),
            _ => 0.0,
        }
    };
    let matrix = faer::Mat::from_fn(count, count, recurrence);
    let eigen = matrix.self_adjoint_eigen(faer::Side::Lower).expect("a small tridiagonal matrix");
    (0..count).map(|k| (eigen.S()[k], eigen.U()[(0, k)].powi(2) / (power + 1) as f64)).unzip()
}

/// A quadrature rule on a reference cell.
pub struct Rule<const D: usize> {
    pub points: Vec<Point<D>>,
    pub weights: Vec<f64>,
}

impl<const D: usize> Rule<D> {
    /// `count` Gauss points in each direction of the square or cube that unfolds onto the shape,
    /// the first direction running fastest.
    pub fn gauss(shape: Shape, count: usize) -> Self {
        let line = |axis: usize| match (shape, axis) {
            _ if axis >= shape.dimension() => (vec![0.0], vec![1.0]),
            (Shape::Triangle, 1) => {
                let (points, weights) = gauss(count);
                let weights =
                    points.iter().zip(weights).map(|(b, weight)| weight * (1.0 - b)).collect();
                (points, weights)
            }
            (Shape::Tetrahedron | Shape::Prism, 1) => gauss_jacobi(count, 1),
            (Shape::Tetrahedron | Shape::Pyramid, 2) => gauss_jacobi(count, 2),
            _ => gauss(count),
        };
        let lines: [_; D] = std::array::from_fn(line);
        let weights =
            product(lines.each_ref().map(|line| &line.1[..])).map(|all| all.iter().product());
        let points = product(lines.each_ref().map(|line| &line.0[..])).map(|at| shape.unfold(at));
        Self { points: points.collect(), weights: weights.collect() }
    }
}

/// Every choice of one entry from each list, the first list running fastest.
pub fn product<T: Copy, const D: usize>(lists: [&[T]; D]) -> impl Iterator<Item = [T; D]> {
    (0..lists.iter().map(|list| list.len()).product()).map(move |mut index: usize| {
        lists.map(|list| {
            let entry = list[index % list.len()];
            index /= list.len();
            entry
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_integrate_monomials_up_to_their_degree() {
        for count in 1..=12 {
            let power = 2 * count as i32 - 2;
            let n = f64::from(power);
            let (line, triangle) = (1.0 / (n + 1.0), 1.0 / ((n + 1.0) * (n + 2.0)));
            for (shape, axis, exact) in [
                (Shape::Quad, 0, line),
                (Shape::Triangle, 0, triangle),
                (Shape::Hexahedron, 2, line),
                (Shape::Prism, 1, triangle),
                (Shape::Tetrahedron, 0, triangle / (n + 3.0)),
                (Shape::Pyramid, 2, 2.0 * triangle / (n + 3.0)),
            ] {
                let rule = Rule::<3>::gauss(shape, count);
                let terms =
                    rule.points.iter().zip(&rule.weights).map(|(p, w)| w * p[axis].powi(power));
                assert!((terms.sum::<f64>() - exact).abs() < 1e-14, "{shape:?} {count}");
            }
        }
    }
}
