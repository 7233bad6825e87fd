//! Every test runs in two dimensions and in three, on a box of multilinear cells.

use super::batch::Batch;
use super::derivatives::Derivatives;
use super::energy::{Energy, Objective};
use super::svd::Svd;
use super::*;
use crate::element::tensor::determinant;
use crate::element::{Lanes, Matrix, Vector, gauss};
use crate::linear::nodal::scramble;
use crate::mesh::{Entities, Side};
use crate::parallel::Comm;
use std::rc::Rc;

/// One plus a multiple of the first coordinate.
struct Ramp(f64);

impl<const D: usize> Density<D> for Ramp {
    fn evaluate(&self, at: [&[f64]; D], value: &mut [f64], gradient: Option<[&mut [f64]; D]>) {
        value.iter_mut().zip(at[0]).for_each(|(rho, x)| *rho = 1.0 + self.0 * x.max(-0.1));
        for (d, slopes) in gradient.into_iter().flatten().enumerate() {
            slopes.fill(if d == 0 { self.0 } else { 0.0 });
        }
    }

    fn must_repeat(&self) -> bool {
        false
    }
}

/// The faces and edges of the unit box. A wall's bits are the axes along which it is held.
struct UnitBox;

impl<const D: usize> Walls<D> for UnitBox {
    fn contact(&self, side: Side, _: i32, x: Vector<D>, _: f64) -> Contact<D> {
        let is_held = |d: usize| side.wall >> d & 1 == 1;
        let point = Vector::from_fn(|d, _| if is_held(d) { x[d].round() } else { x[d] });
        Contact { point, along: Matrix::from_fn(|i, j| f64::from(i == j && !is_held(i))), hint: 0 }
    }
}

fn digits<const D: usize>(number: usize, base: usize) -> [usize; D] {
    std::array::from_fn(|d| number / base.pow(d as u32) % base)
}

fn multilinear<const D: usize>() -> Reference<D> {
    let basis = |at: [f64; D]| -> Vec<(f64, Vector<D>)> {
        let of_node = |node: usize| {
            let factor =
                |d: usize| if node >> d & 1 == 1 { [at[d], 1.0] } else { [1.0 - at[d], -1.0] };
            let product = |along| (0..D).map(|d| factor(d)[usize::from(d == along)]).product();
            (product(D), Vector::from_fn(|d, _| product(d)))
        };
        (0..1 << D).map(of_node).collect()
    };
    let corners = || (0..1 << D).map(|corner| digits::<D>(corner, 2).map(|digit| digit as f64));
    let angles = |at: [f64; D]| {
        let edge = |d: usize| Vector::from_fn(|i, _| f64::from(i == d) * (1.0 - 2.0 * at[d]));
        let angle =
            |(i, j)| Angle { edges: [edge(i), edge(j)], ideal: std::f64::consts::FRAC_PI_2 };
        (0..D).flat_map(|j| (0..j).map(move |i| (i, j))).map(angle).collect()
    };
    let points: Vec<_> = (0..1 << D).map(|k| basis(digits(k, 2).map(|i| gauss(2).0[i]))).collect();
    let samples = || Samples::new(&corners().map(basis).collect(), corners().map(angles).collect());
    Reference {
        nodes: 1 << D,
        quadrature: Quadrature::new(vec![1.0 / points.len() as f64; points.len()], points),
        samples: samples(),
        straight_samples: Some(samples()),
    }
}

/// `n` cells a side, each with the same part of the `mass`.
fn grid<const D: usize>(n: usize, mass: f64) -> Problem<'static, D> {
    let (nodes, cells) = ((n + 1).pow(D as u32), n.pow(D as u32));
    let homes: Vec<Vector<D>> =
        (0..nodes).map(|node| digits(node, n + 1).map(|i| i as f64 / n as f64).into()).collect();
    let node = |k: usize| -> usize {
        let (cell, corner) = (digits::<D>(k >> D, n), digits::<D>(k, 2));
        (0..D).map(|d| (cell[d] + corner[d]) * (n + 1).pow(d as u32)).sum()
    };
    let mut connectivity: Vec<u32> = (0..cells << D).map(|k| node(k) as u32).collect();
    let freedom = |x: &Vector<D>| match (0..D).map(|d| u32::from(x[d] == x[d].round()) << d).sum() {
        0 => Freedom::Free,
        wall => Freedom::Slides(Side { wall, segment: 0 }),
    };
    let cell = |k: usize| Cell {
        reference: 0,
        nodes: k << D..(k + 1) << D,
        due: mass / cells as f64,
        skew: [0.0; 2],
        layer: None,
        probes: 0..0,
    };
    Problem {
        references: vec![multilinear()],
        cells: (0..cells).map(cell).collect(),
        probes: Vec::new(),
        background: connectivity.iter().map(|&node| homes[node as usize]).collect(),
        turns: vec![0; connectivity.len()],
        rotations: vec![Matrix::identity()],
        nodes: Rc::new(Entities::new(
            Comm::alone(),
            (0..nodes as u64).collect(),
            Vec::new(),
            &mut connectivity,
        )),
        connectivity,
        freedoms: homes.iter().map(freedom).collect(),
        homes,
        size: 1.0,
        walls: &UnitBox,
    }
}

