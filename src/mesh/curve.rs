//! Smooth curves of polynomial segments: the walls of a plane mesh, and the ridges of a solid one.

use super::Motion;
use super::foot::{Foot, Tangents};
use crate::element::Point;
use crate::element::point::{angle, dot, length, minus, plus, unit, vector_product};
use serde::{Deserialize, Serialize};

/// Its coefficients, constant first, for 0 ≤ t ≤ 1.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segment(pub Vec<Point<3>>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Curve {
    pub segments: Vec<Segment>,
    /// Takes each edge from where it is in the mesh to its segment: a period, once the curve has
    /// crossed a seam.
    pub motions: Vec<Motion>,
    /// If the curve has no ends: the motion after which it repeats, which is none for a loop.
    pub period: Option<Motion>,
}

impl Segment {
    /// Through equally spaced points.
    pub fn through(points: &[Point<3>]) -> Self {
        // Newton's form keeps a constant coordinate exactly constant.
        let degree = points.len() - 1;
        let mut differences = points.to_vec();
        for order in 1..=degree {
            for k in (order..=degree).rev() {
                let step = minus(differences[k], differences[k - 1]);
                differences[k] = step.map(|x| x * degree as f64 / order as f64);
            }
        }
        let mut coefficients = vec![[0.0; 3]; degree + 1];
        for k in (0..=degree).rev() {
            let node = k as f64 / degree as f64;
            for power in (0..=degree).rev() {
                let lower = if power == 0 { differences[k] } else { coefficients[power - 1] };
                coefficients[power] = plus(lower, -node, coefficients[power]);
            }
        }
        Self(coefficients)
    }

    /// The cubic that spans a `chord`, with these tangents of the chord's length at its ends. An arc
    /// of a circle comes back almost exactly.
    pub fn arc(start: Point<3>, chord: Point<3>, tangents: [Point<3>; 2]) -> Self {
        let speed = 1.0 / (angle(tangents[0], tangents[1]) / 4.0).cos().powi(2);
        let [from, to] = tangents.map(|tangent| tangent.map(|x| x * speed));
        let cubic = plus(plus(from, 1.0, to), -2.0, chord);
        Self(vec![start, from, minus(minus(chord, from), cubic), cubic])
    }

    /// In the plane, positive where it bends to the left.
    pub fn curvature(&self, t: f64) -> f64 {
        let [_, velocity, acceleration] = self.at(t);
        let bend = vector_product(unit(velocity), acceleration);
        length(bend).copysign(bend[2]) / dot(velocity, velocity)
    }

    /// Position, velocity and acceleration.
    pub fn at(&self, t: f64) -> [Point<3>; 3] {
        self.0.iter().rev().fold([[0.0; 3]; 3], |[x, v, a], &coefficient| {
            [plus(coefficient, t, x), plus(x, t, v), plus(v.map(|v| 2.0 * v), t, a)]
        })
    }

    /// Negative while moving on along the segment brings it closer to `x`.
    fn receding(&self, t: f64, x: Point<3>) -> f64 {
        let [position, velocity, _] = self.at(t);
        dot(minus(position, x), velocity)
    }

    /// The parameter of the point nearest to `x`.
    fn nearest(&self, x: Point<3>) -> f64 {
        let (mut low, mut high) = (0.0, 1.0);
        if self.receding(low, x) >= 0.0 {
            return low;
        } else if self.receding(high, x) <= 0.0 {
            return high;
        }
        let mut t = 0.5;
        for _ in 0..50 {
            let [position, velocity, acceleration] = self.at(t);
            let slope = dot(minus(position, x), velocity);
            let step = -slope / (dot(velocity, velocity) + dot(minus(position, x), acceleration));
            if step.abs() < 1e-9 {
                return t + step;
            }
            *(if slope < 0.0 { &mut low } else { &mut high }) = t;
            t = if (low..high).contains(&(t + step)) { t + step } else { (low + high) / 2.0 };
        }
        t
    }
}

impl Curve {
    pub fn is_straight(&self) -> bool {
        let first = unit(self.segments[0].at(0.0)[1]);
        let along = |segment: &Segment, t| angle(first, segment.at(t)[1]) < 1e-8;
        self.segments.iter().all(|segment| along(segment, 0.0) && along(segment, 0.7))
    }

    /// A hint for each segment, as seen from one of them.
    pub fn hints(&self, segment: usize) -> std::ops::Range<i32> {
        let (own, count) = (segment as i32, self.segments.len() as i32);
        if self.period.is_some() { -count..count } else { -own..count - own }
    }

    /// Walks from `ahead` of `segment` for as long as that leads closer to `x`. Being local, the
    /// search never jumps across a thin body.
    pub fn foot(&self, segment: usize, mut ahead: i32, x: Point<3>) -> Foot {
        let count = self.segments.len() as i32;
        let index = |ahead: i32| (segment as i32 + ahead).rem_euclid(count) as usize;
        let unrolling = |ahead: i32| {
            let (laps, period) =
                ((segment as i32 + ahead).div_euclid(count), self.period.unwrap_or_default());
            let back = if laps > 0 { period.inverse() } else { period };
            (0..laps.abs()).fold(self.motions[segment], |motion, _| back.after(&motion))
        };
        let in_own_lap = self.motions[segment].apply(x);
        let receding = |ahead: i32, t| match self.segments.get((segment as i32 + ahead) as usize) {
            Some(piece) => piece.receding(t, in_own_lap),
            None => self.segments[index(ahead)].receding(t, unrolling(ahead).apply(x)),
        };
        let forward = receding(ahead, 1.0) < 0.0;
        let (exit, last, step) = if forward { (1.0, count as usize - 1, 1) } else { (0.0, 0, -1) };
        let is_last = |ahead| self.period.is_none() && index(ahead) == last;
        for _ in 0..2 * count {
            if is_last(ahead) || f64::from(step) * receding(ahead, exit) >= 0.0 {
                break;
            }
            ahead += step;
        }
        let (piece, motion) = (&self.segments[index(ahead)], unrolling(ahead));
        let (t, back) = (piece.nearest(motion.apply(x)), motion.inverse());
        let [position, velocity, _] = piece.at(t);
        let (point, tangent) = (back.apply(position), back.rotate(unit(velocity)));
        let at_end = is_last(ahead) && t == exit;
        let overshoot = if at_end { dot(minus(x, point), tangent) } else { 0.0 };
        Foot {
            point,
            extended: plus(point, overshoot, tangent),
            tangents: Tangents::Along(tangent),
            curvature: if at_end { 0.0 } else { piece.curvature(t) },
            hint: ahead,
        }
    }
}
