//! A patch made ready for evaluation: from a point to reference coordinates, and on to values.

use super::cut::{Bounds, cell_bounds};
use super::patch::{Patch, PatchCell};
use super::powers::{self, Expansion};
use super::{Source, cross, dot, length, minus, plus};
use crate::element::{Lagrange, PerShape, Point, Shape};
use std::cell::OnceCell;

/// Distances in reference coordinates below this are round-off.
pub const ROUND_OFF: f64 = 1e-11;

/// The basis of every kind of cell, made when it is first needed.
pub struct Bases(PerShape<[OnceCell<(Lagrange, Expansion)>; Source::MAX_DEGREE]>);

impl Bases {
    pub fn new() -> Self {
        Self(PerShape::of_dimension(2, |_| Default::default()))
    }

    fn of(&self, cell: &PatchCell) -> &(Lagrange, Expansion) {
        let (shape, degree) = (cell.shape, usize::from(cell.degree));
        let make = || (Lagrange::new(shape, degree), Expansion::new(shape, degree));
        self.0[shape][degree - 1].get_or_init(make)
    }
}

/// The face that a reference point lies farthest beyond, and how far. Negative means inside.
#[inline]
pub fn exit(shape: Shape, [x, y]: Point) -> (usize, f64) {
    let farther = |a: (usize, f64), b: (usize, f64)| if b.1 > a.1 { b } else { a };
    match shape {
        Shape::Triangle => farther((1, x + y - 1.0), farther((0, -y), (2, -x))),
        _ => farther(farther((0, -y), (2, y - 1.0)), farther((1, x - 1.0), (3, -x))),
    }
}

/// The inverse of the map through a cell's corners. With (u, v) measured from the centre of the
/// unit square, that map is `origin + J ((u, v) + twist (u v - 1/4) + (1/2, 1/2))`.
struct Frame {
    origin: Point,
    /// The rows of the inverse of J.
    inverse: [Point; 2],
    /// Zero for triangles and parallelograms.
    twist: Point,
    /// A bound on how far the cell departs from this map, in reference coordinates.
    bulge: f64,
    /// Where the cell's entries of [`Tile::coefficients`] start.
    first: usize,
}

impl Frame {
    fn new(patch: &Patch, cell: &PatchCell, bases: &Bases, coefficients: &mut Vec<f64>) -> Self {
        let corners = patch.corners(cell);
        let [origin, ..] = corners;
        let [_, b, c, d] = corners.map(|corner| minus(corner, origin));
        let skew = if cell.shape == Shape::Quad { minus(c, plus(b, d)) } else { [0.0; 2] };
        let half = skew.map(|x| x / 2.0);
        let inverse = invert([plus(b, half), plus(d, half)]);
        let twist = apply(inverse, skew);
        let twist = if length(twist) < 1e-14 { [0.0; 2] } else { twist };

        let (nodes, expansion, first) =
            (patch.nodes_of(cell), &bases.of(cell).1, coefficients.len());
        let [x, y] =
            [0, 1].map(|i| move |node: usize| patch.points[nodes[node] as usize][i] - origin[i]);
        let departures = expansion.departures(x).zip(expansion.departures(y));
        let most = departures.map(|(x, y)| length(apply(inverse, [x, y]))).fold(0.0, f64::max);
        let bulge = if most < 1e-12 { 0.0 } else { 4.0 * most };
        expansion.append(|node| patch.row(nodes[node])[0], coefficients);
        if bulge > 0.0 {
            expansion.append(x, coefficients);
            expansion.append(y, coefficients);
        }
        Self { origin, inverse, twist, bulge, first }
    }

    #[inline]
    fn reference(&self, point: Point) -> Option<Point> {
        let affine = apply(self.inverse, minus(point, self.origin));
        let [s, t] = self.twist;
        if self.twist == [0.0; 2] {
            return Some(affine);
        }
        // The product u v solves a quadratic. This root is the one where the map keeps its sign.
        let (a, b) = (affine[0] - 0.5 + s / 4.0, affine[1] - 0.5 + t / 4.0);
        let middle = 1.0 + a * t + b * s;
        let denominator = middle + (middle * middle - 4.0 * s * t * a * b).sqrt();
        let product = 2.0 * a * b / denominator;
        (denominator > 0.0).then_some([0.5 + a - s * product, 0.5 + b - t * product])
    }

    /// Stands for a point that the map does not reach: clear of the cell, in the point's direction.
    #[cold]
    fn beyond(&self, point: Point) -> Point {
        let direction = apply(self.inverse, minus(point, self.origin)).map(|x| x - 0.5);
        direction.map(|x| 0.5 + 2.0 * x / length(direction))
    }
}

pub struct Tile {
    pub patch: Patch,
    frames: Vec<Frame>,
    bounds: Vec<Bounds>,
    /// `[cell, polynomial, power]`: the first component, and on curved cells x and y from the origin.
    coefficients: Vec<f64>,
}

impl Tile {
    pub fn new(patch: Patch, bases: &Bases) -> Self {
        let mut coefficients = Vec::new();
        let frames = patch
            .cells
            .iter()
            .map(|cell| Frame::new(&patch, cell, bases, &mut coefficients))
            .collect();
        let bounds = patch.cells.iter().map(|cell| cell_bounds(&patch, cell)).collect();
        Self { patch, frames, bounds, coefficients }
    }

