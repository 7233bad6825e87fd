//! How many entities a whole mesh has, and the numbering that follows from that.

use crate::element::Shape;
use serde::{Deserialize, Serialize};

/// By shape. The entities of each dimension are numbered from zero, shape by shape.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Counts([u64; Shape::COUNT]);

impl std::ops::Index<Shape> for Counts {
    type Output = u64;
    fn index(&self, shape: Shape) -> &u64 {
        &self.0[shape as usize]
    }
}

impl std::ops::IndexMut<Shape> for Counts {
    fn index_mut(&mut self, shape: Shape) -> &mut u64 {
        &mut self.0[shape as usize]
    }
}

impl Counts {
    pub fn dimension(&self) -> usize {
        if self.entities(3) > 0 { 3 } else { 2 }
    }

    pub fn entities(&self, dimension: usize) -> u64 {
        Shape::of_dimension(dimension).iter().map(|&shape| self[shape]).sum()
    }

    pub fn vertices(&self) -> u64 {
        self[Shape::Vertex]
    }

    pub fn faces(&self) -> u64 {
        self.entities(self.dimension() - 1)
    }

    pub fn cells(&self) -> u64 {
        self.entities(self.dimension())
    }

    /// Those of the cells.
    pub fn shapes(self) -> impl Iterator<Item = Shape> + Clone {
        Shape::of_dimension(self.dimension()).iter().copied().filter(move |&shape| self[shape] > 0)
    }

    /// The greatest `size` of any cell: the width of a table that has a row for each.
    pub fn widest(&self, size: impl Fn(Shape) -> usize) -> usize {
        self.shapes().map(size).max().unwrap_or(0)
    }

    /// The lowest id of a shape.
    pub fn first(&self, shape: Shape) -> u64 {
        let earlier = Shape::of_dimension(shape.dimension()).iter().filter(|&&other| other < shape);
        earlier.map(|&other| self[other]).sum()
    }

    pub fn shape(&self, cell: u64) -> Shape {
        self.shapes().filter(|&shape| self.first(shape) <= cell).last().expect("the mesh has cells")
    }

    /// The sum of `size` over all cells with ids below `cell`.
    pub fn before(&self, cell: u64, size: impl Fn(Shape) -> usize) -> u64 {
        self.sum(self.dimension(), cell, &size)
    }

    /// The same over an entity's own dimension, and over all entities of lower ones.
    #[inline]
    pub fn offset(&self, dimension: usize, id: u64, size: impl Fn(Shape) -> usize) -> u64 {
        let lower: u64 = (0..dimension).map(|lower| self.sum(lower, u64::MAX, &size)).sum();
        lower + self.sum(dimension, id, &size)
    }

    #[inline]
    fn sum(&self, dimension: usize, mut left: u64, size: &impl Fn(Shape) -> usize) -> u64 {
        let of_shape = |&shape: &Shape| {
            let count = left.min(self[shape]);
            left -= count;
            if count > 0 { count * size(shape) as u64 } else { 0 }
        };
        Shape::of_dimension(dimension).iter().map(of_shape).sum()
    }

    pub fn nodes(&self, degree: usize) -> u64 {
        self.offset(3, u64::MAX, |shape| shape.interior_node_count(degree))
    }
}
