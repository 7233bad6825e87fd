//! Cuts a chain of faces into walls at its corners, and gives each wall a smooth curve.

use super::wall::{Rule, Segment};
use super::{Boundary, Facet, Motion, Side, Wall};
use crate::element::point::{length, minus, plus, resize, rotate, turn};
use crate::element::{Point, Shape};

/// A boundary face, with the domain on its left.
pub struct Edge {
    /// Equally spaced in the face's parameter.
    pub points: Vec<Point>,
    pub label: u32,
    pub rule: Rule,
    /// Turn the displacements that its two ends share across a seam into their own.
    pub turns: [Motion; 2],
}

impl Edge {
    pub fn new(points: Vec<Point>, label: u32, rule: Rule) -> Self {
        Self { points, label, rule, turns: Default::default() }
    }

    /// Takes the `next` edge, which may lie across a seam, to where this one ends.
    fn jump_from(&self, next: &Self) -> Motion {
        let rotation = self.turns[1].after(&next.turns[0].inverse()).rotation;
        Motion::taking(next.points[0], self.points[self.points.len() - 1], rotation)
    }
}

/// A boundary face, directed so that the domain is on its left.
pub struct OuterFace {
    pub id: u64,
    /// Its direction here is against the face's own.
    pub reversed: bool,
    pub vertices: [u64; 2],
    pub edge: Edge,
}

impl From<Facet> for OuterFace {
    fn from(Facet { id, orientation, vertices, degree, points, label, .. }: Facet) -> Self {
        let points = Shape::Line.edge_nodes(degree, 0).map(|node| resize(points[node])).collect();
        let edge = Edge::new(points, label, Rule::Slide);
        Self { id, reversed: orientation == 1, vertices: [vertices[0], vertices[1]], edge }
    }
}

impl OuterFace {
    pub fn ends(&self) -> [Point; 2] {
        [self.edge.points[0], self.edge.points[self.edge.points.len() - 1]]
    }
}

/// A smaller turn is noise, or the mismatch between two polynomial pieces of one curve.
const LEAST_CORNER: f64 = 0.02;

impl Boundary {
    /// Adds the walls of a chain of edges, and returns where each edge ended up. Consecutive edges
    /// meet, or meet across a seam.
    pub(super) fn add_chain(
        &mut self,
        edges: &[&Edge],
        closed: bool,
        corner_angle: f64,
    ) -> Vec<Side> {
        let count = edges.len();
        let before = |k: usize| (k + count - 1) % count;
        let segments: Vec<_> = edges.iter().map(|edge| Segment::through(&edge.points)).collect();
        // Turn `k` is at the start of edge `k`.
        let turn_at = |k: usize| {
            let leaving = edges[before(k)].jump_from(edges[k]).turn(segments[k].at(0.0)[1]);
            if closed || k > 0 {
                turn(segments[before(k)].at(1.0)[1], leaving)
            } else {
                f64::INFINITY
            }
        };
        let turns: Vec<f64> = (0..count).map(turn_at).collect();
        let gentle = |k: usize| Some(turns[k % count].abs()).filter(|&turn| turn <= corner_angle);
        let is_corner = |&k: &usize| {
            // Samples of a smooth curve turn alike, so a turn that stands out is a corner too.
            let mut nearby = [2 * count - 2, count - 1, 1, 2].map(|d| gentle(k + d).unwrap_or(0.0));
            nearby.sort_by(f64::total_cmp);
            let usual =
                if edges[k].points.len() == 2 { nearby[2] } else { nearby[2].min(LEAST_CORNER) };
            let (edge, previous) = (edges[k], edges[before(k)]);
            (edge.label, edge.rule) != (previous.label, previous.rule)
                || gentle(k).is_none_or(|turn| turn > 3.0 * usual + LEAST_CORNER)
        };
        let mut starts: Vec<usize> = (0..count).filter(is_corner).collect();
        let endless = starts.is_empty();
        if endless {
            starts.push(0);
        }

        let mut sides = vec![Side { wall: 0, segment: 0 }; count];
        for (index, &start) in starts.iter().enumerate() {
            let end = starts.get(index + 1).copied().unwrap_or(starts[0] + count);
            let members: Vec<usize> = (start..end).map(|k| k % count).collect();
            let mut curve: Vec<Segment> = members.iter().map(|&k| segments[k].clone()).collect();
            // A wall that runs through a seam continues in the next period.
            let (mut motion, mut motions) = (Motion::default(), Vec::new());
            for (segment, &k) in curve.iter_mut().zip(&members) {
                segment.0.iter_mut().for_each(|term| *term = motion.turn(*term));
                segment.0[0] = plus(segment.0[0], 1.0, motion.shift);
                motions.push(motion);
                motion = motion.after(&edges[k].jump_from(edges[(k + 1) % count]));
            }
            if edges[start].points.len() == 2 && edges[start].rule == Rule::Slide {
                round_off(&mut curve, endless);
            }
            for (segment, &k) in members.iter().enumerate() {
                sides[k] = Side { wall: self.walls.len() as u32, segment: segment as u32 };
            }
            self.walls.push(Wall {
                label: edges[start].label,
                rule: edges[start].rule,
                motions,
                segments: curve,
                period: endless.then_some(motion),
                start_angle: std::f64::consts::PI - turns[start].min(std::f64::consts::PI),
                ..Wall::default()
            });
        }
        sides
    }

