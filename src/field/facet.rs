//! The field's boundary as segments or triangles, and the nearest point of one.

use super::bounds::enclose;
use super::field_mesh::FieldMesh;
use super::reference::{edge_lengths, linear_cells};
use crate::element::point::{centroid, dot, minus, plus};
use crate::element::{Point, Shape};
use bytemuck::{Pod, Zeroable};
use rstar::{AABB, PointDistance, RTreeObject};
use rustc_hash::FxHashMap;
use std::array::from_fn;

/// Past a shared rim two facets would be equally near. Shrunk by this, each wins on its own side.
const SHRINK: f64 = 2e-4;

/// The simplex between neighbouring nodes of a boundary face.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub struct BoundaryFacet<const D: usize> {
    pub corners: [Point<D>; D],
    /// How far outside a point still counts as covered.
    pub reach: f64,
    pub cell: u32,
    pub face: u8,
    /// The corners' places in the cell's lattice.
    pub steps: [[u8; D]; D],
}

/// All those of the `mesh`, whose cells are known by their `numbers`.
pub fn boundary_facets<const D: usize>(
    mesh: &FieldMesh<D>,
    numbers: &[u32],
) -> Vec<BoundaryFacet<D>> {
    let (mut facets, mut patterns) = (Vec::new(), FxHashMap::default());
    for (index, face) in mesh.boundary_faces() {
        let cell = &mesh.cells[index];
        let longest = edge_lengths(cell.shape, &mesh.corners(cell)).fold(0.0, f64::max);
        let reach = longest * f64::from(cell.split) / 2.0;
        let pattern = patterns.entry((cell.shape, cell.degree, face));
        for &mut (nodes, steps) in
            pattern.or_insert_with(|| simplices::<D>(cell.shape, cell.degree.into(), face))
        {
            let corners = nodes.map(|node| mesh.point(mesh.nodes_of(cell)[node]));
            if Shape::simplex(D - 1).vector_area(&corners) != [0.0; D] {
                facets.push(BoundaryFacet {
                    corners,
                    reach,
                    cell: numbers[index],
                    face: face as u8,
                    steps,
                });
            }
        }
    }
    facets
}

/// The cell's nodes at the corners of each facet of a face, and their places in its lattice.
fn simplices<const D: usize>(
    shape: Shape,
    degree: usize,
    face: usize,
) -> Vec<([usize; D], [[u8; D]; D])> {
    let (nodes, lattice) = (shape.face_nodes(degree, face), shape.lattice::<D>(degree));
    let mut simplices = Vec::new();
    for (_, corners) in linear_cells(shape.face(face).shape, degree) {
        for fan in 0..=corners.len() - D {
            let nodes: [usize; D] = from_fn(|k| nodes[corners[if k == 0 { 0 } else { fan + k }]]);
            simplices.push((nodes, nodes.map(|node| lattice[node].map(|step| step as u8))));
        }
    }
    simplices
}

impl<const D: usize> BoundaryFacet<D> {
    #[inline(always)]
    fn shrunk(&self) -> [Point<D>; D] {
        let corners = self.corners;
        let centre = centroid(&corners);
        corners.map(|corner| plus(corner, SHRINK, minus(centre, corner)))
    }
}

impl<const D: usize> RTreeObject for BoundaryFacet<D> {
    type Envelope = AABB<Point<D>>;

    fn envelope(&self) -> Self::Envelope {
        let [low, high] = enclose(self.shrunk().into_iter());
        AABB::from_corners(low, high)
    }
}

impl<const D: usize> PointDistance for BoundaryFacet<D> {
    fn distance_2(&self, &point: &Point<D>) -> f64 {
        let shrunk = self.shrunk();
        Projection::new(point, &shrunk, &shrunk).squared_distance
    }
}

/// The nearest place to a point on a segment, a triangle or a parallelogram.
#[derive(Clone, Copy)]
pub struct Projection<const D: usize> {
    pub squared_distance: f64,
    /// The place's reference coordinates.
    pub at: Point<D>,
    /// The gradient of each of those, as the point moves.
    pub drift: [Point<D>; D],
}

impl<const D: usize> Projection<D> {
    /// The `corners` have the `reference` coordinates.
    #[inline(always)]
    pub fn new(point: Point<D>, corners: &[Point<D>], reference: &[Point<D>]) -> Self {
        // From a corner towards others, by fractions that have gradients.
        let reach = |from: usize, steps: &[(usize, f64, Point<D>)]| {
            let (mut gap, mut at, mut drift) =
                (minus(point, corners[from]), reference[from], [[0.0; D]; D]);
            for &(to, fraction, gradient) in steps {
                let step = minus(reference[to], reference[from]);
                gap = plus(gap, -fraction, minus(corners[to], corners[from]));
                at = plus(at, fraction, step);
                drift = from_fn(|r| plus(drift[r], step[r], gradient));
            }
            Self { squared_distance: dot(gap, gap), at, drift }
        };
        let on_edge = |from: usize, to: usize| {
            let edge = minus(corners[to], corners[from]);
            let scale = 1.0 / dot(edge, edge).max(f64::MIN_POSITIVE);
            let along = dot(minus(point, corners[from]), edge) * scale;
            let gradient =
                if (0.0..=1.0).contains(&along) { edge.map(|x| x * scale) } else { [0.0; D] };
            reach(from, &[(to, along.clamp(0.0, 1.0), gradient)])
        };
        let last = corners.len() - 1;
        if D == 2 {
            return on_edge(0, last);
        }
        let [a, b, offset] = [corners[1], corners[last], point].map(|x| minus(x, corners[0]));
        let dual = |a: Point<D>, b: Point<D>| {
            let across = plus(a, -dot(a, b) / dot(b, b), b);
            let scale = 1.0 / dot(across, across);
            across.map(|x| x * scale)
        };
        let gradients = [dual(a, b), dual(b, a)];
        let [s, t] = gradients.map(|gradient| dot(gradient, offset));
        if s >= 0.0 && t >= 0.0 && if last == 2 { s + t } else { s.max(t) } <= 1.0 {
            return reach(0, &[(1, s, gradients[0]), (last, t, gradients[1])]);
        }
        let nearer = |a: Self, b: Self| if b.squared_distance < a.squared_distance { b } else { a };
        (0..last).map(|k| on_edge(k, k + 1)).fold(on_edge(last, 0), nearer)
    }
}
