//! Sizes and shapes of cells.

use super::Mesh;
use crate::element::point::{dot, length, minus, plus, side_of};
use crate::element::{Lagrange, Lanes, Point, Shape};
use std::array::from_fn;
use std::ops::Range;

/// A cell is thin if it is this many times as long as wide.
const THIN: f64 = 6.3;

impl<const D: usize> Mesh<D> {
    pub fn corners(&self, cell: usize) -> &[Point<D>] {
        &self.points[self.span(cell)][..self.cells[cell].shape.corner_count()]
    }

    /// That of the straight cell, which is near enough to scale things by. In the plane, the area.
    pub fn rough_volume(&self, cell: usize) -> f64 {
        self.cells[cell].shape.signed_volume(self.corners(cell)).abs()
    }

    /// The side of a square or cube of the cell's volume.
    pub fn width(&self, cell: usize) -> f64 {
        side_of(self.rough_volume(cell), D)
    }

    /// That of the straight face. In the plane, the distance between its ends.
    pub fn face_area(&self, cell: usize, face: usize) -> f64 {
        length(self.cells[cell].shape.face_vector(face, self.corners(cell)))
    }

    /// The side of a segment or square of the face's area.
    pub fn face_width(&self, cell: usize, face: usize) -> f64 {
        side_of(self.face_area(cell, face), D - 1)
    }

    /// The width of a cell's largest face.
    pub fn breadth(&self, cell: usize) -> f64 {
        side_of(self.face_areas(cell).fold(0.0, f64::max), D - 1)
    }

    pub fn face_areas(&self, cell: usize) -> impl Iterator<Item = f64> {
        let (shape, corners) = (self.cells[cell].shape, self.corners(cell));
        (0..shape.face_count()).map(move |face| length(shape.face_vector(face, corners)))
    }

    /// The two largest faces of a cell that is thin between them.
    pub fn long_faces(&self, cell: usize) -> Option<[usize; 2]> {
        let mut largest = [(0.0, 0); 2];
        for own in self.face_areas(cell).zip(0..) {
            if own.0 > largest[0].0 {
                largest = [own, largest[0]];
            } else if own.0 > largest[1].0 {
                largest[1] = own;
            }
        }
        let area = (largest[0].0 * largest[1].0).sqrt();
        (area * side_of(area, D - 1) > THIN * self.rough_volume(cell))
            .then_some(largest.map(|face| face.1))
    }

    /// The side of a square or cube of the domain's volume: a length that turns with nothing.
    /// Collective.
    pub fn size(&self) -> f64 {
        side_of(
            self.comm.sum((0..self.cells.len()).map(|cell| self.rough_volume(cell)).sum::<f64>()),
            D,
        )
    }

    /// The nodes of each local boundary face.
    pub fn boundary_points(&self) -> impl Iterator<Item = Point<D>> {
        self.boundary_faces().flat_map(move |(cell, face, _)| {
            let nodes = self.cells[cell].shape.face_nodes(self.degree, face);
            nodes.iter().map(move |&node| self.points[self.span(cell)][node])
        })
    }

    /// The lowest and the highest coordinates of the nodes. Collective.
    pub fn bounds(&self) -> [Point<D>; 2] {
        self.bounds_of(&self.points)
    }

    /// The same for any points. Collective.
    pub fn bounds_of<const N: usize>(&self, points: &[Point<N>]) -> [Point<N>; 2] {
        let widen = |[low, high]: [Point<N>; 2], x: &Point<N>| {
            [from_fn(|d| low[d].max(-x[d])), from_fn(|d| high[d].max(x[d]))]
        };
        let mut extremes = points.iter().fold([[f64::NEG_INFINITY; N]; 2], widen);
        self.comm.max_each(extremes.as_flattened_mut());
        [extremes[0].map(|x| -x), extremes[1]]
    }

    /// Whether each cell has any node away from where its corners alone would put it.
    pub fn curved_cells(&self) -> Vec<bool> {
        let linear =
            self.per_shape(|shape| Lagrange::new(shape, 1).values(&shape.nodes::<D>(self.degree)));
        let is_curved = |cell: usize| {
            let (nodes, weights) = (&self.points[self.span(cell)], &linear[self.cells[cell].shape]);
            let round_off = 1e-29 * dot(nodes[0], nodes[0]);
            let allowed = 1e-20 * self.width(cell).powi(2) + round_off;
            (weights.ncols()..nodes.len()).any(|node| {
                let term = |miss, k| plus(miss, weights[(node, k)], minus(nodes[k], nodes[node]));
                let miss = (0..weights.ncols()).fold([0.0; D], term);
                dot(miss, miss) > allowed
            })
        };
        (0..self.cells.len()).map(|cell| self.degree > 1 && is_curved(cell)).collect()
    }

    /// In a serendipity mesh, places the nodes among `points` that follow from the others.
    pub fn complete(&self, cells: impl Iterator<Item = usize>, points: &mut [Point<D>]) {
        if self.serendipity {
            let weights = self.per_shape(Shape::serendipity_weights);
            cells.for_each(|cell| {
                Shape::complete(&weights[self.cells[cell].shape], &mut points[self.span(cell)])
            });
        }
    }

    /// Fills `offsets` with the first nodes of a batch of cells, measured from node 0, which is
    /// returned. That keeps the digits of small cells far from the origin.
    #[inline(always)]
    pub fn gather_nodes(
        &self,
        points: &[Point<D>],
        cells: &Range<usize>,
        offsets: &mut [[Lanes; D]],
    ) -> [Lanes; D] {
        let first = self.span(cells.start);
        let points = &points[first.start..][..cells.len() * first.len()];
        let start = |lane: usize| lane.min(cells.len() - 1) * first.len();
        let mut origin = [Lanes::ZERO; D];
        for d in 0..D {
            origin[d] = Lanes::from_fn(|lane| points[start(lane)][d]);
        }
        for (node, offset) in offsets.iter_mut().enumerate() {
            for d in 0..D {
                offset[d] = Lanes::from_fn(|lane| points[start(lane) + node][d]) - origin[d];
            }
        }
        origin
    }
}
