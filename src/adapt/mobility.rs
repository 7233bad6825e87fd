//! Slows the transport near the parts of a boundary that a gradient map cannot respect.
//!
//! A gradient map flows around a re-entrant corner, tears away from a small hole, and cannot
//! stand still along a wall. With the displacement m ∇φ instead, and m falling to zero as the
//! square of the distance to a corner, or as the distance to a fixed wall, the displacement is
//! Lipschitz there and vanishes. The equation, and so equidistribution, is unchanged.

use crate::element::Point;
use crate::element::plane::{cross, distance, dot, length, minus, plus};

use crate::mesh::{Boundary, Rule, Side};
use rstar::RTree;
use rstar::primitives::{GeomWithData, Line};
use std::f64::consts::FRAC_PI_2;

/// How far an obstacle's influence reaches, for a domain of size 1.
const REACH: f64 = 0.2;

/// Up to this angle a corner is held well enough by a gradient map.
const WIDEST_PLAIN_CORNER: f64 = 1.1 * FRAC_PI_2;

/// For a domain of size 1. Nodes slide along gentler bends unaided.
const TIGHTEST_PLAIN_BEND: f64 = 0.25;

pub struct Mobility<'a> {
    boundary: &'a Boundary,
    obstacles: Vec<Obstacle>,
    fixed: RTree<GeomWithData<Line<Point>, Side>>,
    reach: f64,
}

/// A corner, or the circle that fits a wall which bends away from the domain.
#[derive(Clone, Copy)]
struct Obstacle {
    centre: Point,
    radius: f64,

    reach: f64,
}

impl<'a> Mobility<'a> {
    /// Nothing if plain optimal transport will do. `size` is the square root of the area.
    pub fn new(boundary: &'a Boundary, size: f64) -> Option<Self> {
        let reach = REACH * size;
        let (mut found, mut fixed) = (Vec::new(), Vec::new());
        for (wall, index) in boundary.walls.iter().zip(0..) {
            if wall.ends().is_some() && wall.start_angle > WIDEST_PLAIN_CORNER {
                let centre = wall.segments[0].at(0.0)[0];
                let severity = (wall.start_angle / FRAC_PI_2 - 1.0).min(1.0);

                found.push(Obstacle { centre, radius: 0.0, reach: severity * reach });
            }
            for (piece, segment) in wall.segments.iter().zip(0..) {
                let shift = wall.shifts[segment as usize];
                let [x, velocity, acceleration] = piece.at(0.5);
                let radius = -length(velocity).powi(3) / cross(velocity, acceleration);
                if wall.rule == Rule::Fixed {
                    let [from, to] = [0.0, 1.0].map(|t| minus(piece.at(t)[0], shift));
                    fixed.push(GeomWithData::new(
                        Line::new(from, to),
                        Side { wall: index, segment },
                    ));
                } else if radius > 0.0 && radius < TIGHTEST_PLAIN_BEND * size {
                    let centre = plus(
                        minus(x, shift),
                        radius / length(velocity),
                        [velocity[1], -velocity[0]],
                    );
                    found.push(Obstacle { centre, radius, reach });
                }
            }
        }
        let mut obstacles = thinned(found);
        for &period in &boundary.periods {
            let image =
                |o: &Obstacle, sign| Obstacle { centre: plus(o.centre, sign, period), ..*o };
            obstacles = obstacles
                .iter()
                .flat_map(|o| [-1.0, 0.0, 1.0].map(|sign| image(o, sign)))
                .collect();
        }
        let needed = !(obstacles.is_empty() && fixed.is_empty()) && reach > 0.0;
        needed.then(|| Self { boundary, obstacles, fixed: RTree::bulk_load(fixed), reach })
    }

    pub fn at(&self, x: Point) -> f64 {
        let mut resistance = 1.0;
        for Obstacle { centre, radius, reach } in &self.obstacles {
            let offset = minus(x, *centre);
            // The circle that fits a thin body sticks out on its other side.
            let nearness = reach * reach / dot(offset, offset).max(radius * radius);
            // A steeper fall than the square also takes the strain off a corner's own cells.
            resistance += if *radius == 0.0 { nearness * nearness.sqrt().sqrt() } else { nearness };
        }
        if let Some(nearest) = self.fixed.nearest_neighbor(x) {
            let gap = distance(x, self.boundary.foot(nearest.data, x).on_wall());
            resistance += self.reach / gap.max(1e-9 * self.reach);
        }
        1.0 / resistance
    }
}

/// Keeps every corner, and of circles that nearly coincide only the smallest. Those of almost the
/// same radius are averaged, so that round-off does not choose between them.
fn thinned(mut found: Vec<Obstacle>) -> Vec<Obstacle> {
    found.sort_by(|a, b| a.radius.total_cmp(&b.radius));
    let mut kept: Vec<(Obstacle, f64)> = Vec::new();
    for new in found {
        match kept.iter_mut().find(|(old, _)| distance(old.centre, new.centre) < 1.5 * new.radius) {
            None => kept.push((new, 1.0)),
            Some((old, count)) if new.radius < 1.07 * old.radius => {
                *count += 1.0;
                old.centre = plus(old.centre, 1.0 / *count, minus(new.centre, old.centre));
            }
            Some(_) => {}
        }
    }
    kept.into_iter().map(|(obstacle, _)| obstacle).collect()
}
