//! A smooth patch of polynomial triangles and quadrilaterals, and the search for its nearest point.

use super::Motion;
use super::foot::{Foot, Tangents};
use crate::element::point::{distance, dot, length, minus, plus, unit, vector_product};
use crate::element::{Lagrange, MAX_DEGREE, Point, Shape};
use serde::{Deserialize, Serialize};
use std::sync::OnceLock;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Surface {
    /// A plane keeps only a few.
    pub pieces: Vec<Piece>,
    /// Its normal, if it is a plane.
    pub plane: Option<Point<3>>,
    /// Each takes a point that has crossed a seam to the pieces at the seam's partner.
    pub jumps: Vec<Motion>,
}

/// A polynomial line, triangle or quadrilateral in space.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Polynomial {
    pub shape: Shape,
    pub degree: usize,
    /// In the order of [`Shape::lattice`].
    pub points: Vec<Point<3>>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Piece {
    map: Polynomial,
    /// By edge: the next piece, and the index of the jump to it.
    across: [Option<(u32, Option<u32>)>; 4],
    /// The least and the greatest, positive where it bends towards the domain.
    curvatures: [f64; 2],
}

/// The point of one piece that is nearest to some other point.
struct Nearest {
    point: Point<3>,
    normal: Point<3>,
    /// A bit for each edge that it lies on.
    edges: u8,
}

impl Polynomial {
    /// The position, and the derivatives along the two reference axes.
    pub fn at(&self, at: Point<2>) -> (Point<3>, [Point<3>; 2]) {
        static BASES: [[OnceLock<Lagrange>; MAX_DEGREE]; Shape::COUNT] =
            [const { [const { OnceLock::new() }; MAX_DEGREE] }; Shape::COUNT];
        let basis = &BASES[self.shape as usize][self.degree - 1];
        let (point, jacobian) =
            basis.get_or_init(|| Lagrange::new(self.shape, self.degree)).map(&self.points, at);
        (point, [0, 1].map(|axis| jacobian.map(|row| row[axis])))
    }

    pub fn normal(&self, at: Point<2>) -> Point<3> {
        let [u, v] = self.at(at).1;
        unit(vector_product(u, v))
    }

    pub fn corners(&self) -> &[Point<3>] {
        &self.points[..self.shape.corner_count()]
    }

    /// By the Gauss-Newton method, within the reference shape.
    fn nearest(&self, x: Point<3>) -> Nearest {
        let (mut at, mut last, mut least) = (self.shape.centre(), [0.0; 2], f64::INFINITY);
        for iteration in 0.. {
            let (point, slopes) = self.at(at);
            // Far outside a bend the steps overshoot.
            if distance(point, x) > 1.001 * least && iteration < 30 && distance(at, last) > 1e-3 {
                at = plus(last, 0.5, minus(at, last));
                continue;
            }
            let (next, edges) = self.minimize(at, slopes, minus(x, point));
            let step = minus(next, at);
            if length(step) < 1e-8 || iteration >= 40 {
                let point =
                    if length(step) < 1e-8 { plus(point, 1.0, along(slopes, step)) } else { point };
                return Nearest {
                    point,
                    normal: unit(vector_product(slopes[0], slopes[1])),
                    edges,
                };
            }
            (last, least, at) = (at, distance(point, x), next);
        }
        unreachable!("the iterations are bounded")
    }

    /// The reference point whose step from `at`, along the tangents, comes nearest to `wanted`, and
    /// the edges that it lies on.
    fn minimize(&self, at: Point<2>, slopes: [Point<3>; 2], wanted: Point<3>) -> (Point<2>, u8) {
        let ([u, v], corners) = (slopes, self.shape.corner_count());
        let normal = vector_product(u, v);
        let step = [vector_product(wanted, v), vector_product(u, wanted)];
        let free @ [a, b] = plus(at, 1.0 / dot(normal, normal), step.map(|area| dot(area, normal)));
        if a > 0.0 && b > 0.0 && (if corners == 3 { a + b } else { a.max(b) }) < 1.0 {
            return (free, 0);
        }
        let on_edge = |edge: usize| {
            let [start, end] = [edge, (edge + 1) % corners].map(|k| self.shape.corner::<2>(k));
            let (from, tangent) =
                (along(slopes, minus(start, free)), along(slopes, minus(end, start)));
            let t = (-dot(from, tangent) / dot(tangent, tangent)).clamp(0.0, 1.0);
            let beside = [t == 0.0, t == 1.0].map(u8::from);
            let edges = 1 << edge
                | beside[0] << ((edge + corners - 1) % corners)
                | beside[1] << ((edge + 1) % corners);
            (length(plus(from, t, tangent)), (plus(start, t, minus(end, start)), edges))
        };
        (0..corners).map(on_edge).min_by(|a, b| a.0.total_cmp(&b.0)).expect("it has edges").1
    }
}

