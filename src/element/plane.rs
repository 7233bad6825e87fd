//! For code that is still plane. Delete each item with its last use.

use super::point::{minus, plus};
use super::{Point, Shape};

impl Shape {
    pub fn face_direction(self, face: usize) -> Point {
        minus(self.corner((face + 1) % self.face_count()), self.corner(face))
    }

    pub fn face_point(self, face: usize, t: f64) -> Point {
        plus(self.corner(face), t, self.face_direction(face))
    }
}
