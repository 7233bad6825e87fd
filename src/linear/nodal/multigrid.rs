//! The hierarchy of Galerkin matrices, its V-cycle, and CG around that.

use super::Pattern;
use super::coarsen::{Cloud, Interpolation};
use super::smoother::Level;
use crate::element::point::dot;
use crate::element::{Matrix, Vector, vectorized};
use crate::linear::direct::{Direct, Rows};
use crate::linear::vector::add;
use crate::linear::{Limits, Outcome, System, cg};
use crate::mesh::Entities;
use crate::parallel::Comm;
use std::rc::Rc;

/// A level of this many unknowns is factorised whole on every rank.
const MOST_DIRECT_UNKNOWNS: usize = 1500;

/// Lanczos can miss an eigenvalue that a few stiff cells cause, and the smoother then magnifies
/// its mode. A solve that breaks down is repeated with wider bounds.
const RETRIES: usize = 3;

pub struct Multigrid<const D: usize> {
    /// Finest first.
    levels: Vec<Level<D>>,
    /// Between each level and the next.
    transfers: Vec<Transfer>,
    /// The row of each local unknown of the coarsest level, and how many rows there are.
    rows: (Vec<u64>, usize),
    direct: Option<Direct>,
    /// What the projectors have taken from the finest level's entries, by row and column.
    ruled_out: Vec<([u32; 2], Matrix<D>)>,
    /// The entries of the latest H P.
    halfway: Vec<Matrix<D>>,
}

struct Transfer {
    /// P and its transpose.
    patterns: [Pattern; 2],
    weights: [Vec<f64>; 2],
    /// Of H P and of Pᵀ H P.
    products: [Pattern; 2],
    /// For each entry of the latter: where it or its transpose lies on the coarse level.
    folds: Vec<u32>,
    kept: Vec<(u32, u32)>,
}

impl<const D: usize> Multigrid<D> {
    /// The levels serve every matrix that couples nodes along these `edges`. Collective.
    pub fn new(
        nodes: Rc<Entities>,
        positions: Vec<Vector<D>>,
        mut constrained: Vec<bool>,
        mut edges: Pattern,
    ) -> Self {
        let comm = nodes.halo.comm();
        let (mut levels, mut transfers) =
            (vec![Level::new(nodes, positions, edges.lower())], Vec::new());
        loop {
            let Level { nodes, positions, pattern: lower, .. } = &levels[levels.len() - 1];
            let cloud = Cloud { nodes, positions, constrained: &constrained };
            let is_large = D * comm.sum(nodes.owned) > MOST_DIRECT_UNKNOWNS;
            let Some(Interpolation { coarse, positions, pattern, weights, kept }) =
                is_large.then(|| cloud.coarsen(&edges)).flatten()
            else {
                let rows =
                    nodes.ranked().into_iter().flat_map(|row| row * D as u64..(row + 1) * D as u64);
                let rows = (rows.collect(), D * comm.sum(nodes.owned));
                return Self {
                    levels,
                    transfers,
                    rows,
                    direct: None,
                    ruled_out: Vec::new(),
                    halfway: Vec::new(),
                };
            };
            let mut marks = vec![0.0; positions.len()];
            kept.iter()
                .for_each(|&(from, to)| marks[to as usize] = constrained[from as usize].into());
            coarse.halo.max(&mut marks, 1);
            constrained = marks.into_iter().map(|mark| mark > 0.0).collect();

            let (halfway, (transposed, places)) =
                (lower.product(&pattern), pattern.transposed(positions.len()));
            let whole = transposed.product(&halfway);
            let mirrored = whole.transposed(positions.len()).0;
            edges = Pattern::new(whole.rows(), |i, row| {
                row.extend(whole.row(i).iter().chain(mirrored.row(i)))
            });
            let (lower, mut folds) = (edges.lower(), Vec::with_capacity(whole.columns.len()));
            for i in 0..whole.rows() as u32 {
                let fold = |&j: &u32| lower.find(i.max(j) as usize, i.min(j)) as u32;
                folds.extend(whole.row(i as usize).iter().map(fold));
            }
            levels.push(Level::new(Rc::new(coarse), positions, lower));
            let back = places.into_iter().map(|place| weights[place]).collect();
            transfers.push(Transfer {
                patterns: [pattern, transposed],
                weights: [weights, back],
                products: [halfway, whole],
                folds,
                kept,
            });
        }
    }

