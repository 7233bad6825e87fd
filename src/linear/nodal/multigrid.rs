//! The hierarchy of Galerkin matrices, its V-cycle, and CG around that.

use super::Pattern;
use super::coarsen::{Cloud, Interpolation};
use super::smoother::Level;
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
}

struct Transfer {
    /// P and its transpose.
    patterns: [Pattern; 2],
    weights: [Vec<f64>; 2],
    /// Of A P.
    halfway: Pattern,
    kept: Vec<(u32, u32)>,
}

impl<const D: usize> Multigrid<D> {
    /// The levels serve every matrix of this `pattern`. Collective.
    pub fn new(
        nodes: Rc<Entities>,
        positions: Vec<Vector<D>>,
        mut constrained: Vec<bool>,
        pattern: Pattern,
    ) -> Self {
        let comm = nodes.halo.comm();
        let (mut levels, mut transfers) = (vec![Level::new(nodes, positions, pattern)], Vec::new());
        loop {
            let Level { nodes, positions, pattern: edges, .. } = &levels[levels.len() - 1];
            let cloud = Cloud { nodes, positions, constrained: &constrained };
            let is_large = D * comm.sum(nodes.owned) > MOST_DIRECT_UNKNOWNS;
            let Some(Interpolation { coarse, positions, pattern, weights, kept }) =
                is_large.then(|| cloud.coarsen(edges)).flatten()
            else {
                let rows =
                    nodes.ranked().into_iter().flat_map(|row| row * D as u64..(row + 1) * D as u64);
                let rows = (rows.collect(), D * comm.sum(nodes.owned));
                return Self { levels, transfers, rows, direct: None };
            };
            let mut marks = vec![0.0; positions.len()];
            kept.iter()
                .for_each(|&(from, to)| marks[to as usize] = constrained[from as usize].into());
            coarse.halo.max(&mut marks, 1);
            constrained = marks.into_iter().map(|mark| mark > 0.0).collect();

            let (halfway, (transposed, places)) =
                (edges.product(&pattern), pattern.transposed(positions.len()));
            levels.push(Level::new(Rc::new(coarse), positions, transposed.product(&halfway)));
            let back = places.into_iter().map(|place| weights[place]).collect();
            transfers.push(Transfer {
                patterns: [pattern, transposed],
                weights: [weights, back],
                halfway,
                kept,
            });
        }
    }

    pub fn pattern(&self) -> &Pattern {
        &self.levels[0].pattern
    }

    /// Takes this rank's part of a matrix, and the projector onto the directions in which each node
    /// may move. Collective.
    pub fn update(&mut self, entries: Vec<Matrix<D>>, projectors: Vec<Matrix<D>>) {
        self.levels[0].set(entries, projectors);
        for (depth, transfer) in self.transfers.iter().enumerate() {
            let [fine, coarse, ..] = &mut self.levels[depth..] else {
                unreachable!("one level more than transfers")
            };
            fine.prepare_smoother();
            let Transfer { patterns: [p, pt], weights: [forth, back], halfway, kept } = transfer;
            let count = coarse.positions.len();
            let entries = vectorized!({
                let ap =
                    halfway.multiply([&fine.pattern, p], count, |a, b| fine.entries[a] * forth[b]);
                coarse.pattern.multiply([pt, halfway], count, |a, b| ap[b] * back[a])
            });
            let mut projectors = vec![Matrix::zeros(); count];
            kept.iter()
                .for_each(|&(from, to)| projectors[to as usize] = fine.projectors[from as usize]);
            coarse.nodes.sum_blocks(&mut projectors);
            coarse.set(entries, projectors);
        }
        self.factorize();
    }

    fn factorize(&mut self) {
        let (level, (rows, size)) = (&self.levels[self.levels.len() - 1], &self.rows);
        let mut part = Rows { rows: rows.clone(), ..Rows::default() };
        for (node, diagonal) in level.diagonal().iter().enumerate() {
            let filler = level.filler(node, diagonal) * f64::from(node < level.nodes.owned);
            for i in 0..D {
                part.lengths.push(D * level.pattern.row(node).len());
                for place in level.pattern.span(node) {
                    let (column, entry) =
                        (level.pattern.columns[place] as usize, level.entries[place]);
                    let entry = if column == node { entry + filler } else { entry };
                    part.columns.extend_from_slice(&rows[D * column..][..D]);
                    part.values.extend(entry.row(i).iter());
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
        *entry = (projector * Vector::from(*entry)).into();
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
        let Multigrid { levels, transfers, rows, direct } = &mut *self.multigrid;
        let scale = |weight: &f64, x: Vector<D>| x * *weight;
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
            transfer.patterns[1].apply(&transfer.weights[1], scale, own, &mut below.r);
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
            transfer.patterns[0].apply(&transfer.weights[0], scale, &below.x, correction);
            level.multiply(correction, image);
            add(&mut here.x, 1.0, correction);
            add(&mut here.r, -1.0, image);
            level.smooth(&mut here.x, &mut here.r, false, &mut here.scratch);
        }
        z.copy_from_slice(&self.work[0].x);
        project(&levels[0].projectors, z);
    }
}
