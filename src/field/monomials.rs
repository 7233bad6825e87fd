//! A cell's polynomials in powers of the distance from its centre, which Horner's rule evaluates
//! several times faster than a sum over the Lagrange basis.
//!
//! Coefficients are `[power of w, power of v, power of u]`, `degree + 1` each way, for every shape.
//! The functions on a pyramid are polynomials in the coordinates of the cube that collapses to it.

use super::reference::corner_weights;
use crate::element::point::{dot, minus, plus, resize};
use crate::element::{Lagrange, Point, Shape};
use std::array::from_fn;

/// Nearer to a pyramid's tip than this, the slopes would be mostly round-off.
const TIP: f64 = 1e-7;

/// About which the powers are taken.
#[inline(always)]
pub fn centre<const D: usize>(shape: Shape) -> Point<D> {
    resize(match shape {
        Shape::Triangle | Shape::Prism => [1.0 / 3.0, 1.0 / 3.0, 0.5],
        Shape::Tetrahedron | Shape::Pyramid => [0.25; 3],
        _ => [0.5; 3],
    })
}

/// Turns nodal values into coefficients.
pub struct Expansion {
    corners: usize,
    /// The number of coefficients.
    size: usize,
    /// `[node, corner]`
    corner_weights: Vec<f64>,
    /// `[node, coefficient]`: the linear basis for the corners, and the full one for other nodes.
    basis: Vec<f64>,
}

impl Expansion {
    pub fn new(shape: Shape, degree: usize) -> Self {
        let (mut basis, linear) = (basis(shape, degree, degree + 1), basis(shape, 1, degree + 1));
        basis[..linear.len()].copy_from_slice(&linear);
        let corners = shape.corner_count();
        Self {
            corners,
            size: linear.len() / corners,
            corner_weights: corner_weights(shape, degree),
            basis,
        }
    }

    /// The `nodal` value less the linear interpolant of the corners'.
    pub fn departure<const N: usize>(
        &self,
        node: usize,
        nodal: impl Fn(usize) -> Point<N>,
    ) -> Point<N> {
        let (weights, own) = (&self.corner_weights[node * self.corners..], nodal(node));
        (0..self.corners)
            .fold([0.0; N], |sum, corner| plus(sum, weights[corner], minus(own, nodal(corner))))
    }

    /// Appends the coefficients. Only the departures go through the full basis, whose large
    /// coefficients would cost the linear part its digits.
    pub fn append<const N: usize>(
        &self,
        nodal: impl Fn(usize) -> Point<N>,
        coefficients: &mut Vec<Point<N>>,
    ) {
        let start = coefficients.len();
        coefficients.resize(start + self.size, [0.0; N]);
        let powers = &mut coefficients[start..];
        for (node, function) in self.basis.chunks(self.size).enumerate().skip(1) {
            let factor = if node < self.corners {
                minus(nodal(node), nodal(0))
            } else {
                self.departure(node, &nodal)
            };
            powers
                .iter_mut()
                .zip(function)
                .for_each(|(power, &term)| *power = plus(*power, term, factor));
        }
        powers[0] = plus(powers[0], 1.0, nodal(0));
    }
}

/// `[node, coefficient]`: the Lagrange basis, with `side` powers of each coordinate.
fn basis(shape: Shape, degree: usize, side: usize) -> Vec<f64> {
    let (size, p) = (side.pow(shape.dimension() as u32), degree as f64);
    let mut functions = vec![0.0; shape.node_count(degree) * size];
    if shape == Shape::Pyramid {
        let (pyramid, cube) =
            (Lagrange::new(shape, degree), basis(Shape::Hexahedron, degree, side));
        for ([a, b, c], of_cube) in
            Shape::Hexahedron.nodes(degree).into_iter().zip(cube.chunks(size))
        {
            pyramid.each([a * (1.0 - c), b * (1.0 - c), c], |node, value, _| {
                functions[node * size..]
                    .iter_mut()
                    .zip(of_cube)
                    .for_each(|(sum, term)| *sum += value * term);
            });
        }
        return functions;
    }
    // A basis function is a product of linear factors, one for each line or plane of the lattice
    // that lies between its node and a face.
    for (node, product) in shape.nodes::<3>(degree).into_iter().zip(functions.chunks_mut(size)) {
        product[0] = 1.0;
        for face in 0..shape.face_count() {
            let outward = if shape.dimension() == 2 {
                resize(shape.normal::<2>(face))
            } else {
                shape.normal::<3>(face)
            };
            let depth = |at| p * dot(outward, minus(shape.corner(shape.face(face).corner(0)), at));
            for line in (0..depth(node).round() as usize).map(|line| line as f64) {
                let constant = depth(centre(shape)) - line;
                for k in (0..size).rev() {
                    let lower = [1, side, side * side].map(|stride| {
                        if k / stride % side > 0 { product[k - stride] } else { 0.0 }
                    });
                    product[k] = (constant * product[k] - p * dot(outward, lower)) / (line + 1.0);
                }
            }
        }
    }
    functions
}

