//! The reference shapes, and the vertices, edges and faces of each.

use super::Point;
use super::point::{cross, dot, minus, plus, resize, vector_product};
use serde::{Deserialize, Serialize};

/// Each lies in the unit cube, with corners in Gmsh's order and faces in VTK's. In a mesh, the
/// entities of one dimension are numbered in this order of shapes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Shape {
    Triangle,
    Quad,
    Tetrahedron,
    Hexahedron,
    Prism,
    /// Its tip is above its first corner.
    Pyramid,
    Line,
    Vertex,
}
use Shape::*;

/// Of any shape. See also [`Shape::max_degree`].
pub const MAX_DEGREE: usize = 6;

pub const MOST_FACES: usize = 6;

/// An array over a cell's parts has its vertices first, then its edges, then its faces.
pub const PART_SLOTS: usize = FIRST_FACE + MOST_FACES;
const FIRST_EDGE: usize = 8;
const FIRST_FACE: usize = FIRST_EDGE + 12;

/// A vertex, an edge or a face of a cell, or the cell itself.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub shape: Shape,
    /// Its place in an array over the parts. The cell itself has [`PART_SLOTS`].
    pub slot: usize,
    corners: [u8; 8],
}

type Lists = &'static [&'static [u8]];

impl Shape {
    pub const COUNT: usize = 8;

