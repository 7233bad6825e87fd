//! How well a face follows its curved wall. Nodes that slide apart stay on the wall, but the face
//! between them cuts across it.

use crate::element::point::{distance, minus, plus, resize};
use crate::element::{Lagrange, Point, Shape};
use crate::mesh::{Boundary, Mesh, Rule};
use crate::shape::Probe;

/// A face may stray by these fractions of the domain's size (for degrees 1, 2 and more) and of the
/// wall's radius, whichever is less, or by a little more than it did in the background.
const OF_SIZE: [f64; 3] = [8e-4, 3e-4, 1e-4];
/// In space they are fractions of the boundary's extent, which a thin domain does not lack. Where
/// the wall is known only from curved faces, they meet at kinks that no face could follow closely.
const OF_EXTENT: [f64; 2] = [6e-4, 1e-4];
const OF_EXTENT_AT_KINKS: f64 = 4e-4;
const OF_RADIUS: f64 = 0.02;
/// For a line and for a face in space, whose gap grows with its area. The second leaves a margin
/// below 2 for what the probes miss.
const OF_BACKGROUND: [f64; 2] = [1.15, 1.8];

/// Points between the nodes of a cell's sliding faces and ridges, in a domain of this `size`.
pub fn probes<const D: usize>(
    mesh: &Mesh<D>,
    boundary: &Boundary,
    size: f64,
    cell: usize,
) -> Vec<Probe> {
    let (degree, mut probes) = (mesh.degree, Vec::new());
    for (part, side) in boundary.parts_on_walls(mesh, cell) {
        let wall = boundary.wall(side);
        if wall.rule != Rule::Slide || (D == 3 && wall.is_flat() && wall.exact.is_empty()) {
            continue;
        }
        let (basis, nodes) = (
            Lagrange::new(part.shape, degree),
            mesh.cells[cell].shape.part_nodes(degree, &part, 0),
        );
        let length = match (D, degree) {
            (2, _) => OF_SIZE[degree.min(3) - 1] * size,
            (_, 2..) if !boundary.is_exact && wall.exact.is_empty() => {
                OF_EXTENT_AT_KINKS * boundary.extent
            }
            _ => OF_EXTENT[degree.min(2) - 1] * boundary.extent,
        };
        // The centre of a serendipity face is no unknown, so the nodes around it stand in for it.
        let centre = mesh.serendipity.then(|| part.shape.serendipity_weights().pop()).flatten();
        let (first, mut usual, mut sag) = (probes.len(), 0.0f64, 0.0f64);
        for at in places(part.shape, degree) {
            let mut terms = Vec::new();
            basis.each(at, |k, weight, _| match &centre {
                _ if weight == 0.0 => {}
                Some(shares) if k == shares.len() => {
                    terms.extend(
                        nodes.iter().zip(shares).map(|(&node, share)| (node, weight * share)),
                    );
                }
                _ => terms.push((nodes[k], weight)),
            });
            let x = position(&terms, &mesh.points[mesh.span(cell)]);
            let foot = boundary.foot(side, x);
            usual = usual.max(length.min(OF_RADIUS / foot.curvature.abs()));
            sag = sag.max(distance(resize(foot.point), x));
            probes.push(Probe { side, terms, gap: 0.0, allowed: 0.0 });
        }
        let most = wall.extra_sag.map_or(f64::INFINITY, |extra| sag + extra);
        for probe in &mut probes[first..] {
            (probe.gap, probe.allowed) = (sag, usual.max(OF_BACKGROUND[D - 2] * sag).min(most));
        }
    }
    probes
}

/// Halfway between the nodes, and where a straight line or triangle strays most.
fn places(shape: Shape, degree: usize) -> Vec<Point<2>> {
    let fine = if (shape, degree) == (Shape::Line, 1) { 4 } else { 2 * degree };
    let between = shape
        .lattice::<2>(fine)
        .into_iter()
        .filter(|steps| steps.iter().any(|step| !(step * degree).is_multiple_of(fine)));
    let centre = ((shape, degree) == (Shape::Triangle, 1)).then(|| shape.centre());
    between.map(|steps| steps.map(|step| step as f64 / fine as f64)).chain(centre).collect()
}

fn position<const D: usize>(terms: &[(usize, f64)], nodes: &[Point<D>]) -> Point<D> {
    terms
        .iter()
        .fold(nodes[0], |sum, &(node, weight)| plus(sum, weight, minus(nodes[node], nodes[0])))
}

/// The distance from the wall over what is allowed, when the probe's cell has these `nodes`.
pub fn stray<const D: usize>(boundary: &Boundary, probe: &Probe, nodes: &[Point<D>]) -> f64 {
    let x = position(&probe.terms, nodes);
    distance(resize(boundary.find_foot(probe.side, 0, x, probe.allowed).point), x) / probe.allowed
}
