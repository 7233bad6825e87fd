//! Turns displacements that jump between cells into a conforming mesh.

use super::shared_nodes::{Means, SharedNodes};
use crate::element::point::{minus, plus};
use crate::element::{Point, Shape};
use crate::mesh::{Boundary, Mesh, Rule, Skeleton};

/// The moved nodes, laid out like the mesh's own. Collective.
pub fn conform<const D: usize>(
    mesh: &Mesh<D>,
    skeleton: &Skeleton,
    boundary: &Boundary,
    displacement: Vec<Point<D>>,
) -> Vec<Point<D>> {
    let shared = SharedNodes::new(mesh, skeleton);
    let terms = |cell: usize| {
        // A small cell has the least room for a compromise.
        let (weight, displacement) = (1.0 / mesh.rough_volume(cell), &displacement);
        mesh.span(cell).map(move |point| (point, weight, displacement[point]))
    };
    let means = shared.means((0..mesh.cells.len()).flat_map(terms));
    let on_walls = follow_thin_cells(mesh, boundary, (&shared, &means), &displacement);
    let mut points = displacement;
    for (point, (own, &x)) in points.iter_mut().zip(&mesh.points).enumerate() {
        let mean =
            shared.slot(point).and_then(|slot| on_walls.get(slot).or_else(|| means.get(slot)));
        *own = plus(x, 1.0, mean.unwrap_or(*own));
    }
    mesh.complete(0..mesh.cells.len(), &mut points);
    points
}

/// A wall node sees only one side, so its mean is biased where the next node's is not. Across a
/// thin cell that bias can exceed the gap, so the wall node takes the next node's change instead.
fn follow_thin_cells<const D: usize>(
    mesh: &Mesh<D>,
    boundary: &Boundary,
    (shared, means): (&SharedNodes, &Means<D>),
    displacement: &[Point<D>],
) -> Means<D> {
    let mut terms = Vec::new();
    for (cell, face, _) in
        mesh.boundary_faces().filter(|face| boundary.wall(face.2).rule == Rule::Slide)
    {
        let Some([a, b]) = mesh.long_faces(cell).filter(|long| long.contains(&face)) else {
            continue;
        };
        let (shape, first) = (mesh.cells[cell].shape, mesh.span(cell).start);
        let across = nodes_across(shape, mesh.degree, face, a + b - face).unwrap_or_default();
        for (node, next) in shape.face_nodes(mesh.degree, face).iter().zip(across) {
            let (point, next) = (first + node, first + next);
            let mean = shared.slot(next).and_then(|slot| means.get(slot));
            if let Some(mean) = mean.filter(|_| point != next) {
                let change = minus(mean, displacement[next]);
                terms.push((point, 1.0, plus(displacement[point], 1.0, change)));
            }
        }
    }
    shared.means(terms.into_iter())
}

/// The nodes of the `other` face, each in the place of the one that it faces.
fn nodes_across(
    shape: Shape,
    degree: usize,
    face: usize,
    other: usize,
) -> Option<&'static [usize]> {
    let (face, other, bits) = (shape.face(face), shape.face(other), shape.corner_bits());
    let partner = |corner: usize| {
        let free = other.corners().filter(|&k| k == corner || face.corners().all(|own| own != k));
        free.min_by_key(|&k| (bits[k] ^ bits[corner]).count_ones())
    };
    let partners: Vec<usize> = face.corners().filter_map(partner).collect();
    Some(shape.part_nodes(degree, &other, other.orientation_to(&partners, |k| k)?))
}
