//! The plane's cells and walls, as the optimiser takes them.

use crate::element::{Lagrange, Point, Shape, Vector};
use crate::mesh::{Boundary, Side};
use crate::quality::mass_points;
use crate::shape::{Angle, Contact, Quadrature, Reference, Sample, Walls};
use std::f64::consts::PI;

/// With `serendipity`, a quadrilateral's centre follows from its other eight nodes.
pub fn reference(shape: Shape, degree: usize, serendipity: bool) -> Reference<2> {
    let is_folded = serendipity && shape == Shape::Quad;
    let basis_at = |degree: usize, at: Point| {
        let mut basis = Vec::new();
        Lagrange::new(shape, degree)
            .each(at, |_, value, slope| basis.push((value, Vector::from(slope))));
        if is_folded && let Some((value, slope)) = basis.get(8).copied() {
            basis.truncate(8);
            for (node, weight) in basis.iter_mut().zip(shape.serendipity_weights().remove(0)) {
                *node = (node.0 + weight * value, node.1 + slope * weight);
            }
        }
        basis
    };
    let slopes_at = |degree, at| basis_at(degree, at).into_iter().map(|node| node.1).collect();
    let faces = shape.face_count();
    let angle = |corner: usize| Angle {
        edges: [
            shape.face_direction(corner).into(),
            -Vector::from(shape.face_direction((corner + faces - 1) % faces)),
        ],
        ideal: PI - 2.0 * PI / faces as f64,
    };
    let samples = |degree: usize| match (shape, degree) {
        (Shape::Triangle, 1) => vec![Sample {
            slopes: slopes_at(1, shape.centre()),
            angles: (0..faces).map(angle).collect(),
        }],
        _ => {
            let sample = |(k, at)| Sample {
                slopes: slopes_at(degree, at),
                angles: (k < faces).then(|| angle(k)).into_iter().collect(),
            };
            shape
                .nodes(if degree == 1 { 1 } else { degree + 2 })
                .into_iter()
                .enumerate()
                .map(sample)
                .collect()
        }
    };
    let rule = crate::element::Rule::gauss(shape, mass_points::<2>(degree));
    let basis: Vec<_> = rule.points.iter().map(|&at| basis_at(degree, at)).collect();
    Reference {
        nodes: if is_folded { 8 } else { shape.node_count(degree) },
        quadrature: Quadrature::new(&rule.weights, &basis),
        samples: samples(degree),
        straight_samples: if degree > 1 { samples(1) } else { Vec::new() },
    }
}

impl Walls<2> for Boundary {
    fn contact(&self, side: Side, hint: i32, x: Vector<2>, within: f64) -> Contact<2> {
        let foot = self.find_foot(side, hint, x.into(), within);
        let tangent = Vector::from(foot.tangent);
        Contact {
            point: foot.on_wall().into(),
            along: tangent * tangent.transpose(),
            hint: foot.ahead,
        }
    }
}
