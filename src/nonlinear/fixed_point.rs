//! The fixed point, a Poisson solve for each step, with Anderson acceleration.

use super::attempt::{Attempt, BOUNDARY_ACCURACY, Iteration, NOISE, Step, most_linear_iterations};
use crate::element::Point;
use crate::hdg::{
    Condition, Derivative, Discretization, Equation, Linearization, Residual, State, Unknown,
};
use crate::linear::{Limits, Options};
use crate::mesh::Side;
use nalgebra::{DMatrix, DVector};
use std::collections::VecDeque;

const DEPTH: usize = 8;
const MOST_DAMPING: f64 = 0.9;
const PATIENCE: usize = 60;
/// The plain iteration contracts slowly, so the error is many times the step.
const ERROR_PER_STEP: f64 = 20.0;

/// A Dirichlet problem's approach ends with a step of fewer cell widths than this.
const NEAR: f64 = 1e-3;

/// The first Poisson solves are singular at corners. With a small τ that gives H a curl there,
/// which the paper's s would feed until it is a spurious solution.
struct Approach<'a, const D: usize>(&'a dyn Equation<D>);

impl<const D: usize> Equation<D> for Approach<'_, D> {
    fn source(&self, at: [&[f64]; D], f: &mut [f64], gradient: Option<[&mut [f64]; D]>) {
        self.0.source(at, f, gradient);
    }

    fn condition(&self, side: Side, x: Point<D>, q: Point<D>) -> Option<Condition<D>> {
        self.0.condition(side, x, q)
    }

    fn takes_out_curl(&self) -> bool {
        true
    }
}

pub struct FixedPoint<'a, const D: usize> {
    on: &'a Discretization<'a, D>,
    equation: &'a dyn Equation<D>,
    linearization: Linearization<'a, D>,
    matrix_is_constant: bool,
    has_matrix: bool,
    tolerance: f64,
    most_linear_iterations: usize,
    /// Found by the first step.
    residual: Option<Residual>,
    /// The residual of each recent state, and where the plain iteration went from it.
    history: VecDeque<(Residual, State)>,
}

impl<'a, const D: usize> FixedPoint<'a, D> {
    pub fn new(
        on: &'a Discretization<D>,
        equation: &'a dyn Equation<D>,
        options: Options,
        tolerance: f64,
        matrix_is_constant: bool,
    ) -> Self {
        Self {
            on,
            equation,
            linearization: Linearization::new(on, options),
            matrix_is_constant,
            has_matrix: false,
            tolerance,
            most_linear_iterations: most_linear_iterations(options),
            residual: None,
            history: VecDeque::new(),
        }
    }

    /// Combines the recent images with the weights that make their residuals cancel best.
    fn accelerated(&self) -> State {
        let (count, newest) = (self.history.len(), self.history.len() - 1);
        let mut state = self.history[newest].1.clone();
        let product = |i: usize, j: usize| {
            if i < j { 0.0 } else { self.history[i].0.dot(&self.history[j].0) }
        };
        let mut gram = DMatrix::from_fn(count, count, product);
        self.on.mesh.comm.sum_each(gram.as_mut_slice());
        gram.fill_upper_triangle_with_lower_triangle();
        let rhs = DVector::from_fn(newest, |i, _| gram[(newest, newest)] - gram[(i, newest)]);
        let differences = DMatrix::from_fn(newest, newest, |i, j| {
            let regularization = if i == j { 1e-8 * gram[(i, i)] } else { 0.0 };
            gram[(i, j)] - gram[(newest, j)] + rhs[i] + regularization
        });
        if let Some(cholesky) = differences.cholesky() {
            let weights = cholesky.solve(&rhs);
            state.add(-weights.sum(), &self.history[newest].1);
            weights
                .iter()
                .zip(&self.history)
                .for_each(|(&weight, (_, image))| state.add(weight, image));
        }
        state
    }
}

impl<const D: usize> Iteration for FixedPoint<'_, D> {
    fn advance(&mut self, state: &mut State, attempt: &mut Attempt) -> Step {
        let is_approaching = D == 2 && self.on.unknown == Unknown::Potential && !attempt.is_near;
        let equation = if is_approaching { &Approach(self.equation) } else { self.equation };
        let before = self.residual.take().unwrap_or_else(|| self.on.residual(equation, state));
        let linearized = !(self.has_matrix && self.matrix_is_constant);
        if linearized {
            self.linearization.update(equation, state, Derivative::damped(1.0));
            self.linearization.update_coarse();
            self.has_matrix = true;
        }
        let meets_boundary = attempt.meets_boundary(self.on);
        let tolerance = if meets_boundary { BOUNDARY_ACCURACY } else { 1e-2 };
        let (step, linear) = self
            .linearization
            .step(&before, Limits { tolerance, iterations: self.most_linear_iterations });
        let movement = self.on.movement(&step);
        let mut image = state.clone();
        image.add(1.0 - attempt.damping, &step);
        if self.history.len() > DEPTH {
            self.history.pop_front();
        }
        self.history.push_back((before.clone(), image));

        let trial = self.accelerated();
        let residual = self.on.residual(equation, &trial);
        let is_plain = self.history.len() == 1;
        let growth = if is_plain && attempt.damping >= MOST_DAMPING { 100.0 } else { 2.0 };
        let accepted =
            residual.norm <= growth * before.norm || (meets_boundary && residual.norm.is_finite());
        if meets_boundary || !accepted {
            self.history.clear();
        }
        if accepted {
            *state = trial;
            attempt.damping *= 0.9;
        } else if is_plain {
            attempt.damping = ((1.0 + attempt.damping) / 2.0).min(MOST_DAMPING);
        }
        let residual = if accepted { residual } else { before };
        let norm = residual.norm;
        let is_noise = movement < 1e-10 || (attempt.idle >= DEPTH && movement < NOISE);
        let converged =
            linear.converged && (ERROR_PER_STEP * movement <= self.tolerance || is_noise);
        if is_approaching && movement < NEAR && !converged {
            *attempt = Attempt {
                is_near: true,
                steps: attempt.steps + 1,
                ..Attempt::new(attempt.damping)
            };
            self.history.clear();
        } else {
            attempt.record(norm, converged, PATIENCE);
            self.residual = Some(residual);
        }
        Step {
            residual: norm,
            movement,
            linear_iterations: linear.iterations,
            accepted,
            linearized,
        }
    }
}
