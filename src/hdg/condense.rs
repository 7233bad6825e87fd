//! Eliminates u cell by cell, solves for û, and recovers u: K = D - C A⁻¹ B.

use super::batch::Batch;
use super::discretization::{Discretization, Residual, State};
use super::equation::{Equation, Unknown};
use super::face_rows::{FaceProducts, FaceRows};
use super::fields::zeros;
use super::jacobian::Jacobian;
use super::kernel::{Derivative, FaceSlope, Kernel};
use super::storage::Storage;
use crate::element::{LANES, Lanes, Narrow, PerShape, one_at_a_time, vectorized};
use crate::linear::block::{Block, invert, multiply, multiply_vector};
use crate::linear::{Coarse, Limits, MOST_CELL_UNKNOWNS, Matrix, Options, Outcome, Solver, vector};
use crate::stopwatch::time;
use std::rc::Rc;

type Local = [Lanes; MOST_CELL_UNKNOWNS];

/// The linearised equations at some state. It can give steps for the residuals of later states.
pub struct Linearization<'a, const D: usize> {
    of: &'a Discretization<'a, D>,
    batches: Vec<Condensed>,
    /// By batch.
    face_rows: Vec<Rc<FaceRows>>,
    solver: Solver,
}

struct Condensed {
    storage: Storage,
    a_inverse: Block,
    /// A⁻¹ B
    by_trace: Block,
    /// A⁻¹ ∂R/∂λ
    by_lambda: Vec<Narrow>,
    /// The columns of K for given values of û, which are moved to the right-hand side to keep K
    /// symmetric.
    given_columns: Option<Block>,
}

/// What the latest C and D were formed from.
struct Formed<const D: usize> {
    pattern: (usize, Storage),
    slopes: Vec<FaceSlope<D>>,
    is_interior: bool,
    rows: Rc<FaceRows>,
}

impl<const D: usize> Formed<D> {
    fn serves(&self, batch: &Batch, storage: Storage, kernel: &Kernel<D>) -> bool {
        let have_same_slopes = || {
            vectorized!({
                let mut same = true;
                for (a, b) in self.slopes.iter().zip(&kernel.face_slopes) {
                    same &= a.is_near(b);
                }
                same
            })
        };
        self.pattern == (batch.pattern, storage)
            && ((self.is_interior && batch.boundary.is_empty()) || have_same_slopes())
    }
}

impl<'a, const D: usize> Linearization<'a, D> {
    /// Collective. Has no values until [`Linearization::update`].
    pub fn new(of: &'a Discretization<D>, options: Options) -> Self {
        let condensed = |batch: &Batch| {
            let ((n, m), storage) = (of.references[batch.shape].sizes(), Storage::of(of, batch));
            Condensed {
                storage,
                a_inverse: Block::new(storage.cell_precision, n * n),
                by_trace: Block::new(storage.cell_precision, n * m),
                by_lambda: vec![Narrow::default(); n],
                given_columns: storage.has_given.then(|| Block::new(storage.precision, m * m)),
            }
        };
        let batches: Vec<Condensed> = of.batches.iter().map(condensed).collect();
        let storages = batches.iter().map(|it| {
            (it.storage.is_formed.then_some(it.storage.precision), it.storage.cell_precision)
        });
        let matrix = Matrix::new(of.space.clone(), storages);
        let solver = Solver::new(matrix, of.unknown == Unknown::Displacement, options);
        Self { of, batches, face_rows: Vec::new(), solver }
    }

