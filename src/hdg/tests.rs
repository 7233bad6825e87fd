use super::*;
use crate::element::{Lanes, Point, Shape};
use crate::linear::{Krylov, Limits, Options};
use crate::mesh::{BoundaryOptions, Grid, Mesh, Side, Skeleton};
use crate::parallel::Comm;
use std::rc::Rc;

/// A smooth f, and either kind of boundary condition.
struct Sample(Unknown);

impl Equation for Sample {
    fn source(&self, [x, y]: [&[f64]; 2], f: &mut [f64], gradient: Option<[&mut [f64]; 2]>) {
        (0..f.len()).for_each(|k| f[k] = (0.3 * x[k] - 0.2 * y[k] * y[k]).exp());
        if let Some([along_x, along_y]) = gradient {
            (0..f.len()).for_each(|k| (along_x[k], along_y[k]) = (0.3 * f[k], -0.4 * y[k] * f[k]));
        }
    }

    fn condition(&self, side: Side, x: Point, q: Point) -> Option<Condition> {
        let bent = Condition::Curve { g: q[0] + 0.2 * q[1] * q[1], gradient: [1.0, 0.4 * q[1]] };
        match self.0 {
            Unknown::Potential => Some(Condition::Value(x[0] * x[1])),
            Unknown::Displacement => (side.wall == 1).then_some(bent),
        }
    }
}

fn curved_mesh(shape: Shape, degree: usize, bend: f64) -> Mesh {
    let map = move |[s, t]: Point| [s + bend * (3.0 * t).sin(), t + bend * s * s];
    let map = Box::new(move |points: &mut [Point]| points.iter_mut().for_each(|p| *p = map(*p)));
    let options = BoundaryOptions { corner_angle: 0.7, ..Default::default() };
    let grid = Grid::new(Comm::alone(), (map, 6), [3, 3], shape, &options).unwrap();
    grid.mesh(&grid.finest(), degree)
}

/// The step that the condensed Jacobian gives must cancel the residual to first order, so a
/// central difference along it must give the residual's negative.
#[test]
fn the_jacobian_matches_finite_differences() {
    for (shape, degree) in
        [Shape::Triangle, Shape::Quad].into_iter().flat_map(|s| (1..=6).map(move |p| (s, p)))
    {
        let mesh = curved_mesh(shape, degree, 0.1);
        for unknown in [Unknown::Displacement, Unknown::Potential] {
            let setup = Setup { unknown, tau: None };
            let on = Discretization::new(&mesh, Rc::new(Skeleton::new(&mesh)), degree, setup);
            let wave = Potential::of_function(&mesh, |[x, y]| 0.02 * (2.0 * x + 3.0 * y * y).sin());
            let state = State { lambda: 0.1, ..on.inherit(&wave, &crate::mesh::Parent::itself) };
            let equation = Sample(setup.unknown);
            let residual = on.residual(&equation, &state);

            let mut linearization =
                Linearization::new(&on, Options { krylov: Krylov::Gmres, coarse_correction: true });
            linearization.update(&equation, &state, Derivative::damped(0.0));
            linearization.update_coarse();
            let (step, outcome) =
                linearization.step(&residual, Limits { tolerance: 1e-8, iterations: 300 });
            assert!(outcome.converged);

            let h = 1e-6;
            let [ahead, behind] = [h, -h].map(|length| {
                let mut moved = state.clone();
                moved.add(length, &step);
                on.residual(&equation, &moved)
            });
            let entries =
                |r: &Residual| [bytemuck::cast_slice::<Lanes, f64>(&r.cells), &r.faces].concat();
            let (here, ahead, behind) = (entries(&residual), entries(&ahead), entries(&behind));
            let miss = |k: usize| ((ahead[k] - behind[k]) / (2.0 * h) + here[k]).powi(2);
            let error = ((0..here.len()).map(miss).sum::<f64>() / residual.dot(&residual)).sqrt();
            // The blocks are stored in single precision.
            assert!(error < 2e-5, "{shape:?} of degree {degree}: {error:e}");
        }
    }
}
