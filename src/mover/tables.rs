//! Reference cells, as the optimiser takes them.

use crate::element::point::minus;
use crate::element::{Lagrange, Point, Rule, Shape, Vector};
use crate::quality::{corner_angles, stretch_points};
use crate::shape::{Angle, Quadrature, Reference, Samples, Table};

/// It has the coarsest quadrature of use. With `serendipity`, the nodes inside faces and cells follow from those of corners and edges.
pub fn reference<const D: usize>(shape: Shape, degree: usize, serendipity: bool) -> Reference<D> {
    let (curved, straight) = (Basis::new(shape, degree, serendipity), Basis::new(shape, 1, false));
    Reference {
        nodes: curved.at([0.0; D]).len(),
        quadrature: quadrature(shape, degree, serendipity, degree + 1),
        samples: curved.samples(),
        straight_samples: (degree > 1).then(|| straight.samples()),
    }
}

/// With `count` Gauss points along each axis.
pub fn quadrature<const D: usize>(
    shape: Shape,
    degree: usize,
    serendipity: bool,
    count: usize,
) -> Quadrature<D> {
    let Rule { points, weights } = Rule::<D>::gauss(shape, count);
    Quadrature::new(weights, Basis::new(shape, degree, serendipity).table(&points))
}

struct Basis {
    complete: Lagrange,
    /// See [`Shape::serendipity_weights`].
    folded: Vec<Vec<f64>>,
}

impl Basis {
    fn new(shape: Shape, degree: usize, serendipity: bool) -> Self {
        let folded = if serendipity { shape.serendipity_weights() } else { Vec::new() };
        Self { complete: Lagrange::new(shape, degree), folded }
    }

    fn at<const D: usize>(&self, at: Point<D>) -> Vec<(f64, Vector<D>)> {
        let mut basis = Vec::new();
        self.complete.each(at, |_, value, slope| basis.push((value, Vector::from(slope))));
        let later = basis.split_off(basis.len() - self.folded.len());
        for ((value, slope), weights) in later.into_iter().zip(&self.folded) {
            for (node, &weight) in basis.iter_mut().zip(weights) {
                *node = (node.0 + weight * value, node.1 + slope * weight);
            }
        }
        basis
    }

    fn table<const D: usize>(&self, points: &[Point<D>]) -> Table<D> {
        points.iter().map(|&at| self.at(at)).collect()
    }

    fn samples<const D: usize>(&self) -> Samples<D> {
        let Lagrange { shape, degree, .. } = self.complete;
        let is_affine = shape.is_simplex() && degree == 1;
        let points = if is_affine { vec![shape.centre()] } else { stretch_points(shape, degree) };
        let mut angles: Vec<Vec<Angle<D>>> = points.iter().map(|_| Vec::new()).collect();
        for angle in corner_angles(shape) {
            let edge = |end| minus(shape.corner::<D>(end), shape.corner(angle.corner)).into();
            // An angle at a pyramid's tip is seen from one of its own edges.
            let seen_from = match (shape, angle.corner) {
                _ if is_affine => 0,
                (Shape::Pyramid, 4) if degree == 1 => angle.ends[0],
                (Shape::Pyramid, 4) => points.len() - 4 + angle.ends[0],
                (_, corner) => corner,
            };
            angles[seen_from].push(Angle { edges: angle.ends.map(edge), ideal: angle.ideal() });
        }
        Samples::new(&self.table(&points), angles)
    }
}
