//! Equiangle skew: how far the angles of a polygon, or of a solid's faces, are from regular ones.

use crate::element::columns::{determinant, dot};
use crate::element::{LANES, Lanes, Shape, vectorized};
use std::f64::consts::PI;

/// Keeps the skew of a valid corner below 1, however thin its cell.
const ALMOST_ONE: f64 = 1.0 - f64::EPSILON;

/// An angle of a plane cell, or of a solid cell's face.
pub struct CornerAngle {
    pub corner: usize,
    /// The corners at the far ends of its two edges.
    pub ends: [usize; 2],
    /// How many angles its polygon has.
    sides: usize,
}

impl CornerAngle {
    pub fn ideal(&self) -> f64 {
        ideal(self.sides)
    }
}

fn ideal(sides: usize) -> f64 {
    PI - 2.0 * PI / sides as f64
}

/// The first end is the next corner of the polygon, and the second the one before.
pub fn corner_angles(shape: Shape) -> impl Iterator<Item = CornerAngle> {
    shape.parts(2).flat_map(|polygon| {
        let sides = polygon.shape.corner_count();
        (0..sides).map(move |k| CornerAngle {
            corner: polygon.corner(k),
            ends: [k + 1, k + sides - 1].map(|end| polygon.corner(end % sides)),
            sides,
        })
    })
}

/// Measures cells of one shape and degree.
pub struct Skew<const D: usize> {
    /// For each edge from each of its ends: the (node, weight) pairs of its tangent there.
    rays: Vec<Vec<(usize, f64)>>,
    /// The two rays of each angle, and the sides of its polygon.
    angles: Vec<([usize; 2], usize)>,
    /// The rays of each corner that has `D`, in right-handed order.
    frames: Vec<[usize; D]>,
    directions: Vec<[Lanes; D]>,
}

impl<const D: usize> Skew<D> {
    /// At degree 1 it serves the straight cell through the corners of any other.
    pub fn new(shape: Shape, degree: usize) -> Self {
        let (mut ends, mut rays) = (Vec::new(), Vec::new());
        for edge in 0..shape.parts(1).len() {
            let mut nodes: Vec<usize> = shape.edge_nodes(degree, edge).collect();
            for _ in 0..2 {
                ends.push([nodes[0], nodes[degree]]);
                rays.push(nodes.iter().copied().zip(forward_difference(degree)).collect());
                nodes.reverse();
            }
        }
        let from = |corner: usize| (0..ends.len()).filter(|&ray| ends[ray][0] == corner).collect();
        let ray = |pair: [usize; 2]| ends.iter().position(|&it| it == pair).expect("an edge");
        let angle = |it: CornerAngle| (it.ends.map(|end| ray([it.corner, end])), it.sides);
        let frame = |corner: usize| {
            let own: Vec<usize> = from(corner);
            let mut frame: [usize; D] = own.try_into().ok()?;
            let step = |ray: usize| {
                let [from, to] = ends[ray].map(|end| shape.corner::<D>(end));
                std::array::from_fn(|d| Lanes::splat(to[d] - from[d]))
            };
            if determinant(&frame.map(step))[0] < 0.0 {
                frame.swap(0, 1);
            }
            Some(frame)
        };
        Self {
            angles: corner_angles(shape).map(angle).collect(),
            frames: (0..shape.corner_count()).filter_map(frame).collect(),
            directions: vec![[Lanes::ZERO; D]; rays.len()],
            rays,
        }
    }

    /// 0 at best, and 1 for a flat or a reversed corner.
    pub fn of(&mut self, nodes: &[[Lanes; D]]) -> [f64; LANES] {
        let (cosines, least_turn) = vectorized!({
            for (direction, terms) in self.directions.iter_mut().zip(&self.rays) {
                let mut tangent = [Lanes::ZERO; D];
                for &(node, weight) in &terms[1..] {
                    for d in 0..D {
                        tangent[d] += (nodes[node][d] - nodes[terms[0].0][d]) * weight;
                    }
                }
                let scale = Lanes::splat(1.0) / dot(&tangent, &tangent).sqrt();
                for d in 0..D {
                    direction[d] = tangent[d] * scale;
                }
            }
            // Of the narrowest and the widest angle, in triangles and in quadrilaterals.
            let mut cosines = [[0.5, 0.5], [0.0, 0.0]].map(|pair| pair.map(Lanes::splat));
            for &([u, v], sides) in &self.angles {
                let cosine = dot(&self.directions[u], &self.directions[v]);
                let [narrowest, widest] = &mut cosines[sides - 3];
                (*narrowest, *widest) = (narrowest.max(cosine), widest.min(cosine));
            }
            let mut least_turn = Lanes::splat(1.0);
            for frame in &self.frames {
                let mut columns = [[Lanes::ZERO; D]; D];
                for d in 0..D {
                    columns[d] = self.directions[frame[d]];
                }
                least_turn = determinant(&columns).max(Lanes::ZERO).min(least_turn);
            }
            (cosines, least_turn)
        });
        let has = [3, 4].map(|sides| self.angles.iter().any(|angle| angle.1 == sides));
        std::array::from_fn(|lane| {
            let of_polygons = |k: usize| {
                let [narrowest, widest] =
                    cosines[k].map(|cosine| cosine[lane].clamp(-ALMOST_ONE, ALMOST_ONE).acos());
                let ideal = ideal(k + 3);
                (1.0 - narrowest / ideal).max((widest - ideal) / (PI - ideal))
            };
            match least_turn[lane] > 0.0 {
                true => (0..2).filter(|&k| has[k]).map(of_polygons).fold(0.0, f64::max),
                false => 1.0,
            }
        })
    }
}

/// The weights of equally spaced values in the slope at the first, but for the first's own.
fn forward_difference(degree: usize) -> impl Iterator<Item = f64> {
    (0..=degree).map(move |k| {
        let binomial: f64 = (0..k).map(|j| -((degree - j) as f64) / (j + 1) as f64).product();
        -binomial / k.max(1) as f64
    })
}
