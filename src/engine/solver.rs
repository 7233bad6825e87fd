//! The user's choice of solver, and what is left open in it.

use super::background::Background;
use crate::error::{Result, refuse};
use crate::linear::{self, Krylov};
use crate::nonlinear::{Method, Settings};

#[derive(Clone, Copy)]
pub struct Solver {
    pub method: Method,
    /// The HDG stabilisation.
    pub tau: Option<f64>,
    pub tolerance: Option<f64>,
    pub max_steps: Option<usize>,
    pub krylov: Option<Krylov>,
    pub coarse_correction: bool,
}

impl<const D: usize> Background<'_, D> {
    /// `flat_boundary` is false if a boundary condition makes even Poisson's matrix nonsymmetric.
    /// Collective.
    pub fn solver_settings(&self, solver: &Solver, flat_boundary: bool) -> Result<Settings> {
        let Solver { method, tolerance, max_steps, coarse_correction, .. } = *solver;
        let asymmetry = if method == Method::Newton {
            Some("Newton's method")
        } else if !flat_boundary {
            Some("sliding on a curved boundary")
        } else {
            let curved = self.mesh().comm.any(self.mesh().curved_cells().contains(&true));
            curved.then_some("a mesh with curved cells")
        };
        let krylov = match (solver.krylov, asymmetry) {
            (Some(Krylov::Cg), Some(cause)) => refuse!(
                "solver.linear.method is \"cg\", which needs a symmetric matrix, and that of \
                 {cause} is nonsymmetric; use \"gmres\" or \"auto\""
            ),
            (Some(Krylov::Cg) | None, None) => Krylov::Cg,
            _ => Krylov::Gmres,
        };
        let linear = linear::Options { krylov, coarse_correction };
        Ok(Settings { method, tolerance, max_steps, linear, coarse_stages: self.coarse_stages })
    }
}
