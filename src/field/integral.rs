//! Quadrature on curved cells, and sums that keep their digits.

use super::vectors::determinant;
use crate::element::point::{minus, plus};
use crate::element::{Lagrange, Point, Rule, Shape};

/// A Gauss rule with the basis of one kind of cell tabulated on it.
pub struct Quadrature<const D: usize> {
    weights: Vec<f64>,
    /// `[point, node]`
    basis: Vec<f64>,
    /// `[point, node]`
    gradients: Vec<Point<D>>,
}

impl<const D: usize> Quadrature<D> {
    /// Integrates the cell's own polynomials exactly, with `extra` more points in each direction.
    pub fn new(shape: Shape, degree: usize, extra: usize) -> Self {
        let count = if D == 2 { 3 * degree / 2 + 1 } else { 2 * degree };
        let Rule { points, weights } = Rule::<D>::gauss(shape, count + extra);
        let (lagrange, mut basis, mut gradients) = (Lagrange::new(shape, degree), vec![], vec![]);
        for at in points {
            lagrange.each(at, |_, value, gradient| {
                basis.push(value);
                gradients.push(gradient);
            });
        }
        Self { weights, basis, gradients }
    }

    /// Calls `visit(point, volume, basis)` at each quadrature point of the cell with these nodes.
    pub fn each(&self, nodes: &[Point<D>], mut visit: impl FnMut(Point<D>, f64, &[f64])) {
        let tables = self.basis.chunks(nodes.len()).zip(self.gradients.chunks(nodes.len()));
        for (weight, (basis, gradients)) in self.weights.iter().zip(tables) {
            let (mut offset, mut jacobian) = ([0.0; D], [[0.0; D]; D]);
            for ((&node, value), gradient) in nodes.iter().zip(basis).zip(gradients) {
                for (i, x) in minus(node, nodes[0]).into_iter().enumerate() {
                    offset[i] += value * x;
                    jacobian[i] = plus(jacobian[i], x, *gradient);
                }
            }
            visit(plus(nodes[0], 1.0, offset), weight * determinant(&jacobian), basis);
        }
    }

    /// Appends the integral of each basis function over the cell, whichever way round it runs.
    pub fn masses(&self, nodes: &[Point<D>], masses: &mut Vec<f64>) {
        let start = masses.len();
        masses.resize(start + nodes.len(), 0.0);
        let masses = &mut masses[start..];
        self.each(nodes, |_, volume, basis| {
            masses.iter_mut().zip(basis).for_each(|(mass, value)| *mass += volume * value);
        });
        if masses.iter().sum::<f64>() < 0.0 {
            masses.iter_mut().for_each(|mass| *mass = -*mass);
        }
    }
}

/// Kahan's compensated sum. A plain sum over a million equal cells loses five digits.
#[derive(Clone, Copy, Default)]
pub struct Sum {
    pub total: f64,
    excess: f64,
}

impl Sum {
    pub fn add(&mut self, term: f64) {
        let term = term - self.excess;
        let total = self.total + term;
        *self = Self { total, excess: (total - self.total) - term };
    }

    pub fn of(terms: impl Iterator<Item = f64>) -> f64 {
        let mut sum = Self::default();
        terms.for_each(|term| sum.add(term));
        sum.total
    }
}
