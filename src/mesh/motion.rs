//! Rigid motions of the plane, which take a periodic side to its partner.

use crate::element::Point;
use crate::element::point::plus;
use serde::{Deserialize, Serialize};

/// A rotation about the origin, and then a shift.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Motion {
    /// The cosine and the sine of the angle.
    pub rotation: Point,
    pub shift: Point,
}

impl Default for Motion {
    fn default() -> Self {
        Self { rotation: [1.0, 0.0], shift: [0.0; 2] }
    }
}

impl Motion {
    /// The motion with this `rotation` that takes one point to another.
    pub fn taking(from: Point, to: Point, rotation: Point) -> Self {
        let turned = Self { rotation, shift: [0.0; 2] }.turn(from);
        Self { rotation, shift: plus(to, -1.0, turned) }
    }

    pub fn turn(&self, [x, y]: Point) -> Point {
        let [cos, sin] = self.rotation;
        [cos * x - sin * y, sin * x + cos * y]
    }

    pub fn apply(&self, point: Point) -> Point {
        plus(self.turn(point), 1.0, self.shift)
    }

    pub fn inverse(&self) -> Self {
        Self::taking(self.shift, [0.0; 2], [self.rotation[0], -self.rotation[1]])
    }

    pub fn after(&self, first: &Self) -> Self {
        Self { rotation: self.turn(first.rotation), shift: self.apply(first.shift) }
    }

    /// Whether the two turn by the same angle, as far as a mesh file's digits can tell.
    pub fn turns_like(&self, other: &Self) -> bool {
        (0..2).all(|k| (self.rotation[k] - other.rotation[k]).abs() < 1e-4)
    }

    pub fn is_shift(&self) -> bool {
        self.rotation == Self::default().rotation
    }
}