fn noise<const D: usize>(seed: usize, size: f64) -> Vector<D> {
    Vector::from_fn(|d, _| size * (scramble((D * seed + d) as u64) - 0.5))
}

fn svd_is_signed<const D: usize>() {
    for seed in 0..50 {
        let m = Matrix::<D>::from_fn(|i, j| noise::<D>(D * seed + i, 2.0)[j]);
        let svd = Svd::new(&m.data.0.map(|column| column.map(Lanes::splat)));
        let [u, v] = [svd.u, svd.v].map(|columns| Matrix::<D>::from_fn(|i, j| columns[j][i][0]));
        let values = Vector::from(svd.values.map(|value| value[0]));
        assert!((u * Matrix::from_diagonal(&values) * v.transpose() - m).norm() < 1e-10);
        assert!((determinant(&u) - 1.0).abs() < 1e-9 && (determinant(&v) - 1.0).abs() < 1e-9);
    }
}

#[test]
fn the_least_singular_value_has_the_sign_of_the_determinant() {
    svd_is_signed::<2>();
    svd_is_signed::<3>();
}

/// With every term at work: past all limits, or tangled and smoothed.
fn gradient_is_exact<const D: usize>(size: f64, smoothing: f64) {
    let mut problem = grid::<D>(1, 1.5);
    problem.cells[0].layer = Some(Layer { normal: noise(9, 1.0), thinness: 0.7, is_first: true });
    let weights = Weights {
        distortion: 0.1,
        ample_stretch: 1.1,
        overstretch: 0.3,
        rotation: 0.2,
        grading: 0.5,
        evenness: 0.4,
        bending: 0.6,
        negligible: 0.0,
    };
    let limits = Limits { stretch: 1.2, skew: Some(0.05), height: 1.02 };
    let mut energy =
        Energy::new(Objective { problem: &problem, density: &Ramp(2.0), limits, weights });
    let stiffness = [Stiffness { limits: 2.0 * Stiffness::MOST, shape: 2.0, damping: 1.0 }];
    let (sliding, mut derivatives) = (Sliding::new(&problem), Derivatives::default());
    let smoothed = (smoothing > 0.0).then_some([Lanes::splat(smoothing); 2]);
    let mut batch =
        Batch { cells: &problem.cells, stiffness: &stiffness, smoothing: smoothed, ..Batch::new() };
    let mut evaluate = |moved: &[Vector<D>], derivatives: Option<&mut Derivatives<D>>| {
        batch.load(&problem, moved);
        energy.evaluate(&batch, &sliding, derivatives)[0]
    };
    let moved: Vec<Vector<D>> =
        (0..1 << D).map(|node| noise::<D>(node, size).add_scalar(size)).collect();
    let outcome = evaluate(&moved, Some(&mut derivatives));
    assert_eq!(outcome.least < 0.0, smoothing > 0.0);
    let gradient = derivatives
        .gradient
        .iter()
        .map(|node| Vector::from(node.map(|x| x[0])))
        .collect::<Vec<_>>();
    for (node, d) in (0..1 << D).flat_map(|node| (0..D).map(move |d| (node, d))) {
        let [ahead, behind] = [1e-6, -1e-6].map(|step| {
            let mut moved = moved.clone();
            moved[node][d] += step;
            evaluate(&moved, None).energy
        });
        let miss = (ahead - behind) / 2e-6 - gradient[node][d];
        assert!(miss.abs() < 1e-6 * outcome.energy.max(gradient[node].norm()), "{D}D: {miss:e}");
    }
}

#[test]
fn the_gradient_matches_finite_differences() {
    for (size, smoothing) in [(0.4, 0.0), (3.0, 0.3)] {
        gradient_is_exact::<2>(size, smoothing);
        gradient_is_exact::<3>(size, smoothing);
    }
}

/// Enough nodes for several levels of multigrid, shaken so that neighbours change places.
fn untangles_to_the_exact_map<const D: usize>(n: usize) {
    let problem = grid::<D>(n, 2.0);
    let mut start: Vec<Vector<D>> =
        (0..problem.homes.len()).map(|node| noise(node, 1.3 / n as f64)).collect();
    for (displacement, freedom) in start.iter_mut().zip(&problem.freedoms) {
        *displacement *= f64::from(matches!(freedom, Freedom::Free));
    }
    let weights = Weights {
        distortion: 1e-3,
        rotation: 0.03,
        evenness: 0.01,
        negligible: 1e-9,
        ..Weights::default()
    };
    let settings = (Limits { stretch: 6.0, skew: Some(0.9), height: 1.3 }, weights);
    let stiffness = vec![Stiffness::PLIANT; problem.cells.len()];
    let mut optimizer =
        Optimizer::new(&problem, &Ramp(2.0), settings, start, stiffness, Progress::default());
    assert!(optimizer.progress.is_untangling());
    assert!((0..60).any(|_| optimizer.step().has_settled));
    for (home, displacement) in problem.homes.iter().zip(&optimizer.displacement) {
        let mut exact = *home;
        exact[0] = ((1.0 + 8.0 * home[0]).sqrt() - 1.0) / 2.0;
        assert!((home + displacement - exact).norm() < 0.01, "{D}D: {home} went by {displacement}");
    }
}

#[test]
fn a_tangled_grid_is_untangled_and_equidistributed() {
    untangles_to_the_exact_map::<2>(60);
    untangles_to_the_exact_map::<3>(9);
}
