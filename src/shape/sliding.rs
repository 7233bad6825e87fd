//! Keeps the nodes that slide on their walls.

use super::leaders::Leaders;
use super::{Contact, Freedom, Problem};
use crate::element::{Matrix, Vector};

pub struct Sliding<'a, const D: usize> {
    problem: &'a Problem<'a, D>,
    leaders: Leaders,
    /// Where on its wall each node, and each probe, was last found.
    node_hints: Vec<i32>,
    pub probe_hints: Vec<i32>,
    /// Onto the directions in which each node could move there.
    pub projectors: Vec<Matrix<D>>,
}

impl<'a, const D: usize> Sliding<'a, D> {
    /// Collective.
    pub fn new(problem: &'a Problem<D>) -> Self {
        let (node_hints, probe_hints) =
            (vec![0; problem.homes.len()], vec![0; problem.probes.len()]);
        Self {
            problem,
            leaders: Leaders::new(problem),
            node_hints,
            probe_hints,
            projectors: Vec::new(),
        }
    }

    fn contact(&self, node: usize, displacement: Vector<D>, within: f64) -> Option<Contact<D>> {
        let Freedom::Slides(side) = self.problem.freedoms[node] else { return None };
        let x = self.problem.homes[node] + displacement;
        Some(self.problem.walls.contact(side, self.node_hints[node], x, within))
    }

    /// Finds the nodes and probes of a mesh that is on its walls, however far they have slid.
    pub fn locate(&mut self, displacement: &[Vector<D>]) {
        let problem = self.problem;
        for cell in &problem.cells {
            for (probe, hint) in problem.probes[cell.probes.clone()]
                .iter()
                .zip(&mut self.probe_hints[cell.probes.clone()])
            {
                let term = |&(node, weight): &(usize, f64)| {
                    let copy = cell.nodes.start + node;
                    (problem.background[copy] + problem.displacement_of(copy, displacement))
                        * weight
                };
                let x = probe.terms.iter().map(term).sum();
                *hint = problem.walls.contact(probe.side, *hint, x, 2.0 * probe.allowed).hint;
            }
        }
        let projector =
            |node: usize| match self.contact(node, displacement[node], 1e-7 * problem.size) {
                Some(contact) => {
                    self.node_hints[node] = contact.hint;
                    contact.along
                }
                None if matches!(problem.freedoms[node], Freedom::Free) => Matrix::identity(),
                None => Matrix::zeros(),
            };
        self.projectors = (0..displacement.len()).map(projector).collect();
    }

    /// Puts nodes back on their walls or in their places, with the nodes above them. Collective.
    pub fn project(&self, displacement: &mut [Vector<D>]) {
        let mut corrections = vec![Vector::zeros(); displacement.len()];
        for (node, own) in displacement.iter_mut().enumerate() {
            if let Some(contact) = self.contact(node, *own, f64::INFINITY) {
                let on_wall = contact.point - self.problem.homes[node];
                corrections[node] = on_wall - std::mem::replace(own, on_wall);
            } else if let Freedom::Fixed = self.problem.freedoms[node] {
                corrections[node] = -std::mem::replace(own, Vector::zeros());
            }
        }
        self.leaders.carry(&corrections, displacement);
    }
}
