use super::*;
use crate::element::point::{distance, dot, length, plus};

const CUBE: Map<3> = &|point| point;

/// Has the unit cube's faces, with curved cells inside.
const WAVY: Map<3> = &|[x, y, z]| {
    let bump = 4.0 * x * (1.0 - x) * y * (1.0 - y) * z * (1.0 - z);
    [x + 0.9 * bump, y - 0.6 * bump, z + 0.5 * bump]
};

const SHELL: Map<3> = &|[r, a, b]| {
    let direction = [1.0, a - 0.5, b - 0.5];
    direction.map(|x| (1.0 + r) * x / length(direction))
};

fn shapes() -> impl Iterator<Item = Shape> {
    Shape::of_dimension(3).iter().copied()
}

fn linear(point: Point<3>) -> f64 {
    4.0 + dot(point, [2.0, 3.0, -1.0])
}

#[test]
fn a_linear_value_is_exact_on_straight_twisted_and_curved_cells() {
    let mirrored: Map<3> = &|[x, y, z]| WAVY([y, x, z]);
    for shape in shapes() {
        for (degree, map) in [(1, CUBE), (1, WAVY), (2, mirrored), (shape.max_degree(), WAVY)] {
            let source = with_field(cells(shape, degree, 4, map), linear);
            let nodes = source.points.clone();
            let field = density(source, options(Monitor::Value), &mesh(1, 2, CUBE));
            for point in scattered().chain(nodes.into_iter().step_by(7)) {
                let (value, gradient) = at(&field, point);
                assert!((value - linear(point)).abs() < 1e-12, "{shape:?} {degree} {point:?}");
                assert!(
                    distance(gradient, [2.0, 3.0, -1.0]) < 1e-6,
                    "{shape:?} {degree} {point:?}"
                );
            }
        }
    }
}

#[test]
fn the_density_goes_on_continuously_beyond_a_curved_wall_and_has_its_gradient() {
    for (shape, degree) in shapes().flat_map(|shape| [(shape, 1), (shape, 2)]) {
        let source = with_field(cells(shape, degree, 5, SHELL), linear);
        let field = density(source, options(Monitor::Value), &mesh(2, 3, SHELL));
        for [r, a, b] in scattered() {
            let point = SHELL([0.98 + 0.04 * r, 1.04 * a - 0.02, 1.04 * b - 0.02]);
            let (value, gradient) = at(&field, point);
            assert!((value - linear(point)).abs() < 0.25, "{shape:?} {degree}");
            let step = [0.3e-7, -0.5e-7, 0.8e-7];
            let rise = at(&field, plus(point, 1.0, step)).0 - value;
            assert!((rise - dot(gradient, step)).abs() < 1e-8, "{shape:?} {degree} {point:?}");
        }
        for stray in [[-50.0, 3.0, 1.0], [1e200, -1e300, 0.0], [f64::NAN, 1.0, f64::INFINITY]] {
            let (value, gradient) = at(&field, stray);
            assert!((1.0..12.0).contains(&value) && length(gradient).is_finite());
        }
    }
}

#[test]
fn a_periodic_density_wraps_and_is_smoothed_across_the_seams() {
    let bump = |point| (-30.0 * distance(point, [0.2, 0.3, 0.8]).powi(2)).exp();
    let periods = [[1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 1.0]];
    for shape in shapes() {
        let source = with_field(cells(shape, 1, 6, CUBE), bump);
        let field =
            Field::density(source, "u", &options(Monitor::Gradient), &mesh(1, 4, CUBE), &periods)
                .unwrap();
        for [x, y, z] in scattered() {
            assert!(
                (at(&field, [x - 1.0, y + 1.0, z + 1.0]).0 - at(&field, [x, y, z]).0).abs() < 1e-12
            );
            assert!((at(&field, [x, y, 0.0]).0 - at(&field, [x, y, 1.0]).0).abs() < 1e-12);
        }
    }
}

