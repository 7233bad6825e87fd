//! Block Jacobi with one block per face, alone or around a coarse correction.

use super::coarse::Coarse;
use super::lines::Lines;
use super::matrix::Matrix;
use super::space::FACE_VERTICES;
use super::space::Space;
use crate::element::{one_at_a_time, vectorized};
use nalgebra::SMatrix;

/// Undamped Jacobi would not smooth the most oscillatory errors.
const DAMPING: f64 = 0.7;

/// Calls a function with the block size as a constant, so that its loops unroll.
macro_rules! with_block_size {
    ($block:expr, $function:ident($($argument:expr),*)) => {
        match $block {
            2 => $function::<2>($($argument),*),
            3 => $function::<3>($($argument),*),
            4 => $function::<4>($($argument),*),
            5 => $function::<5>($($argument),*),
            6 => $function::<6>($($argument),*),
            7 => $function::<7>($($argument),*),
            other => unreachable!("no degree has {other} unknowns on a face"),
        }
    };
}

pub struct Preconditioner {
    /// The damped inverse of each face's block, `[face, column, row]`.
    inverses: Vec<f64>,
    /// These replace the blocks of their faces.
    lines: Option<Lines>,
    coarse: Option<Coarse>,
    residual: Vec<f64>,
    product: Vec<f64>,
}

impl Preconditioner {
    pub fn new(space: &Space, coarse: Option<Coarse>) -> Self {
        let vector = || vec![0.0; space.len()];
        Self { inverses: Vec::new(), lines: None, coarse, residual: vector(), product: vector() }
    }

    pub fn update_blocks(&mut self, matrix: &mut Matrix) {
        let block = matrix.space.block();
        self.inverses = std::mem::take(&mut matrix.diagonal);
        matrix.space.skeleton.faces.halo.sum(&mut self.inverses, block * block);
        self.lines = Lines::new(matrix, &self.inverses);
        with_block_size!(block, invert_blocks(&mut self.inverses));
        for &unknown in self.lines.iter().flat_map(|lines| &lines.unknowns) {
            self.inverses[unknown * block..][..block].fill(0.0);
        }
    }

    pub fn update_coarse(&mut self, matrix: &Matrix) {
        if let Some(coarse) = &mut self.coarse {
            coarse.update(matrix);
        }
    }

    /// Approximates `z = K⁻¹ (r - weight * column)`, symmetrically if K is symmetric.
    pub fn apply(
        &mut self,
        matrix: &Matrix,
        r: &[f64],
        less: Option<(f64, &[f64])>,
        z: &mut [f64],
    ) {
        self.residual.copy_from_slice(r);
        if let Some((weight, column)) = less {
            super::vector::add(&mut self.residual, -weight, column);
        }
        with_block_size!(matrix.space.block(), cycle(self, matrix, z));
    }
}

fn invert_blocks<const B: usize>(blocks: &mut [f64]) {
    for block in blocks.chunks_exact_mut(B * B) {
        let inverse = SMatrix::<f64, B, B>::from_row_slice(block).try_inverse();
        block.copy_from_slice((inverse.unwrap_or_else(SMatrix::identity) * DAMPING).as_slice());
    }
}

#[inline(always)]
fn relax<const B: usize>(inverse: &[[f64; B]; B], r: [f64; B], mut z: [f64; B]) -> [f64; B] {
    for column in 0..B {
        for row in 0..B {
            z[row] = inverse[column][row].mul_add(r[column], z[row]);
        }
    }
    z
}

fn cycle<const B: usize>(this: &mut Preconditioner, matrix: &Matrix, z: &mut [f64]) {
    let Preconditioner { inverses, lines, coarse, residual, product } = this;
    let (skeleton, hats) = (&matrix.space.skeleton, &matrix.space.hats[..B]);
    let inverses = inverses.as_chunks::<B>().0.as_chunks::<B>().0;
    let (residual, z) = (residual.as_chunks_mut::<B>().0, z.as_chunks_mut::<B>().0);
    vectorized!({
        for ((z, r), inverse) in z.iter_mut().zip(&*residual).zip(inverses) {
            *z = relax(inverse, *r, [0.0; B]);
            one_at_a_time();
        }
    });
    let mut relax_lines = |r: &[[f64; B]], z: &mut [[f64; B]]| {
        lines
            .iter_mut()
            .for_each(|lines| lines.relax(DAMPING, r.as_flattened(), z.as_flattened_mut()));
    };
    relax_lines(residual, z);
    let Some(coarse) = coarse else { return };

    matrix.multiply(z.as_flattened(), product);
    let correction = coarse.solve(|restricted| {
        vectorized!({
            for (face, (r, kz)) in residual.iter_mut().zip(product.as_chunks::<B>().0).enumerate() {
                let mut sums = [0.0; FACE_VERTICES];
                for k in 0..B {
                    r[k] -= kz[k];
                    (0..FACE_VERTICES).for_each(|v| sums[v] += hats[k][v] * r[k]);
                }
                if face < skeleton.faces.owned {
                    for (&vertex, sum) in matrix.space.face_vertices[face].iter().zip(sums) {
                        restricted[vertex as usize] += sum;
                    }
                }
            }
        })
    });

    matrix.multiply_coarse(correction, product);
    vectorized!({
        for (face, (z, kpe)) in z.iter_mut().zip(product.as_chunks::<B>().0).enumerate() {
            let (mut r, mut corrected) = (residual[face], *z);
            for (v, &vertex) in matrix.space.face_vertices[face].iter().enumerate() {
                (0..B).for_each(|k| corrected[k] += hats[k][v] * correction[vertex as usize]);
            }
            (0..B).for_each(|k| r[k] -= kpe[k]);
            (*z, residual[face]) = (relax(&inverses[face], r, corrected), r);
        }
    });
    relax_lines(residual, z);
}
