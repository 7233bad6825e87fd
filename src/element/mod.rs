//! Reference cells: shapes, bases, quadrature, and arithmetic on several cells at once.

mod lagrange;
mod lanes;
mod operator;
pub mod plane;
mod quadrature;
mod shape;

pub use lagrange::{Lagrange, line_basis};
pub(crate) use lanes::vectorized;
pub use lanes::{LANES, Lanes, Narrow, dispatch, one_at_a_time};
pub use operator::Operator;
pub use quadrature::{Rule, gauss};
pub use shape::{PerShape, Shape};

pub type Point = [f64; 2];

pub const MAX_DEGREE: usize = 6;
