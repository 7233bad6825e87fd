use super::*;
use crate::element::point::{dot, length, minus, plus};

const SQUARE: Map<2> = &|point| point;

/// Has the unit square's sides, with curved cells inside.
const WAVY: Map<2> = &|[x, y]| {
    let bump = x * (1.0 - x) * y * (1.0 - y);
    [x + 0.9 * bump, y - 0.6 * bump]
};

const RING: Map<2> = &|[x, y]| [(1.0 + x) * (1.5 * y).cos(), (1.0 + x) * (1.5 * y).sin()];

fn front([x, y]: Point<2>) -> f64 {
    (40.0 * (y - 0.5 - 0.2 * (4.0 * x).sin())).tanh()
}

#[test]
fn a_linear_value_is_exact_on_straight_twisted_and_curved_cells() {
    let mirrored: Map<2> = &|[x, y]| WAVY([y, x]);
    for shape in [Shape::Triangle, Shape::Quad] {
        for (degree, map) in [(1, SQUARE), (1, WAVY), (2, mirrored), (3, SQUARE), (5, WAVY)] {
            let source =
                with_field(cells(shape, degree, 20, map), |[x, y]| 1.0 + 2.0 * x + 3.0 * y);
            let field = density(source, options(Monitor::Value), &mesh(1, 3, SQUARE));
            for [x, y] in scattered() {
                let (value, gradient) = at(&field, [x, y]);
                assert!((value - 1.0 - 2.0 * x - 3.0 * y).abs() < 1e-12);
                assert!(length(minus(gradient, [2.0, 3.0])) < 1e-9);
            }
            assert!(!field.fetch_missing());
        }
    }
}

#[test]
fn the_density_goes_on_continuously_beyond_a_curved_wall() {
    let source = with_field(cells(Shape::Quad, 4, 6, RING), |[x, y]| 1.0 + x + 2.0 * y);
    let field = density(source, options(Monitor::Value), &mesh(2, 5, RING));
    for [_, t] in scattered() {
        let [inside, near, far] = [0.999_999, 1.000_001, 1.05].map(|r| at(&field, RING([r, t])));
        assert!((inside.0 - near.0).abs() < 1e-5 && (near.0 - far.0).abs() < 1e-5);
        let tangent = [-(1.5 * t).sin(), (1.5 * t).cos()];
        assert!((dot(near.1, tangent) - dot([1.0, 2.0], tangent)).abs() < 1e-3);
    }
    for stray in [[-50.0, 3.0], [1e200, -1e300], [f64::INFINITY, 0.0], [f64::NAN, 1.0]] {
        let (value, gradient) = at(&field, stray);
        assert!((1.0..6.0).contains(&value) && length(gradient).is_finite());
    }
}

#[test]
fn a_crack_between_cells_is_not_the_outside() {
    let mut source = cells(Shape::Quad, 2, 6, SQUARE);
    // A linear cell beside a quadratic one that bends away from it.
    source.cells[14].nodes.truncate(4);
    source.cells[14].degree = 1;
    let middle = source.cells[15].nodes[7] as usize;
    source.points[middle][0] += 0.02;
    let source = with_field(source, |[x, y]| 1.0 + x + y);
    let field = density(source, options(Monitor::Value), &mesh(1, 2, SQUARE));
    assert!((at(&field, [0.51, 0.42]).0 - 1.93).abs() < 1e-12);
}

#[test]
fn a_value_stays_positive_between_its_nodes() {
    let source =
        with_field(cells(Shape::Quad, 4, 1, SQUARE), |[x, _]| if x < 0.6 { 1.0 } else { 99.0 });
    let field = density(source, options(Monitor::Value), &mesh(1, 2, SQUARE));
    let least = scattered().map(|point| at(&field, point).0).fold(f64::MAX, f64::min);
    assert!(0.0 < least && least < 0.1);
}

#[test]
fn a_periodic_density_wraps_and_is_smoothed_across_the_seam() {
    let bump = |[x, y]: Point<2>| {
        (-200.0 * (x - 0.2).powi(2)).exp() * (2.0 + (y * std::f64::consts::TAU).sin())
    };
    let source = with_field(cells(Shape::Triangle, 1, 30, SQUARE), bump);
    let (options, periods) = (options(Monitor::Gradient), [[1.0, 0.0], [0.0, 1.0]]);
    let field = Field::density(source, "u", &options, &mesh(1, 8, SQUARE), &periods).unwrap();
    for [x, y] in scattered() {
        assert!((at(&field, [x - 1.0, y + 1.0]).0 - at(&field, [x, y]).0).abs() < 1e-12);
        assert!((at(&field, [0.0, y]).0 - at(&field, [1.0, y]).0).abs() < 1e-12);
    }
}

