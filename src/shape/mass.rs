//! The density on a batch of cells: its integral, how evenly it is spread, and their gradients.

use super::basis::{Quadrature, RUN};
use super::derivatives::Derivatives;
use super::problem::Density;
use crate::element::columns::{Columns, add, cofactors, determinant, dot, scaled, zeros};
use crate::element::{Lanes, one_at_a_time, vectorized};
use bytemuck::{cast_slice, cast_slice_mut};
use std::array::from_fn;

/// Keeps the last batch's values at the quadrature points.
pub struct Integrator<const D: usize> {
    positions: [Vec<Lanes>; D],
    rho: Vec<Lanes>,
    rho_gradient: [Vec<Lanes>; D],
    /// At one point, if the cells are affine.
    cofactors: Vec<Columns<D>>,
    dets: Vec<Lanes>,
    old_dets: Vec<Lanes>,
    vectors: Vec<[Lanes; D]>,
    /// Of the mass, by each node.
    pub gradient: Vec<[Lanes; D]>,
}

impl<const D: usize> Integrator<D> {
    pub fn new() -> Self {
        let (positions, rho_gradient) = (from_fn(|_| Vec::new()), from_fn(|_| Vec::new()));
        let (rho, cofactors, dets, old_dets, vectors, gradient) = Default::default();
        Self { positions, rho, rho_gradient, cofactors, dets, old_dets, vectors, gradient }
    }

    /// The mass of the cells with these `nodes` from `origin`, and the density's integral over the
    /// reference cell. Also finds the gradient, if that is `wanted`.
    pub fn integrate(
        &mut self,
        rule: &Quadrature<D>,
        density: &dyn Density<D>,
        origin: &[Lanes; D],
        nodes: &[[Lanes; D]],
        wanted: bool,
    ) -> [Lanes; 2] {
        let (points, jacobians) = (rule.weights.len(), rule.slopes.points());
        for numbers in
            self.positions.iter_mut().chain(&mut self.rho_gradient).chain([&mut self.rho])
        {
            numbers.resize(points, Lanes::ZERO);
        }
        self.cofactors.resize(jacobians, zeros());
        self.dets.resize(jacobians, Lanes::ZERO);
        vectorized!({
            for k in 0..jacobians {
                let jacobian = rule.slopes.jacobian(k, nodes);
                self.cofactors[k] = cofactors(&jacobian);
                self.dets[k] = dot(&jacobian[0], &self.cofactors[k][0]);
            }
            for k in 0..points {
                let offset = rule.values[0].row(k, nodes);
                for d in 0..D {
                    self.positions[d][k] = origin[d] + offset[d];
                }
            }
        });
        let gradient =
            wanted.then(|| self.rho_gradient.each_mut().map(|part| cast_slice_mut(part)));
        density.evaluate(
            self.positions.each_ref().map(|x| cast_slice(x)),
            cast_slice_mut(&mut self.rho),
            gradient,
        );
        vectorized!({
            let [mut mass, mut mean] = [Lanes::ZERO; 2];
            for (k, &weight) in rule.weights.iter().enumerate() {
                let rho = self.rho[k] * weight;
                (mass, mean) = (mass.plus(rho, self.dets[k.min(jacobians - 1)]), mean + rho);
                one_at_a_time();
            }
            if wanted {
                self.differentiate(rule, mean);
            }
            [mass, mean]
        })
    }

    #[inline(never)]
    fn differentiate(&mut self, rule: &Quadrature<D>, mean: Lanes) {
        vectorized!({
            let (jacobians, nodes) = (self.dets.len(), rule.values[1].row_count());
            self.gradient.resize(nodes, [Lanes::ZERO; D]);
            self.vectors
                .resize(self.vectors.len().max(rule.weights.len()).max(RUN * D), [Lanes::ZERO; D]);
            for (k, &weight) in rule.weights.iter().enumerate() {
                self.vectors[k] =
                    scaled(self.rho_gradient_at(k), self.dets[k.min(jacobians - 1)] * weight);
                one_at_a_time();
            }
            rule.values[1].apply(&self.vectors, &mut self.gradient);
            for (slopes, first) in rule.slopes.runs.iter().zip((0..).step_by(RUN)) {
                for k in first..jacobians.min(first + RUN) {
                    let rho = if jacobians == 1 { mean } else { self.rho[k] * rule.weights[k] };
                    for r in 0..D {
                        self.vectors[(k - first) * D + r] = scaled(self.cofactors[k][r], rho);
                    }
                    one_at_a_time();
                }
                for a in 0..nodes {
                    add(&mut self.gradient[a], Lanes::ONE, &slopes.row(a, &self.vectors));
                }
            }
        })
    }

    #[inline(always)]
    fn rho_gradient_at(&self, point: usize) -> [Lanes; D] {
        let mut gradient = [Lanes::ZERO; D];
        for d in 0..D {
            gradient[d] = self.rho_gradient[d][point];
        }
        gradient
    }

    /// The variance of ρ det F over the last cells, which are curved and whose nodes were at
    /// `background`, times `weight` and the square of their volume. Its Hessian still has the part
    /// that changes the mean.
    pub fn add_unevenness(
        &mut self,
        rule: &Quadrature<D>,
        background: &[[Lanes; D]],
        (mass, weight): (Lanes, Lanes),
        mut derivatives: Option<&mut Derivatives<D>>,
    ) -> Lanes {
        let points = rule.weights.len();
        self.old_dets.resize(points, Lanes::ZERO);
        self.vectors.resize(self.vectors.len().max(RUN * background.len()), [Lanes::ZERO; D]);
        vectorized!({
            let (mut volume, mut value) = (Lanes::ZERO, Lanes::ZERO);
            for k in 0..points {
                self.old_dets[k] = determinant(&rule.slopes.jacobian(k, background));
                volume += self.old_dets[k] * rule.weights[k];
            }
            for first in (0..points).step_by(RUN) {
                let (count, mut by) = (RUN.min(points - first), [[Lanes::ZERO; 2]; RUN]);
                for k in first..first + count {
                    let residual = self.rho[k] * self.dets[k] - self.old_dets[k] * (mass / volume);
                    let share = weight * volume * rule.weights[k] / self.old_dets[k];
                    value = value.plus(share * residual, residual);
                    by[k - first] = [share * residual * 2.0, share * 2.0];
                    for (a, (value, slope)) in rule.table[k].iter().enumerate() {
                        if derivatives.is_none() {
                            break;
                        }
                        let mut gradient = scaled(self.rho_gradient_at(k), self.dets[k] * *value);
                        for r in 0..D {
                            add(&mut gradient, self.rho[k] * slope[r], &self.cofactors[k][r]);
                        }
                        self.vectors[a * count + k - first] = gradient;
                    }
                }
                if let Some(derivatives) = &mut derivatives {
                    derivatives
                        .add_functions(&self.vectors[..count * background.len()], &by[..count]);
                }
            }
            value
        })
    }
}
