//! The density on one cell: its integral, how evenly it is spread, and their gradients by the nodes.

use super::{Density, Quadrature};
use crate::element::tensor::cofactor_entry;
use crate::element::{LANES, Lanes, Matrix, Vector, vectorized};
use bytemuck::{cast_slice, cast_slice_mut};
use std::array::from_fn;

/// Keeps the last cell's values, by run of quadrature points.
pub struct Integrator<const D: usize> {
    positions: [Vec<Lanes>; D],
    cofactors: Vec<[[Lanes; D]; D]>,
    dets: Vec<Lanes>,
    rho: Vec<Lanes>,
    rho_gradient: [Vec<Lanes>; D],
    /// `[run, node]`: the gradient of ρ det J.
    gradients: Vec<[Lanes; D]>,
    /// By run: the residual of [`Integrator::add_unevenness`], and the weight of its square.
    residuals: Vec<[Lanes; 2]>,
}

/// The cofactors and the determinant of the Jacobian at a run of points.
#[inline(always)]
fn jacobian<const D: usize>(
    nodes: &[Vector<D>],
    slopes: &[[Lanes; D]],
) -> ([[Lanes; D]; D], Lanes) {
    let ([mut j, mut cofactors], mut det) = ([[[Lanes::ZERO; D]; D]; 2], Lanes::ZERO);
    for (node, slope) in nodes.iter().zip(slopes) {
        for i in 0..D {
            for r in 0..D {
                j[i][r] = j[i][r].plus(Lanes::splat(node[i]), slope[r]);
            }
        }
    }
    for i in 0..D {
        for r in 0..D {
            cofactors[i][r] = cofactor_entry(&j, i, r);
        }
        det = det.plus(j[i][0], cofactors[i][0]);
    }
    (cofactors, det)
}

impl<const D: usize> Integrator<D> {
    pub fn new() -> Self {
        let (positions, rho_gradient) = (from_fn(|_| Vec::new()), from_fn(|_| Vec::new()));
        let (cofactors, dets, rho, gradients, residuals) = Default::default();
        Self { positions, cofactors, dets, rho, rho_gradient, gradients, residuals }
    }

    /// The mass of the cell with these `nodes` from `origin`, and the density's integral over the
    /// reference cell. If the gradient is `wanted`, it replaces the nodes.
    pub fn integrate(
        &mut self,
        rule: &Quadrature<D>,
        density: &dyn Density<D>,
        origin: Vector<D>,
        nodes: &mut [Vector<D>],
        wanted: bool,
    ) -> [f64; 2] {
        let (runs, n) = (rule.weights.len(), nodes.len());
        for numbers in self
            .positions
            .iter_mut()
            .chain(&mut self.rho_gradient)
            .chain([&mut self.rho, &mut self.dets])
        {
            numbers.resize(runs, Lanes::ZERO);
        }
        self.cofactors.resize(runs, [[Lanes::ZERO; D]; D]);
        self.gradients.resize(runs * n, [Lanes::ZERO; D]);
        vectorized!({
            for run in 0..runs {
                (self.cofactors[run], self.dets[run]) = jacobian(nodes, &rule.slopes[run * n..]);
                for i in 0..D {
                    let mut x = Lanes::ZERO;
                    for (node, &value) in nodes.iter().zip(&rule.values[run * n..]) {
                        x = x.plus(Lanes::splat(node[i]), value);
                    }
                    self.positions[i][run] = x + origin[i];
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
            for run in 0..runs {
                let rho = rule.weights[run] * self.rho[run];
                (mass, mean) = (mass.plus(rho, self.dets[run]), mean + rho);
            }
            for a in 0..if wanted { n } else { 0 } {
                for i in 0..D {
                    let mut sum = Lanes::ZERO;
                    for run in 0..runs {
                        let mut by_det = Lanes::ZERO;
                        for r in 0..D {
                            by_det =
                                by_det.plus(self.cofactors[run][i][r], rule.slopes[run * n + a][r]);
                        }
                        let by_rho = self.rho_gradient[i][run] * rule.values[run * n + a];
                        self.gradients[run * n + a][i] =
                            (by_det * self.rho[run]).plus(by_rho, self.dets[run]);
                        sum = sum.plus(rule.weights[run], self.gradients[run * n + a][i]);
                    }
                    nodes[a][i] = sum.sum(LANES);
                }
            }
            [mass.sum(LANES), mean.sum(LANES)]
        })
    }

    /// The variance of ρ det F over the last cell, whose nodes were at `background`, times `weight`
    /// and the square of that cell's volume. Adds its gradient and Hessian, if they are given.
    pub fn add_unevenness(
        &mut self,
        rule: &Quadrature<D>,
        background: &[Vector<D>],
        (mass, weight): (f64, f64),
        derivatives: Option<(&mut [Vector<D>], &mut [Matrix<D>])>,
    ) -> f64 {
        let (runs, n) = (rule.weights.len(), background.len());
        self.residuals.resize(runs, [Lanes::ZERO; 2]);
        vectorized!({
            let (mut volume, mut value) = (Lanes::ZERO, Lanes::ZERO);
            for run in 0..runs {
                self.residuals[run][1] = jacobian(background, &rule.slopes[run * n..]).1;
                volume = volume.plus(rule.weights[run], self.residuals[run][1]);
            }
            let volume = volume.sum(LANES);
            for (run, [residual, share]) in self.residuals.iter_mut().enumerate() {
                *residual = self.rho[run] * self.dets[run] - *share * (mass / volume);
                *share = rule.weights[run] * (weight * volume) / *share;
                value = value.plus(*share * *residual, *residual);
            }
            if let Some((gradient, hessian)) = derivatives {
                for (a, b) in (0..n).flat_map(|a| (0..=a).map(move |b| (a, b))) {
                    let (mut slopes, mut sums) = ([Lanes::ZERO; D], [[Lanes::ZERO; D]; D]);
                    for (run, &[residual, share]) in self.residuals.iter().enumerate() {
                        for i in 0..D {
                            let weighted = self.gradients[run * n + a][i] * share;
                            slopes[i] = slopes[i].plus(weighted, residual);
                            for j in 0..D {
                                sums[i][j] =
                                    sums[i][j].plus(weighted, self.gradients[run * n + b][j]);
                            }
                        }
                    }
                    hessian[a * n + b] += Matrix::from_fn(|i, j| 2.0 * sums[i][j].sum(LANES));
                    if a == b {
                        gradient[a] += Vector::from_fn(|i, _| 2.0 * slopes[i].sum(LANES));
                    }
                }
            }
            value.sum(LANES)
        })
    }
}
