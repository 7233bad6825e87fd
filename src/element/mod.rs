//! Reference cells: shapes, bases, quadrature, and arithmetic on several cells at once.

mod lagrange;
mod lanes;
mod operator;
pub mod plane;
mod quadrature;
mod shape;

pub use lagrange::{Lagrange, SERENDIPITY, centre_quad, line_basis};
pub(crate) use lanes::vectorized;
pub use lanes::{LANES, Lanes, Narrow, dispatch, one_at_a_time};
pub use operator::Operator;
pub use quadrature::{Rule, gauss};
pub use shape::{PerShape, Shape};

pub type Point = [f64; 2];

pub type Vector<const D: usize> = nalgebra::SVector<f64, D>;
pub type Matrix<const D: usize> = nalgebra::SMatrix<f64, D, D>;

pub const MAX_DEGREE: usize = 6;
