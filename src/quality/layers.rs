//! Finds the wall layers: stacks of thin cells that stand on the boundary or on an interface.

use crate::element::point::{distance, length, resize, vector_product};
use crate::element::{Lagrange, Point, Rule, Shape};
use crate::mesh::{Mesh, Skeleton};

/// A first cell's face is about ten times as wide as the cell's volume over that face. The margin allows for a bend.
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

/// The side of a segment or square as large as a face. A solid cell between two walls, as in a mesh
/// one cell thick, counts as the plane cell that it is an extrusion of.
fn width<const D: usize>(mesh: &Mesh<D>, cell: usize, face: usize) -> f64 {
    let own = &mesh.cells[cell];
    let pairs = match own.shape {
        Shape::Hexahedron => 3,
        shape => usize::from(shape == Shape::Prism),
    };
    let Some(pair) = (0..pairs).find(|pair| own.sides[2 * pair..][..2].iter().all(Option::is_some))
    else {
        return mesh.face_width(cell, face);
    };
    let axis = if own.shape.is_cube() { pair } else { 2 };
    let thickness =
        distance(mesh.corners(cell)[0], mesh.corners(cell)[own.shape.corner_on_axis(axis)]);
    if face / 2 == pair { 0.0 } else { mesh.face_area(cell, face) / thickness }
}

/// A face's width, over the cell's volume for each unit of that face.
fn slenderness<const D: usize>(mesh: &Mesh<D>, cell: usize, face: usize) -> f64 {
    width(mesh, cell, face) * mesh.face_area(cell, face) / mesh.rough_volume(cell)
}

/// The thin cells on walls, each with its face there.
pub fn first_cells<const D: usize>(mesh: &Mesh<D>) -> impl Iterator<Item = (usize, usize)> {
    let faces = mesh.boundary_faces().map(|(cell, face, _)| (cell, face));
    faces.filter(|&(cell, face)| slenderness(mesh, cell, face) > FIRST_ASPECT)
}

/// A cell's `volume` over the area of a face, when its nodes are at `points`.
pub fn first_height<const D: usize>(
    mesh: &Mesh<D>,
    points: &[Point<D>],
    (cell, face): (usize, usize),
    volume: f64,
) -> f64 {
    let (shape, own) = (mesh.cells[cell].shape, &points[mesh.span(cell)]);
    let nodes: Vec<Point<3>> =
        shape.face_nodes(mesh.degree, face).iter().map(|&node| resize(own[node])).collect();
    let face = shape.face(face).shape;
    let (basis, rule) = (Lagrange::new(face, mesh.degree), Rule::<2>::gauss(face, mesh.degree + 1));
    let area = |(at, weight): (Point<2>, f64)| {
        let jacobian = basis.map(&nodes, at).1;
        let [u, v] = [0, 1].map(|axis| jacobian.map(|row| row[axis]));
        weight * length(if D == 2 { u } else { vector_product(u, v) })
    };
    volume / rule.points.into_iter().zip(rule.weights).map(area).sum::<f64>()
}

/// One entry for each local cell, unless the mesh has no layers. Collective.
pub fn layer_cells<const D: usize>(
    mesh: &Mesh<D>,
    skeleton: &Skeleton,
) -> Option<Vec<Option<LayerCell>>> {
    if !mesh.comm.any(first_cells(mesh).next().is_some()) || is_uniform(mesh) {
        return None;
    }
    let aspect = |cell: usize, face: usize| {
        let shape = mesh.cells[cell].shape;
        // A cell that comes to a point or an edge above the face is that much higher.
        let heights = match shape {
            Shape::Prism if face > 1 => 2,
            _ if shape.is_cube() || shape == Shape::Prism => 1,
            _ => D,
        };
        slenderness(mesh, cell, face) / heights as f64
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
fn is_uniform<const D: usize>(mesh: &Mesh<D>) -> bool {
    let thickness = |cell: usize| {
        let faces =
            (0..mesh.cells[cell].shape.face_count()).filter(|&face| width(mesh, cell, face) > 0.0);
        mesh.rough_volume(cell) / faces.map(|face| mesh.face_area(cell, face)).fold(0.0, f64::max)
    };
    let [least, most] = mesh.comm.range((0..mesh.cells.len()).map(thickness));
    most <= UNIFORM * least
}
