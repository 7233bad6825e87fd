//! Some cells made ready for evaluation: from a point to reference coordinates, and on to values.

use super::bounds::{Bounds, contains, enclose};
use super::facet::Projection;
use super::field_mesh::{FieldCell, FieldMesh};
use super::monomials::{self, Expansion, centre};
use super::partition::GROUP_CELLS;
use super::reference::exit;
use super::source::MAX_DEGREE;
use super::vectors::{apply, combine, dual_basis};
use crate::element::point::{dot, length, minus, plus, resize};
use crate::element::{Lagrange, PerShape, Point, Shape};
use std::array::from_fn;
use std::cell::{OnceCell, RefCell};

/// Distances in reference coordinates below this are round-off.
pub const ROUND_OFF: f64 = 1e-11;

struct Basis<const D: usize> {
    lagrange: Lagrange,
    expansion: Expansion,
    nodes: Vec<Point<D>>,
}

/// The basis of every kind of cell, made when it is first needed.
pub struct Bases<const D: usize> {
    kinds: PerShape<[OnceCell<Basis<D>>; MAX_DEGREE]>,
    scratch: RefCell<Vec<Point<D>>>,
}

impl<const D: usize> Bases<D> {
    pub fn new() -> Self {
        Self {
            kinds: PerShape::of_dimension(D, |_| Default::default()),
            scratch: RefCell::default(),
        }
    }

    fn of(&self, shape: Shape, degree: u8) -> &Basis<D> {
        let degree = usize::from(degree);
        self.kinds[shape][degree - 1].get_or_init(|| Basis {
            lagrange: Lagrange::new(shape, degree),
            expansion: Expansion::new(shape, degree),
            nodes: shape.nodes(degree),
        })
    }
}

/// The inverse of the affine map that matches a cell's straight shape at its centre.
struct Frame<const D: usize> {
    /// The first corner. Measuring from there keeps the digits of a small cell far away.
    origin: Point<D>,
    /// The gradient of each reference coordinate.
    inverse: [Point<D>; D],
    /// Where the map takes the origin. Zero for simplices and parallelepipeds.
    shift: Point<D>,
    /// A bound on the error of [`Frame::estimate`], in reference coordinates.
    bulge: f64,
    /// Where the cell's entries of [`Block::values`] and [`Block::distortions`] start.
    first: [u32; 2],
}

impl<const D: usize> Frame<D> {
    #[inline(always)]
    fn affine(&self, point: Point<D>) -> Point<D> {
        plus(apply(&self.inverse, minus(point, self.origin)), 1.0, self.shift)
    }

    /// Under the frame, a straight quadrilateral is (u, v) + twist (u - 1/2) (v - 1/2).
    #[inline(always)]
    fn twist(&self) -> Option<Point<2>> {
        (D == 2 && self.shift != [0.0; D]).then(|| resize(self.shift.map(|x| 4.0 * x)))
    }

    /// The reference coordinates of a point, as far as a closed form gives them.
    #[inline(always)]
    fn estimate(&self, point: Point<D>) -> Option<Point<D>> {
        let affine = self.affine(point);
        let Some([s, t]) = self.twist() else { return Some(affine) };
        // The product solves a quadratic. This root is the one where the map keeps its sign.
        let (a, b) = (affine[0] - 0.5, affine[1] - 0.5);
        let middle = 1.0 + a * t + b * s;
        let denominator = middle + (middle * middle - 4.0 * s * t * a * b).sqrt();
        let product = 2.0 * a * b / denominator;
        (denominator > 0.0).then(|| plus(affine, -product, resize([s, t])))
    }

    /// Stands for a point that the map does not reach: clear of the cell, in the point's direction.
    #[cold]
    fn beyond(&self, shape: Shape, point: Point<D>) -> Point<D> {
        let direction = minus(self.affine(point), centre(shape));
        plus(centre(shape), 2.0 / length(direction), direction)
    }
}

pub struct Block<const D: usize> {
    pub mesh: FieldMesh<D>,
    frames: Vec<Frame<D>>,
    /// By cell, and by group of cells.
    bounds: [Vec<Bounds<D>>; 2],
    /// `[cell, power]`: the polynomial of the first component.
    values: Vec<Point<1>>,
    /// `[cell with a bulge, power]`: the cell's map under its frame, less the identity.
    distortions: Vec<Point<D>>,
}

