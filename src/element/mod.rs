//! Reference cells: shapes, bases, quadrature, and arithmetic on several cells at once.

mod children;
mod lagrange;
mod lanes;
mod lattice;
mod operator;
mod plane;
pub mod point;
mod pyramid;
mod quadrature;
mod shape;
pub mod tensor;

pub use children::Child;
pub use lagrange::{Lagrange, line_basis};
pub(crate) use lanes::vectorized;
pub use lanes::{LANES, Lanes, Narrow, dispatch, one_at_a_time};
pub use operator::{Factored, Operator, Summable};
pub use quadrature::{Rule, gauss, product};
pub use shape::{MOST_FACES, PART_SLOTS, Part, PerShape, Shape};

pub type Point<const D: usize = 2> = [f64; D];

pub type Vector<const D: usize> = nalgebra::SVector<f64, D>;
pub type Matrix<const D: usize> = nalgebra::SMatrix<f64, D, D>;

/// Of any shape. See also [`Shape::max_degree`].
pub const MAX_DEGREE: usize = 6;
