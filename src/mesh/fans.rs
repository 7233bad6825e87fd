//! The facets that join smoothly around each vertex, and the normal of the surface that they sample.

use super::foot::rejection;
use super::sheets::{Sheets, Slot};
use super::{Groups, Motion};
use crate::element::point::{angle, dot, length, minus, plus, unit, vector_product};
use crate::element::{Matrix, Point, Vector};
use rustc_hash::FxHashMap;
use std::f64::consts::TAU;

/// Facets whose normals differ by less than this are in one plane.
const COPLANAR: f64 = 1e-6;

/// Its vectors are those of a copy of the vertex that is not rotated.
pub struct Fan {
    pub corners: Vec<Slot>,
    /// No ridge bounds it.
    pub is_closed: bool,
    /// The mean of its facets' normals, of either sign, and the greatest angle to one of them.
    pub normal: Point<3>,
    pub spread: f64,
    /// What the angles of a closed fan lack of a full turn.
    defect: f64,
}

pub struct Fans<'a> {
    sheets: &'a Sheets<'a>,
    pub all: Vec<Fan>,
    /// By facet and corner.
    index: Vec<[usize; 4]>,
}

impl<'a> Fans<'a> {
    pub fn new(sheets: &'a Sheets) -> Self {
        let (place, count) = (|(facet, corner): Slot| 4 * facet + corner, sheets.facets.len());
        let (mut groups, mut is_open) = (Groups::new(4 * count), vec![false; 4 * count]);
        for slot in sheets.slots() {
            for (end, corner) in sheets.ends(slot).into_iter().enumerate() {
                match sheets.across(slot) {
                    Some(other) => groups.unite(place(corner), place(sheets.ends(other)[end])),
                    None => is_open[place(corner)] = true,
                }
            }
        }
        let (mut members, mut index) = (Vec::<Vec<Slot>>::new(), vec![[0; 4]; count]);
        for slot in sheets.slots() {
            let first = groups.of(place(slot));
            index[slot.0][slot.1] =
                if first == place(slot) { members.len() } else { index[first / 4][first % 4] };
            members.resize(members.len().max(index[slot.0][slot.1] + 1), Vec::new());
            members[index[slot.0][slot.1]].push(slot);
        }
        let mut this = Self { sheets, all: Vec::new(), index };
        for corners in members {
            let (mut sum, mut normals, mut defect) = ([0.0; 3], Vec::new(), TAU);
            for &corner in &corners {
                let [u, v] =
                    sheets.tangents(corner).map(|it| this.rotation(corner).inverse().rotate(it));
                // The facets of an interface look either way.
                let normal = unit(vector_product(u, v));
                let is_inner = sheets.facets[corner.0].depth.is_some();
                normals.push(if is_inner && dot(normal, sum) < 0.0 {
                    normal.map(|x| -x)
                } else {
                    normal
                });
                sum = plus(sum, angle(u, v), normals[normals.len() - 1]);
                defect -= angle(u, v);
            }
            let spread = normals.iter().map(|&normal| angle(normal, sum)).fold(0.0, f64::max);
            let is_closed = !corners.iter().any(|&corner| is_open[place(corner)]);
            let defect = if is_closed { defect.abs() } else { 0.0 };
            this.all.push(Fan { corners, is_closed, normal: unit(sum), spread, defect });
        }
        this
    }

    pub fn of(&self, (facet, corner): Slot) -> usize {
        self.index[facet][corner]
    }

    /// Takes a fan's vectors to one of its corners.
    pub fn rotation(&self, (facet, corner): Slot) -> Motion {
        self.sheets.gluing.rotation(0, self.sheets.facets[facet].vertices[corner])
    }

    /// Each of the fan's corners with each other corner of that facet.
    fn spokes(&self, fan: usize) -> impl Iterator<Item = [Slot; 2]> {
        self.all[fan].corners.iter().flat_map(|&(facet, own)| {
            let others = (0..self.sheets.facets[facet].vertices.len()).filter(move |&k| k != own);
            others.map(move |other| [(facet, own), (facet, other)])
        })
    }

