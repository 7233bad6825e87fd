//! How well a face follows its curved wall. Nodes that slide apart stay on the wall, but the face
//! between them cuts across it.

use crate::element::point::{distance, minus, plus};
use crate::element::{Point, line_basis};
use crate::mesh::{Boundary, Mesh, Rule};
use crate::shape::Probe;

/// A face may stray by these fractions of the domain's size (for degrees 1, 2 and more) and of the
/// wall's radius, whichever is less, or by a little more than it did in the background.
const OF_SIZE: [f64; 3] = [8e-4, 3e-4, 1e-4];
const OF_RADIUS: f64 = 0.02;
const OF_BACKGROUND: f64 = 1.15;

/// Points between the nodes of a cell's sliding faces, in a domain of this `size`.
pub fn probes(mesh: &Mesh, boundary: &Boundary, size: f64, cell: usize) -> Vec<Probe> {
    let (degree, mut probes) = (mesh.degree, Vec::new());
    for (face, side) in mesh.cells[cell].sides.iter().enumerate() {
        let Some(side) = side.filter(|&side| boundary.wall(side).rule == Rule::Slide) else {
            continue;
        };
        let line: Vec<f64> = (0..=degree).map(|k| k as f64).collect();
        let places = match degree {
            1 => vec![0.25, 0.5, 0.75],
            _ => line[1..].iter().map(|k| k - 0.5).collect(),
        };
        let (first, mut usual, mut sag) = (probes.len(), 0.0f64, 0.0f64);
        for t in places {
            let nodes = mesh.cells[cell].shape.edge_nodes(degree, face).enumerate();
            let terms: Vec<_> = nodes.map(|(k, node)| (node, line_basis(&line, k, t))).collect();
            let x = position(&terms, &mesh.points[mesh.span(cell)]);
            let foot = boundary.foot(side, x);
            usual = usual
                .max((OF_SIZE[degree.min(3) - 1] * size).min(OF_RADIUS / foot.curvature.abs()));
            sag = sag.max(distance(foot.on_wall(), x));
            probes.push(Probe { side, terms, gap: 0.0, allowed: 0.0 });
        }
        let most = boundary.wall(side).extra_sag.map_or(f64::INFINITY, |extra| sag + extra);
        for probe in &mut probes[first..] {
            (probe.gap, probe.allowed) = (sag, usual.max(OF_BACKGROUND * sag).min(most));
        }
    }
    probes
}

fn position(terms: &[(usize, f64)], nodes: &[Point]) -> Point {
    terms
        .iter()
        .fold(nodes[0], |sum, &(node, weight)| plus(sum, weight, minus(nodes[node], nodes[0])))
}

/// The distance from the wall over what is allowed, when the probe's cell has these `nodes`.
pub fn stray(boundary: &Boundary, probe: &Probe, nodes: &[Point]) -> f64 {
    let x = position(&probe.terms, nodes);
    distance(boundary.find_foot(probe.side, 0, x, probe.allowed).on_wall(), x) / probe.allowed
}
