//! The point of a wall that is nearest to some other point.

use crate::element::Point;
use crate::element::point::{dot, length, minus, plus, unit};
use crate::formula::Formula;

/// The directions along a wall, by one unit vector.
#[derive(Clone, Copy)]
pub enum Tangents {
    /// A curve's.
    Along(Point<3>),
    /// A surface's, by its outward normal.
    Across(Point<3>),
}

#[derive(Clone, Copy)]
pub struct Foot {
    pub point: Point<3>,
    /// The same on the wall as it goes on along its tangents, past its ends.
    pub extended: Point<3>,
    pub tangents: Tangents,
    /// The strongest. Positive where the wall bends towards the domain.
    pub curvature: f64,
    /// Where the search for a point near this one should begin. Zero is the face's own place.
    pub hint: i32,
}

impl Foot {
    /// Outward, on a surface or on a curve in the plane.
    pub fn normal(&self) -> Point<3> {
        match self.tangents {
            Tangents::Along([x, y, _]) => [y, -x, 0.0],
            Tangents::Across(normal) => normal,
        }
    }

    /// The part of a vector that lies along the wall.
    pub fn tangential(&self, vector: Point<3>) -> Point<3> {
        match self.tangents {
            Tangents::Along(tangent) => tangent.map(|t| t * dot(vector, tangent)),
            Tangents::Across(normal) => rejection(vector, &[normal]),
        }
    }

    /// Moves the foot of `x` to where all `formulas` vanish, whatever their signs and scales, without
    /// leaving the planes that have the orthonormal normals `planes`.
    pub fn onto_zero_set(mut self, formulas: &[Formula], planes: &[Point<3>], x: Point<3>) -> Self {
        for _ in 0..5 {
            let mut normals = planes.to_vec();
            for formula in formulas {
                let (value, gradient) = formula.at(self.point);
                let across = rejection(gradient, &normals);
                // Surfaces that touch do not say where they meet.
                if value.is_finite() && length(across) > 0.05 * length(gradient) {
                    self.point = plus(self.point, -value / dot(across, across), across);
                    normals.push(unit(across));
                }
            }
            let Some(&last) = normals[planes.len()..].last() else { break };
            self.tangents = match self.tangents {
                Tangents::Along(tangent) => Tangents::Along(unit(rejection(tangent, &normals))),
                Tangents::Across(old) => {
                    Tangents::Across(last.map(|n| n * dot(last, old).signum()))
                }
            };
            let away = minus(x, self.point);
            let resistance = (1.0 + self.curvature * dot(away, self.normal())).max(0.5);
            self.point = plus(self.point, 1.0 / resistance, self.tangential(away));
        }
        Self { extended: self.point, ..self }
    }
}

/// The part of a vector that is square to some orthonormal ones.
pub fn rejection(vector: Point<3>, from: &[Point<3>]) -> Point<3> {
    from.iter().fold(vector, |rest, &other| plus(rest, -dot(rest, other), other))
}