impl<const D: usize> Block<D> {
    pub fn new(mesh: FieldMesh<D>, bases: &Bases<D>) -> Self {
        let (mut values, mut distortions) = (Vec::new(), Vec::new());
        let frame = |cell: &FieldCell| {
            let (nodes, basis) = (mesh.nodes_of(cell), bases.of(cell.shape, cell.degree));
            let (origin, first) =
                (mesh.point(nodes[0]), [values.len() as u32, distortions.len() as u32]);
            let offset = |node: usize| minus(mesh.point(nodes[node]), origin);
            let scratch = &mut *bases.scratch.borrow_mut();
            scratch.clear();
            bases.of(cell.shape, 1).expansion.append(offset, scratch);
            let (middle, tangents) =
                monomials::evaluate(cell.shape, 1, scratch, centre::<D>(cell.shape));
            let inverse = dual_basis(&tangents);
            let shift = minus(centre(cell.shape), apply(&inverse, middle));
            let shift =
                if cell.shape.is_simplex() || length(shift) < 3e-15 { [0.0; D] } else { shift };
            let mut frame = Frame { origin, inverse, shift, bulge: 0.0, first };

            scratch.clear();
            scratch.extend(
                nodes
                    .iter()
                    .zip(&basis.nodes)
                    .map(|(&node, &at)| minus(frame.affine(mesh.point(node)), at)),
            );
            // In the plane the estimate is exact on every straight cell.
            let error = |node: usize| match D == 2 || cell.shape.is_simplex() {
                true => length(basis.expansion.departure(node, |node| scratch[node])),
                false => length(scratch[node]),
            };
            let most = (0..nodes.len()).map(error).fold(0.0, f64::max);
            if most >= 1e-12 {
                frame.bulge = most * if cell.degree == 1 { 2.0 } else { 4.0 };
                basis.expansion.append(|node| scratch[node], &mut distortions);
            }
            basis.expansion.append(|node| [mesh.row(nodes[node])[0]], &mut values);
            frame
        };
        let frames = mesh.cells.iter().map(frame).collect();
        let of_cells: Vec<_> = mesh.cells.iter().map(|cell| mesh.bounds(cell)).collect();
        let of_groups = of_cells
            .chunks(GROUP_CELLS)
            .map(|group| enclose(group.iter().flatten().copied()))
            .collect();
        let bounds = [of_cells, of_groups];
        Self { mesh, frames, bounds, values, distortions }
    }

    /// Replaces the field by one value for each point.
    pub fn set_scalar(&mut self, values: Vec<f64>, bases: &Bases<D>) {
        (self.mesh.components, self.mesh.values) = (1, values);
        self.values.clear();
        for cell in &self.mesh.cells {
            let nodal = |node: usize| [self.mesh.values[self.mesh.nodes_of(cell)[node] as usize]];
            bases.of(cell.shape, cell.degree).expansion.append(nodal, &mut self.values);
        }
    }

    /// Each cell whose box holds a point, the point's reference coordinates, and its [`exit`]
    /// distance.
    pub fn candidates(&self, point: Point<D>) -> impl Iterator<Item = (usize, Point<D>, f64)> {
        let [of_cells, of_groups] = &self.bounds;
        let groups = (0..of_groups.len()).filter(move |&group| contains(&of_groups[group], point));
        let cells =
            groups.flat_map(|group| (group * GROUP_CELLS..of_cells.len()).take(GROUP_CELLS));
        cells.filter(move |&cell| contains(&of_cells[cell], point)).map(move |cell| {
            let at = self.reference(cell, point);
            (cell, at, exit(self.mesh.cells[cell].shape, at).1)
        })
    }

    /// The reference coordinates of a point. Outside the cell they only give the direction.
    #[inline(always)]
    pub fn reference(&self, cell: usize, point: Point<D>) -> Point<D> {
        let (frame, shape) = (&self.frames[cell], self.mesh.cells[cell].shape);
        let at = frame.estimate(point).unwrap_or_else(|| frame.beyond(shape, point));
        if frame.bulge == 0.0 || exit(shape, at).1 > frame.bulge + ROUND_OFF {
            return at;
        }
        let start = at.map(|x| x.clamp(0.0, 1.0));
        self.newton(cell, point, start).unwrap_or_else(|| frame.beyond(shape, point))
    }

