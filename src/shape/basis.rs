//! The basis of one kind of cell, at the points where it is looked at.

use crate::element::columns::{Columns, zeros};
use crate::element::{Lanes, Operator, Vector};
use std::array::from_fn;

/// Derivatives are summed over this many points at a time, whose tables stay in the cache.
pub const RUN: usize = 12;

/// `[point][node]`: the value and the reference gradient of each basis function.
pub type Table<const D: usize> = Vec<Vec<(f64, Vector<D>)>>;

pub struct Reference<const D: usize> {
    pub nodes: usize,
    /// For the mass.
    pub quadrature: Quadrature<D>,
    /// For the shape. They include the cell's rim, where it tangles first.
    pub samples: Samples<D>,
    /// At the corners of the straight cell through those of a curved one.
    pub straight_samples: Option<Samples<D>>,
}

/// A corner of a face, whose skew is limited.
pub struct Angle<const D: usize> {
    /// In the reference cell.
    pub edges: [Vector<D>; 2],
    /// That of a regular face.
    pub ideal: f64,
}

/// The reference gradients at some points.
pub struct Slopes<const D: usize> {
    /// By direction: `[point, node]`.
    along: [Operator; D],
    /// For each [`RUN`] of points: `[node, (point, direction)]`.
    pub(super) runs: Vec<Operator>,
}

impl<const D: usize> Slopes<D> {
    fn new(table: &[Vec<(f64, Vector<D>)>]) -> Self {
        let nodes = table[0].len();
        let transposed = |run: &[Vec<(f64, Vector<D>)>]| {
            Operator::from_fn(nodes, run.len() * D, |node, k| run[k / D][node].1[k % D])
        };
        Self {
            along: from_fn(|r| Operator::from_fn(table.len(), nodes, |k, a| table[k][a].1[r])),
            runs: table.chunks(RUN).map(transposed).collect(),
        }
    }

    pub(super) fn points(&self) -> usize {
        self.along[0].row_count()
    }

    #[inline(always)]
    pub(super) fn jacobian(&self, point: usize, nodes: &[[Lanes; D]]) -> Columns<D> {
        let mut columns = zeros();
        for r in 0..D {
            columns[r] = self.along[r].row(point, nodes);
        }
        columns
    }
}

pub struct Samples<const D: usize> {
    pub(super) slopes: Slopes<D>,
    /// By point.
    pub(super) angles: Vec<Vec<Angle<D>>>,
}

impl<const D: usize> Samples<D> {
    /// The `table` may leave out the last nodes.
    pub fn new(table: &Table<D>, angles: Vec<Vec<Angle<D>>>) -> Self {
        Self { slopes: Slopes::new(table), angles }
    }
}

pub struct Quadrature<const D: usize> {
    pub(super) weights: Vec<f64>,
    /// `[point, node]` and `[node, point]`.
    pub(super) values: [Operator; 2],
    /// At one point, if they are the same at all.
    pub(super) slopes: Slopes<D>,
    pub(super) table: Table<D>,
}

impl<const D: usize> Quadrature<D> {
    pub fn new(weights: Vec<f64>, table: Table<D>) -> Self {
        let (points, nodes) = (table.len(), table[0].len());
        let values = [
            Operator::from_fn(points, nodes, |k, a| table[k][a].0),
            Operator::from_fn(nodes, points, |a, k| table[k][a].0),
        ];
        let is_affine = nodes == D + 1;
        Self {
            weights,
            values,
            slopes: Slopes::new(&table[..if is_affine { 1 } else { points }]),
            table,
        }
    }
}
