//! The linear system of a step, summed over the cells.

use super::workspace::Workspace;
use super::{Cell, Problem};
use crate::element::{Matrix, Vector};
use crate::linear::nodal::Pattern;

/// Resists a step of the domain's length with this energy, so that no motion is quite free.
const INERTIA: f64 = 1e-3;

/// This rank's part of the negative gradient and of the Hessian.
pub struct System<const D: usize> {
    pub downhill: Vec<[f64; D]>,
    pub entries: Vec<Matrix<D>>,
}

impl<const D: usize> System<D> {
    pub fn clear(&mut self) {
        self.downhill.fill([0.0; D]);
        self.entries.fill(Matrix::zeros());
    }

    pub fn add(
        &mut self,
        problem: &Problem<D>,
        pattern: &Pattern,
        cell: &Cell<D>,
        work: &Workspace<D>,
    ) {
        let (nodes, turns) =
            (&problem.connectivity[cell.nodes.clone()], &problem.turns[cell.nodes.clone()]);
        let (n, is_turned) = (nodes.len(), turns.iter().any(|&turn| turn > 0));
        let rotation = |a: usize| problem.rotations[usize::from(turns[a])];
        let inertia = Matrix::identity() * (INERTIA / (n as f64 * problem.size.powi(2)));
        for (a, &row) in nodes.iter().enumerate() {
            let sum = &mut self.downhill[row as usize];
            *sum = (Vector::from(*sum) - rotation(a).transpose() * work.gradient[a]).into();
            for (b, &column) in nodes[..=a].iter().enumerate() {
                let mut entry = work.hessian[a * n + b];
                if is_turned {
                    entry = rotation(a).transpose() * entry * rotation(b);
                }
                self.entries[pattern.find(row as usize, column)] += entry;
                self.entries[pattern.find(column as usize, row)] +=
                    if a == b { inertia } else { entry.transpose() };
            }
        }
    }
}