    fn face_products(&self) -> PerShape<FaceProducts<'a, D>> {
        self.of.mesh.per_shape(|shape| FaceProducts::new(self.of.kernel(shape)))
    }

    /// Linearises at a state whose residual has been evaluated. Collective.
    pub fn update(&mut self, equation: &dyn Equation<D>, state: &State, derivative: Derivative) {
        let (of, _timer) = (self.of, time("assemble"));
        let mut kernels = of.kernels();
        let mut jacobians = of.mesh.per_shape(|shape| Jacobian::new(&of.references[shape]));
        let most = of.references.values().map(|it| it.sizes().0.max(it.sizes().1)).max();
        let [mut by_trace, mut k] = [(); 2].map(|()| zeros(most.unwrap_or(0).pow(2)));
        let [mut by_lambda, mut column]: [Local; 2] = [[Lanes::ZERO; _]; 2];
        let mut formed: Option<Formed<D>> = None;
        self.face_rows.clear();
        self.solver.clear();
        for (index, (batch, stored)) in of.batches.iter().zip(&mut self.batches).enumerate() {
            let (kernel, jacobian) = (&mut kernels[batch.shape], &mut jacobians[batch.shape]);
            let ((n, m), z) = (kernel.reference.sizes(), &state.z[batch.unknowns.clone()]);
            kernel.load(batch);
            kernel.evaluate(batch, equation, z, state.lambda, Some(derivative));
            jacobian.form_cell_rows(kernel);
            formed.take_if(|formed| !formed.serves(batch, stored.storage, kernel));
            let formed = formed.get_or_insert_with(|| {
                jacobian.form_face_rows(kernel);
                let rows = match stored.storage.is_formed {
                    true => FaceRows::Formed(Block::of(stored.storage.precision, &jacobian.c)),
                    false => FaceRows::implicit(kernel),
                };
                Formed {
                    pattern: (batch.pattern, stored.storage),
                    slopes: kernel.face_slopes.clone(),
                    is_interior: batch.boundary.is_empty(),
                    rows: rows.into(),
                }
            });
            formed.is_interior |= batch.boundary.is_empty();
            self.face_rows.push(formed.rows.clone());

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
                    multiply_vector(&jacobian.a, &kernel.by_lambda, &mut by_lambda[..n]);
                    multiply_vector(&jacobian.c, &by_lambda[..n], &mut column[..m]);
                    for (kept, entry) in stored.by_lambda.iter_mut().zip(&by_lambda) {
                        *kept = entry.narrow();
                        one_at_a_time();
                    }
                    for entry in &mut column[..m] {
                        *entry = -*entry;
                        one_at_a_time();
                    }
                    of.space.stencils[index].scatter_add(&column, assembled);
                }
            });
            if let Some(given_columns) = &mut stored.given_columns {
                given_columns.store(&take_given_columns(k, &kernel.face_slopes));
            }
            self.solver.matrix.store(index, k);
        }
        self.solver.update();
    }

    /// Rebuilds the coarse solver for the latest update. Collective.
    pub fn update_coarse(&mut self) {
        let _timer = time("coarse_setup");
        self.solver.update_coarse();
    }

    pub fn coarse(&mut self) -> Option<&mut Coarse> {
        self.solver.coarse()
    }

    /// The step that cancels `residual`, to first order. Collective.
    pub fn step(&mut self, residual: &Residual, limits: Limits) -> (State, Outcome) {
        let (_timer, mut products) = (time("condense"), self.face_products());
        let rhs = self.condense(residual, &mut products);
        let mut implicit = |index: usize, u_hat: &mut [Lanes], flux: &mut [Lanes]| {
            let (rows, stored) = (&self.face_rows[index], &self.batches[index]);
            products[self.of.batches[index].shape].of_trace(rows, &stored.by_trace, u_hat, flux);
        };
        let (trace, lambda, outcome) = self.solver.solve(&mut implicit, rhs, limits);
        (self.recover(residual, &trace, lambda), outcome)
    }

    /// The trace system's right-hand side.
    fn condense(&self, residual: &Residual, products: &mut PerShape<FaceProducts<D>>) -> Vec<f64> {
        let space = &self.of.space;
        let mut rhs = vec![0.0; space.len()];
        let mut cells = &residual.cells[..];
        vectorized!({
            let [mut u, mut flux, mut given]: [Local; 3] = [[Lanes::ZERO; _]; 3];
            for ((stored, rows), stencil) in
                self.batches.iter().zip(&self.face_rows).zip(&space.stencils)
            {
                let (n, m) = (stored.by_lambda.len(), stencil.unknowns.len());
                stored
                    .a_inverse
                    .multiply(cells.split_off(..n).expect("one row per node"), &mut u[..n]);
                products[stencil.shape].of_cell(rows, &u[..n], &mut flux[..m]);
                stencil.scatter_add(&flux, &mut rhs);
                if let Some(columns) = &stored.given_columns {
                    stencil.gather(&residual.faces, &mut given);
                    columns.multiply(&given[..m], &mut flux[..m]);
                    stencil.scatter_add(&flux, &mut rhs);
                }
            }
        });
        space.sum_over_ranks(&mut rhs);
        vector::add(&mut rhs, -1.0, &residual.faces);
        rhs
    }

    /// δu = -A⁻¹ (R + B δû + ∂R/∂λ δλ)
    fn recover(&self, residual: &Residual, trace: &[f64], lambda: f64) -> State {
        let (mut step, mut cells) = (State { lambda, ..self.of.zero() }, &residual.cells[..]);
        vectorized!({
            let [mut local, mut response]: [Local; 2] = [[Lanes::ZERO; _]; 2];
            for ((batch, stored), stencil) in
                self.of.batches.iter().zip(&self.batches).zip(&self.of.space.stencils)
            {
                let (u, u_hat) =
                    step.z[batch.unknowns.clone()].split_at_mut(stored.by_lambda.len());
                let (local, response) = (&mut local[..u_hat.len()], &mut response[..u.len()]);
                stored.a_inverse.multiply(cells.split_off(..u.len()).expect("one row per node"), u);
                stencil.gather(trace, u_hat);
                local.copy_from_slice(u_hat);
                stored.by_trace.multiply_about_constant(-1.0, local, response);
                for i in 0..u.len() {
                    u[i] = -(u[i] + response[i] + Lanes::from(stored.by_lambda[i]) * lambda);
                    one_at_a_time();
                }
                if stencil.cells < LANES {
                    for value in u {
                        *value = Lanes::from_fn(|lane| value[lane.min(stencil.cells - 1)]);
                    }
                }
            }
        });
        step
    }
}

/// Moves out of `k` the columns of the unknowns that are given, but for their diagonal.
fn take_given_columns<const D: usize>(k: &mut [Lanes], slopes: &[FaceSlope<D>]) -> Vec<Lanes> {
    let m = slopes.len();
    let take = |(entry, kept): (usize, &mut Lanes)| {
        let moved = *kept * slopes[entry % m].by_trace * f64::from(entry / m != entry % m);
        *kept -= moved;
        moved
    };
    k.iter_mut().enumerate().map(take).collect()
}
