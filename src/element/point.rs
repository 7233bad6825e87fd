//! Arithmetic on points and vectors.

pub type Point<const D: usize> = [f64; D];

/// Drops the last coordinates, or adds zeros.
#[inline(always)]
#[expect(clippy::manual_memcpy, reason = "a slice copy is not unrolled")]
pub fn resize<T: Copy + Default, const A: usize, const B: usize>(a: [T; A]) -> [T; B] {
    let mut b = [T::default(); B];
    for d in 0..if A < B { A } else { B } {
        b[d] = a[d];
    }
    b
}

#[inline(always)]
pub fn minus<const D: usize>(mut a: Point<D>, b: Point<D>) -> Point<D> {
    for d in 0..D {
        a[d] -= b[d];
    }
    a
}

/// `a + factor * b`
#[inline(always)]
pub fn plus<const D: usize>(mut a: Point<D>, factor: f64, b: Point<D>) -> Point<D> {
    for d in 0..D {
        a[d] += factor * b[d];
    }
    a
}

#[inline(always)]
pub fn dot<const D: usize>(a: Point<D>, b: Point<D>) -> f64 {
    (1..D).fold(a[0] * b[0], |sum, d| sum + a[d] * b[d])
}

#[inline(always)]
pub fn length<const D: usize>(a: Point<D>) -> f64 {
    dot(a, a).sqrt()
}

#[inline(always)]
pub fn distance<const D: usize>(a: Point<D>, b: Point<D>) -> f64 {
    length(minus(a, b))
}

#[inline(always)]
pub fn unit<const D: usize>(a: Point<D>) -> Point<D> {
    let length = length(a);
    a.map(|x| x / length)
}

pub fn centroid<const D: usize>(points: &[Point<D>]) -> Point<D> {
    points.iter().fold([0.0; D], |sum, &x| plus(sum, 1.0 / points.len() as f64, x))
}

/// The side of a square or cube of this measure.
#[inline(always)]
pub fn side_of(measure: f64, dimension: usize) -> f64 {
    match dimension {
        1 => measure,
        2 => measure.sqrt(),
        _ => measure.cbrt(),
    }
}

#[inline(always)]
pub fn vector_product(a: Point<3>, b: Point<3>) -> Point<3> {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline(always)]
pub fn cross(a: Point<2>, b: Point<2>) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

/// The angle from `a` to `b`, positive anticlockwise.
pub fn turn(a: Point<2>, b: Point<2>) -> f64 {
    cross(a, b).atan2(dot(a, b))
}

pub fn rotate(a: Point<2>, angle: f64) -> Point<2> {
    let (sin, cos) = angle.sin_cos();
    [cos * a[0] - sin * a[1], sin * a[0] + cos * a[1]]
}

/// Between two vectors, from 0 to π.
pub fn angle(a: Point<3>, b: Point<3>) -> f64 {
    length(vector_product(a, b)).atan2(dot(a, b))
}
