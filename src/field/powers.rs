//! A cell's polynomials in powers of the distance from its centre, which Horner's rule evaluates
//! several times faster than a sum over the Lagrange basis.
//!
//! Coefficients are `[power of v, power of u]`, `degree + 1` each way, for both shapes.

use super::{dot, minus};
use crate::element::{Point, Shape};

/// The weight of each corner at a reference point.
pub fn linear_basis(shape: Shape, [x, y]: Point) -> [f64; 4] {
    match shape {
        Shape::Triangle => [1.0 - x - y, x, y, 0.0],
        _ => [(1.0 - x) * (1.0 - y), x * (1.0 - y), x * y, (1.0 - x) * y],
    }
}

/// Turns nodal values into coefficients.
pub struct Expansion {
    shape: Shape,
    degree: usize,
    nodes: Vec<Point>,
    /// `[node, coefficient]`
    basis: Vec<f64>,
}

impl Expansion {
    pub fn new(shape: Shape, degree: usize) -> Self {
        let (side, p, centre) = (degree + 1, degree as f64, shape.centre());
        let mut basis = Vec::new();
        for [i, j] in shape.lattice(degree) {
            // A basis function is a product of linear factors, one for each line of the lattice
            // that lies between its node and a face. Faces are given by offset and normal.
            let mut faces = vec![(i, 0.0, [1.0, 0.0]), (j, 0.0, [0.0, 1.0])];
            faces.extend(match shape {
                Shape::Triangle => vec![(degree - i - j, 1.0, [-1.0, -1.0])],
                _ => vec![(degree - i, 1.0, [-1.0, 0.0]), (degree - j, 1.0, [0.0, -1.0])],
            });
            let mut product = vec![0.0; side * side];
            product[0] = 1.0;
            for (lines, offset, normal) in faces {
                for line in (0..lines).map(|line| line as f64) {
                    let constant = p * (offset + dot(normal, centre)) - line;
                    for k in (0..side * side).rev() {
                        let lower_u = if k % side > 0 { product[k - 1] } else { 0.0 };
                        let lower_v = if k >= side { product[k - side] } else { 0.0 };
                        let raised = p * dot(normal, [lower_u, lower_v]);
                        product[k] = (constant * product[k] + raised) / (line + 1.0);
                    }
                }
            }
            basis.extend(product);
        }
        Self { shape, degree, nodes: shape.nodes(degree), basis }
    }

    /// For each node but the corners, its value less the linear interpolant of the corners'.
    pub fn departures(&self, nodal: impl Fn(usize) -> f64) -> impl Iterator<Item = f64> {
        let faces = self.shape.face_count();
        self.nodes.iter().enumerate().skip(faces).map(move |(node, &at)| {
            let weights = linear_basis(self.shape, at);
            (0..faces).map(|corner| weights[corner] * (nodal(node) - nodal(corner))).sum()
        })
    }

    /// Appends the coefficients. Only the departures go through the basis, whose large
    /// coefficients would cost the linear part its digits.
    pub fn append(&self, nodal: impl Fn(usize) -> f64, coefficients: &mut Vec<f64>) {
        let (side, faces, start) = (self.degree + 1, self.shape.face_count(), coefficients.len());
        coefficients.resize(start + side * side, 0.0);
        let powers = &mut coefficients[start..];
        let [b, c, d] = [1, 2, faces - 1].map(|corner| nodal(corner) - nodal(0));
        let skew = if self.shape == Shape::Quad { c - b - d } else { 0.0 };
        let [x, y] = self.shape.centre();
        powers[..2].copy_from_slice(&[nodal(0) + x * (b + y * skew) + y * d, b + y * skew]);
        powers[side..side + 2].copy_from_slice(&[d + x * skew, skew]);
        let functions = self.basis.chunks(side * side).skip(faces);
        for (departure, function) in self.departures(nodal).zip(functions) {
            powers.iter_mut().zip(function).for_each(|(power, term)| *power += departure * term);
        }
    }
}

/// The value and the reference gradient of the polynomial at the start of `coefficients`.
#[inline(always)]
pub fn evaluate(shape: Shape, degree: u8, coefficients: &[f64], at: Point) -> (f64, Point) {
    let offset = minus(at, shape.centre());
    if degree == 1 {
        horner(2, coefficients, offset)
    } else {
        high_order(degree, coefficients, offset)
    }
}

fn high_order(degree: u8, coefficients: &[f64], offset: Point) -> (f64, Point) {
    // A constant size lets the compiler unroll the common degrees.
    match degree {
        2 => horner(3, coefficients, offset),
        3 => horner(4, coefficients, offset),
        4 => horner(5, coefficients, offset),
        _ => horner(usize::from(degree) + 1, coefficients, offset),
    }
}

#[inline(always)]
fn horner(side: usize, coefficients: &[f64], [u, v]: Point) -> (f64, Point) {
    let coefficients = &coefficients[..side * side];
    let row = |j: usize| {
        let (mut value, mut slope) = (coefficients[j * side + side - 1], 0.0);
        for i in (0..side - 1).rev() {
            (value, slope) = (value * u + coefficients[j * side + i], slope * u + value);
        }
        (value, slope)
    };
    let ((mut value, mut along_u), mut along_v) = (row(side - 1), 0.0);
    for (row_value, row_slope) in (0..side - 1).rev().map(row) {
        along_v = along_v * v + value;
        (value, along_u) = (value * v + row_value, along_u * v + row_slope);
    }
    (value, [along_u, along_v])
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element::Lagrange;

    #[test]
    fn powers_agree_with_the_lagrange_basis() {
        for (shape, degree) in
            [Shape::Triangle, Shape::Quad].into_iter().flat_map(|s| (1..=10).map(move |p| (s, p)))
        {
            let (nodes, mut coefficients) = (shape.nodes::<2>(degree), Vec::new());
            let nodal = |node: usize| (nodes[node][0] + 0.5 * nodes[node][1]).exp();
            Expansion::new(shape, degree).append(nodal, &mut coefficients);
            for at in [[0.23, 0.41], [0.9, 0.05]] {
                let (mut value, mut slope) = evaluate(shape, degree as u8, &coefficients, at);
                Lagrange::new(shape, degree).each(at, |node, weight, gradient| {
                    value -= weight * nodal(node);
                    slope = minus(slope, gradient.map(|g| g * nodal(node)));
                });
                let tolerance = if degree <= 6 { 1e-12 } else { 1e-8 };
                assert!(value.abs() < tolerance && dot(slope, slope).sqrt() < 100.0 * tolerance);
            }
        }
    }
}
