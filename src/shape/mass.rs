//! The integral of the density over one cell, and its gradient by the cell's nodes.

use super::tensor::cofactor_entry;
use super::{Density, Quadrature};
use crate::element::{LANES, Lanes, Vector, vectorized};
use bytemuck::{cast_slice, cast_slice_mut};
use std::array::from_fn;

/// Scratch storage, by run of quadrature points.
pub struct Integrator<const D: usize> {
    positions: [Vec<Lanes>; D],
    cofactors: Vec<[[Lanes; D]; D]>,
    dets: Vec<Lanes>,
    rho: Vec<Lanes>,
    rho_gradient: [Vec<Lanes>; D],
}

impl<const D: usize> Integrator<D> {
    pub fn new() -> Self {
        let (positions, rho_gradient) = (from_fn(|_| Vec::new()), from_fn(|_| Vec::new()));
        Self { positions, cofactors: Vec::new(), dets: Vec::new(), rho: Vec::new(), rho_gradient }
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
        for numbers in self.positions.iter_mut().chain(&mut self.rho_gradient).chain([&mut self.rho, &mut self.dets]) {
            numbers.resize(runs, Lanes::ZERO);
        }
        self.cofactors.resize(runs, [[Lanes::ZERO; D]; D]);
        vectorized!({
            for run in 0..runs {
                let (mut x, mut j) = ([Lanes::ZERO; D], [[Lanes::ZERO; D]; D]);
                for (a, node) in nodes.iter().enumerate() {
                    for i in 0..D {
                        x[i] = x[i].plus(Lanes::splat(node[i]), rule.values[run * n + a]);
                        for r in 0..D {
                            j[i][r] = j[i][r].plus(Lanes::splat(node[i]), rule.slopes[run * n + a][r]);
                        }
                    }
                }
                self.dets[run] = Lanes::ZERO;
                for i in 0..D {
                    self.positions[i][run] = x[i] + origin[i];
                    for r in 0..D {
                        self.cofactors[run][i][r] = cofactor_entry(&j, i, r);
                    }
                    self.dets[run] += j[i][0] * self.cofactors[run][i][0];
                }
            }
        });
        let gradient = wanted.then(|| self.rho_gradient.each_mut().map(|part| cast_slice_mut(part)));
        density.evaluate(self.positions.each_ref().map(|x| cast_slice(x)), cast_slice_mut(&mut self.rho), gradient);
        vectorized!({
            let [mut mass, mut mean] = [Lanes::ZERO; 2];
            for run in 0..runs {
                let (weight, rho) = (rule.weights[run], rule.weights[run] * self.rho[run]);
                (mass, mean) = (mass.plus(rho, self.dets[run]), mean + rho);
                for i in 0..if wanted { D } else { 0 } {
                    self.rho_gradient[i][run] = self.rho_gradient[i][run] * weight * self.dets[run];
                    for r in 0..D {
                        self.cofactors[run][i][r] = self.cofactors[run][i][r] * rho;
                    }
                }
            }
            for a in 0..if wanted { n } else { 0 } {
                for i in 0..D {
                    let mut sum = Lanes::ZERO;
                    for run in 0..runs {
                        sum = sum.plus(self.rho_gradient[i][run], rule.values[run * n + a]);
                        for r in 0..D {
                            sum = sum.plus(self.cofactors[run][i][r], rule.slopes[run * n + a][r]);
                        }
                    }
                    nodes[a][i] = sum.sum(LANES);
                }
            }
            [mass.sum(LANES), mean.sum(LANES)]
        })
    }
}
