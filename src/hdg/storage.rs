//! How much of a batch's linearisation is kept, and how exactly. Memory bounds both the largest
//! mesh and the speed of the Krylov loop.

use super::batch::Batch;
use super::discretization::Discretization;
use super::equation::Unknown;
use crate::element::Shape;
use crate::element::point::side_of;
use crate::linear::block::Precision;

/// In a cell this much longer than wide, rounding to single precision starts to hide the weak
/// direction. The same goes for a τ that is this much below 1/h, squared.
const MOST_SINGLE_ASPECT: f64 = 30.0;
const MOST_HALF_ASPECT: f64 = 6.0;

/// A smaller mesh has little to gain from half precision.
const FEWEST_HALF_CELLS: u64 = 2000;

#[derive(Clone, Copy, PartialEq)]
pub struct Storage {
    pub precision: Precision,
    /// Whether C and K are kept. Otherwise the kernel applies them.
    pub is_formed: bool,
    /// Whether û is given on any face.
    pub has_given: bool,
}

impl Storage {
    pub fn of<const D: usize>(on: &Discretization<D>, batch: &Batch) -> Self {
        let aspect = |lane: usize| {
            let breadth = side_of(batch.largest_face[lane], D - 1);
            let weakness = 1.0 / (batch.tau[0][lane] * breadth).sqrt();
            weakness.max(breadth.powi(D as i32) / batch.volume[lane])
        };
        let aspect = (0..batch.cells.len()).map(aspect).fold(0.0, f64::max);
        let has_given = on.unknown == Unknown::Potential && !batch.boundary.is_empty();
        // Rounding acts like a slight drift, which adds up over the many cells across a plane mesh.
        let is_rough = D == 3
            && on.unknown == Unknown::Displacement
            && on.mesh.counts.cells() >= FEWEST_HALF_CELLS;
        let precision = if has_given || aspect > MOST_SINGLE_ASPECT {
            Precision::Double
        } else if is_rough && aspect <= MOST_HALF_ASPECT {
            Precision::Half
        } else {
            Precision::Single
        };
        let is_large = batch.shape == Shape::Hexahedron && on.degree > 1;
        Self { precision, is_formed: !is_large || precision == Precision::Double, has_given }
    }
}
