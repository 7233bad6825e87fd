//! The gradient of each cell's energy by its nodes, and a positive approximation of its Hessian.

use super::local::Local;
use crate::element::columns::{Columns, add, add_outer, scaled, zeros};
use crate::element::{Lanes, Operator, one_at_a_time, vectorized};

/// Of a batch of cells.
#[derive(Default)]
pub struct Derivatives<const D: usize> {
    pub gradient: Vec<[Lanes; D]>,
    /// The blocks on and below the diagonal, row by row.
    pub hessian: Vec<Columns<D>>,
    /// `[point, direction]`: one node's part of the Hessian, before it meets another's slopes.
    halfway: Vec<Columns<D>>,
}

/// Where a node's row of blocks starts.
#[inline(always)]
pub fn row_start(node: usize) -> usize {
    node * (node + 1) / 2
}

impl<const D: usize> Derivatives<D> {
    pub fn clear(&mut self, nodes: usize) {
        self.gradient.resize(nodes, [Lanes::ZERO; D]);
        self.hessian.resize(row_start(nodes), zeros());
        bytemuck::fill_zeroes(&mut self.gradient);
        bytemuck::fill_zeroes(&mut self.hessian);
    }

    /// Takes derivatives by the Jacobian at a run of points to derivatives by the nodes. `slopes`
    /// are `[node, (point, direction)]`.
    pub fn add_locals(&mut self, locals: &[Local<D>], slopes: &Operator) {
        self.halfway.resize(locals.len() * D, zeros());
        vectorized!({
            for a in (0..slopes.row_count()).filter(|&a| !slopes.entries(a).is_empty()) {
                let mut entries = slopes.entries(a).iter().peekable();
                for (point, local) in locals.iter().enumerate() {
                    let mut slope = [Lanes::ZERO; D];
                    while let Some(&(k, entry)) = entries.next_if(|entry| entry.0 < D * (point + 1))
                    {
                        slope[k - D * point] = Lanes::splat(entry);
                    }
                    for t in 0..D {
                        add(&mut self.gradient[a], slope[t], &local.gradient[t]);
                        let mut sum = zeros();
                        for r in 0..D {
                            add_block(&mut sum, slope[r], &local.hessian[r][t]);
                        }
                        self.halfway[D * point + t] = sum;
                        one_at_a_time();
                    }
                }
                for (b, block) in self.hessian[row_start(a)..][..=a].iter_mut().enumerate() {
                    let mut sum = *block;
                    for &(k, entry) in slopes.entries(b) {
                        add_block(&mut sum, Lanes::splat(entry), &self.halfway[k]);
                    }
                    *block = sum;
                }
            }
        })
    }

    /// Adds first and second derivatives by some functions. `gradients` are theirs, `[node,
    /// function]`, and `by` has the two derivatives for each.
    pub fn add_functions(&mut self, gradients: &[[Lanes; D]], by: &[[Lanes; 2]]) {
        vectorized!({
            for (a, own) in gradients.chunks(by.len()).enumerate() {
                for (gradient, [slope, _]) in own.iter().zip(by) {
                    add(&mut self.gradient[a], *slope, gradient);
                    one_at_a_time();
                }
                let row = &mut self.hessian[row_start(a)..][..=a];
                for (block, other) in row.iter_mut().zip(gradients.chunks(by.len())) {
                    let mut sum = *block;
                    for ((own, other), [_, curvature]) in own.iter().zip(other).zip(by) {
                        add_outer(&mut sum, Lanes::ONE, &scaled(*own, *curvature), other);
                        one_at_a_time();
                    }
                    *block = sum;
                }
            }
        })
    }

    /// Couples each coordinate of a node with the same one of another, up to its own.
    #[inline(always)]
    pub fn couple(&mut self, [a, b]: [usize; 2], curvature: Lanes) {
        for d in 0..D {
            self.hessian[row_start(a) + b][d][d] += curvature;
        }
    }
}

#[inline(always)]
fn add_block<const D: usize>(sum: &mut Columns<D>, factor: Lanes, block: &Columns<D>) {
    for d in 0..D {
        add(&mut sum[d], factor, &block[d]);
    }
}