    /// It has nothing above the diagonal.
    pub fn pattern(&self) -> &Pattern {
        &self.levels[0].pattern
    }

    /// Lends the storage of the last matrix, to be filled with the next.
    pub fn take_entries(&mut self) -> Vec<Matrix<D>> {
        std::mem::take(&mut self.levels[0].entries)
    }

    /// Takes this rank's part of a matrix H + Hᵀ as the `entries` of H, and the projector onto the
    /// directions in which each node may move. Collective.
    pub fn update(&mut self, entries: Vec<Matrix<D>>, projectors: Vec<Matrix<D>>) {
        self.levels[0].entries = entries;
        self.ruled_out.clear();
        self.levels[0].constrain(projectors, |place, part| self.ruled_out.push((place, part)));
        for (depth, transfer) in self.transfers.iter().enumerate() {
            let [fine, coarse, ..] = &mut self.levels[depth..] else {
                unreachable!("one level more than transfers")
            };
            fine.prepare_smoother();
            let Transfer { patterns: [p, pt], weights: [forth, back], products, folds, kept } =
                transfer;
            let count = coarse.positions.len();
            self.halfway.clear();
            coarse.entries.clear();
            coarse.entries.resize(coarse.pattern.columns.len(), Matrix::zeros());
            vectorized!({
                let term = |a: usize, b: usize| (&fine.entries[a], forth[b]);
                products[0].multiply([&fine.pattern, p], count, term, |_, _, entry| {
                    self.halfway.push(entry)
                });
                let (term, mut folds) =
                    (|a: usize, b: usize| (&self.halfway[b], back[a]), folds.iter());
                products[1].multiply([pt, &products[0]], count, term, |row, column, entry| {
                    let sum =
                        &mut coarse.entries[*folds.next().expect("one for each entry") as usize];
                    *sum += if row < column as usize { entry.transpose() } else { entry };
                });
            });
            let mut projectors = vec![Matrix::zeros(); count];
            kept.iter()
                .for_each(|&(from, to)| projectors[to as usize] = fine.projectors[from as usize]);
            coarse.nodes.sum_blocks(&mut projectors);
            coarse.constrain(projectors, |_, _| ());
        }
        self.factorize();
    }

    /// The whole matrix times `x`, in every direction. Collective.
    pub fn multiply(&self, x: &[f64]) -> Vec<f64> {
        let (level, mut y) = (&self.levels[0], self.levels[0].zeros());
        level.pattern.apply_symmetric(&level.entries, x, &mut y);
        for &(place, block) in &self.ruled_out {
            let [row, column] = place.map(|node| D * node as usize);
            for (j, entries) in block.data.0.iter().enumerate() {
                for i in 0..D {
                    y[row + i] += entries[i] * x[column + j];
                    y[column + j] += entries[i] * x[row + i];
                }
            }
        }
        level.nodes.halo.sum(&mut y, D);
        y
    }

    fn factorize(&mut self) {
        let (level, (rows, size)) = (&self.levels[self.levels.len() - 1], &self.rows);
        let mut part = Rows { rows: rows.clone(), ..Rows::default() };
        let (upper, places) = level.pattern.transposed(level.pattern.rows());
        for (node, diagonal) in level.diagonal().iter().enumerate() {
            let filler = level.filler(node, diagonal) * f64::from(node < level.nodes.owned);
            let below =
                level.pattern.span(node).map(|k| (level.pattern.columns[k], level.entries[k]));
            let mut blocks: Vec<_> = below.collect();
            let mut above =
                upper.span(node).map(|k| (upper.columns[k], level.entries[places[k]].transpose()));
            let (own, mirrored) =
                blocks.last_mut().zip(above.next()).expect("a block on the diagonal");
            own.1 += mirrored.1 + filler;
            blocks.extend(above);
            for i in 0..D {
                part.lengths.push(D * blocks.len());
                for (column, block) in &blocks {
                    part.columns.extend_from_slice(&rows[D * *column as usize..][..D]);
                    part.values.extend(block.row(i).iter());
                }
            }
        }
        self.direct = Some(Direct::symmetric(level.nodes.halo.comm(), *size, &part));
    }

