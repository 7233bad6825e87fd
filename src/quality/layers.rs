//! Finds the wall layers: stacks of thin cells that stand on the boundary or on an interface.

use crate::element::point::{length, minus, plus};
use crate::element::{Point, Shape, gauss, line_basis};
use crate::mesh::{Mesh, Skeleton};

/// A first cell's face is about ten times its area over that face. The margin allows for a bend.
const FIRST_ASPECT: f64 = 9.5;

/// The ratios of length to height at which a cell begins to count as thin, and is wholly so.
const THIN: [f64; 2] = [3.0, 10.0];

/// Nobody has chosen a first height where all cells are as thick within this factor.
const UNIFORM: f64 = 1.3;

#[derive(Clone, Copy)]
pub struct LayerCell {
    /// One of its long faces.
    pub face: usize,
    /// From 0 to 1.
    pub thinness: f64,
    pub is_first: bool,
}

/// The thin cells on walls, each with its face there.
pub fn first_cells(mesh: &Mesh) -> impl Iterator<Item = (usize, usize)> {
    let faces = mesh.boundary_faces().map(|(cell, face, _)| (cell, face));
    faces.filter(|&(cell, face)| {
        mesh.face_area(cell, face).powi(2) > FIRST_ASPECT * mesh.rough_volume(cell)
    })
}

/// A cell's `area` over the length of a face, when its nodes are at `points`.
pub fn first_height(mesh: &Mesh, points: &[Point], (cell, face): (usize, usize), area: f64) -> f64 {
    let nodes = &points[mesh.span(cell)];
    let line: Vec<f64> = (0..=mesh.degree).map(|k| k as f64 / mesh.degree as f64).collect();
    let at = |t: f64| {
        let on_face = mesh.cells[cell].shape.edge_nodes(mesh.degree, face).enumerate();
        on_face.fold([0.0; 2], |sum, (k, node)| {
            plus(sum, line_basis(&line, k, t), minus(nodes[node], nodes[0]))
        })
    };
    let (places, weights) = gauss(mesh.degree + 1);
    let speed = |t: f64| length(minus(at(t + 1e-4), at(t - 1e-4))) / 2e-4;
    area / places.into_iter().zip(weights).map(|(t, weight)| weight * speed(t)).sum::<f64>()
}

/// One entry for each local cell, unless the mesh has no layers. Collective.
pub fn layer_cells(mesh: &Mesh, skeleton: &Skeleton) -> Option<Vec<Option<LayerCell>>> {
    if !mesh.comm.any(first_cells(mesh).next().is_some()) || is_uniform(mesh) {
        return None;
    }
    let aspect = |cell: usize, face: usize| {
        let heights = if mesh.cells[cell].shape == Shape::Triangle { 2.0 } else { 1.0 };
        mesh.face_area(cell, face).powi(2) / (heights * mesh.rough_volume(cell))
    };
    let long_faces = |cell: usize| {
        (0..mesh.cells[cell].shape.face_count()).filter(move |&face| aspect(cell, face) > THIN[0])
    };
    let index = |cell: usize, face: usize| skeleton.cell_faces[cell][face] as usize;
    let mut across = vec![Vec::new(); skeleton.faces.ids.len()];
    for cell in 0..mesh.cells.len() {
        long_faces(cell).for_each(|face| across[index(cell, face)].push(cell));
    }

    // Floods from the walls through long faces, rank by rank.
    let (mut layers, mut reached) = (vec![None; mesh.cells.len()], vec![0.0; across.len()]);
    let mut front: Vec<usize> =
        mesh.boundary_faces().map(|(cell, face, _)| index(cell, face)).collect();
    while mesh.comm.any(!front.is_empty()) {
        while let Some(entered) = front.pop() {
            reached[entered] = 1.0;
            for cell in std::mem::take(&mut across[entered]) {
                let longer =
                    |a, b| if aspect(cell, b) > (1.0 + 1e-6) * aspect(cell, a) { b } else { a };
                let face = long_faces(cell).reduce(longer).expect("it was entered through one");
                let thinness = ((aspect(cell, face) - THIN[0]) / (THIN[1] - THIN[0])).min(1.0);
                layers[cell] = Some(LayerCell { face, thinness, is_first: false });
                front.extend(long_faces(cell).map(|face| index(cell, face)));
            }
        }
        skeleton.faces.halo.max(&mut reached, 1);
        front.extend(
            skeleton
                .faces
                .halo
                .shared()
                .filter(|&face| reached[face] > 0.0 && !across[face].is_empty()),
        );
    }
    for (cell, face) in first_cells(mesh) {
        layers[cell] = layers[cell].map(|layer| LayerCell { face, is_first: true, ..layer });
    }
    Some(layers)
}

/// Collective.
fn is_uniform(mesh: &Mesh) -> bool {
    let thickness = |cell: usize| {
        let chords =
            (0..mesh.cells[cell].shape.face_count()).map(|face| mesh.face_area(cell, face));
        mesh.rough_volume(cell) / chords.fold(0.0, f64::max)
    };
    let [least, most] = mesh.comm.range((0..mesh.cells.len()).map(thickness));
    most <= UNIFORM * least
}
