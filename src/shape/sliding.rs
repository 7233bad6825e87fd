//! Keeps the nodes that slide on their walls.

use super::leaders::Leaders;
use super::{Contact, Freedom, Problem};
use crate::element::{Matrix, Vector};

pub struct Sliding<'a, const D: usize> {
    problem: &'a Problem<'a, D>,
    /// By node: in how many directions it can move.
    directions: Vec<usize>,
    /// Of the nodes that can move in 2 directions, and in space of those with 3.
    leaders: Vec<Leaders>,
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
        let count = |(freedom, &home): (&Freedom, _)| match *freedom {
            Freedom::Free => D,
            Freedom::Slides(side) => {
                problem.walls.contact(side, 0, home, f64::INFINITY).along.trace().round() as usize
            }
            Freedom::Held | Freedom::Fixed => 0,
        };
        let directions: Vec<usize> =
            problem.freedoms.iter().zip(&problem.homes).map(count).collect();
        let leaders =
            (2..=D).map(|k| Leaders::new(problem, |node| directions[node].cmp(&k))).collect();
        Self { problem, directions, leaders, node_hints, probe_hints, projectors: Vec::new() }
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
        let (given, mut corrections) =
            (displacement.to_vec(), vec![Vector::zeros(); displacement.len()]);
        for (followers, leaders) in (2..).zip(&self.leaders) {
            for (node, own) in displacement.iter_mut().enumerate() {
                if self.directions[node].max(1) + 1 != followers {
                    continue;
                } else if let Some(contact) = self.contact(node, *own, f64::INFINITY) {
                    *own = contact.point - self.problem.homes[node];
                } else if let Freedom::Fixed = self.problem.freedoms[node] {
                    *own = Vector::zeros();
                }
                corrections[node] = *own - given[node];
            }
            leaders.carry(&corrections, displacement);
        }
    }
}
