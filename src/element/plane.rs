//! Arithmetic on points and vectors of the plane.

use super::Point;

#[inline(always)]
pub fn minus(a: Point, b: Point) -> Point {
    [a[0] - b[0], a[1] - b[1]]
}

/// `a + factor * b`
#[inline(always)]
pub fn plus(a: Point, factor: f64, b: Point) -> Point {
    [a[0] + factor * b[0], a[1] + factor * b[1]]
}

#[inline(always)]
pub fn dot(a: Point, b: Point) -> f64 {
    a[0] * b[0] + a[1] * b[1]
}

#[inline(always)]
pub fn cross(a: Point, b: Point) -> f64 {
    a[0] * b[1] - a[1] * b[0]
}

#[inline(always)]
pub fn length(a: Point) -> f64 {
    dot(a, a).sqrt()
}

#[inline(always)]
pub fn distance(a: Point, b: Point) -> f64 {
    length(minus(a, b))
}

#[inline(always)]
pub fn unit(a: Point) -> Point {
    let length = length(a);
    [a[0] / length, a[1] / length]
}

/// The angle from `a` to `b`, positive anticlockwise.
pub fn turn(a: Point, b: Point) -> f64 {
    cross(a, b).atan2(dot(a, b))
}

pub fn rotate(a: Point, angle: f64) -> Point {
    let (sin, cos) = angle.sin_cos();
    [cos * a[0] - sin * a[1], sin * a[0] + cos * a[1]]
}

/// Unsigned.
pub fn polygon_area(corners: &[Point]) -> f64 {
    let from_first = |k: usize| minus(corners[k], corners[0]);
    (2..corners.len()).map(|k| cross(from_first(k - 1), from_first(k))).sum::<f64>().abs() / 2.0
}