    pub fn of_dimension(dimension: usize) -> &'static [Self] {
        match dimension {
            0 => &[Vertex],
            1 => &[Line],
            2 => &[Triangle, Quad],
            _ => &[Tetrahedron, Hexahedron, Prism, Pyramid],
        }
    }

    pub fn simplex(dimension: usize) -> Self {
        Self::of_dimension(dimension)[0]
    }

    pub fn cube(dimension: usize) -> Self {
        Self::of_dimension(dimension)[usize::from(dimension > 1)]
    }

    pub fn is_simplex(self) -> bool {
        self == Self::simplex(self.dimension())
    }

    pub fn is_cube(self) -> bool {
        self == Self::cube(self.dimension())
    }

    #[inline]
    pub fn dimension(self) -> usize {
        [2, 2, 3, 3, 3, 3, 1, 0][self as usize]
    }

    pub fn plural(self) -> &'static str {
        let names = [
            "triangles",
            "quadrilaterals",
            "tetrahedra",
            "hexahedra",
            "prisms",
            "pyramids",
            "lines",
            "points",
        ];
        names[self as usize]
    }

    /// The highest that a mesh of this shape may have.
    pub fn max_degree(self) -> usize {
        match self {
            Tetrahedron | Hexahedron => 4,
            Prism | Pyramid => 2,
            _ => MAX_DEGREE,
        }
    }

    /// Each corner as a corner of the unit cube, with a bit for each axis.
    #[inline]
    pub fn corner_bits(self) -> &'static [u8] {
        match self {
            Vertex => &[0],
            Line => &[0, 1],
            Triangle => &[0, 1, 2],
            Quad => &[0, 1, 3, 2],
            Tetrahedron => &[0, 1, 2, 4],
            Hexahedron => &[0, 1, 3, 2, 4, 5, 7, 6],
            Prism => &[0, 1, 2, 4, 5, 6],
            Pyramid => &[0, 1, 3, 2, 4],
        }
    }

    #[inline]
    pub fn corner_count(self) -> usize {
        self.corner_bits().len()
    }

    #[inline]
    pub fn corner<const D: usize>(self, corner: usize) -> Point<D> {
        std::array::from_fn(|d| f64::from(self.corner_bits()[corner] >> d & 1))
    }

    /// The corner that lies one step from the first along an axis.
    pub fn corner_on_axis(self, axis: usize) -> usize {
        self.corner_bits().iter().position(|&bits| bits == 1 << axis).expect("an axis of the shape")
    }

    /// The mean of the corners.
    pub fn centre<const D: usize>(self) -> Point<D> {
        let corners = self.corner_bits();
        let ones = |d: usize| corners.iter().filter(|&&bits| bits >> d & 1 == 1).count();
        std::array::from_fn(|d| ones(d) as f64 / corners.len() as f64)
    }

    /// Seen from outside, the corners of a face run anticlockwise; in the plane, the cell is on
    /// their left.
    #[inline]
    fn lists(self, dimension: usize) -> Lists {
        const VERTICES: Lists = &[&[0], &[1], &[2], &[3], &[4], &[5], &[6], &[7]];
        #[rustfmt::skip]
        let lists: Lists = match (self, dimension) {
            (_, 0) => &VERTICES[..self.corner_count()],
            (Triangle, 1) => &[&[0, 1], &[1, 2], &[2, 0]],
            (Quad, 1) => &[&[0, 1], &[1, 2], &[2, 3], &[3, 0]],
            (Tetrahedron, 1) => &[&[0, 1], &[1, 2], &[2, 0], &[3, 0], &[3, 2], &[3, 1]],
            (Tetrahedron, 2) => &[&[0, 1, 3], &[1, 2, 3], &[2, 0, 3], &[0, 2, 1]],
            (Hexahedron, 1) => &[
                &[0, 1], &[0, 3], &[0, 4], &[1, 2], &[1, 5], &[2, 3],
                &[2, 6], &[3, 7], &[4, 5], &[4, 7], &[5, 6], &[6, 7],
            ],
            (Hexahedron, 2) => &[
                &[0, 4, 7, 3], &[1, 2, 6, 5], &[0, 1, 5, 4], &[3, 7, 6, 2], &[0, 3, 2, 1], &[4, 5, 6, 7],
            ],
            (Prism, 1) => &[&[0, 1], &[0, 2], &[0, 3], &[1, 2], &[1, 4], &[2, 5], &[3, 4], &[3, 5], &[4, 5]],
            (Prism, 2) => &[&[0, 2, 1], &[3, 4, 5], &[0, 1, 4, 3], &[1, 2, 5, 4], &[2, 0, 3, 5]],
            (Pyramid, 1) => &[&[0, 1], &[0, 3], &[0, 4], &[1, 2], &[1, 4], &[2, 3], &[2, 4], &[3, 4]],
            (Pyramid, 2) => &[&[0, 3, 2, 1], &[0, 1, 4], &[1, 2, 4], &[2, 3, 4], &[3, 0, 4]],
            _ => &[&[0, 1, 2, 3, 4, 5, 6, 7]],
        };
        lists
    }

    #[inline]
    pub fn part(self, dimension: usize, index: usize) -> Part {
        let list = self.lists(dimension)[index];
        let (shape, slot) = match dimension {
            _ if dimension == self.dimension() => (self, PART_SLOTS),
            0 => (Vertex, index),
            1 if self.dimension() == 3 => (Line, FIRST_EDGE + index),
            _ => ([Line, Triangle, Quad][list.len() - 2], FIRST_FACE + index),
        };
        Part { shape, slot, corners: std::array::from_fn(|k| list.get(k).copied().unwrap_or(0)) }
    }

    #[inline]
    pub fn parts(self, dimension: usize) -> impl ExactSizeIterator<Item = Part> + Clone {
        (0..self.lists(dimension).len()).map(move |index| self.part(dimension, index))
    }

    /// The vertices, the edges and the faces.
    pub fn rim(self) -> impl Iterator<Item = Part> + Clone {
        (0..self.dimension()).flat_map(move |dimension| self.parts(dimension))
    }

    pub fn whole(self) -> Part {
        self.part(self.dimension(), 0)
    }

    #[inline]
    pub fn face_count(self) -> usize {
        self.lists(self.dimension() - 1).len()
    }

    /// The cell's corners on one of its faces.
    #[inline]
    pub fn face_corners(self, face: usize) -> &'static [u8] {
        self.lists(self.dimension() - 1)[face]
    }

    /// The normal of a face of the straight cell with these corners, times its measure.
    #[inline]
    pub fn face_vector<const D: usize>(self, face: usize, corners: &[Point<D>]) -> Point<D> {
        let own = self.face_corners(face);
        vector_area(own.len(), |k| corners[usize::from(own[k])])
    }

    #[inline]
    pub fn face(self, face: usize) -> Part {
        self.part(self.dimension() - 1, face)
    }

    /// The point of the cell that has these coordinates on one of its parts.
    pub fn locate<const D: usize>(self, part: &Part, at: &[f64]) -> Point<D> {
        let steps = (0..part.shape.dimension()).zip(at);
        steps
            .fold(self.corner(part.corner(0)), |x, (axis, &t)| plus(x, t, self.tangent(part, axis)))
    }

    /// The derivative of [`Shape::locate`] along one of the part's axes.
    pub fn tangent<const D: usize>(self, part: &Part, axis: usize) -> Point<D> {
        minus(
            self.corner(part.corner(part.shape.corner_on_axis(axis))),
            self.corner(part.corner(0)),
        )
    }

    /// Outward, and as long as the face's measure over that of its reference shape.
    pub fn normal<const D: usize>(self, face: usize) -> Point<D> {
        let face = self.face(face);
        let second = if D == 2 { [0.0, 0.0, 1.0] } else { self.tangent(&face, 1) };
        resize(vector_product(self.tangent(&face, 0), second))
    }

    /// Maps the unit square or cube onto the cell. The cell's basis becomes polynomials of the
    /// same degree in each variable.
    pub fn unfold<const D: usize>(self, at: Point<D>) -> Point<D> {
        let [a, b, c] = resize(at);
        resize(match self {
            Triangle | Prism => [a * (1.0 - b), b, c],
            Tetrahedron => [a * (1.0 - b) * (1.0 - c), b * (1.0 - c), c],
            Pyramid => {
                // The slopes at the tip depend on the way there, so it is not quite reached.
                let rest = (1.0 - c).max(0.5f64.powi(30));
                [a * rest, b * rest, 1.0 - rest]
            }
            _ => [a, b, c],
        })
    }

    /// Of the straight cell with these corners; negative if that is inverted.
    pub fn signed_volume<const D: usize>(self, corners: &[Point<D>]) -> f64 {
        let from_first = |k: usize| minus(corners[k], corners[0]);
        if D == 2 {
            let fan = (2..self.corner_count())
                .map(|k| cross(resize(from_first(k - 1)), resize(from_first(k))));
            return fan.sum::<f64>() / 2.0;
        }
        let flux = |face: usize| {
            let own = self.face_corners(face);
            let sum = own.iter().fold([0.0; D], |sum, &k| plus(sum, 1.0, from_first(k.into())));
            dot(sum, self.face_vector(face, corners)) / own.len() as f64
        };
        match self {
            Tetrahedron => {
                dot(
                    resize(from_first(3)),
                    vector_product(resize(from_first(1)), resize(from_first(2))),
                ) / 6.0
            }
            _ => (0..self.face_count()).map(flux).sum::<f64>() / 3.0,
        }
    }

    /// Of the straight face of this shape with these corners: its normal times its measure.
    pub fn vector_area<const D: usize>(self, corners: &[Point<D>]) -> Point<D> {
        vector_area(self.corner_count(), |k| corners[k])
    }

    /// How many orientations a vertex, an edge or a face can have.
    pub fn symmetries(self) -> u8 {
        self.corner_count() as u8 * if self.dimension() == 2 { 2 } else { 1 }
    }
}

