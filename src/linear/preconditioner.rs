//! Block Jacobi with one block per face, alone or around a coarse correction.

use super::block::invert;
use super::coarse::Coarse;
use super::lines::Lines;
use super::matrix::{Implicit, Matrix};

use super::space::Space;
use crate::element::{LANES, Lanes, one_at_a_time, vectorized};
use std::array::from_fn;

/// Undamped Jacobi would not smooth the most oscillatory errors.
const DAMPING: f64 = 0.7;

/// Calls a function with a face's numbers of unknowns and of corners as constants, so that its
/// loops unroll.
macro_rules! for_face {
    ($space:expr, $function:ident $arguments:tt) => {
        for_face!($space, $function $arguments: 2 2, 3 2, 4 2, 5 2, 6 2, 7 2, 3 3, 6 3, 10 3, 15 3, 4 4, 9 4, 16 4, 25 4)
    };
    ($space:expr, $function:ident $arguments:tt: $($block:literal $corners:literal),*) => {
        match $space.hats.shape() {
            $(($block, $corners) => $function::<$block, $corners> $arguments,)*
            other => unreachable!("no face has {other:?} unknowns and corners"),
        }
    };
}

pub struct Preconditioner {
    /// The damped inverse of each face's block, `[face, column, row]`.
    inverses: Vec<f32>,
    /// These replace the blocks of their faces.
    lines: Option<Lines>,
    pub coarse: Option<Coarse>,
}

impl Preconditioner {
    pub fn new(coarse: Option<Coarse>) -> Self {
        Self { inverses: Vec::new(), lines: None, coarse }
    }

    /// Frees their memory for the next assembly.
    pub fn forget_blocks(&mut self) {
        (self.inverses, self.lines) = (Vec::new(), None);
    }

    pub fn update_blocks(&mut self, matrix: &mut Matrix) {
        let block = matrix.space.block();
        let mut diagonal = std::mem::take(&mut matrix.diagonal);
        matrix.space.skeleton.faces.halo.sum(&mut diagonal, block * block);
        self.lines = Lines::new(matrix, &diagonal);
        self.inverses = damped_inverses(&diagonal, block);
        for &unknown in self.lines.iter().flat_map(|lines| &lines.unknowns) {
            self.inverses[unknown * block..][..block].fill(0.0);
        }
    }

    pub fn update_coarse(&mut self, matrix: &Matrix) {
        if let Some(coarse) = &mut self.coarse {
            coarse.update(matrix);
        }
    }

    /// Approximates `z = K⁻¹ r`, symmetrically if K is symmetric. `r` is the first of two scratch vectors.
    pub fn apply(&mut self, k: (&Matrix, Implicit), scratch: &mut [Vec<f64>; 2], z: &mut [f64]) {
        for_face!(k.0.space, cycle(self, k, scratch, z));
    }
}

/// Eight at a time. A face's own block is as elliptic as a cell's.
fn damped_inverses(blocks: &[f64], size: usize) -> Vec<f32> {
    let (mut batch, mut inverses) =
        (vec![Lanes::ZERO; size * size], Vec::with_capacity(blocks.len()));
    for blocks in blocks.chunks(LANES * size * size) {
        let count = blocks.len() / batch.len();
        for (k, entry) in batch.iter_mut().enumerate() {
            *entry = Lanes::from_fn(|lane| blocks[lane.min(count - 1) * size * size + k]);
        }
        invert(&mut batch, size);
        for lane in 0..count {
            let is_regular = batch.iter().all(|entry| entry[lane].is_finite());
            for column in 0..size {
                let entry = |row: usize| {
                    if is_regular {
                        batch[row * size + column][lane]
                    } else {
                        f64::from(row == column)
                    }
                };
                inverses.extend((0..size).map(|row| (DAMPING * entry(row)) as f32));
            }
        }
    }
    inverses
}

#[inline(always)]
fn relax<const B: usize>(inverse: &[[f32; B]; B], r: [f64; B], mut z: [f64; B]) -> [f64; B] {
    for column in 0..B {
        for row in 0..B {
            z[row] = f64::from(inverse[column][row]).mul_add(r[column], z[row]);
        }
    }
    z
}

fn cycle<const B: usize, const V: usize>(
    Preconditioner { inverses, lines, coarse }: &mut Preconditioner,
    (matrix, implicit): (&Matrix, Implicit),
    [residual, product]: &mut [Vec<f64>; 2],
    z: &mut [f64],
) {
    let Space { skeleton, hats, face_vertices, .. } = &*matrix.space;
    let hats: [[f64; V]; B] = from_fn(|k| from_fn(|v| hats[(k, v)]));
    let face_vertices = face_vertices.as_chunks::<V>().0;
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

    matrix.multiply(implicit, z.as_flattened(), product);
    let correction = coarse.solve(|restricted| {
        vectorized!({
            for (face, (r, kz)) in residual.iter_mut().zip(product.as_chunks::<B>().0).enumerate() {
                let mut sums = [0.0; V];
                for k in 0..B {
                    r[k] -= kz[k];
                    (0..V).for_each(|v| sums[v] += hats[k][v] * r[k]);
                }
                if face < skeleton.faces.owned {
                    for (&vertex, sum) in face_vertices[face].iter().zip(sums) {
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
            for (v, &vertex) in face_vertices[face].iter().enumerate() {
                (0..B).for_each(|k| corrected[k] += hats[k][v] * correction[vertex as usize]);
            }
            (0..B).for_each(|k| r[k] -= kpe[k]);
            (*z, residual[face]) = (relax(&inverses[face], r, corrected), r);
        }
    });
    relax_lines(residual, z);
}
