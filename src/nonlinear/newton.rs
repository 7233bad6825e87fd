//! Pseudo-transient Newton: damping blends the Jacobian with the fixed point's Poisson matrix.

use super::{Course, Iteration, Step, most_linear_iterations};
use crate::hdg::{Discretization, Equation, Linearization, Residual, State, Unknown};
use crate::knob;
use crate::linear::{Limits, Options};

/// A step may raise the residual by this factor; the way to a solution is not always downhill.
const ALLOWED_GROWTH: f64 = 1.5;
/// In cell widths.
const RATTLE: f64 = 0.05;
/// A step of this many cell widths could not be taken back without loss.
const WILD: f64 = 1e7;
const PATIENCE: usize = 10;

pub struct Newton<'a> {
    on: &'a Discretization<'a>,
    equation: &'a dyn Equation,
    linearization: Linearization<'a>,
    tolerance: f64,
    most_linear_iterations: usize,
    residual: Residual,
    /// The last step's movement and the factor by which it cut the residual, if it was accepted.
    last: Option<(f64, f64)>,
}

impl<'a> Newton<'a> {
    pub fn new(
        on: &'a Discretization,
        equation: &'a dyn Equation,
        state: &State,
        options: Options,
        tolerance: f64,
    ) -> Self {
        Self {
            on,
            equation,
            linearization: Linearization::new(on, options),
            tolerance,
            most_linear_iterations: most_linear_iterations(options),
            residual: on.residual(equation, state),
            last: None,
        }
    }

    /// Linearises again unless the state has barely changed, and says whether it did.
    fn refresh(&mut self, state: &State, damping: f64) -> bool {
        let settled = |most_movement: f64, most_ratio: f64| {
            self.last
                .is_some_and(|(movement, ratio)| movement < most_movement && ratio < most_ratio)
        };
        // Reuse converges only linearly, so it is for when one more step should do.
        let nearly_done = self
            .last
            .is_some_and(|(m, ratio)| m * ratio * ratio < knob("ND", 0.3) * self.tolerance);
        let keep_coarse = settled(knob("KC", 0.5), 0.3);
        let renew = !(nearly_done && settled(f64::INFINITY, 0.1));
        if renew {
            self.linearization.update(self.equation, state, damping);
            if !keep_coarse {
                self.linearization.update_coarse();
            }
        }
        renew
    }

    /// A linear solve need not be more exact than the linearisation, or than the goal.
    fn forcing(&self, damping: f64) -> f64 {
        if self.on.unknown == Unknown::Potential {
            return 1e-5;
        }
        let (loosest, tightest) = (knob("FL", 0.05), knob("FT", 1e-3));
        match self.last {
            _ if damping > 0.02 => loosest,
            None => knob("F0", 0.01),
            Some((movement, ratio)) => {
                let enough = 0.3 * self.tolerance / (movement * ratio);
                (0.5 * ratio * ratio).max(enough).clamp(tightest, loosest)
            }
        }
    }
}

impl Iteration for Newton<'_> {
    fn advance(&mut self, state: &mut State, course: &mut Course) -> Step {
        let (damping, forcing) = (course.damping, self.forcing(course.damping));
        let linearized = self.refresh(state, damping);
        let limits = Limits { tolerance: forcing, iterations: self.most_linear_iterations };
        let (step, linear) = self.linearization.step(&self.residual, limits);
        let full_movement = self.on.movement(&step);

        // Backtracking costs a residual; another damping would cost a whole solve.
        let (before, mut length) = (self.residual.norm, 0.0);
        let mut accepted = false;
        for trial in [1.0, 0.5, 0.25, 0.125].into_iter().filter(|_| full_movement < WILD) {
            state.add(trial - std::mem::replace(&mut length, trial), &step);
            let residual = self.on.residual(self.equation, state);
            accepted = residual.norm <= ALLOWED_GROWTH * before;
            if accepted {
                self.residual = residual;
                break;
            }
        }
        if !accepted && length > 0.0 {
            state.add(-length, &step);
        }
        let (movement, ratio) = (length * full_movement, self.residual.norm / before);
        self.last = (accepted && length == 1.0).then_some((movement, ratio));
        course.damping = match self.last {
            Some(_) => (knob("DD", 0.8) * damping * ratio).min(1.0),
            None => (if accepted { 2.0 } else { 4.0 } * damping).clamp(0.02, 1.0),
        };

        // A first step mostly removes roughness, so its fall in the residual promises too much.
        let promise = if course.steps == 0 { knob("FR", 0.25) } else { forcing };
        let rate = if self.last.is_some() { ratio.max(promise).max(damping) } else { 1.0 };
        let still_to_come = full_movement * (rate / (1.0 - rate.min(0.9))).min(10.0);
        // A kink in the density, or one bad cell, can keep a mesh that has settled from converging.
        let is_rattling = self.on.unknown == Unknown::Displacement
            && course.idle >= 3
            && ratio > 0.9
            && full_movement < RATTLE;
        // At round-off the residual no longer falls, and the steps are noise.
        let converged = self.residual.norm.is_finite()
            && (linear.converged || ratio < 0.5)
            && (still_to_come <= self.tolerance || full_movement < 1e-9 || is_rattling);
        course.record(self.residual.norm, converged, knob("PAT", PATIENCE as f64) as usize);
        Step {
            residual: self.residual.norm,
            movement,
            linear_iterations: linear.iterations,
            accepted,
            linearized,
        }
    }
}
