//! One level's matrix, and Chebyshev smoothing around its node blocks.

use super::{Pattern, inner, scramble};
use crate::element::point::dot;
use crate::element::{Matrix, Vector};
use crate::linear::vector::add;
use crate::mesh::Entities;
use nalgebra::DMatrix;
use std::rc::Rc;

const SWEEPS: usize = 2;

/// Lanczos steps for the greatest eigenvalue, and the margin on what they find.
const LANCZOS_STEPS: usize = 10;
const MARGIN: f64 = 1.2;

pub struct Level<const D: usize> {
    pub nodes: Rc<Entities>,
    pub positions: Vec<Vector<D>>,
    /// The matrix is H + Hᵀ, and these are of H, which has nothing above its diagonal.
    pub pattern: Pattern,
    pub entries: Vec<Matrix<D>>,
    /// Onto the directions in which each node may move.
    pub projectors: Vec<Matrix<D>>,
    /// Of the diagonal blocks, within those directions. They are symmetric.
    inverses: Vec<Matrix<D>>,
    /// Bounds the eigenvalues of the matrix times those inverses.
    pub spectral_radius: f64,
}

/// Without the general product's calls, which cost more than such small blocks do.
#[inline(always)]
fn product<const D: usize>(a: &Matrix<D>, b: &Matrix<D>) -> Matrix<D> {
    let mut product = [[0.0; D]; D];
    for j in 0..D {
        for k in 0..D {
            for i in 0..D {
                product[j][i] += a.data.0[k][i] * b.data.0[j][k];
            }
        }
    }
    product.into()
}

impl<const D: usize> Level<D> {
    pub fn new(nodes: Rc<Entities>, positions: Vec<Vector<D>>, pattern: Pattern) -> Self {
        let (entries, projectors, inverses) = Default::default();
        Self { nodes, positions, pattern, entries, projectors, inverses, spectral_radius: 1.0 }
    }

    pub fn zeros(&self) -> Vec<f64> {
        vec![0.0; D * self.positions.len()]
    }

    /// Takes from its entries their parts in the directions that are ruled out, and hands each to
    /// `removed` with its row and column.
    pub fn constrain(
        &mut self,
        projectors: Vec<Matrix<D>>,
        mut removed: impl FnMut([u32; 2], Matrix<D>),
    ) {
        let is_free: Vec<bool> = projectors.iter().map(|p| *p == Matrix::<D>::identity()).collect();
        for row in 0..self.pattern.rows() {
            for (entry, &column) in
                self.entries[self.pattern.span(row)].iter_mut().zip(self.pattern.row(row))
            {
                if !(is_free[row] && is_free[column as usize]) {
                    let kept =
                        product(&product(&projectors[row], entry), &projectors[column as usize]);
                    removed([row as u32, column], std::mem::replace(entry, kept) - kept);
                }
            }
        }
        self.projectors = projectors;
    }

    /// The whole diagonal blocks. Collective.
    pub fn diagonal(&self) -> Vec<Matrix<D>> {
        let half = |row: usize| self.entries[self.pattern.diagonal(row)];
        let own = |row: usize| half(row) + half(row).transpose();
        let mut blocks: Vec<Matrix<D>> = (0..self.pattern.rows()).map(own).collect();
        self.nodes.sum_blocks(&mut blocks);
        blocks
    }

    /// What makes a node's diagonal `block` regular without changing it where the node may move.
    pub fn filler(&self, node: usize, block: &Matrix<D>) -> Matrix<D> {
        let scale = if block.trace() > 0.0 { block.trace() } else { 1.0 };
        (Matrix::identity() * (1.0 + 1e-13) - self.projectors[node]) * scale
    }

    /// Collective.
    pub fn prepare_smoother(&mut self) {
        let invert = |(node, block): (usize, Matrix<D>)| {
            let inverse = (block + self.filler(node, &block)).try_inverse();
            self.projectors[node] * inverse.unwrap_or_else(Matrix::zeros) * self.projectors[node]
        };
        self.inverses = self.diagonal().into_iter().enumerate().map(invert).collect();
        self.spectral_radius = MARGIN * self.lanczos();
    }

    /// `y = A x`. Collective.
    pub fn multiply(&self, x: &[f64], y: &mut [f64]) {
        self.pattern.apply_symmetric(&self.entries, x, y);
        self.nodes.halo.sum(y, D);
    }

    /// `z = keep * z + weight * inverses * r`
    fn relax(&self, keep: f64, weight: f64, r: &[f64], z: &mut [f64]) {
        let rows = r.as_chunks::<D>().0.iter().zip(z.as_chunks_mut::<D>().0);
        for (inverse, (&r, z)) in self.inverses.iter().zip(rows) {
            for i in 0..D {
                z[i] = z[i] * keep + dot(inverse.data.0[i], r) * weight;
            }
        }
    }

    /// The greatest Ritz value, from a start that turns with the mesh.
    fn lanczos(&self) -> f64 {
        let (nodes, comm) = (&self.nodes, self.nodes.halo.comm());
        let mut centre: Vector<D> = self.positions[..nodes.owned].iter().sum();
        comm.sum_each(centre.as_mut_slice());
        centre /= comm.sum(nodes.owned) as f64;
        let mut r = Vec::with_capacity(D * self.positions.len());
        for ((position, inverse), &id) in self.positions.iter().zip(&self.inverses).zip(&nodes.ids)
        {
            let outward = position - centre;
            let scale = (inverse.trace() * outward.norm_squared()).sqrt();
            let weight = if scale > 0.0 { (scramble(!id >> 1) - 0.5) / scale } else { 0.0 };
            r.extend((outward * weight).iter());
        }
        let [mut z, mut direction, mut image] = [(); 3].map(|()| self.zeros());
        let mut tridiagonal = DMatrix::zeros(LANCZOS_STEPS, LANCZOS_STEPS);
        let (mut last_rz, mut last_alpha) = (f64::INFINITY, 1.0);
        for k in 0..LANCZOS_STEPS {
            self.relax(0.0, 1.0, &r, &mut z);
            let rz = inner::<D>(nodes, &r, &z);
            let beta = rz / last_rz;
            direction.iter_mut().zip(&z).for_each(|(d, z)| *d = z + beta * *d);
            self.multiply(&direction, &mut image);
            let alpha = rz / inner::<D>(nodes, &direction, &image);
            if !(alpha.is_finite() && alpha > 0.0) {
                break;
            }
            tridiagonal[(k, k)] = 1.0 / alpha + beta / last_alpha;
            if k > 0 {
                tridiagonal[(k, k - 1)] = beta.sqrt() / last_alpha;
            }
            add(&mut r, -alpha, &image);
            (last_rz, last_alpha) = (rz, alpha);
        }
        tridiagonal.symmetric_eigenvalues().max().max(1.0)
    }

    /// Improves `x`, whose residual is `r`, by Lottes's polynomial of the fourth kind. `r` follows
    /// only if it is `wanted`. Collective.
    pub fn smooth(&self, x: &mut [f64], r: &mut [f64], wanted: bool, scratch: &mut [Vec<f64>; 2]) {
        let [step, image] = scratch;
        for sweep in 0..SWEEPS {
            let k = sweep as f64;
            let keep = if sweep == 0 { 0.0 } else { (2.0 * k - 1.0) / (2.0 * k + 3.0) };
            self.relax(keep, (8.0 * k + 4.0) / ((2.0 * k + 3.0) * self.spectral_radius), r, step);
            add(x, 1.0, step);
            if wanted || sweep + 1 < SWEEPS {
                self.multiply(step, image);
                add(r, -1.0, image);
            }
        }
    }
}