/// The image of a reference vector.
pub fn along([u, v]: [Point<3>; 2], [a, b]: Point<2>) -> Point<3> {
    plus(u.map(|x| a * x), b, v)
}

impl Piece {
    pub fn new(map: Polynomial, across: [Option<(u32, Option<u32>)>; 4]) -> Self {
        let normals: Vec<_> =
            (0..map.corners().len()).map(|k| map.normal(map.shape.corner(k))).collect();
        let mut curvatures = [0.0f64; 2];
        for (a, b) in (0..normals.len()).flat_map(|b| (0..b).map(move |a| (a, b))) {
            let chord = minus(map.points[a], map.points[b]);
            let curvature = dot(minus(normals[a], normals[b]), chord) / dot(chord, chord);
            curvatures = [curvatures[0].min(curvature), curvatures[1].max(curvature)];
        }
        Self { map, across, curvatures }
    }
}

impl Surface {
    pub fn outward_curvature(&self) -> f64 {
        self.pieces.iter().fold(0.0, |most, piece| most.max(-piece.curvatures[0]))
    }

    pub fn middles_and_corners(&self) -> impl Iterator<Item = Vec<Point<3>>> {
        self.pieces
            .iter()
            .map(|Piece { map, .. }| [&[map.at(map.shape.centre()).0], map.corners()].concat())
    }

    /// The periods that bring `x` nearest to a piece.
    fn towards(&self, piece: usize, x: Point<3>) -> Motion {
        let gap = |motion: &Motion| distance(motion.apply(x), self.pieces[piece].map.points[0]);
        let mut motion = Motion::default();
        while let Some(nearer) = self
            .jumps
            .iter()
            .map(|jump| jump.after(&motion))
            .find(|next| gap(next) < 0.9 * gap(&motion))
        {
            motion = nearer;
        }
        motion
    }

    /// The hint for a piece with a corner nearest to `x`, as seen from the `own` one.
    pub fn nearest_hint(&self, own: usize, x: Point<3>) -> i32 {
        let images = self.jumps.iter().map(|jump| jump.apply(x)).chain([x]);
        let gaps = images.flat_map(|x| {
            self.pieces.iter().zip(0..).map(move |(piece, k)| (distance(piece.map.points[0], x), k))
        });
        gaps.min_by(|a, b| a.0.total_cmp(&b.0)).map_or(0, |(_, piece)| piece - own as i32)
    }

    /// Walks from the piece `hint` places after the `own` one for as long as that leads closer to
    /// `x`. Being local, the search never jumps across a thin body.
    pub fn foot(&self, own: usize, hint: i32, x: Point<3>) -> Foot {
        if let Some(normal) = self.plane {
            let drop = |x| plus(x, -dot(minus(x, self.pieces[0].map.points[0]), normal), normal);
            // The second time makes a constant coordinate exact.
            let (point, tangents) = (drop(drop(x)), Tangents::Across(normal));
            return Foot { point, extended: point, tangents, curvature: 0.0, hint: 0 };
        }
        let visit = |piece: usize, motion: Motion| {
            let nearest = self.pieces[piece].map.nearest(motion.apply(x));
            (distance(nearest.point, motion.apply(x)), piece, motion, nearest)
        };
        let first = (own as i32 + hint) as usize;
        let mut best = visit(first, self.towards(first, x));
        // Around a vertex, several pieces are equally near before one is nearer.
        let (mut ties, mut seen) = (vec![(best.1, best.2, best.3.edges)], Vec::new());
        while let Some((piece, motion, edges)) = ties.pop().filter(|tie| tie.2 != 0) {
            let Piece { map, across, .. } = &self.pieces[piece];
            let span = distance(map.points[0], map.points[1]);
            seen.push((piece, motion.apply(x)));
            for (next, jump) in (0..4).filter(|k| edges >> k & 1 == 1).filter_map(|k| across[k]) {
                let motion = jump.map_or(motion, |jump| self.jumps[jump as usize].after(&motion));
                let (next, image) = (next as usize, motion.apply(x));
                if seen.iter().any(|old| old.0 == next && distance(old.1, image) < 1e-2 * span) {
                    continue;
                }
                let (found, round_off) = (visit(next, motion), 1e-12 * span + 1e-15 * length(x));
                let tie = (next, motion, found.3.edges);
                if found.0 < best.0 - round_off || (tie.2 == 0 && found.0 < best.0 + round_off) {
                    (best, ties) = (found, vec![tie]);
                    break;
                } else if found.0 < best.0 + round_off {
                    ties.push(tie);
                }
            }
        }
        let (_, piece, motion, nearest) = best;
        let (back, [least, most]) = (motion.inverse(), self.pieces[piece].curvatures);
        let (point, normal) = (back.apply(nearest.point), back.rotate(nearest.normal));
        Foot {
            point,
            extended: plus(x, -dot(minus(x, point), normal), normal),
            tangents: Tangents::Across(normal),
            curvature: if most > -least { most } else { least },
            hint: piece as i32 - own as i32,
        }
    }
}