#[test]
fn the_monitors_follow_the_derivatives_on_every_shape() {
    for shape in shapes() {
        let source = with_field(cells(shape, 2, 7, CUBE), |[_, _, z]| (4.0 * z).sin());
        for (monitor, exact) in
            [(Monitor::Gradient, f64::cos as fn(_) -> _), (Monitor::Hessian, f64::sin)]
        {
            let options = MonitorOptions { smoothing: Some(0.0), ..options(monitor) };
            let field = density(source.clone(), options, &mesh(1, 2, CUBE));
            let excess = |z: f64| (at(&field, [0.45, 0.52, z]).0 - 1.0) / exact(4.0 * z).abs();
            assert!((excess(0.22) / excess(0.62) - 1.0).abs() < 0.05, "{shape:?} {monitor:?}");
            assert!((7.0..10.5).contains(&excess(0.22)), "{shape:?} {monitor:?}");
        }
    }
}

#[test]
fn a_jump_decays_over_the_smoothing_length() {
    for shape in [Shape::Hexahedron, Shape::Tetrahedron] {
        let source = with_field(cells(shape, 1, 16, CUBE), |[_, y, _]| f64::from(y > 0.1));
        let field = density(source, options(Monitor::Gradient), &grid(shape, 1, 6, CUBE));
        let excess = |y| at(&field, [0.5, y, 0.5]).0 - 1.0;
        assert!(((excess(0.25) / excess(0.5)).ln() / 1.5 - 1.0).abs() < 0.03, "{shape:?}");
    }
}

#[test]
fn units_position_and_rotation_leave_the_density_alone() {
    let turn = |[x, y, z]: Point<3>| [0.6 * y - 0.8 * z, 0.8 * y + 0.6 * z, x];
    let placings: [Map<3>; 4] =
        [CUBE, &|point| point.map(|x| 1e-6 * x), &|point| point.map(|x| 1e4 * x + 5e6), &|point| {
            turn(turn(point))
        }];
    let front = |[x, y, z]: Point<3>| (9.0 * (y - 0.5 - 0.2 * (3.0 * x + z).sin())).tanh();
    for shape in shapes() {
        let samples = placings.map(|placing| {
            let mut source = with_field(cells(shape, 2, 5, WAVY), front);
            source.points.iter_mut().for_each(|point| *point = placing(*point));
            let graded = mesh(1, 5, &|[x, y, z]| placing([x * x, y, z]));
            let mut auto = AutoMonitor::new(options(Monitor::Auto), &graded, &[]);
            auto.add(source, &["u".into()]).unwrap();
            let (field, has_features) = auto.finish().unwrap();
            assert!(has_features);
            scattered().map(|point| at(&field, placing(point)).0).collect::<Vec<_>>()
        });
        for other in &samples[1..] {
            assert!(other.iter().zip(&samples[0]).all(|(a, b)| (a - b).abs() < 1e-4), "{shape:?}");
        }
    }
}

#[test]
fn polynomials_transfer_exactly_even_beyond_the_field() {
    let background = mesh(2, 3, &|point| point.map(|x| 1.02 * x - 0.01));
    let moved: Vec<_> = background.points.iter().map(|&point| WAVY(point)).collect();
    for shape in shapes() {
        let degree = shape.max_degree();
        let u = |[x, y, z]: Point<3>| (0.3 + x - 0.5 * y + 0.7 * z).powi(degree as i32) + x * z;
        let carried =
            carry(with_field(cells(shape, degree, 2, CUBE), u), &background, &moved, false);
        assert!(
            carried
                .values
                .iter()
                .zip(&moved)
                .all(|(value, &point)| (value - u(point)).abs() < 1e-11),
            "{shape:?}"
        );
    }
}

#[test]
fn a_conservative_transfer_keeps_the_integral() {
    let step = |[x, y, z]: Point<3>| if x + 0.3 * y - 0.3 * z < 0.5 { 1.0 } else { 4.0 };
    for shape in shapes() {
        let source = with_field(cells(shape, 1, 7, WAVY), step);
        for background in
            [grid(Shape::Tetrahedron, 1, 4, CUBE), mesh(2, 3, CUBE).with_serendipity(true)]
        {
            let moved: Vec<_> = background.points.iter().map(|&point| WAVY(point)).collect();
            let change = |t: &Transferred| (t.integral_after[0] - t.integral_before[0]).abs();
            assert!(change(&carry(source.clone(), &background, &moved, false)) > 1e-6);
            let carried = carry(source.clone(), &background, &moved, true);
            assert!(change(&carried) < 1e-13 && (carried.integral_before[0] - 2.5).abs() < 0.1);
        }
    }
}
