//! Eliminates u cell by cell, solves for û, and recovers u: K = D - C A⁻¹ B.

use super::batch::Batch;
use super::discretization::{Discretization, Residual, State};
use super::equation::{Equation, Unknown};
use super::jacobian::Jacobian;
use super::kernel::Derivative;
use crate::element::{Lanes, one_at_a_time, vectorized};
use crate::linear::block::{Block, Precision, invert, multiply};
use crate::linear::{Limits, MOST_CELL_UNKNOWNS, Matrix, Options, Outcome, Solver};
use crate::stopwatch::time;

type Local = [Lanes; MOST_CELL_UNKNOWNS];

/// In a cell this much longer than wide, rounding to single precision starts to hide the weak
/// direction. The same goes for a τ that is this much below 1/h, squared.
const MOST_SINGLE_ASPECT: f64 = 30.0;

/// The linearised equations at some state. It can give steps for the residuals of later states.
pub struct Linearization<'a, const D: usize> {
    of: &'a Discretization<'a, D>,
    batches: Vec<Condensed>,
    /// The distinct blocks C. A run of batches of one pattern shares one.
    c: Vec<Block>,
    solver: Solver,
}

struct Condensed {
    a_inverse: Block,
    /// Index into the blocks C.
    c: usize,
    /// A⁻¹ B
    by_trace: Block,
    /// A⁻¹ ∂R/∂λ
    by_lambda: Vec<Lanes>,
    /// The columns of K for given values of û, which are moved to the right-hand side to keep K
    /// symmetric.
    given_columns: Option<Block>,
}

impl<'a, const D: usize> Linearization<'a, D> {
    /// Collective. Has no values until [`Linearization::update`].
    pub fn new(of: &'a Discretization<D>, options: Options) -> Self {
        let has_given =
            |batch: &Batch| of.unknown == Unknown::Potential && !batch.boundary.is_empty();
        let precision = |batch: &Batch| {
            let is_delicate = |(lane, cell)| {
                let longest = of.mesh.breadth(cell);
                longest.powi(D as i32) > MOST_SINGLE_ASPECT * batch.volume[lane]
                    || batch.tau[0][lane] * longest * MOST_SINGLE_ASPECT.powi(2) < 1.0
            };
            let double = has_given(batch) || batch.cells.clone().enumerate().any(is_delicate);
            if double { Precision::Double } else { Precision::Single }
        };
        let precisions: Vec<Precision> = of.batches.iter().map(precision).collect();
        let (mut c, mut last_key) = (Vec::new(), None);
        let condensed = |(batch, &precision): (&Batch, &Precision)| {
            let (n, m) = of.references[batch.shape].sizes();
            let key = batch.boundary.is_empty().then_some(batch.pattern);
            if std::mem::replace(&mut last_key, key).is_none_or(|last| Some(last) != key) {
                c.push(Block::new(precision, m * n));
            }
            Condensed {
                a_inverse: Block::new(precision, n * n),
                c: c.len() - 1,
                by_trace: Block::new(precision, n * m),
                by_lambda: vec![Lanes::ZERO; n],
                given_columns: has_given(batch).then(|| Block::new(precision, m * m)),
            }
        };
        let batches = of.batches.iter().zip(&precisions).map(condensed).collect();
        let matrix = Matrix::new(of.space.clone(), precisions.into_iter());
        Self {
            of,
            batches,
            c,
            solver: Solver::new(matrix, of.unknown == Unknown::Displacement, options),
        }
    }

