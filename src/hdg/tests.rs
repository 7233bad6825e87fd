use super::*;
use crate::element::point::resize;
use crate::element::{Lanes, Point, Shape};
use crate::linear::{Krylov, Limits, Options};
use crate::mesh::{BoundaryOptions, Grid, Mesh, Side, Skeleton};
use crate::parallel::Comm;
use std::array::from_fn;
use std::rc::Rc;

/// A smooth f, and either kind of boundary condition.
struct Sample(Unknown);

impl<const D: usize> Equation<D> for Sample {
    fn source(&self, at: [&[f64]; D], f: &mut [f64], gradient: Option<[&mut [f64]; D]>) {
        let (first, last) = (at[0], at[D - 1]);
        (0..f.len()).for_each(|k| f[k] = (0.3 * first[k] - 0.2 * last[k] * last[k]).exp());
        for (d, slopes) in gradient.into_iter().flatten().enumerate() {
            let relative =
                |k: usize| 0.3 * f64::from(d == 0) - 0.4 * last[k] * f64::from(d == D - 1);
            (0..f.len()).for_each(|k| slopes[k] = relative(k) * f[k]);
        }
    }

    fn condition(&self, _: Side, x: Point<D>, q: Point<D>) -> Option<Condition<D>> {
        let bent =
            Condition::Wall { g: q[0] + 0.2 * q[1] * q[1], gradient: resize([1.0, 0.4 * q[1]]) };
        match self.0 {
            Unknown::Potential => Some(Condition::Value(x[0] * x[D - 1])),
            Unknown::Displacement => (x[0] > 1.0 - 1e-9).then_some(bent),
        }
    }
}

fn curved_mesh<const D: usize>(shape: Shape, degree: usize) -> Mesh<D> {
    let map = |s: Point<D>| {
        from_fn(|d| s[d] + 0.1 * [(1.0 - s[0]) * (3.0 * s[1]).sin(), s[0] * s[0], s[0] * s[1]][d])
    };
    let map = Box::new(move |points: &mut [Point<D>]| points.iter_mut().for_each(|p| *p = map(*p)));
    let options = BoundaryOptions { corner_angle: 0.7, ..Default::default() };
    let grid =
        Grid::new(Comm::alone(), (map, shape.max_degree()), [5 - D as u64; D], shape, &options)
            .unwrap();
    grid.mesh(&grid.finest(), degree)
}

#[test]
fn the_jacobian_matches_finite_differences() {
    [Shape::Triangle, Shape::Quad].into_iter().for_each(check_jacobian::<2>);
    [Shape::Tetrahedron, Shape::Hexahedron].into_iter().for_each(check_jacobian::<3>);
}

/// The step that the condensed Jacobian gives must cancel the residual to first order, so a
/// central difference along it must give the residual's negative.
fn check_jacobian<const D: usize>(shape: Shape) {
    for degree in 1..=shape.max_degree() {
        let mesh = curved_mesh::<D>(shape, degree);
        for unknown in [Unknown::Displacement, Unknown::Potential] {
            let setup = Setup { unknown, tau: None };
            let on = Discretization::new(&mesh, Rc::new(Skeleton::new(&mesh)), degree, setup);
            let wave = Potential::of_function(&mesh, |x| {
                0.02 * (2.0 * x[0] + 3.0 * x[1] * x[D - 1]).sin()
            });
            let state = State { lambda: 0.1, ..on.inherit(&wave, &crate::mesh::Parent::itself) };
            let equation = Sample(setup.unknown);
            let residual = on.residual(&equation, &state);

            let mut linearization =
                Linearization::new(&on, Options { krylov: Krylov::Gmres, coarse_correction: true });
            linearization.update(&equation, &state, Derivative::damped(0.0));
            linearization.update_coarse();
            let (step, outcome) =
                linearization.step(&residual, Limits { tolerance: 1e-8, iterations: 300 });
            assert!(outcome.converged, "{shape:?} of degree {degree}");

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
