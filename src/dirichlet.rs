//! The Dirichlet problem det D²u = f, u = g, and its errors against an exact solution.

use crate::element::point::{dot, minus, plus, side_of};
use crate::element::tensor::determinant;
use crate::element::{Lagrange, Matrix, Point, Rule};
use crate::formula::Formula;
use crate::hdg::{Condition, Discretization, Equation, Potential, Setup, State, Unknown, Values};
use crate::mesh::{Mesh, Parent, Side};
use crate::nonlinear::Problem;
use nalgebra::DMatrix;
use std::array::from_fn;

/// Solves for u less a plane, over a root of f's mean, so that neither the units of u nor its
/// offset matter.
#[derive(Clone, Copy)]
pub struct Dirichlet<'a, const D: usize> {
    f: &'a Formula,
    g: &'a Formula,
    tau: Option<f64>,
    /// Of f.
    mean: f64,
    /// Nearest to g on the boundary.
    plane: Plane<D>,
}

#[derive(Clone, Copy)]
struct Plane<const D: usize> {
    origin: Point<D>,
    height: f64,
    slope: Point<D>,
}

impl<const D: usize> Plane<D> {
    /// By least squares at the boundary's nodes. Collective.
    fn fitted(mesh: &Mesh<D>, g: &Formula) -> Self {
        let origin = mesh.bounds()[0];
        let mut normal_equations = DMatrix::zeros(D + 1, D + 2);
        for x in mesh.boundary_points() {
            let terms = [&minus(x, origin)[..], &[1.0, g.at(x).0]].concat();
            normal_equations += DMatrix::from_fn(D + 1, D + 2, |i, j| terms[i] * terms[j]);
        }
        mesh.comm.sum_each(normal_equations.as_mut_slice());
        let fit = normal_equations.columns(0, D + 1).lu().solve(&normal_equations.column(D + 1));
        let fit = |k: usize| fit.as_ref().map_or(0.0, |fit| fit[k]);
        Self { origin, height: fit(D), slope: from_fn(fit) }
    }

    fn at(&self, x: Point<D>) -> f64 {
        self.height + dot(self.slope, minus(x, self.origin))
    }
}

impl<'a, const D: usize> Dirichlet<'a, D> {
    /// `mean` is that of f. Collective.
    pub fn new(mesh: &Mesh<D>, [f, g]: [&'a Formula; 2], mean: f64, tau: Option<f64>) -> Self {
        Self { f, g, tau, mean, plane: Plane::fitted(mesh, g) }
    }

    /// At the mesh's nodes, in the user's units.
    pub fn values(&self, on: &Discretization<D>, state: &State) -> Vec<Values<D>> {
        let (mut all, unit) = (on.fields(state), side_of(self.mean, D));
        for (Values { u, q, h }, &x) in all.iter_mut().zip(&on.mesh.points) {
            *u = self.plane.at(x) + unit * *u;
            *q = plus(self.plane.slope, unit, *q);
            h.as_flattened_mut().iter_mut().for_each(|entry| *entry *= unit);
        }
        all
    }
}

impl<const D: usize> Problem<D> for Dirichlet<'_, D> {
    fn setup(&self) -> Setup {
        Setup { unknown: Unknown::Potential, tau: self.tau }
    }

    fn equation(&self, _: f64) -> Box<dyn Equation<D> + '_> {
        Box::new(*self)
    }

    /// The paper's |x|²/2, moved to the domain.
    fn first_guess(&self, on: &Discretization<D>) -> State {
        let corner = self.plane.origin;
        let bowl = |x| dot(minus(x, corner), minus(x, corner)) / 2.0;
        on.inherit(&Potential::of_function(on.mesh, bowl), &Parent::itself)
    }

    fn has_linear_boundary(&self) -> bool {
        true
    }
}

impl<const D: usize> Equation<D> for Dirichlet<'_, D> {
    fn source(&self, at: [&[f64]; D], f: &mut [f64], _: Option<[&mut [f64]; D]>) {
        self.f.evaluate(at, f, None);
        f.iter_mut().for_each(|f| *f /= self.mean);
    }

    fn condition(&self, _: Side, x: Point<D>, _: Point<D>) -> Option<Condition<D>> {
        Some(Condition::Value((self.g.at(x).0 - self.plane.at(x)) / side_of(self.mean, D)))
    }
}

/// The L² errors of u, q and H, from their `values` at the mesh's nodes. Collective.
pub fn errors<const D: usize>(mesh: &Mesh<D>, values: &[Values<D>], exact: &Formula) -> [f64; 3] {
    let tables = mesh.per_shape(|shape| {
        (Lagrange::new(shape, mesh.degree), Rule::<D>::gauss(shape, mesh.degree + 3))
    });
    let mut squares = [0.0; 3];
    for (index, cell) in mesh.cells.iter().enumerate() {
        let (basis, rule) = &tables[cell.shape];
        let (nodes, values) = (&mesh.points[mesh.span(index)], &values[mesh.span(index)]);
        let (images, jacobians): (Vec<_>, Vec<_>) =
            rule.points.iter().map(|&at| basis.map(nodes, at)).unzip();
        let errors = exact_values(exact, &images, 1e-3 * mesh.width(index));
        for (k, Values { mut u, mut q, mut h }) in errors.into_iter().enumerate() {
            basis.each(rule.points[k], |node, weight, _| {
                u -= weight * values[node].u;
                q = plus(q, -weight, values[node].q);
                h = from_fn(|c| plus(h[c], -weight, values[node].h[c]));
            });
            let weight = rule.weights[k] * determinant(&Matrix::from(jacobians[k]));
            let own = [u * u, dot(q, q), h.iter().map(|&row| dot(row, row)).sum()];
            squares = plus(squares, weight, own);
        }
    }
    mesh.comm.sum_each(&mut squares);
    squares.map(f64::sqrt)
}

/// The Hessian comes from central differences of the exact gradient.
fn exact_values<const D: usize>(exact: &Formula, points: &[Point<D>], step: f64) -> Vec<Values<D>> {
    let shifted = |axis: usize, shift: f64| {
        let along = |d| points.iter().map(move |x| x[d] + if d == axis { shift } else { 0.0 });
        let at: [Vec<f64>; D] = from_fn(|d| along(d).collect());
        let (mut u, mut q) = (at[0].clone(), at.clone());
        exact.evaluate(
            at.each_ref().map(|x| &x[..]),
            &mut u,
            Some(q.each_mut().map(|q| &mut q[..])),
        );
        (u, q)
    };
    let (u, q) = shifted(0, 0.0);
    let around: [_; D] = from_fn(|axis| [step, -step].map(|shift| shifted(axis, shift).1));
    let slope =
        |c: usize, d: usize, k: usize| (around[d][0][c][k] - around[d][1][c][k]) / (2.0 * step);
    let at = |k: usize| Values {
        u: u[k],
        q: from_fn(|c| q[c][k]),
        h: from_fn(|c| from_fn(|d| slope(c, d, k))),
    };
    (0..points.len()).map(at).collect()
}
