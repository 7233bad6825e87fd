//! Rigid motions, which take a periodic side to its partner. In the plane they leave z alone.

use crate::element::point::{dot, plus};
use crate::element::tensor::Svd;
use crate::element::{Matrix, Point, Vector};
use serde::{Deserialize, Serialize};
use std::array::from_fn;

/// A rotation about the origin, and then a shift.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Motion {
    /// By rows.
    pub rotation: [Point<3>; 3],
    pub shift: Point<3>,
}

impl Default for Motion {
    fn default() -> Self {
        Self { rotation: from_fn(|i| from_fn(|j| f64::from(i == j))), shift: [0.0; 3] }
    }
}

impl Motion {
    /// The rotation that best takes the first vector of each pair to the second, after Kabsch.
    pub fn aligning(pairs: impl Iterator<Item = [Point<3>; 2]>) -> Self {
        let product = |[from, to]: [Point<3>; 2]| Vector::from(to) * Vector::from(from).transpose();
        let Svd { u, v } = Svd::new(&pairs.map(product).sum::<Matrix<3>>().normalize());
        Self { rotation: (v * u.transpose()).data.0, shift: [0.0; 3] }
    }

    /// The motion with the same rotation that takes one point to another.
    pub fn taking(&self, from: Point<3>, to: Point<3>) -> Self {
        Self { rotation: self.rotation, shift: plus(to, -1.0, self.rotate(from)) }
    }

    pub fn without_shift(&self) -> Self {
        Self { shift: [0.0; 3], ..*self }
    }

    pub fn rotate(&self, vector: Point<3>) -> Point<3> {
        self.rotation.map(|row| dot(row, vector))
    }

    pub fn apply(&self, point: Point<3>) -> Point<3> {
        plus(self.rotate(point), 1.0, self.shift)
    }

    pub fn inverse(&self) -> Self {
        let rotation = from_fn(|i| self.rotation.map(|row| row[i]));
        Self { rotation, ..*self }.taking(self.shift, [0.0; 3])
    }

    pub fn after(&self, first: &Self) -> Self {
        let combine =
            |row: Point<3>| (0..3).fold([0.0; 3], |sum, k| plus(sum, row[k], first.rotation[k]));
        Self { rotation: self.rotation.map(combine), shift: self.apply(first.shift) }
    }

    /// Whether the two have the same rotation, as far as a mesh file's digits can tell.
    pub fn rotates_like(&self, other: &Self) -> bool {
        let entries = self.rotation.as_flattened().iter().zip(other.rotation.as_flattened());
        entries.into_iter().all(|(a, b)| (a - b).abs() < 1e-4)
    }

    pub fn is_shift(&self) -> bool {
        self.rotation == Self::default().rotation
    }
}
