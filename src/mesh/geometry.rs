//! Sizes and shapes of cells.

use super::Mesh;
use crate::element::plane::{distance, dot, minus, plus, polygon_area};
use crate::element::{Lagrange, Lanes, PerShape, Point, Shape};
use std::ops::Range;

/// A cell is thin if it is this many times as long as wide.
const THIN: f64 = 6.3;

impl Mesh {
    pub fn corners(&self, cell: usize) -> &[Point] {
        &self.points[self.span(cell)][..self.cells[cell].shape.faces()]
    }

    /// The area of the polygon of a cell's corners, which is near enough to scale things by.
    pub fn rough_area(&self, cell: usize) -> f64 {
        polygon_area(self.corners(cell))
    }

    /// The distance between a face's ends.
    pub fn chord(&self, cell: usize, face: usize) -> f64 {
        let corners = self.corners(cell);
        distance(corners[face], corners[(face + 1) % corners.len()])
    }

    /// The two longest faces of a cell that is thin between them.
    pub fn long_faces(&self, cell: usize) -> Option<[usize; 2]> {
        let mut faces = [0, 1, 2, 3].map(|face| {
            (if face < self.cells[cell].shape.faces() { self.chord(cell, face) } else { 0.0 }, face)
        });
        faces.sort_unstable_by(|a, b| b.0.total_cmp(&a.0));
        (faces[0].0 * faces[1].0 > THIN * self.rough_area(cell)).then_some([faces[0].1, faces[1].1])
    }

    /// The square root of the domain's area: a length that turns with nothing. Collective.
    pub fn size(&self) -> f64 {
        self.comm.sum((0..self.cells.len()).map(|cell| self.rough_area(cell)).sum::<f64>()).sqrt()
    }

    /// The nodes of each local boundary face.
    pub fn boundary_points(&self) -> impl Iterator<Item = Point> {
        self.boundary_faces().flat_map(move |(cell, face, _)| {
            let nodes = self.cells[cell].shape.face_nodes(self.degree, face);
            nodes.map(move |node| self.points[self.span(cell)][node])
        })
    }

    /// The lowest and the highest coordinates of the nodes. Collective.
    pub fn bounds(&self) -> [Point; 2] {
        self.bounds_of(&self.points)
    }

    /// The same for any points. Collective.
    pub fn bounds_of(&self, points: &[Point]) -> [Point; 2] {
        let widen =
            |[a, b, c, d]: [f64; 4], &[x, y]: &Point| [a.max(-x), b.max(-y), c.max(x), d.max(y)];
        let mut extremes = points.iter().fold([f64::NEG_INFINITY; 4], widen);
        self.comm.max_each(&mut extremes);
        [[-extremes[0], -extremes[1]], [extremes[2], extremes[3]]]
    }

    /// Whether each cell has any node away from where its corners alone would put it.
    pub fn curved_cells(&self) -> Vec<bool> {
        let linear =
            PerShape::new(|shape| Lagrange::new(shape, 1).values(&shape.nodes(self.degree)));
        let is_curved = |cell: usize| {
            let (nodes, weights) = (&self.points[self.span(cell)], &linear[self.cells[cell].shape]);
            let round_off = 1e-29 * dot(nodes[0], nodes[0]);
            let allowed = 1e-20 * self.rough_area(cell) + round_off;
            (weights.ncols()..nodes.len()).any(|node| {
                let term = |miss, k| plus(miss, weights[(node, k)], minus(nodes[k], nodes[node]));
                let miss = (0..weights.ncols()).fold([0.0; 2], term);
                dot(miss, miss) > allowed
            })
        };
        (0..self.cells.len()).map(is_curved).collect()
    }

    /// The local cells in runs of one shape and at most `size`.
    pub fn batches(&self, size: usize) -> impl Iterator<Item = (Shape, Range<usize>)> + use<> {
        let ranges = [0..self.triangles, self.triangles..self.cells.len()];
        Shape::ALL.into_iter().zip(ranges).flat_map(move |(shape, cells)| {
            cells
                .clone()
                .step_by(size)
                .map(move |first| (shape, first..(first + size).min(cells.end)))
        })
    }

    /// Fills `offsets` with the first nodes of a batch of cells, measured from node 0, which is
    /// returned. That keeps the digits of small cells far from the origin.
    #[inline(always)]
    pub fn gather_nodes(
        &self,
        points: &[Point],
        cells: &Range<usize>,
        offsets: &mut [[Lanes; 2]],
    ) -> [Lanes; 2] {
        let first = self.span(cells.start);
        let points = &points[first.start..][..cells.len() * first.len()];
        let start = |lane: usize| lane.min(cells.len() - 1) * first.len();
        let origin =
            [Lanes::from_fn(|l| points[start(l)][0]), Lanes::from_fn(|l| points[start(l)][1])];
        for (node, offset) in offsets.iter_mut().enumerate() {
            for d in 0..2 {
                offset[d] = Lanes::from_fn(|lane| points[start(lane) + node][d]) - origin[d];
            }
        }
        origin
    }
}
