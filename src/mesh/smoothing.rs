//! Replaces flat facets by cubic ones through the same vertices, with one tangent plane at each.

use super::curve::Segment;
use super::fans::Fans;
use super::foot::rejection;
use super::sheets::{Sheets, Slot};
use super::surface::Polynomial;
use crate::element::point::{dot, length, minus, plus, unit};
use crate::element::{Point, Shape};
use rustc_hash::FxHashMap;
use std::cell::OnceCell;

pub struct Smoothing<'a> {
    sheets: &'a Sheets<'a>,
    fans: &'a Fans<'a>,
    /// By glued edge: the directions of a ridge at the edge's start and end, on a copy that is not
    /// rotated.
    ridges: FxHashMap<u64, [Point<3>; 2]>,
    corner_angle: f64,
    /// By fan.
    normals: Vec<OnceCell<Option<Point<3>>>>,
}

impl<'a> Smoothing<'a> {
    pub fn new(
        sheets: &'a Sheets,
        fans: &'a Fans,
        ridges: FxHashMap<u64, [Point<3>; 2]>,
        corner_angle: f64,
    ) -> Self {
        Self { sheets, fans, ridges, corner_angle, normals: vec![OnceCell::new(); fans.all.len()] }
    }

    fn ridge_tangents(&self, edge: Slot) -> Option<[Point<3>; 2]> {
        let tangents = self.ridges.get(&self.sheets.edge(edge).0)?;
        Some(tangents.map(|tangent| self.sheets.edge_rotation(edge).rotate(tangent)))
    }

    /// That of a plane that reaches the fan, or else one that fits its neighbours and its ridges.
    fn fan_normal(&self, fan: usize) -> Option<Point<3>> {
        let (sheets, fans) = (self.sheets, self.fans);
        if fans.is_pointed(fan, self.corner_angle) {
            return None;
        }
        fans.plane(fan).or_else(|| {
            let mut tangents = Vec::new();
            for &corner @ (facet, k) in &fans.all[fan].corners {
                let count = sheets.facets[facet].vertices.len();
                for edge in [(facet, k), (facet, (k + count - 1) % count)] {
                    let Some(ends) = self.ridge_tangents(edge) else { continue };
                    let own = unit(ends[usize::from(sheets.ends(edge)[1] == corner)]);
                    let new = rejection(fans.rotation(corner).inverse().rotate(own), &tangents);
                    tangents.extend((length(new) > 0.5 && tangents.len() < 2).then(|| unit(new)));
                }
            }
            Some(unit(rejection(fans.fitted_normal(fan), &tangents)))
        })
    }

    /// The curve of an edge, in the direction that its facets agree on.
    fn curve(&self, edge: Slot, is_flat: bool) -> Segment {
        let (ends, chord) = (self.sheets.ends(edge), self.sheets.chord(edge));
        let tangents = self.ridge_tangents(edge).unwrap_or_else(|| {
            let [from, to] = ends.map(|corner| {
                let fan = Some(self.fans.of(corner)).filter(|_| !is_flat)?;
                let normal = (*self.normals[fan].get_or_init(|| self.fan_normal(fan)))?;
                Some(rejection(chord, &[self.fans.rotation(corner).rotate(normal)]))
            });
            let mirror = |other: Point<3>| plus(other, -2.0, rejection(other, &[unit(chord)]));
            [from.or(to.map(mirror)), to.or(from.map(mirror))].map(|it| it.unwrap_or(chord))
        });
        let scaled = tangents.map(|it| it.map(|x| x * (dot(chord, chord) / dot(it, it)).sqrt()));
        Segment::arc(self.sheets.point(ends[0]), chord, scaled)
    }

    /// Where the patch `is_flat`, only its ridges are curved.
    pub fn cubic(&self, facet: usize, is_flat: bool) -> Polynomial {
        let own = self.sheets.facets[facet];
        let (shape, mut points) = (own.map.shape, own.corners().to_vec());
        for edge in (0..own.vertices.len()).map(|edge| (facet, edge)) {
            let (curve, is_reversed) = (self.curve(edge, is_flat), self.sheets.edge(edge).1);
            let thirds = if is_reversed { [2.0, 1.0] } else { [1.0, 2.0] };
            points.extend(thirds.map(|third| curve.at(third / 3.0)[0]));
        }
        // The inner nodes make it exact for a quadratic: on a quadrilateral, by Coons's blending.
        let lattice = shape.lattice::<2>(3);
        let weight = |inner: [usize; 2], node: usize| {
            let blend = |axis: usize| match lattice[node][axis] {
                0 => 1.0 - inner[axis] as f64 / 3.0,
                3 => inner[axis] as f64 / 3.0,
                step => f64::from(step == inner[axis]),
            };
            match (shape, node < own.vertices.len()) {
                (Shape::Triangle, is_corner) => {
                    if is_corner {
                        -1.0 / 6.0
                    } else {
                        0.25
                    }
                }
                (_, is_corner) => blend(0) * blend(1) * if is_corner { -1.0 } else { 1.0 },
            }
        };
        let rim = points.len();
        for &inner in &lattice[rim..] {
            let term = |sum, node| plus(sum, weight(inner, node), minus(points[node], points[0]));
            points.push(plus(points[0], 1.0, (0..rim).fold([0.0; 3], term)));
        }
        Polynomial { shape, degree: 3, points }
    }
}
