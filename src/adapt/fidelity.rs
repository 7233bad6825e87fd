//! How well a face follows its curved wall. Nodes that slide apart stay on the wall, but the face
//! between them cuts across it.

use super::Transport;
use crate::element::plane::{dot, minus, plus};
use crate::element::{Point, line_basis};
use crate::mesh::{Boundary, Cell, Rule, Side};

/// A face may stray by these fractions of the domain's size and of the wall's radius, whichever
/// is less, or by a little more than it did in the background.
const OF_SIZE: f64 = 8e-4;
const OF_RADIUS: f64 = 0.02;
const OF_BACKGROUND: f64 = 1.15;

/// A point of a face, halfway between two of its nodes.
pub struct Probe {
    side: Side,
    /// (node, weight)
    pub terms: Vec<(usize, f64)>,
    allowed: f64,
}

impl Probe {
    /// The probes on a cell's sliding faces.
    pub fn of_cell(transport: &Transport, cell: &Cell, background: &[Point]) -> Vec<Self> {
        let (degree, boundary, mut probes) =
            (transport.mesh.degree, transport.boundary, Vec::new());
        for (face, side) in cell.sides.iter().enumerate() {
            let Some(side) = side.filter(|&side| boundary.wall(side).rule == Rule::Slide) else {
                continue;
            };
            let (line, first): (Vec<f64>, _) =
                ((0..=degree).map(|k| k as f64).collect(), probes.len());
            let mut allowed: f64 = 0.0;
            for t in (0..degree).map(|k| k as f64 + 0.5) {
                let nodes = cell.shape.face_nodes(degree, face).enumerate();
                let probe = Self {
                    side,
                    terms: nodes.map(|(k, node)| (node, line_basis(&line, k, t))).collect(),
                    allowed: 1.0,
                };
                let radius = 1.0 / boundary.foot(side, probe.position(background)).curvature.abs();
                let usual = (OF_SIZE * transport.size).min(OF_RADIUS * radius);
                allowed =
                    allowed.max(usual).max(OF_BACKGROUND * probe.stray(boundary, background).0);
                probes.push(probe);
            }
            probes[first..].iter_mut().for_each(|probe| probe.allowed = allowed);
        }
        probes
    }

    fn position(&self, nodes: &[Point]) -> Point {
        self.terms
            .iter()
            .fold(nodes[0], |sum, &(node, weight)| plus(sum, weight, minus(nodes[node], nodes[0])))
    }

    /// The distance from the wall over what is allowed, and its gradient by the probe's position.
    pub fn stray(&self, boundary: &Boundary, nodes: &[Point]) -> (f64, Point) {
        let x = self.position(nodes);
        let foot = boundary.foot(self.side, x);
        let height = dot(minus(x, foot.point), foot.normal());
        (height.abs() / self.allowed, foot.normal().map(|n| n * height.signum() / self.allowed))
    }
}
