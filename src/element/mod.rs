//! Reference cells: shapes, bases, quadrature, and arithmetic on several cells at once.

mod children;
pub mod columns;
mod lagrange;
mod lanes;
mod lattice;
mod operator;
pub mod point;
mod pyramid;
mod quadrature;
mod shape;
pub mod tensor;

pub use children::Child;
pub use lagrange::{Lagrange, line_basis};
pub(crate) use lanes::vectorized;
pub use lanes::{LANES, Lanes, Narrow, one_at_a_time};
pub use operator::{Factored, Operator, Summable};
pub use point::Point;
pub use quadrature::{Rule, gauss, product};
pub use shape::{MAX_DEGREE, MOST_FACES, PART_SLOTS, Part, PerShape, Shape};
pub use tensor::{Matrix, Vector};
