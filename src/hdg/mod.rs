//! The HDG discretisation of the Monge-Ampère equation, after Nguyen and Peraire.
//!
//! The first two HDG equations are linear and local, so q and H are functions of z = (u, û) on
//! each cell. What remains is (s(H, q) - tr H, w) = 0 on cells and the balance of q̂·n on faces.

mod batch;
mod condense;
mod discretization;
mod equation;
mod face;
mod face_rows;
mod fields;
mod jacobian;
mod kernel;
mod metrics;
mod reference;
mod sample;
mod stabilization;
mod storage;
#[cfg(test)]
mod tests;
mod transfer;

pub use batch::Setup;
pub use condense::Linearization;
pub use discretization::{Discretization, Residual, State, serves};
pub use equation::{Condition, Equation, Unknown};
pub use kernel::Derivative;
pub use sample::Values;
pub use transfer::{Potential, Saved};
