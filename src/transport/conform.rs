//! Turns displacements that jump between cells into a conforming mesh.

use super::shared_nodes::SharedNodes;
use crate::element::Point;
use crate::element::point::{minus, plus};
use crate::mesh::{Boundary, Mesh, Rule, Skeleton};

/// The moved nodes, laid out like the mesh's own. Collective.
pub fn conform(
    mesh: &Mesh,
    skeleton: &Skeleton,
    boundary: &Boundary,
    mut displacement: Vec<Point>,
) -> Vec<Point> {
    average(mesh, skeleton, boundary, &mut displacement);
    let mut points = displacement;
    points.iter_mut().zip(&mesh.points).for_each(|(d, &x)| *d = plus(x, 1.0, *d));
    mesh.complete(0..mesh.cells.len(), &mut points);
    points
}

fn average(mesh: &Mesh, skeleton: &Skeleton, boundary: &Boundary, displacement: &mut [Point]) {
    let mut shared = SharedNodes::new(mesh, skeleton);
    for cell in 0..mesh.cells.len() {
        // A small cell has the least room for a compromise.
        let weight = 1.0 / mesh.rough_volume(cell);
        for (&d, slot) in displacement[mesh.span(cell)].iter().zip(shared.slots(cell)) {
            shared.add(slot, weight, d);
        }
    }
    shared.sum_over_ranks();
    follow_thin_cells(&mut shared, boundary, displacement);
    for cell in 0..mesh.cells.len() {
        for (d, slot) in displacement[mesh.span(cell)].iter_mut().zip(shared.slots(cell)) {
            *d = shared.mean(slot).expect("its own cell has added to it");
        }
    }
}

/// A wall node sees only one side, so its mean is biased where the next node's is not. Across a
/// thin cell that bias can exceed the gap, so the wall node takes the next node's change instead.
fn follow_thin_cells(shared: &mut SharedNodes, boundary: &Boundary, displacement: &[Point]) {
    let (mesh, mut followers) = (shared.mesh, SharedNodes::new(shared.mesh, shared.skeleton));
    for (cell, face, _) in
        mesh.boundary_faces().filter(|face| boundary.wall(face.2).rule == Rule::Slide)
    {
        let Some([a, b]) = mesh.long_faces(cell).filter(|long| long.contains(&face)) else {
            continue;
        };
        let (shape, own) = (mesh.cells[cell].shape, &displacement[mesh.span(cell)]);
        let slots: Vec<usize> = shared.slots(cell).collect();
        let across: Vec<usize> = shape.edge_nodes(mesh.degree, a + b - face).collect();
        for (node, &next) in shape.edge_nodes(mesh.degree, face).zip(across.iter().rev()) {
            if let Some(mean) = shared.mean(slots[next]).filter(|_| node != next) {
                followers.add(slots[node], 1.0, plus(own[node], 1.0, minus(mean, own[next])));
            }
        }
    }
    followers.sum_over_ranks();
    shared.overrule(followers);
}
