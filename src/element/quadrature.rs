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

/// A quadrature rule on a reference cell.
pub struct Rule {
    pub points: Vec<Point>,
    pub weights: Vec<f64>,
}

impl Rule {
    /// `count` Gauss points in each direction, the first direction running fastest.
    pub fn gauss(shape: Shape, count: usize) -> Self {
        let (line, weights) = gauss(count);
        Self::tensor(shape, &line, &weights)
    }

    /// The product of a rule on [0, 1] with itself, collapsed onto the triangle if need be.
    pub fn tensor(shape: Shape, line: &[f64], line_weights: &[f64]) -> Self {
        let (mut points, mut weights) = (Vec::new(), Vec::new());
        for (&b, weight_b) in line.iter().zip(line_weights) {
            let shrink = shape.unfold([1.0, b])[0];
            for (&a, weight_a) in line.iter().zip(line_weights) {
                points.push(shape.unfold([a, b]));
                weights.push(weight_a * weight_b * shrink);
            }
        }
        Self { points, weights }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_integrate_monomials_up_to_their_degree() {
        for count in 1..=12 {
            let power = 2 * count as i32 - 2;
            let integral = |shape| -> f64 {
                let rule = Rule::gauss(shape, count);
                rule.points.iter().zip(&rule.weights).map(|(p, w)| w * p[0].powi(power)).sum()
            };
            let n = f64::from(power);
            assert!((integral(Shape::Quad) - 1.0 / (n + 1.0)).abs() < 1e-14);
            assert!((integral(Shape::Triangle) - 1.0 / ((n + 1.0) * (n + 2.0))).abs() < 1e-14);
        }
    }
}