/// The `N` values of the polynomial at the start of `coefficients`, and their derivatives along
/// each reference direction.
#[inline(always)]
pub fn evaluate<const D: usize, const N: usize>(
    shape: Shape,
    degree: u8,
    coefficients: &[Point<N>],
    at: Point<D>,
) -> (Point<N>, [Point<N>; D]) {
    if degree == 1 && (D == 2 || shape != Shape::Pyramid) {
        horner(2, coefficients, minus(at, centre(shape)))
    } else {
        general(shape, degree, coefficients, at)
    }
}

fn general<const D: usize, const N: usize>(
    shape: Shape,
    degree: u8,
    coefficients: &[Point<N>],
    at: Point<D>,
) -> (Point<N>, [Point<N>; D]) {
    let (is_pyramid, [x, y, z]) = (D == 3 && shape == Shape::Pyramid, resize(at));
    let (mut offset, height) = (minus(at, centre(shape)), z.min(1.0 - TIP));
    // Beside the tip, outside the cell, these would grow without bound.
    let [a, b] = [x, y].map(|x| (x / (1.0 - height)).clamp(-1.0, 2.0));
    if is_pyramid {
        offset = resize([a - 0.5, b - 0.5, height - 0.5]);
    }
    // A constant size lets the compiler unroll the common degrees.
    let (value, slopes) = match degree {
        1 => horner(2, coefficients, offset),
        2 => horner(3, coefficients, offset),
        3 => horner(4, coefficients, offset),
        4 => horner(5, coefficients, offset),
        _ => horner(usize::from(degree) + 1, coefficients, offset),
    };
    if !is_pyramid {
        return (value, slopes);
    }
    let [along_x, along_y] = [0, 1].map(|r| slopes[r].map(|slope| slope / (1.0 - height)));
    let slopes = [along_x, along_y, plus(plus(slopes[D - 1], a, along_x), b, along_y)];
    let rest = [x - a * (1.0 - height), y - b * (1.0 - height), z - height];
    ((0..3).fold(value, |value, r| plus(value, rest[r], slopes[r])), from_fn(|r| slopes[r]))
}

#[inline(always)]
fn horner<const D: usize, const N: usize>(
    side: usize,
    coefficients: &[Point<N>],
    at: Point<D>,
) -> (Point<N>, [Point<N>; D]) {
    let (coefficients, [u, v, w]) = (&coefficients[..side.pow(D as u32)], resize(at));
    let (mut value, mut slopes) = ([0.0; N], [[0.0; N]; 3]);
    // The first term of each sum is set, as the compiler may not drop a product with zero.
    for k in (0..if D == 2 { 1 } else { side }).rev() {
        let (mut plane, mut plane_u, mut plane_v) = ([0.0; N], [0.0; N], [0.0; N]);
        for j in (0..side).rev() {
            let terms = &coefficients[(k * side + j) * side..][..side];
            let (mut row, mut row_u) = (plus(terms[side - 2], u, terms[side - 1]), terms[side - 1]);
            for i in (0..side - 2).rev() {
                (row, row_u) = (plus(terms[i], u, row), plus(row, u, row_u));
            }
            plane_v = if j + 2 >= side { plane } else { plus(plane, v, plane_v) };
            (plane, plane_u) = if j + 1 == side {
                (row, row_u)
            } else {
                (plus(row, v, plane), plus(row_u, v, plane_u))
            };
        }
        slopes[2] = if k + 2 >= side { value } else { plus(value, w, slopes[2]) };
        (value, slopes[0], slopes[1]) = match D == 2 || k + 1 == side {
            true => (plane, plane_u, plane_v),
            false => {
                (plus(plane, w, value), plus(plane_u, w, slopes[0]), plus(plane_v, w, slopes[1]))
            }
        };
    }
    (value, from_fn(|r| slopes[r]))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element::point::length;

    fn check<const D: usize>(shape: Shape, degree: usize) {
        let (nodes, mut coefficients) = (shape.nodes::<D>(degree), Vec::new());
        let nodal = |node: usize| dot(nodes[node], resize([1.0, 0.5, -0.7])).exp();
        Expansion::new(shape, degree).append(|node| [nodal(node)], &mut coefficients);
        for at in [[0.23, 0.41, 0.17], [0.9, 0.05, 0.02]].map(resize::<_, 3, D>) {
            let ([mut value], slope) = evaluate(shape, degree as u8, &coefficients, at);
            let mut slope = slope.map(|[x]| x);
            Lagrange::new(shape, degree).each(at, |node, weight, gradient| {
                value -= weight * nodal(node);
                slope = plus(slope, -nodal(node), gradient);
            });
            let tolerance = if D * degree <= 12 { 1e-12 } else { 1e-8 };
            assert!(
                value.abs() < tolerance && length(slope) < 100.0 * tolerance,
                "{shape:?} {degree}"
            );
        }
    }

    #[test]
    fn monomials_agree_with_the_lagrange_basis() {
        for &shape in Shape::of_dimension(2) {
            (1..=10).for_each(|degree| check::<2>(shape, degree));
        }
        for &shape in Shape::of_dimension(3) {
            (1..=2 * shape.max_degree() - 1).for_each(|degree| check::<3>(shape, degree));
        }
    }
}
