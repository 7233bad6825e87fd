//! The linear system of a step, summed over the cells.

use super::derivatives::Derivatives;
use super::problem::{Cell, Problem};
use crate::element::{Matrix, Vector};
use crate::linear::nodal::Pattern;

/// Resists a step of the domain's length with this energy, so that no motion is quite free.
const INERTIA: f64 = 1e-3;

/// This rank's part of the negative gradient, and of H in the Hessian H + Hᵀ.
pub struct System<const D: usize> {
    pub downhill: Vec<[f64; D]>,
    pub entries: Vec<Matrix<D>>,
    /// Cell by cell, the entry on or below the diagonal for each of its blocks.
    places: Vec<u32>,
    /// How many of those have been used.
    added: usize,
}

impl<const D: usize> System<D> {
    pub fn new(problem: &Problem<D>, pattern: &Pattern) -> Self {
        let mut places = Vec::new();
        for cell in &problem.cells {
            let nodes = &problem.connectivity[cell.nodes.clone()];
            for (a, &row) in nodes.iter().enumerate() {
                let place = |&column: &u32| pattern.find(row.max(column) as usize, row.min(column));
                places.extend(nodes[..=a].iter().map(|column| place(column) as u32));
            }
        }
        Self { downhill: Vec::new(), entries: Vec::new(), places, added: 0 }
    }

    pub fn clear(&mut self, pattern: &Pattern) {
        self.downhill.clear();
        self.downhill.resize(pattern.rows(), [0.0; D]);
        self.entries.clear();
        self.entries.resize(pattern.columns.len(), Matrix::zeros());
        self.added = 0;
    }

    /// Adds the next `cells`.
    pub fn add(&mut self, problem: &Problem<D>, cells: &[Cell<D>], derivatives: &Derivatives<D>) {
        for (lane, cell) in cells.iter().enumerate() {
            let (nodes, turns) =
                (&problem.connectivity[cell.nodes.clone()], &problem.turns[cell.nodes.clone()]);
            let is_turned = turns.iter().any(|&turn| turn > 0);
            let rotation = |a: usize| problem.rotations[usize::from(turns[a])];
            let inertia =
                Matrix::identity() * (INERTIA / (nodes.len() as f64 * problem.size.powi(2)));
            let mut blocks = derivatives.hessian.iter().zip(&self.places[self.added..]);
            for (a, &row) in nodes.iter().enumerate() {
                let mut gradient = Vector::<D>::from_fn(|d, _| derivatives.gradient[a][d][lane]);
                if is_turned {
                    gradient = rotation(a).transpose() * gradient;
                }
                let sum = &mut self.downhill[row as usize];
                *sum = (Vector::from(*sum) - gradient).into();
                for ((b, &column), (block, &place)) in
                    nodes[..=a].iter().enumerate().zip(&mut blocks)
                {
                    let mut entry = Matrix::<D>::from_fn(|i, j| block[j][i][lane]);
                    if is_turned {
                        entry = rotation(a).transpose() * entry * rotation(b);
                    }
                    self.entries[place as usize] += match row.cmp(&column) {
                        std::cmp::Ordering::Greater => entry,
                        std::cmp::Ordering::Less => entry.transpose(),
                        _ if a == b => (entry + inertia) * 0.5,
                        _ => entry,
                    };
                }
            }
            self.added += derivatives.hessian.len();
        }
    }
}