    /// The reference coordinates of a point a little way outside the cell, past `start`.
    pub fn extrapolate(&self, cell: usize, point: Point<D>, start: Point<D>) -> Point<D> {
        match self.is_curved(cell) {
            true => self.newton(cell, point, start).unwrap_or(start),
            false => self.frames[cell].estimate(point).unwrap_or(start),
        }
    }

    fn newton(&self, cell: usize, point: Point<D>, mut at: Point<D>) -> Option<Point<D>> {
        let frame = &self.frames[cell];
        let (goal, curvature) = (frame.affine(point), frame.bulge + length(frame.shift));
        for _ in 0..16 {
            let (image, tangents) = self.framed_map(cell, at);
            let step = apply(&dual_basis(&tangents), minus(goal, image));
            let square = dot(step, step);
            at = plus(at, if square > 1.0 { 1.0 / square.sqrt() } else { 1.0 }, step);
            // That is about the error that remains.
            if curvature * square < 1e-15 {
                return Some(at);
            }
        }
        None
    }

    /// On a curved cell, the images under the frame of `at` and of the reference directions.
    #[inline(always)]
    fn framed_map(&self, cell: usize, at: Point<D>) -> (Point<D>, [Point<D>; D]) {
        let FieldCell { shape, degree, .. } = self.mesh.cells[cell];
        let coefficients = &self.distortions[self.frames[cell].first[1] as usize..];
        let (distortion, mut tangents) = monomials::evaluate(shape, degree, coefficients, at);
        (0..D).for_each(|r| tangents[r][r] += 1.0);
        (plus(at, 1.0, distortion), tangents)
    }

    /// One step towards the nearest place to `point` on a `face` of a curved cell: the nearest on
    /// the tangent to the face at `at`.
    pub fn project(
        &self,
        cell: usize,
        face: usize,
        point: Point<D>,
        at: Point<D>,
    ) -> Projection<D> {
        let (frame, shape) = (&self.frames[cell], self.mesh.cells[cell].shape);
        let (axes, face) = (dual_basis(&frame.inverse), shape.face(face));
        let (image, tangents) = self.framed_map(cell, at);
        let reference: [Point<D>; 4] = from_fn(|k| shape.corner(face.corner(k)));
        let corners = reference.map(|corner| combine(&axes, combine(&tangents, minus(corner, at))));
        let count = face.shape.corner_count();
        Projection::new(
            combine(&axes, minus(frame.affine(point), image)),
            &corners[..count],
            &reference[..count],
        )
    }

    /// Whether finding a point in the cell takes Newton's method.
    pub fn is_curved(&self, cell: usize) -> bool {
        self.frames[cell].bulge > 0.0
    }

    /// The first component, and its derivatives along the reference directions.
    #[inline(always)]
    pub fn scalar(&self, cell: usize, at: Point<D>) -> (f64, Point<D>) {
        let FieldCell { shape, degree, .. } = self.mesh.cells[cell];
        let coefficients = &self.values[self.frames[cell].first[0] as usize..];
        let ([value], slopes) = monomials::evaluate(shape, degree, coefficients, at);
        (value, from_fn(|r| slopes[r][0]))
    }

    /// Turns derivatives along the reference directions into derivatives along the axes.
    #[inline(always)]
    pub fn gradient(&self, cell: usize, at: Point<D>, slope: Point<D>) -> Point<D> {
        let frame = &self.frames[cell];
        let tangents = if frame.bulge > 0.0 {
            self.framed_map(cell, at).1
        } else if let Some(twist) = frame.twist() {
            from_fn(|r| from_fn(|d| f64::from(r == d) + twist[d] * (at[1 - r] - 0.5)))
        } else {
            return combine(&frame.inverse, slope);
        };
        let gradient = combine(&frame.inverse, combine(&dual_basis(&tangents), slope));
        // A collapsed corner has no gradient.
        if dot(gradient, gradient).is_finite() { gradient } else { [0.0; D] }
    }

    /// Every component at a reference point.
    pub fn interpolate(&self, bases: &Bases<D>, cell: usize, at: Point<D>, values: &mut [f64]) {
        let cell = &self.mesh.cells[cell];
        let nodes = self.mesh.nodes_of(cell);
        let first = self.mesh.row(nodes[0]);
        values.copy_from_slice(first);
        bases.of(cell.shape, cell.degree).lagrange.each(at, |node, weight, _| {
            for ((value, nodal), first) in
                values.iter_mut().zip(self.mesh.row(nodes[node])).zip(first)
            {
                *value += weight * (nodal - first);
            }
        });
    }
}
