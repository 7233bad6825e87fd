//! The boundary as smooth curves between corners. Every rank holds all of it.

use super::{Motion, Side};
use crate::element::Point;
use crate::element::point::{cross, distance, dot, length, minus, plus, resize, unit};
use crate::error::{Result, number, place, refuse, suggestion};
use crate::formula::Formula;
use serde::{Deserialize, Serialize};

/// What happens to a wall's nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Rule {
    #[default]
    Slide,
    Fixed,
    /// Glued to its periodic partner, with which it moves like an interior line.
    Seam,
}

/// A polynomial piece of a wall: its coefficients, constant first, for 0 ≤ t ≤ 1.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Segment(pub Vec<Point>);

/// The domain lies to the left of a wall, and on both sides of an interface.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Wall {
    /// Index into [`Boundary::labels`].
    pub label: u32,
    pub rule: Rule,
    pub segments: Vec<Segment>,
    /// Takes each face from where it is drawn to its segment: a period, once the wall has crossed
    /// a seam.
    pub motions: Vec<Motion>,
    /// If the wall has no ends: the motion after which it repeats, which is none for a loop.
    pub period: Option<Motion>,
    pub is_interface: bool,
    /// How much farther than in the background a face may cut across the wall, if that matters
    /// more than usual.
    pub extra_sag: Option<f64>,
    /// Of a seam: turns the displacement that it shares with its partner into its own.
    pub turn: Motion,
    /// The angle inside the domain at the wall's start.
    pub start_angle: f64,
    /// An exact curve that the segments approximate.
    #[serde(skip)]
    pub exact: Option<Formula>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Boundary {
    pub walls: Vec<Wall>,
    /// The names that each wall answers to, the usual one first.
    pub labels: Vec<Vec<String>>,
    /// The distinct shifts between glued sides.
    pub periods: Vec<Point>,
    /// The vertices that must stay although no wall ends there.
    pub pins: Vec<u64>,
    /// How many [compartments](super::Cell::compartment) there are.
    pub compartments: usize,
    pub has_twins: bool,
    /// Things that the user should know, such as why a side is held.
    pub warnings: Vec<String>,
}

/// The point of a wall nearest to some other point.
#[derive(Clone, Copy)]
pub struct Foot {
    pub point: Point,
    pub tangent: Point,
    /// Positive where the wall bends towards the domain.
    pub curvature: f64,
    /// How far past an end of the wall `point` lies, along the end's tangent: negative before
    /// the start, zero on the wall.
    pub overshoot: f64,
    /// How many segments ahead of the face's own it lies.
    pub ahead: i32,
}

impl Foot {
    pub fn normal(&self) -> Point {
        [self.tangent[1], -self.tangent[0]]
    }

    /// Without the overshoot.
    pub fn on_wall(&self) -> Point {
        plus(self.point, -self.overshoot, self.tangent)
    }
}

impl Segment {
    /// Through equally spaced points.
    pub fn through(points: &[Point]) -> Self {
        // Newton's form keeps a constant coordinate exactly constant.
        let degree = points.len() - 1;
        let mut differences = points.to_vec();
        for order in 1..=degree {
            for k in (order..=degree).rev() {
                let step = minus(differences[k], differences[k - 1]);
                differences[k] = step.map(|x| x * degree as f64 / order as f64);
            }
        }
        let mut coefficients = vec![[0.0; 2]; degree + 1];
        for k in (0..=degree).rev() {
            let node = k as f64 / degree as f64;
            for power in (0..=degree).rev() {
                let lower = if power == 0 { differences[k] } else { coefficients[power - 1] };
                coefficients[power] = plus(lower, -node, coefficients[power]);
            }
        }
        Self(coefficients)
    }

    /// Position, velocity and acceleration.
    pub fn at(&self, t: f64) -> [Point; 3] {
        self.0.iter().rev().fold([[0.0; 2]; 3], |[x, v, a], &coefficient| {
            [plus(coefficient, t, x), plus(x, t, v), plus(v.map(|v| 2.0 * v), t, a)]
        })
    }

