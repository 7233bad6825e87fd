//! Cuts chains of edges into walls at their corners, and gives each wall a smooth curve.

use super::curve::{Curve, Segment};
use super::gluing::Gluing;
use super::wall::Geometry;
use super::{Boundary, Facet, Motion, Rule, Side, Wall};
use crate::element::Point;
use crate::element::point::{angle, length, minus, plus, vector_product};
use rustc_hash::FxHashMap;
use std::f64::consts::PI;

/// A face of a plane mesh, or an edge of a solid one.
pub struct Edge {
    pub id: u64,
    pub vertices: [u64; 2],
    /// Equally spaced in its parameter.
    pub points: Vec<Point<3>>,
    pub label: u32,
    pub rule: Rule,
    /// Take the displacements that its two ends share across a seam into their own.
    rotations: [Motion; 2],
}

impl Edge {
    /// From one corner of a facet to the next.
    pub fn new(facet: &Facet, edge: usize, gluing: &Gluing) -> Self {
        let (map, vertices) = (&facet.map, facet.ends(edge).map(|corner| facet.vertices[corner]));
        Self {
            id: facet.edges.get(edge).map_or(facet.id, |edge| edge.0),
            vertices,
            points: map.shape.edge_nodes(map.degree, edge).map(|node| map.points[node]).collect(),
            label: facet.label,
            rule: facet.rule,
            rotations: vertices.map(|vertex| gluing.rotation(0, vertex)),
        }
    }

    pub fn chord(&self) -> Point<3> {
        minus(self.points[self.points.len() - 1], self.points[0])
    }

    fn reverse(&mut self) {
        self.vertices.reverse();
        self.points.reverse();
        self.rotations.reverse();
    }

    /// Takes the `next` edge, which may lie across a seam, to where this one ends.
    fn jump_from(&self, next: &Self) -> Motion {
        let rotation = self.rotations[1].after(&next.rotations[0].inverse());
        rotation.taking(next.points[0], self.points[self.points.len() - 1])
    }
}

/// A smaller turn is noise, or the mismatch between two polynomial pieces of one curve.
pub const LEAST_CORNER: f64 = 0.02;

/// Samples of a smooth curve turn alike, so a turn that stands out from the two on each side of it
/// is a corner.
pub fn stands_out(turn: f64, mut nearby: [f64; 4], is_linear: bool) -> bool {
    nearby.sort_by(f64::total_cmp);
    turn > 3.0 * if is_linear { nearby[2] } else { nearby[2].min(LEAST_CORNER) } + LEAST_CORNER
}

/// Directs edges into runs between junctions: the vertices, by their `key`, that have other than two
/// edges, or at which a run must stop. Returns each run, and whether it is a loop.
pub fn runs(
    edges: &mut [Edge],
    key: impl Fn(u64) -> u64,
    stops: impl Fn(u64) -> bool,
) -> Vec<(Vec<usize>, bool)> {
    let mut meeting = FxHashMap::<u64, Vec<usize>>::default();
    let ends =
        edges.iter().enumerate().flat_map(|(k, edge)| edge.vertices.map(|end| (k, key(end))));
    let mut starts: Vec<(usize, u64)> = ends.collect();
    starts.iter().for_each(|&(edge, vertex)| meeting.entry(vertex).or_default().push(edge));
    let is_junction = |vertex: u64| meeting[&vertex].len() != 2 || stops(vertex);
    // What is left after the runs from junctions are loops.
    starts.sort_by_key(|&(_, vertex)| !is_junction(vertex));

    let (mut used, mut runs) = (vec![false; edges.len()], Vec::new());
    for (first, start) in starts {
        let (mut run, mut vertex, mut next) = (Vec::new(), start, Some(first));
        while let Some(index) = next.filter(|&index| !used[index]) {
            if key(edges[index].vertices[0]) != vertex {
                edges[index].reverse();
            }
            (used[index], vertex) = (true, key(edges[index].vertices[1]));
            run.push(index);
            let onward = meeting[&vertex].iter().copied().find(|&other| other != index);
            next = onward.filter(|_| !is_junction(vertex));
        }
        runs.extend((!run.is_empty()).then(|| (run, !is_junction(start))));
    }
    runs
}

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
        // Turn `k` is at the start of edge `k`. In the plane, it is positive to the left.
        let turn_at = |k: usize| {
            let arriving = segments[before(k)].at(1.0)[1];
            let leaving = edges[before(k)].jump_from(edges[k]).rotate(segments[k].at(0.0)[1]);
            let turn = angle(arriving, leaving).copysign(vector_product(arriving, leaving)[2]);
            if closed || k > 0 { turn } else { f64::INFINITY }
        };
        let turns: Vec<f64> = (0..count).map(turn_at).collect();
        let gentle = |k: usize| Some(turns[k % count].abs()).filter(|&turn| turn <= corner_angle);
        let is_corner = |&k: &usize| {
            let nearby = [2 * count - 2, count - 1, 1, 2].map(|d| gentle(k + d).unwrap_or(0.0));
            let (edge, previous) = (edges[k], edges[before(k)]);
            (edge.label, edge.rule) != (previous.label, previous.rule)
                || gentle(k).is_none_or(|turn| stands_out(turn, nearby, edge.points.len() == 2))
        };
        let mut starts: Vec<usize> = (0..count).filter(is_corner).collect();
        self.corners.extend(
            starts.iter().flat_map(|&k| [edges[before(k)].vertices[1], edges[k].vertices[0]]),
        );
        let endless = starts.is_empty();
        if endless {
            starts.push(0);
        }

        let mut sides = vec![Side { wall: 0, segment: 0 }; count];
        for (index, &start) in starts.iter().enumerate() {
            let end = starts.get(index + 1).copied().unwrap_or(starts[0] + count);
            let members: Vec<usize> = (start..end).map(|k| k % count).collect();
            let mut segments: Vec<Segment> = members.iter().map(|&k| segments[k].clone()).collect();
            // A wall that runs through a seam continues in the next period.
            let (mut motion, mut motions) = (Motion::default(), Vec::new());
            for (segment, &k) in segments.iter_mut().zip(&members) {
                segment.0.iter_mut().for_each(|term| *term = motion.rotate(*term));
                segment.0[0] = plus(segment.0[0], 1.0, motion.shift);
                motions.push(motion);
                motion = motion.after(&edges[k].jump_from(edges[(k + 1) % count]));
            }
            let period = endless.then_some(motion);
            if edges[start].points.len() == 2 && edges[start].rule == Rule::Slide {
                round_off(&mut segments, period);
            }
            for (segment, &k) in members.iter().enumerate() {
                sides[k] = Side { wall: self.walls.len() as u32, segment: segment as u32 };
            }
            self.walls.push(Wall {
                label: edges[start].label,
                rule: edges[start].rule,
                geometry: Geometry::Curve(Curve { segments, motions, period }),
                corner_angle: if endless { 0.0 } else { PI - turns[start].min(PI) },
                ..Wall::default()
            });
        }
        sides
    }
}