    /// Linearises at a state whose residual has been evaluated. Collective.
    pub fn update(&mut self, equation: &dyn Equation<D>, state: &State, derivative: Derivative) {
        let (of, _timer) = (self.of, time("assemble"));
        let mut kernels = of.kernels();
        let mut jacobians = of.mesh.per_shape(|shape| Jacobian::new(&of.references[shape]));
        let most = of.references.values().map(|it| it.sizes().0.max(it.sizes().1)).max();
        let [mut by_trace, mut k] = [(); 2].map(|()| vec![Lanes::ZERO; most.unwrap_or(0).pow(2)]);
        let mut column: Local = [Lanes::ZERO; _];
        let mut formed = None;
        self.solver.matrix.clear();
        self.solver.column.iter_mut().for_each(|column| column.fill(0.0));
        for (index, (batch, stored)) in of.batches.iter().zip(&mut self.batches).enumerate() {
            let (kernel, jacobian) = (&mut kernels[batch.shape], &mut jacobians[batch.shape]);
            let (n, m) = kernel.reference.sizes();
            kernel.load(batch);
            kernel.evaluate(
                batch,
                equation,
                &state.z[batch.unknowns.clone()],
                state.lambda,
                Some(derivative),
            );
            jacobian.form_cell_rows(kernel);
            if formed.replace(stored.c) != Some(stored.c) {
                jacobian.form_face_rows(kernel);
                self.c[stored.c].store(&jacobian.c);
            }

            let (by_trace, k) = (&mut by_trace[..n * m], &mut k[..m * m]);
            invert(&mut jacobian.a, n);
            multiply(&jacobian.a, &jacobian.b, n, by_trace);
            multiply(&jacobian.c, by_trace, n, k);
            stored.a_inverse.store(&jacobian.a);

            stored.by_trace.store(by_trace);
            vectorized!({
                for (entry, &d) in k.iter_mut().zip(&jacobian.d) {
                    *entry = d - *entry;
                    one_at_a_time();
                }
                if let Some(assembled) = &mut self.solver.column {
                    stored.a_inverse.multiply(&kernel.by_lambda, &mut stored.by_lambda);
                    self.c[stored.c].multiply(&stored.by_lambda, &mut column[..m]);
                    for entry in &mut column[..m] {
                        *entry = -*entry;
                        one_at_a_time();
                    }
                    of.space.stencils[index].scatter_add(&column, assembled);
                }
            });
            if let Some(given_columns) = &mut stored.given_columns {
                let columns = &mut jacobian.d;
                for (entry, (kept, moved)) in k.iter_mut().zip(&mut *columns).enumerate() {
                    let is_given = kernel.face_slopes[entry % m].by_trace;
                    *moved = if entry / m == entry % m { Lanes::ZERO } else { *kept * is_given };
                    *kept -= *moved;
                }
                given_columns.store(columns);
            }
            self.solver.matrix.store(index, k);
        }
        self.solver.column.iter_mut().for_each(|column| of.space.sum_over_ranks(column));
        self.solver.update();
    }

    /// Rebuilds the coarse solver for the latest update. Collective.
    pub fn update_coarse(&mut self) {
        let _timer = time("coarse_setup");
        self.solver.update_coarse();
    }

    /// The step that cancels `residual`, to first order. Collective.
    pub fn step(&mut self, residual: &Residual, limits: Limits) -> (State, Outcome) {
        let _timer = time("condense");
        let mut step = self.of.zero();
        let rhs = self.condense(residual, &mut step);
        let (trace, lambda, outcome) = self.solver.solve(rhs, limits);
        step.lambda = lambda;
        self.recover(&trace, &mut step);
        (step, outcome)
    }

    /// Returns the trace system's right-hand side, and leaves A⁻¹ R in the step's u.
    fn condense(&self, residual: &Residual, step: &mut State) -> Vec<f64> {
        let space = &self.of.space;
        let mut rhs = vec![0.0; space.len()];
        let mut cells = &residual.cells[..];
        vectorized!({
            let [mut flux, mut given]: [Local; 2] = [[Lanes::ZERO; _]; 2];
            for ((batch, stored), stencil) in
                self.of.batches.iter().zip(&self.batches).zip(&space.stencils)
            {
                let (n, m) = (stored.by_lambda.len(), stencil.unknowns.len());
                let u = &mut step.z[batch.unknowns.clone()][..n];
                stored.a_inverse.multiply(cells.split_off(..n).expect("one row per node"), u);
                self.c[stored.c].multiply(u, &mut flux[..m]);
                stencil.scatter_add(&flux, &mut rhs);
                if let Some(columns) = &stored.given_columns {
                    stencil.gather(&residual.faces, &mut given);
                    columns.multiply(&given[..m], &mut flux[..m]);
                    stencil.scatter_add(&flux, &mut rhs);
                }
            }
        });
        space.sum_over_ranks(&mut rhs);
        crate::linear::vector::add(&mut rhs, -1.0, &residual.faces);
        rhs
    }

    /// δu = -A⁻¹ (R + B δû + ∂R/∂λ δλ)
    fn recover(&self, trace: &[f64], step: &mut State) {
        vectorized!({
            let [mut local, mut response]: [Local; 2] = [[Lanes::ZERO; _]; 2];
            for ((batch, stored), stencil) in
                self.of.batches.iter().zip(&self.batches).zip(&self.of.space.stencils)
            {
                let (u, u_hat) =
                    step.z[batch.unknowns.clone()].split_at_mut(stored.by_lambda.len());
                let (local, response) = (&mut local[..u_hat.len()], &mut response[..u.len()]);
                stencil.gather(trace, u_hat);
                local.copy_from_slice(u_hat);
                stored.by_trace.multiply_about_constant(-1.0, local, response);
                for i in 0..u.len() {
                    u[i] = -(u[i] + response[i] + stored.by_lambda[i] * step.lambda);
                    one_at_a_time();
                }
                if stencil.cells < crate::element::LANES {
                    for value in u {
                        *value = Lanes::from_fn(|lane| value[lane.min(stencil.cells - 1)]);
                    }
                }
            }
        })
    }
}
