//! Pseudo-transient Newton: damping blends the Jacobian with the fixed point's Poisson matrix.

use super::attempt::{Attempt, BOUNDARY_ACCURACY, Iteration, NOISE, Step, most_linear_iterations};
use super::problem::Problem;
use super::progress::CoarseSolver;
use crate::hdg::{Derivative, Discretization, Equation, Linearization, Residual, State, Unknown};
use crate::linear::{Limits, Options};

/// A step may raise the residual by this factor; the way to a solution is not always downhill.
const ALLOWED_GROWTH: f64 = 1.5;

/// A step of this many cell widths could not be taken back without loss.
const WILD: f64 = 1e7;
/// A smaller mesh gains little from old matrices, and without them a resumed run repeats the
/// unbroken one exactly.
const FEWEST_CELLS_FOR_REUSE: u64 = 2500;
/// After a step of fewer cell widths than this, its Jacobian serves again. The second is for solids,
/// where it costs more than two steps, and for linear cells, across which it changes slowly.
const SETTLED: [f64; 2] = [0.03, 0.2];
/// A step of more cell widths than this shows in the sizes of the smallest cells.
const UNSEEN: f64 = 1e-3;
const PATIENCE: usize = 10;

pub struct Newton<'a, const D: usize> {
    on: &'a Discretization<'a, D>,
    equation: &'a dyn Equation<D>,
    linearization: Linearization<'a, D>,
    tolerance: f64,
    stagnation: f64,
    reuses_matrices: bool,
    most_linear_iterations: usize,
    residual: Residual,
    has_matrix: bool,
    /// Krylov iterations for each digit gained: when the coarse solver was new, and lately.
    effort: Option<[f64; 2]>,
    coarse: &'a mut Option<CoarseSolver>,
}

impl<'a, const D: usize> Newton<'a, D> {
    /// It begins with the `coarse` solver, if there is one, and leaves its latest there.
    pub fn new(
        on: &'a Discretization<D>,
        equation: &'a dyn Equation<D>,
        state: &State,
        options: Options,
        tolerance: f64,
        problem: &dyn Problem<D>,
        coarse: &'a mut Option<CoarseSolver>,
    ) -> Self {
        let mut linearization = Linearization::new(on, options);
        let effort = linearization.coarse().zip(coarse.take()).map(|(own, inherited)| {
            own.adopt(inherited.factorization);
            inherited.effort
        });
        Self {
            on,
            equation,
            linearization,
            tolerance,
            stagnation: problem.stagnation(),
            reuses_matrices: on.mesh.counts.cells() >= FEWEST_CELLS_FOR_REUSE
                && on.unknown == Unknown::Displacement,
            most_linear_iterations: most_linear_iterations(options),
            residual: on.residual(equation, state),
            has_matrix: false,
            effort,
            coarse,
        }
    }

    /// Linearises again unless the state has barely changed, and says whether it did.
    fn refresh(&mut self, state: &State, attempt: &Attempt) -> bool {
        let last = attempt.last.filter(|_| self.has_matrix && self.reuses_matrices);
        let settled = SETTLED[usize::from(D == 3 || self.on.degree == 1)];
        let renew = last.is_none_or(|(movement, ratio)| movement > settled || ratio > 0.2);
        if renew {
            let is_relative = attempt.follows_another_density && attempt.steps == 0;
            let derivative = Derivative { damping: attempt.damping, is_relative };
            self.linearization.update(self.equation, state, derivative);
            if (last.is_none() && self.has_matrix)
                || self.effort.is_none_or(|[fresh, latest]| latest > 1.6 * fresh)
            {
                *self.coarse = None;
                self.linearization.update_coarse();
                self.effort = None;
            }
        }
        self.has_matrix = true;
        renew
    }

    /// A linear solve need not be more exact than the linearisation, or than the goal.
    fn forcing(&self, attempt: &Attempt) -> f64 {
        match attempt.last {
            _ if attempt.meets_boundary(self.on) => BOUNDARY_ACCURACY,
            _ if self.on.unknown == Unknown::Potential => 1e-5,
            _ if attempt.damping > 0.02 => 0.05,
            None => 0.01,
            Some((movement, ratio)) => {
                let enough =
                    0.5 * self.tolerance / (movement * expected_rate(attempt.steps - 1, ratio));
                (0.5 * ratio * ratio).min(0.05).max(enough).clamp(3e-3, 0.1)
            }
        }
    }
}

/// The next movement over this step's. A first step mostly removes roughness, so its fall in the
/// residual promises too much.
fn expected_rate(step: usize, ratio: f64) -> f64 {
    if step == 0 { ratio.max(0.25) } else { ratio }
}

impl<const D: usize> Iteration for Newton<'_, D> {
    fn advance(&mut self, state: &mut State, attempt: &mut Attempt) -> Step {
        let (damping, forcing) = (attempt.damping, self.forcing(attempt));
        let linearized = self.refresh(state, attempt);
        let limits = Limits { tolerance: forcing, iterations: self.most_linear_iterations };
        let (step, linear) = self.linearization.step(&self.residual, limits);
        let effort = linear.iterations as f64 / -forcing.log10();
        self.effort = Some([self.effort.map_or(effort, |[fresh, _]| fresh), effort]);
        let factorization = self.linearization.coarse().and_then(|coarse| coarse.factorization());
        *self.coarse = factorization
            .zip(self.effort)
            .map(|(factorization, effort)| CoarseSolver { factorization, effort });
        let full_movement = self.on.movement(&step);
        // An earlier result that already meets the tolerance stays as it is, and so does its mesh.
        if attempt.follows_another_density
            && attempt.steps == 0
            && linear.converged
            && full_movement <= self.tolerance.min(UNSEEN)
        {
            attempt.record(self.residual.norm, true, PATIENCE);
            let (residual, linear_iterations) = (self.residual.norm, linear.iterations);
            return Step { residual, movement: 0.0, linear_iterations, accepted: true, linearized };
        }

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
        attempt.last = (accepted && length == 1.0).then_some((movement, ratio));
        attempt.damping = match attempt.last {
            Some(_) => (0.8 * damping * ratio).min(1.0),
            None => (if accepted { 2.0 } else { 4.0 } * damping).clamp(0.02, 1.0),
        };

        let rate = if attempt.last.is_some() {
            expected_rate(attempt.steps, ratio).max(forcing).max(damping)
        } else {
            1.0
        };
        let still_to_come = full_movement * (rate / (1.0 - rate.min(0.9))).min(10.0);
        let has_stagnated = attempt.idle >= 2 && ratio > 0.9 && full_movement < self.stagnation;
        let is_noise = full_movement < 1e-9 || (ratio > 0.9 && full_movement < NOISE);
        let converged = self.residual.norm.is_finite()
            && (linear.converged || ratio < 0.5)
            && (still_to_come <= self.tolerance || is_noise || has_stagnated);
        attempt.record(self.residual.norm, converged, PATIENCE);
        Step {
            residual: self.residual.norm,
            movement,
            linear_iterations: linear.iterations,
            accepted,
            linearized,
        }
    }
}