/// Replaces straight segments by cubics with a continuous tangent. Circles come back almost
/// exactly, straight runs stay straight, and a curve in a plane stays in it.
fn round_off(segments: &mut [Segment], period: Option<Motion>) {
    let count = segments.len() as isize;
    let chords: Vec<Point<3>> = segments.iter().map(|segment| segment.0[1]).collect();
    let chord = |k: isize| {
        let (laps, period) = (k.div_euclid(count), period.unwrap_or_default());
        let onward = if laps > 0 { period } else { period.inverse() };
        (0..laps.abs()).fold(chords[k.rem_euclid(count) as usize], |chord, _| onward.rotate(chord))
    };
    let is_end = |vertex: isize| period.is_none() && (vertex <= 0 || vertex >= count);
    let curvature = |vertex: isize| {
        let (a, b) = (chord(vertex - 1), chord(vertex));
        angle(a, b) / (length(a) + length(b))
    };
    // The turn at a vertex, as a vector along its axis, is shared between its two segments by how
    // much each can bend.
    let shares = |vertex: isize| {
        let bend = |neighbour: isize| {
            let limit = if is_end(neighbour) { f64::INFINITY } else { 3.0 * curvature(neighbour) };
            limit.min(curvature(vertex)).max(1e-12 * curvature(vertex))
        };
        let (a, b) = (chord(vertex - 1), chord(vertex));
        let weights = [length(a) * bend(vertex - 1), length(b) * bend(vertex + 1)];
        let (axis, total) = (vector_product(a, b), weights[0] + weights[1]);
        let share = |weight: f64| {
            if total > 0.0 { angle(a, b) * weight / total / length(axis) } else { 0.0 }
        };
        weights.map(|weight| axis.map(|x| x * share(weight)))
    };
    for (k, segment) in (0..count).zip(segments) {
        let leaving = (!is_end(k)).then(|| shares(k)[1]);
        let arriving = (!is_end(k + 1)).then(|| shares(k + 1)[0]);
        let (Some(leaving), Some(arriving)) = (leaving.or(arriving), arriving.or(leaving)) else {
            continue;
        };
        if length(leaving) + length(arriving) < 1e-9 {
            continue;
        }
        let tangent = |(sign, turn): (f64, Point<3>)| {
            let (sin, cos) = length(turn).sin_cos();
            let sideways = sign * sin / length(turn).max(f64::MIN_POSITIVE);
            plus(chord(k).map(|x| x * cos), sideways, vector_product(turn, chord(k)))
        };
        *segment =
            Segment::arc(segment.0[0], chord(k), [(-1.0, leaving), (1.0, arriving)].map(tangent));
    }
}