    /// Whether it is like the tip of a cone, which has no normal.
    pub fn is_pointed(&self, fan: usize, corner_angle: f64) -> bool {
        let Fan { spread, defect, .. } = self.all[fan];
        let nearby = || {
            self.spokes(fan).map(|[_, other]| self.all[self.of(other)].defect).fold(0.0, f64::max)
        };
        spread.is_nan()
            || spread > corner_angle
            || (defect > 0.05 && defect > 4.0 * nearby() + 0.05)
    }

    /// The normal of a plane that some of its facets are part of, if there is one.
    pub fn plane(&self, fan: usize) -> Option<Point<3>> {
        let is_flat = |corner: Slot| {
            self.all[self.of(corner)].is_closed && self.all[self.of(corner)].spread < COPLANAR
        };
        let [own, _] = self.spokes(fan).find(|spoke| spoke.iter().copied().any(is_flat))?;
        Some(self.rotation(own).inverse().rotate(self.sheets.facets[own.0].normal()))
    }

    /// The normal of the quadric that best fits the vertices around a fan.
    pub fn fitted_normal(&self, fan: usize) -> Point<3> {
        let (sheets, mut offsets) = (self.sheets, self.ring(fan));
        if offsets.len() < 6 || !self.all[fan].is_closed {
            for [own, other] in self.spokes(fan) {
                let (back, step) =
                    (self.rotation(own).inverse(), minus(sheets.point(other), sheets.point(own)));
                for (key, onward) in
                    self.ring(self.of(other)).into_iter().filter(|next| next.0 != fan)
                {
                    let offset = back.rotate(plus(step, 1.0, self.rotation(other).rotate(onward)));
                    offsets.entry(key).or_insert(offset);
                }
            }
        }
        let mut offsets: Vec<_> = offsets.into_iter().collect();
        offsets.sort_unstable_by_key(|offset| offset.0);
        let scale = offsets.iter().map(|offset| length(offset.1)).fold(0.0, f64::max);
        let mut normal = self.all[fan].normal;
        for _ in 0..2 {
            let u = unit(rejection(offsets[0].1, &[normal]));
            let v = vector_product(normal, u);
            // The unknowns are the slope and the curvature. What the vertices leave open is flat.
            let mut matrix =
                Matrix::<5>::from_diagonal(&Vector::from([1e-9, 1e-9, 1e-4, 1e-4, 1e-4]));
            let mut right = Vector::<5>::zeros();
            for offset in offsets.iter().map(|offset| offset.1.map(|x| x / scale)) {
                // Over the square of the chord, the height of a sphere is exactly constant.
                let ([a, b, height], square) =
                    ([u, v, normal].map(|it| dot(it, offset)), dot(offset, offset));
                let flat = a * a + b * b;
                let row = Vector::from([
                    a / square,
                    b / square,
                    a * a / flat,
                    2f64.sqrt() * a * b / flat,
                    b * b / flat,
                ]);
                matrix += row * row.transpose();
                right += row * (height / square);
            }
            let Some(fit) = matrix.cholesky().map(|factors| factors.solve(&right)) else { break };
            normal = unit(plus(plus(normal, -fit[0], u), -fit[1], v));
        }
        // Where the mesh is too coarse for a quadric, the fit can point anywhere.
        let Fan { normal: mean, spread, is_closed, .. } = self.all[fan];
        let allowed = if is_closed { spread } else { spread.max(0.35) };
        let excess = angle(normal, mean) / allowed;
        if excess > 1.0 { unit(plus(mean, 1.0 / excess, minus(normal, mean))) } else { normal }
    }

    /// The way to each neighbouring fan.
    fn ring(&self, fan: usize) -> FxHashMap<usize, Point<3>> {
        let way = |[own, other]: [Slot; 2]| {
            let step = minus(self.sheets.point(other), self.sheets.point(own));
            (self.of(other), self.rotation(own).inverse().rotate(step))
        };
        self.spokes(fan).map(way).collect()
    }
}