#[test]
fn a_jump_decays_over_the_smoothing_length() {
    let step = |[x, _]: Point<2>| f64::from(x > 0.499);
    let source = with_cell_field(cells(Shape::Quad, 1, 100, SQUARE), step);
    let options = MonitorOptions { smoothing: Some(0.5), ..options(Monitor::Gradient) };
    let field = density(source, options, &mesh(1, 10, SQUARE));
    let excess = |x| at(&field, [x, 0.3]).0 - 1.0;
    assert!((excess(0.5) - 10.0).abs() < 1e-5);
    assert!(((excess(0.55) / excess(0.6)).ln() - 1.0).abs() < 0.01);
    assert!((excess(0.4) - excess(0.6)).abs() < 1e-6);
}

#[test]
fn the_hessian_monitor_follows_the_second_derivatives() {
    let source = with_field(cells(Shape::Triangle, 3, 20, SQUARE), |[x, _]| (6.0 * x).sin());
    let options = MonitorOptions { smoothing: Some(0.0), ..options(Monitor::Hessian) };
    let field = density(source, options, &mesh(1, 4, SQUARE));
    for x in [0.1, 0.26, 0.4, 0.7] {
        assert!((at(&field, [x, 0.5]).0 - 1.0 - 10.0 * (6.0 * x).sin().abs()).abs() < 0.3);
    }
}

#[test]
fn round_off_is_not_mistaken_for_a_feature() {
    let single = |x: f64| f64::from(x as f32);
    let fields: [(Monitor, &dyn Fn(Point<2>) -> f64); 4] = [
        (Monitor::Gradient, &|_| 0.0),
        (Monitor::Gradient, &|[x, _]| x.sin().powi(2) + x.cos().powi(2)),
        (Monitor::Hessian, &|[x, y]| 0.3 * x - 7.0 * y),
        (Monitor::Hessian, &|[x, y]| single(0.3 * x - 7.0 * y)),
    ];
    for (monitor, u) in fields {
        let source = with_field(cells(Shape::Quad, 2, 9, WAVY), u);
        let field = density(source, options(monitor), &mesh(1, 4, SQUARE));
        assert!(scattered().all(|point| at(&field, point) == (1.0, [0.0; 2])));
    }
}

#[test]
fn the_cap_bounds_the_contrast() {
    let source = with_field(cells(Shape::Quad, 1, 10, SQUARE), |[x, _]| 2.0 + 998.0 * x);
    let options = MonitorOptions { max_contrast: Some(20.0), ..options(Monitor::Value) };
    let field = density(source, options, &mesh(1, 2, SQUARE));
    let [low, middle, high] = [0.0, 0.5, 1.0].map(|x| at(&field, [x, 0.5]).0);
    assert!((low - 2.0).abs() < 1e-12 && (high - 40.0).abs() < 1e-12 && middle < 39.0);
}

#[test]
fn units_position_and_rotation_leave_the_density_alone() {
    let (sin, cos) = 0.5f64.sin_cos();
    let placings: [Map<2>; 4] = [
        SQUARE,
        &|point| point.map(|x| 1e-6 * x),
        &|point| point.map(|x| 1e4 * x + 5e6),
        &|[x, y]| [cos * x - sin * y, sin * x + cos * y],
    ];
    let samples = placings.map(|placing| {
        let mut source = with_field(cells(Shape::Quad, 2, 20, WAVY), front);
        source.points.iter_mut().for_each(|point| *point = placing(*point));
        let graded = mesh(1, 12, &|[x, y]| placing([x * x, y]));
        let field = density(source, options(Monitor::Hessian), &graded);
        scattered().map(|point| at(&field, placing(point)).0).collect::<Vec<_>>()
    });
    for other in &samples[1..] {
        assert!(other.iter().zip(&samples[0]).all(|(a, b)| (a - b).abs() < 1e-7));
    }
}

#[test]
fn unusable_fields_are_refused_with_the_place() {
    let refusal = |u: &dyn Fn(Point<2>) -> f64, name, map| {
        let source = with_field(cells(Shape::Quad, 1, 4, SQUARE), u);
        let result = Field::density(source, name, &options(Monitor::Value), &mesh(1, 1, map), &[]);
        result.err().unwrap().to_string()
    };
    let spoilt = |value| move |point| if point == [0.25, 0.5] { value } else { 1.0 };
    assert!(refusal(&spoilt(f64::NAN), "u", SQUARE).contains("is NaN at (0.25, 0.5)"));
    assert!(refusal(&spoilt(-0.3), "u", SQUARE).contains("is -0.3 at (0.25, 0.5)"));
    assert!(refusal(&spoilt(1.0), "p", SQUARE).contains("the choices are \"u\""));
    let stretched: Map<2> = &|[x, y]| [x + 0.2 * x * y, y];
    assert!(refusal(&spoilt(1.0), "u", stretched).contains("(1.2, 1) lies 0.2 outside"));
}