    /// The side of a face on a seam, whose wall has a name but needs no curve.
    pub(super) fn add_seam(&mut self, label: u32, turn: Motion) -> Side {
        let is_same = |wall: &Wall| (wall.label, wall.rule, wall.turn) == (label, Rule::Seam, turn);
        let wall = self.walls.iter().position(is_same).unwrap_or_else(|| {
            self.walls.push(Wall { label, rule: Rule::Seam, turn, ..Wall::default() });
            self.walls.len() - 1
        });
        Side { wall: wall as u32, segment: 0 }
    }
}

/// Replaces straight segments by cubics with a continuous tangent. Circles come back almost
/// exactly, and straight runs stay straight.
fn round_off(segments: &mut [Segment], endless: bool) {
    let count = segments.len() as isize;
    let chords: Vec<Point> = segments.iter().map(|segment| segment.0[1]).collect();
    let chord = |k: isize| chords[k.rem_euclid(count) as usize];
    let is_end = |vertex: isize| !endless && (vertex <= 0 || vertex >= count);
    let curvature = |vertex: isize| {
        let (a, b) = (chord(vertex - 1), chord(vertex));
        turn(a, b).abs() / (length(a) + length(b))
    };
    // The turn at a vertex is shared between its two segments by how much each can bend.
    let shares = |vertex: isize| {
        let bend = |neighbour: isize| {
            let limit = if is_end(neighbour) { f64::INFINITY } else { 3.0 * curvature(neighbour) };
            limit.min(curvature(vertex)).max(1e-12 * curvature(vertex))
        };
        let (a, b) = (chord(vertex - 1), chord(vertex));
        let weights = [length(a) * bend(vertex - 1), length(b) * bend(vertex + 1)];
        let total = (weights[0] + weights[1]).max(f64::MIN_POSITIVE);
        weights.map(|weight| turn(a, b) * weight / total)
    };
    for (k, segment) in (0..count).zip(segments) {
        let leaving = (!is_end(k)).then(|| shares(k)[1]);
        let arriving = (!is_end(k + 1)).then(|| shares(k + 1)[0]);
        let (Some(leaving), Some(arriving)) = (leaving.or(arriving), arriving.or(leaving)) else {
            continue;
        };
        if leaving.abs() + arriving.abs() < 1e-9 {
            continue;
        }
        let speed = 1.0 / ((leaving + arriving) / 4.0).cos().powi(2);
        let [from, to] =
            [-leaving, arriving].map(|angle| rotate(chord(k), angle).map(|x| x * speed));
        let cubic = plus(plus(from, 1.0, to), -2.0, chord(k));
        segment.0 = vec![segment.0[0], from, minus(minus(chord(k), from), cubic), cubic];
    }
}
