//! The Dirichlet problem det D²u = f, u = g, and its errors against an exact solution.

use crate::element::point::{cross, dot, minus, plus};
use crate::element::{Lagrange, PerShape, Point, Rule};
use crate::formula::Formula;
use crate::hdg::{Condition, Discretization, Equation, Potential, Setup, State, Unknown};
use crate::mesh::{Mesh, Parent, Side};
use crate::nonlinear::Problem;
use nalgebra::{Matrix3x4, RowVector4, Vector3};

/// u, q₀, q₁, H₀₀, H₀₁, H₁₀ and H₁₁ at a point.
pub type Values = [f64; 7];

/// Solves for (u − plane) / √mean, so that neither the units of u nor its offset matter.
#[derive(Clone, Copy)]
pub struct Dirichlet<'a> {
    f: &'a Formula,
    g: &'a Formula,
    tau: Option<f64>,
    /// Of f.
    mean: f64,
    /// Nearest to g on the boundary.
    plane: Plane,
}

#[derive(Clone, Copy)]
struct Plane {
    origin: Point,
    height: f64,
    slope: Point,
}

impl Plane {
    /// By least squares at the boundary's nodes. Collective.
    fn fitted(mesh: &Mesh, g: &Formula) -> Self {
        let origin = mesh.bounds()[0];
        let mut normal_equations = Matrix3x4::zeros();
        for x in mesh.boundary_points() {
            let [dx, dy] = minus(x, origin);
            normal_equations += Vector3::new(1.0, dx, dy) * RowVector4::new(1.0, dx, dy, g.at(x).0);
        }
        mesh.comm.sum_each(normal_equations.as_mut_slice());
        let fit = normal_equations.fixed_columns::<3>(0).lu().solve(&normal_equations.column(3));
        let fit = fit.unwrap_or_default();
        Self { origin, height: fit[0], slope: [fit[1], fit[2]] }
    }

    fn at(&self, x: Point) -> f64 {
        self.height + dot(self.slope, minus(x, self.origin))
    }
}

impl<'a> Dirichlet<'a> {
    /// `mean` is that of f. Collective.
    pub fn new(mesh: &Mesh, [f, g]: [&'a Formula; 2], mean: f64, tau: Option<f64>) -> Self {
        Self { f, g, tau, mean, plane: Plane::fitted(mesh, g) }
    }

    /// At the mesh's nodes, in the user's units.
    pub fn values(&self, on: &Discretization, state: &State) -> Vec<Values> {
        let mut all = on.fields(state);
        for (values, &x) in all.iter_mut().zip(&on.mesh.points) {
            let plane = [self.plane.at(x), self.plane.slope[0], self.plane.slope[1]];
            values.iter_mut().for_each(|value| *value *= self.mean.sqrt());
            values.iter_mut().zip(plane).for_each(|(value, part)| *value += part);
        }
        all
    }
}

impl Problem for Dirichlet<'_> {
    fn setup(&self) -> Setup {
        Setup { unknown: Unknown::Potential, tau: self.tau }
    }

    fn equation(&self, _: f64) -> Box<dyn Equation + '_> {
        Box::new(*self)
    }

    /// The paper's |x|²/2, moved to the domain.
    fn first_guess(&self, on: &Discretization) -> State {
        let corner = self.plane.origin;
        let bowl = |x| dot(minus(x, corner), minus(x, corner)) / 2.0;
        on.inherit(&Potential::of_function(on.mesh, bowl), &Parent::itself)
    }

    fn has_linear_boundary(&self) -> bool {
        true
    }
}

impl Equation for Dirichlet<'_> {
    fn source(&self, [x, y]: [&[f64]; 2], f: &mut [f64], _: Option<[&mut [f64]; 2]>) {
        self.f.evaluate([x, y], f, None);
        f.iter_mut().for_each(|f| *f /= self.mean);
    }

    fn condition(&self, _: Side, x: Point, _: Point) -> Option<Condition> {
        Some(Condition::Value((self.g.at(x).0 - self.plane.at(x)) / self.mean.sqrt()))
    }
}

/// The L² errors of u, q and H, from their `values` at the mesh's nodes. Collective.
pub fn errors(mesh: &Mesh, values: &[Values], exact: &Formula) -> [f64; 3] {
    let bases = PerShape::of_dimension(2, |shape| Lagrange::new(shape, mesh.degree));
    let rules = PerShape::of_dimension(2, |shape| Rule::gauss(shape, mesh.degree + 3));
    let mut squares = [0.0; 3];
    for (index, cell) in mesh.cells.iter().enumerate() {
        let (basis, rule) = (&bases[cell.shape], &rules[cell.shape]);
        let (nodes, values) = (&mesh.points[mesh.span(index)], &values[mesh.span(index)]);
        let step = 1e-3 * mesh.rough_volume(index).sqrt();
        for (&at, weight) in rule.points.iter().zip(&rule.weights) {
            let (x, jacobian) = basis.map(nodes, at);
            let mut error = exact_values(exact, x, step);
            basis.each(at, |node, value, _| {
                (0..7).for_each(|k| error[k] -= value * values[node][k])
            });
            for (square, part) in squares.iter_mut().zip([0..1, 1..3, 3..7]) {
                *square += weight
                    * cross(jacobian[0], jacobian[1])
                    * error[part].iter().map(|e| e * e).sum::<f64>();
            }
        }
    }
    mesh.comm.sum_each(&mut squares);
    squares.map(f64::sqrt)
}

/// The Hessian comes from central differences of the exact gradient.
fn exact_values(exact: &Formula, x: Point, step: f64) -> Values {
    let offsets = [[0.0, 0.0], [1.0, 0.0], [-1.0, 0.0], [0.0, 1.0], [0.0, -1.0]];
    let points = offsets.map(|offset| plus(x, step, offset));
    let [mut u, mut q0, mut q1] = [[0.0; 5]; 3];
    exact.evaluate(
        [&points.map(|p| p[0]), &points.map(|p| p[1])],
        &mut u,
        Some([&mut q0, &mut q1]),
    );
    let slope = |q: [f64; 5], d: usize| (q[1 + 2 * d] - q[2 + 2 * d]) / (2.0 * step);
    [u[0], q0[0], q1[0], slope(q0, 0), slope(q0, 1), slope(q1, 0), slope(q1, 1)]
}
