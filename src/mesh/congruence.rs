//! Finds the rigid motion that takes one set of boundary faces onto another.

use super::{Facet, Motion};
use crate::element::Point;
use crate::element::point::{distance, dot, length, minus, plus};
use rstar::{RTree, primitives::GeomWithData};

/// Partners may miss each other by this fraction of a face.
pub const MISMATCH: f64 = 1e-4;

/// The same for a motion that rests on one face alone.
const ROUGH_MISMATCH: f64 = 0.05;

/// A face of the second side, and its corner that meets corner 0 of a face of the first.
pub type Partner = (usize, usize);

pub struct Sides<'a> {
    pub faces: [Vec<&'a Facet>; 2],
    centroids: [Point<3>; 2],
    /// The centres of the second side's faces.
    tree: RTree<GeomWithData<Point<3>, usize>>,
}

fn span(face: &Facet) -> f64 {
    face.lengths().fold(0.0, f64::max)
}

impl<'a> Sides<'a> {
    pub fn new(faces: [Vec<&'a Facet>; 2]) -> Self {
        let centroids = faces.each_ref().map(|side| {
            let origin = side.first().map_or([0.0; 3], |face| face.centre());
            let term = |sum, face: &&Facet| {
                plus(sum, 1.0 / side.len() as f64, minus(face.centre(), origin))
            };
            plus(origin, 1.0, side.iter().fold([0.0; 3], term))
        });
        let centres = faces[1].iter().zip(0..).map(|(face, k)| GeomWithData::new(face.centre(), k));
        Self { centroids, tree: RTree::bulk_load(centres.collect()), faces }
    }

    /// Whether they have edges of the same lengths.
    pub fn are_alike(&self) -> bool {
        let [a, b] = self.faces.each_ref().map(|side| {
            let mut lengths: Vec<f64> = side.iter().flat_map(|face| face.lengths()).collect();
            lengths.sort_by(f64::total_cmp);
            lengths
        });
        a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() <= MISMATCH * a)
    }

    pub fn shift(&self) -> Option<(Motion, Vec<Partner>)> {
        self.matched(Motion::default(), MISMATCH)
    }

    /// From the first side to the second, with the partner of each face of the first. Of several
    /// that fit, it is the one that has the `given` partners, or else the least rotation.
    pub fn motion(&self, given: Option<&[Partner]>) -> Option<(Motion, Vec<Partner>)> {
        let shift = self.shift();
        if shift.as_ref().is_some_and(|shift| given.is_none_or(|given| shift.1 == given)) {
            return shift;
        }
        let fitted = |partners: &[Partner]| {
            self.matched(self.aligning(partners.iter().copied().enumerate()), MISMATCH)
        };
        given.and_then(fitted).or(shift).or_else(|| {
            let rough = self.rotations().into_iter();
            rough
                .filter_map(|rough| self.matched(rough, ROUGH_MISMATCH))
                .find_map(|it| fitted(&it.1))
        })
    }

    /// Those that take the face farthest from the centroid onto one like it, the least first.
    fn rotations(&self) -> Vec<Motion> {
        let reach =
            |side: usize, k: usize| distance(self.faces[side][k].centre(), self.centroids[side]);
        let farthest =
            (0..self.faces[0].len()).max_by(|&a, &b| reach(0, a).total_cmp(&reach(0, b)));
        let Some(own) = farthest else { return Vec::new() };
        let (face, mut rotations) = (self.faces[0][own], Vec::new());
        let allowed = ROUGH_MISMATCH * span(face);
        for (k, other) in self.faces[1].iter().enumerate() {
            if (reach(1, k) - reach(0, own)).abs() <= allowed
                && other.vertices.len() == face.vertices.len()
            {
                let firsts = usize::from(face.edges.is_empty())..face.vertices.len();
                rotations
                    .extend(firsts.map(|first| self.aligning([(own, (k, first))].into_iter())));
            }
        }
        // Half turns tie. One about an axis in place goes before one that also slides along its axis.
        let key = |rotation: &Motion| {
            let (motion, [from, to]) =
                (rotation.taking(self.centroids[0], self.centroids[1]), self.centroids);
            let trace: f64 = (0..3).map(|k| motion.rotation[k][k]).sum();
            ((-1e3 * trace).round() as i64, distance(motion.apply(to), from) > allowed)
        };
        rotations.sort_by_key(key);
        rotations
    }

    /// The rotation that best takes some faces onto their partners.
    fn aligning(&self, partners: impl Iterator<Item = (usize, Partner)>) -> Motion {
        let vectors = |(own, (other, first)): (usize, Partner)| {
            let (a, b) = (self.faces[0][own], self.faces[1][other]);
            let corners = (0..a.vertices.len()).map(move |k| {
                let ends = [a.corners()[k], b.corners()[b.facing(first, k)]];
                [0, 1].map(|side| minus(ends[side], self.centroids[side]))
            });
            // The corners of a straight side in the plane leave the rotation about it open.
            let normals = [a.normal().map(|n| n * span(a)), b.normal().map(|n| -n * span(a))];
            corners.chain([normals])
        };
        Motion::aligning(partners.flat_map(vectors))
    }

    /// The motion with this `rotation`, if it takes every face to within a fraction of a partner.
    fn matched(&self, rotation: Motion, mismatch: f64) -> Option<(Motion, Vec<Partner>)> {
        let motion = rotation.taking(self.centroids[0], self.centroids[1]);
        let partner = |face: &&Facet| {
            let images: Vec<_> = face.corners().iter().map(|&x| motion.apply(x)).collect();
            let found = self.tree.nearest_neighbor(motion.apply(face.centre()))?.data;
            let (other, shortest) = (self.faces[1][found], face.lengths().fold(f64::MAX, f64::min));
            let first = other.faces(&images, (mismatch * span(face)).min(0.3 * shortest))?;
            (dot(motion.rotate(face.normal()), other.normal()) < 0.0).then_some((found, first))
        };
        let is_sound =
            length(motion.shift).is_finite() && self.faces[0].len() == self.faces[1].len();
        Some((motion, is_sound.then(|| self.faces[0].iter().map(partner).collect::<Option<_>>())??))
    }
}
