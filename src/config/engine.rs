//! The settings in the engine's terms.

use super::settings::*;
use crate::engine::{Layout, Solver};
use crate::linear::Krylov;
use crate::mesh::{BoundaryOptions, Rule};
use crate::{field, mover, nonlinear};

impl Config {
    pub fn layout(&self) -> Layout<'_> {
        let adapt = if let Problem::Adapt(adapt) = &self.problem { Some(adapt) } else { None };
        let (mut rules, mut level_sets) = (Vec::new(), Vec::new());
        for (name, given) in adapt.iter().flat_map(|adapt| &adapt.boundaries) {
            let rule = match given {
                BoundaryRule::Slide => Some(Rule::Slide),
                BoundaryRule::Fixed => Some(Rule::Fixed),
                BoundaryRule::Free => None,
                BoundaryRule::Curve(formula) => {
                    level_sets.push((name.as_str(), formula));
                    Some(Rule::Slide)
                }
            };
            rules.push((name.as_str(), rule));
        }
        let boundary = BoundaryOptions {
            corner_angle: self.mesh.corner_angle.to_radians(),
            periodic: &self.mesh.periodic,
            rules,
            interfaces: adapt.and_then(|adapt| match adapt.interfaces {
                Interfaces::Slide => Some(Rule::Slide),
                Interfaces::Fixed => Some(Rule::Fixed),
                Interfaces::Free => None,
            }),
            moves: adapt.is_some(),
        };
        let (refine, coarse_stages) = (self.mesh.refine, self.solver.coarse_stages);
        Layout {
            boundary,
            level_sets,
            degree: self.degree,
            refine,
            coarse_stages,
            most_cells: u64::MAX,
        }
    }

    pub fn solver(&self) -> Solver {
        let SolverSettings { method, tau, tolerance, max_iterations, linear, .. } = self.solver;
        Solver {
            method: match method {
                Method::Newton => nonlinear::Method::Newton,
                Method::FixedPoint => nonlinear::Method::FixedPoint,
            },
            tau,
            tolerance,
            max_steps: max_iterations,
            krylov: match linear.method {
                KrylovMethod::Auto => None,
                KrylovMethod::Cg => Some(Krylov::Cg),
                KrylovMethod::Gmres => Some(Krylov::Gmres),
            },
            coarse_correction: linear.preconditioner == Preconditioner::TwoLevel,
        }
    }
}

impl FieldSettings {
    pub fn monitor_options(&self) -> field::MonitorOptions {
        let Self { monitor, strength, smoothing, max_contrast, .. } = *self;
        let monitor = match monitor {
            Monitor::Value => field::Monitor::Value,
            Monitor::Gradient => field::Monitor::Gradient,
            Monitor::Hessian => field::Monitor::Hessian,
            Monitor::Auto => field::Monitor::Auto,
        };
        let strength = strength.unwrap_or(monitor.default_strength());
        field::MonitorOptions { monitor, strength, smoothing, max_contrast }
    }
}

impl AdaptSettings {
    pub fn options(&self) -> mover::Options {
        mover::Options {
            max_stretch: self.max_stretch,
            max_skew: self.max_skew,
            keeps_layers: self.layers == Layers::Keep,
            sizes_in_place: self.sizes == Sizes::InPlace,
        }
    }
}