#[test]
fn polynomials_transfer_exactly_even_beyond_a_polygonal_wall() {
    let cubic = |[x, y]: Point<2>| 1.0 + x * x * y - 2.0 * y.powi(3);
    let mut source = cells(Shape::Triangle, 3, 12, RING);
    for cell in &source.cells {
        let corners = [0, 1, 2].map(|k| source.points[cell.nodes[k] as usize]);
        for (&node, weights) in
            cell.nodes.iter().zip(reference::corner_weights(Shape::Triangle, 3).chunks(3))
        {
            source.points[node as usize] =
                [0, 1].map(|i| (0..3).map(|k| weights[k] * corners[k][i]).sum());
        }
    }
    let (background, moved) = (mesh(3, 7, RING), mesh(3, 7, &|point| RING(WAVY(point))).points);
    let carried = carry(with_field(source, cubic), &background, &moved, false);
    assert!(carried.values.iter().zip(&moved).all(|(u, &point)| (u - cubic(point)).abs() < 1e-12));
}

#[test]
fn a_conservative_transfer_keeps_the_integral_and_the_plateaus() {
    let step = |[x, y]: Point<2>| if x + 0.3 * y < 0.6 { 1.0 } else { 4.0 };
    let triangles = cells(Shape::Triangle, 1, 37, SQUARE);
    for source in [with_field(triangles.clone(), step), with_cell_field(triangles, step)] {
        for (shape, degree) in [(Shape::Quad, 1), (Shape::Quad, 3), (Shape::Triangle, 4)] {
            let background = grid(shape, degree, 15, SQUARE);
            let moved: Vec<Point<2>> = background.points.iter().map(|&point| WAVY(point)).collect();
            let change = |t: &Transferred| (t.integral_after[0] - t.integral_before[0]).abs();
            assert!(change(&carry(source.clone(), &background, &moved, false)) > 1e-6);
            let carried = carry(source.clone(), &background, &moved, true);
            assert!(change(&carried) < 1e-13 && (carried.integral_before[0] - 2.65).abs() < 0.02);
            for (&value, &[x, y]) in carried.values.iter().zip(&moved) {
                assert!((x + 0.3 * y - 0.6).abs() < 0.25 || (value - step([x, y])).abs() < 1e-13);
            }
        }
    }
}

#[test]
fn a_larger_field_is_integrated_over_the_mesh_alone() {
    let large = cells(Shape::Quad, 2, 9, &|point| point.map(|x| 3.0 * x - 1.0));
    let mesh = mesh(1, 4, SQUARE);
    let carried = carry(with_field(large, |[x, _]| x * x), &mesh, &mesh.points, true);
    assert!((carried.integral_before[0] - 1.0 / 3.0).abs() < 1e-14);
    assert!((carried.integral_after[0] - 1.0 / 3.0).abs() < 1e-14);
}

#[test]
fn a_pile_of_cells_is_merged_with_one_search_for_each_corner() {
    let (mut source, mut pile) = (Source::<2>::default(), field_mesh::FieldMesh::<2>::default());
    for copy in 0..500 {
        let nodes: Vec<u32> = (4 * copy..4 * copy + 4).collect();
        let jitter = [1e-9 * f64::from(copy), 0.0];
        source.points.extend(Shape::Quad.nodes(1).into_iter().map(|at| plus(at, 1.0, jitter)));
        pile.push(Shape::Quad, 1, 1, nodes.clone());
        source.cells.push(SourceCell { shape: Shape::Quad, degree: 1, nodes });
    }
    pile.coordinates = source.points.concat();
    assert_eq!(
        boundary_points::Twins::new(&boundary_points::boundary_points(&pile)).places.len(),
        4
    );

    let source = with_field(source, |_| 1.0);
    let (merged, kept) =
        merge::merge(Comm::alone(), &source, &[&source.arrays[0]], &[[1.0, 0.0]]).unwrap();
    assert_eq!((merged.nodes, kept), (vec![0, 1, 2, 3], vec![0]));
    assert_eq!(merged.ids[..4], [0, 0, 2, 2]);
}
