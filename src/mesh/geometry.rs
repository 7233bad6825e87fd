//! Sizes and shapes of cells.

use super::Mesh;
use crate::element::plane::{cross, distance, dot, minus, plus};
use crate::element::{Lagrange, PerShape, Point, Shape};

impl Mesh {
    pub fn corners(&self, cell: usize) -> &[Point] {
        &self.points[self.span(cell)][..self.cells[cell].shape.faces()]
    }

    /// The area of the polygon of a cell's corners, which is near enough to scale things by.
    pub fn rough_area(&self, cell: usize) -> f64 {
        let corners = self.corners(cell);
        let from_first = |k: usize| minus(corners[k], corners[0]);
        (2..corners.len()).map(|k| cross(from_first(k - 1), from_first(k))).sum::<f64>().abs() / 2.0
    }

    /// The distance between a face's ends.
    pub fn chord(&self, cell: usize, face: usize) -> f64 {
        let corners = self.corners(cell);
        distance(corners[face], corners[(face + 1) % corners.len()])
    }

    /// The square root of the domain's area: a length that turns with nothing. Collective.
    pub fn size(&self) -> f64 {
        self.comm.sum((0..self.cells.len()).map(|cell| self.rough_area(cell)).sum::<f64>()).sqrt()
    }

    /// Whether each cell has any node away from where its corners alone would put it.
    pub fn curved_cells(&self) -> Vec<bool> {
        let linear = PerShape::new(|shape| Lagrange::new(shape, 1).values(&shape.nodes(self.degree)));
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
    pub fn batches(&self, size: usize) -> impl Iterator<Item = (Shape, std::ops::Range<usize>)> + use<> {
        let ranges = [0..self.triangles, self.triangles..self.cells.len()];
        Shape::ALL.into_iter().zip(ranges).flat_map(move |(shape, cells)| {
            cells.clone().step_by(size).map(move |first| (shape, first..(first + size).min(cells.end)))
        })
    }
}
