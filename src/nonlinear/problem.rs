//! What is to be solved, and how.

use crate::error::Result;
use crate::hdg::{Discretization, Equation, Setup, State};
use crate::linear;
use crate::mesh::{Mesh, Proxy, Skeleton};
use std::rc::Rc;

#[derive(Clone, Copy, PartialEq)]
pub enum Method {
    Newton,
    FixedPoint,
}

#[derive(Clone, Copy)]
pub struct Settings {
    pub method: Method,
    /// How far q may still be from converged, in cell widths.
    pub tolerance: Option<f64>,
    /// For each attempt at a stage.
    pub max_steps: Option<usize>,
    pub linear: linear::Options,
    pub coarse_stages: bool,
}

/// Equations that go from trivial at strength 0 to the one wanted at strength 1.
pub trait Problem<const D: usize> {
    fn setup(&self) -> Setup;

    /// Collective.
    fn equation(&self, strength: f64) -> Box<dyn Equation<D> + '_>;

    /// The solution at strength 0. Collective.
    fn first_guess(&self, on: &Discretization<D>) -> State;

    /// Of a level's mesh. Collective.
    fn skeleton(&self, mesh: &Mesh<D>) -> Rc<Skeleton> {
        Skeleton::new(mesh).into()
    }

    /// Another mesh of about so many cells on which the equations can be posed. Collective.
    fn proxy(&self, _cells: u64) -> Result<Option<Proxy<D>>> {
        Ok(None)
    }

    /// Whether a failed attempt is followed by one at a lower strength.
    fn can_be_weakened(&self) -> bool {
        false
    }

    /// A kink in f, or one bad cell, can keep a solution that has settled from converging. If the
    /// residual has stopped falling, steps below this many cell widths count as converged.
    fn stagnation(&self) -> f64 {
        0.0
    }

    /// Then the fixed point's matrix never changes.
    fn has_linear_boundary(&self) -> bool;
}
