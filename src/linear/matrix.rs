//! The trace matrix K, kept as the sum of its cells' blocks and never gathered.

use super::block::{Block, Precision};
use super::space::{MOST_CELL_UNKNOWNS, Space, Stencil};
use crate::element::{Lanes, vectorized};
use faer::sparse::Triplet;
use std::rc::Rc;

pub struct Matrix {
    pub space: Rc<Space>,
    batches: Vec<Batch>,
    /// The batches that touch a shared face, and the others.
    rim: Vec<usize>,
    interior: Vec<usize>,
    /// This rank's part of each face's own block, `[face, row, column]`, until the preconditioner takes it.
    pub(super) diagonal: Vec<f64>,
    /// The entries between the long faces of thin cells, where no other rank has either face.
    pub(super) links: Vec<Triplet<usize, usize, f64>>,
    shared: Vec<bool>,
    /// Room for one K P, and for one of its columns.
    scratch: [Vec<Lanes>; 2],
}

/// Multiplies by the block of a batch, given by index, that has no stored one. May spoil `x`.
pub type Implicit<'a> = &'a mut dyn FnMut(usize, &mut [Lanes], &mut [Lanes]);

struct Batch {
    k: Option<Block>,
    /// K P, where P spans the coarse space.
    kp: Block,
    /// Pᵀ K P
    coarse: Vec<Lanes>,
}

impl Matrix {
    /// Each batch has a precision for K, if that is stored, and one for K P. Below double, it must turn
    /// constants into zero.
    pub fn new(
        space: Rc<Space>,
        storages: impl Iterator<Item = (Option<Precision>, Precision)>,
    ) -> Self {
        let mut shared = vec![false; space.skeleton.faces.ids.len()];
        space.skeleton.faces.halo.shared().for_each(|face| shared[face] = true);
        let on_rim = |&batch: &usize| {
            let unknowns = space.stencils[batch].unknowns.iter().step_by(space.block()).flatten();
            unknowns.into_iter().any(|&unknown| shared[unknown as usize / space.block()])
        };
        let (rim, interior) = (0..space.stencils.len()).partition(on_rim);
        let batch = |(stencil, (of_k, of_kp)): (&Stencil, (Option<_>, _))| {
            let (unknowns, vertices) = (stencil.unknowns.len(), stencil.vertices.len());
            Batch {
                k: of_k.map(|precision| Block::new(precision, unknowns * unknowns)),
                kp: Block::new(of_kp, unknowns * vertices),
                coarse: vec![Lanes::ZERO; vertices * vertices],
            }
        };
        Self {
            batches: space.stencils.iter().zip(storages).map(batch).collect(),
            diagonal: Vec::new(),
            space,
            rim,
            interior,
            links: Vec::new(),
            shared,
            scratch: [8, 1].map(|columns| vec![Lanes::ZERO; columns * MOST_CELL_UNKNOWNS]),
        }
    }

    /// Begins an assembly, in which every batch is stored once.
    pub fn clear(&mut self) {
        self.diagonal = vec![0.0; self.space.len() * self.space.block()];
        self.links.clear();
    }

    pub fn store(&mut self, index: usize, k: &[Lanes]) {
        let (stencil, batch) = (&self.space.stencils[index], &mut self.batches[index]);
        let (unknowns, vertices) = (stencil.unknowns.len(), stencil.vertices.len());
        let (hats, block) = (&self.space.cell_hats[stencil.shape], self.space.block());
        batch.k.iter_mut().for_each(|stored| stored.store(k));
        let [kp, column] = &mut self.scratch;
        vectorized!({
            for b in 0..vertices {
                for i in 0..unknowns {
                    column[i] = hats.dot(b, &k[i * unknowns..]);
                    kp[i * vertices + b] = column[i];
                }
                for a in 0..vertices {
                    batch.coarse[a * vertices + b] = hats.dot(a, column);
                }
            }
        });
        batch.kp.store(&kp[..unknowns * vertices]);
        for &(lane, [a, b]) in &stencil.thin {
            let unknown = |i: usize| stencil.unknowns[i][lane] as usize;
            if !self.shared[unknown(a * block) / block] && !self.shared[unknown(b * block) / block]
            {
                let pairs =
                    (0..block * block).map(|k| (a * block + k / block, b * block + k % block));
                let both_ways = pairs.flat_map(|(i, j)| [(i, j), (j, i)]);
                self.links.extend(
                    both_ways.map(|(i, j)| {
                        Triplet::new(unknown(i), unknown(j), k[i * unknowns + j][lane])
                    }),
                );
            }
        }
        let mut order = [0; MOST_CELL_UNKNOWNS / 6];
        for first in (0..unknowns).step_by(block) {
            for lane in 0..stencil.cells {
                let unknown = |i: usize| stencil.unknowns[first + i][lane] as usize;
                let start = unknown(0) - unknown(0) % block;
                (0..block).for_each(|i| order[i] = unknown(i) - start);
                let (order, own) =
                    (&order[..block], &mut self.diagonal[start * block..][..block * block]);
                for (i, row) in order.iter().enumerate() {
                    let (target, source) = (
                        &mut own[row * block..][..block],
                        &k[(first + i) * unknowns + first..][..block],
                    );
                    for (&column, entry) in order.iter().zip(source) {
                        target[column] += entry[lane];
                    }
                }
            }
        }
    }

    /// Each batch's stencil with its Pᵀ K P, `[vertex, vertex]`.
    pub(super) fn coarse_blocks(&self) -> impl Iterator<Item = (&Stencil, &[Lanes])> {
        self.space.stencils.iter().zip(self.batches.iter().map(|batch| &batch.coarse[..]))
    }

    /// `y = K x`
    pub fn multiply(&self, implicit: Implicit, x: &[f64], y: &mut [f64]) {
        self.sum_products(implicit, x, y, |stencil, batch| (&stencil.unknowns, batch.k.as_ref()));
    }

    /// `y = K P x`
    pub(super) fn multiply_coarse(&self, x: &[f64], y: &mut [f64]) {
        self.sum_products(&mut |_, _, _| {}, x, y, |stencil, batch| {
            (&stencil.vertices, Some(&batch.kp))
        });
    }

    fn sum_products(&self, implicit: Implicit, x: &[f64], y: &mut [f64], pick: Pick) {
        let mut add = |batches: &[usize], y: &mut [f64]| {
            vectorized!({
                let [mut local_x, mut local_y] = [[Lanes::ZERO; MOST_CELL_UNKNOWNS]; 2];
                for &index in batches {
                    let stencil = &self.space.stencils[index];
                    let (columns, block) = pick(stencil, &self.batches[index]);
                    let local_x = &mut local_x[..columns.len()];
                    let local_y = &mut local_y[..stencil.unknowns.len()];
                    for (value, indices) in local_x.iter_mut().zip(columns) {
                        *value = Lanes::gather(x, indices);
                    }
                    match block {
                        Some(block) => block.multiply_about_constant(0.0, local_x, local_y),
                        None => implicit(index, local_x, local_y),
                    }
                    stencil.scatter_add(local_y, y);
                }
            })
        };
        y.fill(0.0);
        add(&self.rim, y);
        let halo = &self.space.skeleton.faces.halo;
        halo.combine(y, self.space.block(), |a, b| a + b, |y| add(&self.interior, y));
    }
}

/// Chooses a batch's block, and the entries of a vector that it multiplies.
type Pick =
    for<'a> fn(&'a Stencil, &'a Batch) -> (&'a [[u32; crate::element::LANES]], Option<&'a Block>);