#[inline(always)]
fn vector_area<const D: usize>(corners: usize, corner: impl Fn(usize) -> Point<D>) -> Point<D> {
    let between = |to: usize, from: usize| resize(minus(corner(to), corner(from)));
    resize(match corners {
        2 => vector_product(between(1, 0), [0.0, 0.0, 1.0]),
        _ => plus([0.0; 3], 0.5, vector_product(between(2, 0), between(corners - 1, 1))),
    })
}

impl Part {
    pub const fn face_slot(face: usize) -> usize {
        FIRST_FACE + face
    }

    /// The cell's corner.
    #[inline]
    pub fn corner(&self, k: usize) -> usize {
        self.corners[k].into()
    }

    #[inline]
    pub fn corners(self) -> impl ExactSizeIterator<Item = usize> + Clone {
        (0..self.shape.corner_count()).map(move |k| self.corner(k))
    }

    /// Whether all its corners are corners of the `other` part.
    pub fn lies_in(&self, other: &Self) -> bool {
        self.corners().all(|corner| other.corners().any(|known| known == corner))
    }

    /// With its corners in another order. Of n corners, orientation k starts at corner k, and
    /// orientation n + k starts there and runs backwards.
    pub fn oriented(mut self, orientation: u8) -> Self {
        let (n, start, old) = (self.shape.corner_count(), usize::from(orientation), self.corners);
        for k in 0..n {
            self.corners[k] = old[if start < n { start + k } else { start - k } % n];
        }
        self
    }

    /// The orientation in which its corners have these `labels`, in turn.
    pub fn orientation_to<T: PartialEq>(
        &self,
        labels: &[T],
        label: impl Fn(usize) -> T,
    ) -> Option<u8> {
        (0..self.shape.symmetries()).find(|&orientation| {
            self.oriented(orientation).corners().zip(labels).all(|(k, known)| label(k) == *known)
        })
    }
}

/// One value for each of some shapes.
#[derive(Clone)]
pub struct PerShape<T>([Option<T>; Shape::COUNT]);

impl<T> PerShape<T> {
    pub fn new(shapes: impl IntoIterator<Item = Shape>, mut make: impl FnMut(Shape) -> T) -> Self {
        let mut values = [const { None }; Shape::COUNT];
        shapes.into_iter().for_each(|shape| values[shape as usize] = Some(make(shape)));
        Self(values)
    }

    pub fn of_dimension(dimension: usize, make: impl FnMut(Shape) -> T) -> Self {
        Self::new(Shape::of_dimension(dimension).iter().copied(), make)
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.0.iter().flatten()
    }
}

impl<T> std::ops::Index<Shape> for PerShape<T> {
    type Output = T;
    #[inline]
    fn index(&self, shape: Shape) -> &T {
        self.0[shape as usize].as_ref().expect("made for every shape in use")
    }
}

impl<T> std::ops::IndexMut<Shape> for PerShape<T> {
    fn index_mut(&mut self, shape: Shape) -> &mut T {
        self.0[shape as usize].as_mut().expect("made for every shape in use")
    }
}