    /// Solves within the directions that the nodes may take. Collective.
    pub fn solve(&mut self, rhs: &[f64], limits: Limits) -> (Vec<f64>, Outcome) {
        let (mut x, mut rhs) = (self.levels[0].zeros(), rhs.to_vec());
        project(&self.levels[0].projectors, &mut rhs);
        let work = |level: &Level<D>| Work {
            r: level.zeros(),
            scratch: [level.zeros(), level.zeros()],
            x: level.zeros(),
        };
        let work = self.levels.iter().map(work).collect();
        let mut cycle = Cycle { multigrid: self, work };
        let mut outcome = cg(&mut cycle, &rhs, &mut x, limits);
        for _ in 0..RETRIES {
            if outcome.converged || outcome.iterations >= limits.iterations {
                break;
            }
            cycle.multigrid.levels.iter_mut().for_each(|level| level.spectral_radius *= 1.5);
            let again = cg(&mut cycle, &rhs, &mut x, limits);
            outcome = Outcome { iterations: outcome.iterations + again.iterations, ..again };
        }
        (x, outcome)
    }
}

fn project<const D: usize>(projectors: &[Matrix<D>], vector: &mut [f64]) {
    for (projector, entry) in projectors.iter().zip(vector.as_chunks_mut::<D>().0) {
        *entry = projector.data.0.map(|column| dot(column, *entry));
    }
}

/// The vectors of one level.
struct Work {
    r: Vec<f64>,
    x: Vec<f64>,
    scratch: [Vec<f64>; 2],
}

struct Cycle<'a, const D: usize> {
    multigrid: &'a mut Multigrid<D>,
    work: Vec<Work>,
}

impl<const D: usize> System for Cycle<'_, D> {
    const IS_BADLY_SCALED: bool = true;

    fn comm(&self) -> Comm {
        self.multigrid.levels[0].nodes.halo.comm()
    }

    fn owned(&self) -> usize {
        D * self.multigrid.levels[0].nodes.owned
    }

    fn multiply(&mut self, x: &[f64], y: &mut [f64]) {
        self.multigrid.levels[0].multiply(x, y);
    }

    fn precondition(&mut self, r: &[f64], z: &mut [f64]) {
        let Multigrid { levels, transfers, rows, direct, .. } = &mut *self.multigrid;

        self.work[0].r.copy_from_slice(r);
        for (depth, transfer) in transfers.iter().enumerate() {
            let ([here, below, ..], level) = (&mut self.work[depth..], &levels[depth]) else {
                break;
            };
            here.x.fill(0.0);
            level.smooth(&mut here.x, &mut here.r, true, &mut here.scratch);
            let own = &mut here.scratch[0];
            own.copy_from_slice(&here.r);
            own[D * level.nodes.owned..].fill(0.0);
            transfer.patterns[1].apply::<D>(&transfer.weights[1], own, &mut below.r);
            levels[depth + 1].nodes.halo.sum(&mut below.r, D);
        }
        let (coarsest, work) = (&levels[transfers.len()], &mut self.work[transfers.len()]);
        work.x.copy_from_slice(&work.r);
        work.x[D * coarsest.nodes.owned..].fill(0.0);
        direct.as_mut().expect("updated before a solve").solve(&rows.0, &mut work.x);
        for (depth, transfer) in transfers.iter().enumerate().rev() {
            let ([here, below, ..], level) = (&mut self.work[depth..], &levels[depth]) else {
                break;
            };
            let [correction, image] = &mut here.scratch;
            project(&levels[depth + 1].projectors, &mut below.x);
            transfer.patterns[0].apply::<D>(&transfer.weights[0], &below.x, correction);
            level.multiply(correction, image);
            add(&mut here.x, 1.0, correction);
            add(&mut here.r, -1.0, image);
            level.smooth(&mut here.x, &mut here.r, false, &mut here.scratch);
        }
        z.copy_from_slice(&self.work[0].x);
        project(&levels[0].projectors, z);
    }
}