    /// Negative while moving on along the segment brings it closer to `x`.
    fn receding(&self, t: f64, x: Point) -> f64 {
        let [position, velocity, _] = self.at(t);
        dot(minus(position, x), velocity)
    }

    /// The parameter of the point nearest to `x`.
    fn nearest(&self, x: Point) -> f64 {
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

impl Wall {
    /// Where the wall's start and end are drawn, unless it is endless.
    pub fn ends(&self) -> Option<[Point; 2]> {
        let last = self.segments.len().checked_sub(1)?;
        let end = self.motions[last].inverse().apply(self.segments[last].at(1.0)[0]);
        self.period.is_none().then_some([self.segments[0].0[0], end])
    }

    /// A point of the wall that is not on the zero set of `curve`. Vertices must nearly be, while
    /// a face may cut across a bend.
    fn departure_from(&self, curve: &Formula) -> Option<Point> {
        let span = |segment: &Segment| length(segment.at(0.5)[1]);
        let whole: f64 = self.segments.iter().map(span).sum();
        self.segments.iter().find_map(|segment| {
            let [start, middle, end] = [0.0, 0.5, 1.0].map(|t| segment.at(t)[0]);
            // At a vertex the gradient may vanish, as at a cusp.
            let gap = |x| {
                let (value, gradient) = curve.at(x);
                value.abs() / length(gradient).max(length(curve.at(middle).1))
            };
            let cuts_across = gap(middle) <= 0.5 * span(segment);
            let stray =
                [start, end].into_iter().find(|&x| gap(x) > 0.02 * span(segment) + 2e-4 * whole);
            stray.or((!cuts_across).then_some(middle))
        })
    }

    /// Walks from `ahead` of `segment` for as long as that leads closer to `x`. Being local, the
    /// search never jumps across a thin body.
    fn foot(&self, segment: usize, mut ahead: i32, x: Point) -> Foot {
        let count = self.segments.len() as i32;
        let index = |ahead: i32| (segment as i32 + ahead).rem_euclid(count) as usize;
        let unrolling = |ahead: i32| {
            let (laps, period) =
                ((segment as i32 + ahead).div_euclid(count), self.period.unwrap_or_default());
            let back = if laps > 0 { period.inverse() } else { period };
            (0..laps.abs()).fold(self.motions[segment], |motion, _| back.after(&motion))
        };
        let receding =
            |ahead, t| self.segments[index(ahead)].receding(t, unrolling(ahead).apply(x));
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
        let [position, velocity, acceleration] = piece.at(t);
        let bend = cross(unit(velocity), acceleration) / dot(velocity, velocity);
        let (position, tangent) = (back.apply(position), back.turn(unit(velocity)));
        let at_end = is_last(ahead) && t == exit;
        let overshoot = if at_end { dot(minus(x, position), tangent) } else { 0.0 };
        let (point, curvature) =
            (plus(position, overshoot, tangent), if at_end { 0.0 } else { bend });
        let foot = Foot { point, tangent, curvature, overshoot, ahead };
        match &self.exact {
            Some(curve) if overshoot == 0.0 => onto_curve(curve, foot, x),
            _ => foot,
        }
    }
}

/// Moves a foot to the zero set of `curve`, whatever that formula's sign and scale.
fn onto_curve(curve: &Formula, mut foot: Foot, x: Point) -> Foot {
    for _ in 0..5 {
        let (value, gradient) = curve.at(foot.point);
        let along = unit([-gradient[1], gradient[0]]);
        if !(value + along[0] + along[1]).is_finite() {
            break;
        }
        foot.point = plus(foot.point, -value / dot(gradient, gradient), gradient);
        foot.tangent = along.map(|t| t * dot(along, foot.tangent).signum());
        let outside = dot(minus(x, foot.point), foot.normal());
        let slide =
            dot(minus(x, foot.point), foot.tangent) / (1.0 + foot.curvature * outside).max(0.5);
        foot.point = plus(foot.point, slide, foot.tangent);
    }
    foot
}

impl Boundary {
    pub fn wall(&self, side: Side) -> &Wall {
        &self.walls[side.wall as usize]
    }

    /// The point nearest to `x` on the wall of a face that was near `x`.
    pub fn foot(&self, side: Side, x: Point) -> Foot {
        self.foot_from(side, 0, x)
    }

    /// How far `x` is outside that wall, and the outward normal there.
    pub fn height<const D: usize>(&self, side: Side, x: Point<D>) -> (f64, Point<D>) {
        let foot = self.foot(side, resize(x));
        (dot(minus(resize(x), foot.point), foot.normal()), resize(foot.normal()))
    }

    /// The same for a point that was last seen some segments `ahead` of that face.
    pub fn foot_from(&self, side: Side, ahead: i32, x: Point) -> Foot {
        self.wall(side).foot(side.segment as usize, ahead, x)
    }

    /// The same for a point that should be `within` some distance of the wall, but may have slid
    /// around a bend where no walk leads.
    pub fn find_foot(&self, side: Side, ahead: i32, x: Point, within: f64) -> Foot {
        let (wall, near) = (self.wall(side), self.foot_from(side, ahead, x));
        let gap = |foot: &Foot| distance(foot.on_wall(), x);
        if gap(&near) <= within {
            return near;
        }
        let (own, count) = (side.segment as i32, wall.segments.len() as i32);
        let starts = if wall.period.is_some() { -count..count } else { -own..count - own };
        let closer = |best: Foot, start| {
            let foot = self.foot_from(side, start, x);
            if gap(&foot) < 0.5 * gap(&best) { foot } else { best }
        };
        starts.fold(near, closer)
    }

    /// Whether any periodic sides are rotated copies of each other.
    pub fn has_rotations(&self) -> bool {
        self.walls.iter().any(|wall| !wall.turn.is_shift())
    }

    /// Whether the node at `x`, on a face of this `length`, must stay: a corner, or a fixed wall.
    pub fn holds(&self, side: Side, x: Point, length: f64) -> bool {
        let wall = self.wall(side);
        let is_here = |end: &Point| distance(*end, x) < 1e-3 * length;
        wall.rule == Rule::Fixed || wall.ends().is_some_and(|ends| ends.iter().any(is_here))
    }

    /// Whether every wall is one straight line.
    pub fn is_flat(&self) -> bool {
        self.walls.iter().filter(|wall| wall.rule != Rule::Seam).all(|wall| {
            let first = unit(wall.segments[0].at(0.0)[1]);
            let along = |segment: &Segment, t| cross(first, unit(segment.at(t)[1])).abs() < 1e-8;
            wall.segments.iter().all(|segment| along(segment, 0.0) && along(segment, 0.7))
        })
    }

    /// The labels that answer to `name`.
    pub fn find(labels: &[Vec<String>], name: &str) -> Result<Vec<u32>> {
        let answers = |&label: &u32| labels[label as usize].iter().any(|known| known == name);
        let found: Vec<u32> = (0..labels.len() as u32).filter(answers).collect();
        if found.is_empty() {
            let mut known: Vec<&str> = labels.iter().flatten().map(String::as_str).collect();
            known.sort_unstable();
            known.dedup();
            refuse!("the mesh has no boundary \"{name}\"; {}", suggestion(name, known));
        }
        Ok(found)
    }

    /// Makes the walls called `name` follow the zero set of `curve`, which must lie along them.
    pub fn follow(&mut self, name: &str, curve: &Formula) -> Result<()> {
        let labels = Self::find(&self.labels, name)?;
        for wall in self.walls.iter_mut().filter(|wall| labels.contains(&wall.label)) {
            if let Some(stray) = wall.departure_from(curve) {
                refuse!(
                    "the curve of \"{name}\" is {} at {} on that boundary; it must be zero \
                     along the boundary, with a gradient that is not",
                    number(curve.at(stray).0),
                    place(stray)
                );
            }
            wall.exact = Some(curve.clone());
        }
        Ok(())
    }
}
