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

/// In the plane. Beyond it, A is too ill-conditioned for its inverse to be rounded to 16 bits.
const MOST_HALF_DEGREE: usize = 3;

/// A smaller mesh has little to gain from half precision.
const FEWEST_HALF_CELLS: u64 = 2000;

#[derive(Clone, Copy, PartialEq)]
pub struct Storage {
    /// Of C and K.
    pub precision: Precision,
    /// Of A⁻¹, of A⁻¹ B, and of K on the coarse space.
    pub cell_precision: Precision,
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
        let may_be_rough = on.unknown == Unknown::Displacement
            && on.mesh.counts.cells() >= FEWEST_HALF_CELLS
            && aspect <= MOST_HALF_ASPECT;
        let least = |is_rough: bool| {
            if has_given || aspect > MOST_SINGLE_ASPECT {
                Precision::Double
            } else if may_be_rough && is_rough {
                Precision::Half
            } else {
                Precision::Single
            }
        };
        // Rounding K acts like a slight drift, which adds up over the many cells across a plane mesh.
        let (precision, cell_precision) =
            (least(D == 3), least(D == 3 || on.degree <= MOST_HALF_DEGREE));
        let is_large = batch.shape == Shape::Hexahedron && on.degree > 1;
        Self {
            precision,
            cell_precision,
            is_formed: !is_large || precision == Precision::Double,
            has_given,
        }
    }
}