    /// Each cell whose box holds a point, the point's reference coordinates, and its [`exit`]
    /// distance.
    pub fn candidates(&self, point: Point) -> impl Iterator<Item = (usize, Point, f64)> {
        let [x, y] = point;
        let near = move |[low, high]: Bounds| {
            (low[0] <= x) & (x <= high[0]) & (low[1] <= y) & (y <= high[1])
        };
        (0..self.bounds.len()).filter(move |&cell| near(self.bounds[cell])).map(move |cell| {
            let at = self.reference(cell, point);
            (cell, at, exit(self.patch.cells[cell].shape, at).1)
        })
    }

    /// The reference coordinates of a point. Outside the cell they only give the direction.
    #[inline(always)]
    pub fn reference(&self, cell: usize, point: Point) -> Point {
        let frame = &self.frames[cell];
        let at = frame.reference(point).unwrap_or_else(|| frame.beyond(point));
        if frame.bulge == 0.0 || exit(self.patch.cells[cell].shape, at).1 > frame.bulge + ROUND_OFF
        {
            return at;
        }
        let start = at.map(|x| x.clamp(0.0, 1.0));
        self.newton(cell, point, start).unwrap_or_else(|| frame.beyond(point))
    }

    /// The reference coordinates of a point a little way outside the cell, past `start`.
    pub fn extrapolate(&self, cell: usize, point: Point, start: Point) -> Point {
        match self.is_curved(cell) {
            true => self.newton(cell, point, start).unwrap_or(start),
            false => self.frames[cell].reference(point).unwrap_or(start),
        }
    }

    fn newton(&self, cell: usize, point: Point, mut at: Point) -> Option<Point> {
        for _ in 0..16 {
            let (gap, tangents) = self.gap(cell, point, at);
            let step = apply(invert(tangents), gap);
            let size = length(step);
            at = plus(at, step.map(|x| x / size.max(1.0)));
            // What remains is about the square of the last step.
            if size < 1e-8 {
                return Some(at);
            }
        }
        None
    }

    /// On a curved cell, the vector from the image of `at` to `point`, and the images of the
    /// reference directions.
    pub fn gap(&self, cell: usize, point: Point, at: Point) -> (Point, [Point; 2]) {
        let ((x, dx), (y, dy)) = (self.polynomial(cell, 1, at), self.polynomial(cell, 2, at));
        (minus(minus(point, self.frames[cell].origin), [x, y]), [[dx[0], dy[0]], [dx[1], dy[1]]])
    }

    pub fn is_curved(&self, cell: usize) -> bool {
        self.frames[cell].bulge > 0.0
    }

    /// The first component, and its derivatives along the reference directions.
    #[inline]
    pub fn scalar(&self, cell: usize, at: Point) -> (f64, Point) {
        self.polynomial(cell, 0, at)
    }

    #[inline(always)]
    fn polynomial(&self, cell: usize, which: usize, at: Point) -> (f64, Point) {
        let PatchCell { shape, degree, .. } = self.patch.cells[cell];
        let start = self.frames[cell].first + which * usize::from(degree + 1).pow(2);
        powers::evaluate(shape, degree, &self.coefficients[start..], at)
    }

    /// Turns derivatives along the reference directions into derivatives along x and y.
    #[inline]
    pub fn gradient(&self, cell: usize, at: Point, slope: Point) -> Point {
        let frame = &self.frames[cell];
        let transposed = |[a, b]: [Point; 2], g: Point| [0, 1].map(|i| a[i] * g[0] + b[i] * g[1]);
        let tangents = if frame.bulge > 0.0 {
            self.gap(cell, frame.origin, at).1.map(|tangent| apply(frame.inverse, tangent))
        } else if frame.twist != [0.0; 2] {
            let ([s, t], [u, v]) = (frame.twist, at.map(|x| x - 0.5));
            [[1.0 + s * v, t * v], [s * u, 1.0 + t * u]]
        } else {
            return transposed(frame.inverse, slope);
        };
        let gradient = transposed(frame.inverse, transposed(invert(tangents), slope));
        // A collapsed corner has no gradient.
        if dot(gradient, gradient).is_finite() { gradient } else { [0.0; 2] }
    }

    /// Every component at a reference point.
    pub fn interpolate(&self, bases: &Bases, cell: usize, at: Point, values: &mut [f64]) {
        let cell = &self.patch.cells[cell];
        let nodes = self.patch.nodes_of(cell);
        let first = self.patch.row(nodes[0]);
        values.copy_from_slice(first);
        bases.of(cell).0.each(at, |node, weight, _| {
            for ((value, nodal), first) in
                values.iter_mut().zip(self.patch.row(nodes[node])).zip(first)
            {
                *value += weight * (nodal - first);
            }
        });
    }
}

/// The rows of the inverse of the matrix with these columns.
#[inline]
fn invert([a, b]: [Point; 2]) -> [Point; 2] {
    let scale = 1.0 / cross(a, b);
    [[b[1] * scale, -b[0] * scale], [-a[1] * scale, a[0] * scale]]
}

#[inline]
fn apply(rows: [Point; 2], vector: Point) -> Point {
    [dot(rows[0], vector), dot(rows[1], vector)]
}
