mod plane;
mod solid;

use super::*;
use crate::element::point::resize;
use crate::element::{Lagrange, Point, Shape, product};
use crate::mesh::{BoundaryOptions, Grid, Mesh};
use crate::parallel::Comm;
use std::array::from_fn;

type Map<'a, const D: usize> = &'a dyn Fn(Point<D>) -> Point<D>;

/// The corners of cells that fill the unit square or cube, and match those of its translates.
fn filling<const D: usize>(shape: Shape) -> Vec<Vec<Point<D>>> {
    let cube = Shape::cube(D);
    let lists: &[&[usize]] = match shape {
        Shape::Triangle => &[&[0, 1, 3], &[2, 3, 1]],
        Shape::Prism => &[&[0, 1, 3, 4, 5, 7], &[2, 3, 1, 6, 7, 5]],
        Shape::Tetrahedron => &[
            &[0, 1, 2, 6],
            &[0, 2, 3, 6],
            &[0, 3, 7, 6],
            &[0, 7, 4, 6],
            &[0, 4, 5, 6],
            &[0, 5, 1, 6],
        ],
        Shape::Pyramid => {
            let over = |face| {
                cube.face(face).corners().map(|k| cube.corner(k)).chain([[0.5; D]]).collect()
            };
            return (0..6).map(over).collect();
        }
        _ => return vec![cube.nodes(1)],
    };
    lists.iter().map(|list| list.iter().map(|&k| cube.corner(k)).collect()).collect()
}

/// The image of `n` squares or cubes each way. No two cells share a point, as in the output of a
/// DG solver.
fn cells<const D: usize>(shape: Shape, degree: usize, n: usize, map: Map<D>) -> Source<D> {
    let (mut source, linear) = (Source::default(), Lagrange::new(shape, 1));
    let steps: Vec<f64> = (0..n).map(|step| step as f64).collect();
    for origin in product([&steps[..]; D]) {
        for corners in filling::<D>(shape) {
            let first = source.points.len() as u32;
            let inside = shape.nodes::<D>(degree).into_iter().map(|at| linear.map(&corners, at).0);
            source.points.extend(inside.map(|at| map(from_fn(|d| (origin[d] + at[d]) / n as f64))));
            let nodes = (first..source.points.len() as u32).collect();
            source.cells.push(SourceCell { shape, degree, nodes });
        }
    }
    source
}

fn with_field<const D: usize>(mut source: Source<D>, u: impl Fn(Point<D>) -> f64) -> Source<D> {
    let values = source.points.iter().map(|&point| u(point)).collect();
    source.arrays = vec![Array { name: "u".into(), components: 1, on_cells: false, values }];
    source
}

fn with_cell_field<const D: usize>(
    mut source: Source<D>,
    u: impl Fn(Point<D>) -> f64,
) -> Source<D> {
    let values = source.cells.iter().map(|c| u(source.points[c.nodes[0] as usize])).collect();
    source.arrays = vec![Array { name: "u".into(), components: 1, on_cells: true, values }];
    source
}

fn grid<const D: usize>(shape: Shape, degree: usize, n: u64, map: Map<D>) -> Mesh<D> {
    let options = BoundaryOptions { corner_angle: 0.5, ..Default::default() };
    let map = Box::new(|points: &mut [Point<D>]| points.iter_mut().for_each(|p| *p = map(*p)));
    let grid = Grid::new(Comm::alone(), (map, 6), [n; D], shape, &options).unwrap();
    grid.mesh(&grid.finest(), degree)
}

fn mesh<const D: usize>(degree: usize, n: u64, map: Map<D>) -> Mesh<D> {
    grid(Shape::cube(D), degree, n, map)
}

fn options(monitor: Monitor) -> MonitorOptions {
    MonitorOptions { monitor, strength: 10.0, smoothing: None, max_contrast: None }
}

fn density<const D: usize>(source: Source<D>, options: MonitorOptions, mesh: &Mesh<D>) -> Field<D> {
    Field::density(source, "u", &options, mesh, &[]).unwrap()
}

fn at<const D: usize>(field: &Field<D>, point: Point<D>) -> (f64, Point<D>) {
    let (mut value, mut gradient) = ([0.0], [0.0; D]);
    let slopes = gradient.each_mut().map(std::slice::from_mut);
    field.evaluate(point.each_ref().map(std::slice::from_ref), &mut value, Some(slopes));
    (value[0], gradient)
}

/// Spread evenly over the unit square or cube, each far from the one before.
fn scattered<const D: usize>() -> impl Iterator<Item = Point<D>> {
    let steps = resize([0.754_877_666, 0.569_840_291, 0.414_213_562]);
    (1..400).map(move |k| steps.map(|step: f64| (f64::from(k) * step).fract()))
}

fn carry<const D: usize>(
    source: Source<D>,
    mesh: &Mesh<D>,
    moved: &[Point<D>],
    conservative: bool,
) -> Transferred {
    transfer(source, &["u".into()], mesh, moved, &[], conservative).unwrap().remove(0)
}
