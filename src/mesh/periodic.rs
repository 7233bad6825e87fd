//! Glues periodic sides that are translates of each other, and holds those that are rotated.

use super::outline::OuterFace;
use super::{Boundary, Link, Numbers, Rule};
use crate::element::Point;
use crate::element::plane::{distance, length, minus, plus};
use crate::error::{Result, refuse};
use rstar::{RTree, primitives::GeomWithData};
use rustc_hash::FxHashMap;

/// Partners may miss each other by this fraction of a face.
const MISMATCH: f64 = 1e-4;

/// The numbers that glued entities take from their partners.
#[derive(Default)]
pub struct Gluing {
    vertices: FxHashMap<u64, u64>,
    /// The partner, and whether the two faces' own directions are opposed.
    faces: FxHashMap<u64, (u64, bool)>,
}

impl Gluing {
    pub fn vertex(&self, mut id: u64) -> u64 {
        while let Some(&lower) = self.vertices.get(&id) {
            id = lower;
        }
        id
    }

    pub fn apply(&self, mut numbers: Numbers) -> Numbers {
        if !self.faces.is_empty() {
            numbers.vertices = numbers.vertices.map(|id| self.vertex(id));
            for (face, reversed) in numbers.faces.iter_mut().zip(&mut numbers.reversed) {
                if let Some(&(partner, opposed)) = self.faces.get(face) {
                    (*face, *reversed) = (partner, *reversed != opposed);
                }
            }
        }
        numbers
    }

    fn join(&mut self, a: &OuterFace, b: &OuterFace) {
        // The domain is on the left of both, so they run in opposite directions.
        for (a, b) in [(a.vertices[0], b.vertices[1]), (a.vertices[1], b.vertices[0])] {
            let (a, b) = (self.vertex(a), self.vertex(b));
            if a != b {
                self.vertices.insert(a.max(b), a.min(b));
            }
        }
        self.faces.insert(a.id.max(b.id), (a.id.min(b.id), a.reversed == b.reversed));
    }
}

/// Sets the rule of every periodic face, from the file's `links` and the user's `named` pairs.
pub fn glue(
    faces: &mut [OuterFace],
    boundary: &mut Boundary,
    links: &[Link],
    named: &[[String; 2]],
) -> Result<Gluing> {
    let mut pairs: Vec<[Vec<usize>; 2]> = links.iter().map(|link| linked(faces, link)).collect();
    for [a, b] in named {
        let members = |name: &str| -> Result<Vec<usize>> {
            let labels = Boundary::find(&boundary.labels, name)?;
            Ok((0..faces.len()).filter(|&f| labels.contains(&faces[f].edge.label)).collect())
        };
        let pair = [members(a)?, members(b)?];
        if a == b || !congruent(faces, &pair) {
            refuse!(
                "mesh.periodic pairs \"{a}\" ({} faces) with \"{b}\" ({} faces), but one is not a \
                 shifted or rotated copy of the other; mesh both sides alike (in Gmsh, with \
                 Periodic Curve)",
                pair[0].len(),
                pair[1].len()
            );
        }
        pairs.push(pair);
    }
    let mut gluing = Gluing::default();
    for pair in pairs.iter().filter(|pair| !pair[0].is_empty()) {
        let all = || pair.iter().flatten().copied();
        let held = all().any(|face| faces[face].edge.rule == Rule::Fixed);
        let rule = match translation(faces, pair) {
            _ if held => Rule::Fixed,
            Some((shift, partners)) => {
                pair[0].iter().zip(partners).for_each(|(&a, b)| gluing.join(&faces[a], &faces[b]));
                let known = |&period: &Point| {
                    let miss = distance(period, shift).min(length(plus(period, 1.0, shift)));
                    miss <= 1e-6 * length(shift)
                };
                let [start, end] = faces[pair[0][0]].ends();
                let is_shift = length(shift) > MISMATCH * distance(start, end);
                if is_shift && !boundary.periods.iter().any(known) {
                    boundary.periods.push(shift);
                }
                Rule::Seam
            }
            None => {
                let warning = "rotated periodic sides are held fixed, so that they stay matched";
                boundary.warnings.push(warning.to_owned());
                Rule::Fixed
            }
        };
        all().for_each(|face| faces[face].edge.rule = rule);
    }
    boundary.warnings.dedup();
    Ok(gluing)
}

/// The boundary faces on the two sides of a link.
fn linked(faces: &[OuterFace], link: &Link) -> [Vec<usize>; 2] {
    let by_ends: FxHashMap<_, _> = faces.iter().enumerate().map(|(i, f)| (f.vertices, i)).collect();
    let partner: FxHashMap<u64, u64> =
        link.pairs.iter().map(|&[a, b]| (a.into(), b.into())).collect();
    let image = |face: &OuterFace| {
        let [start, end] = [*partner.get(&face.vertices[0])?, *partner.get(&face.vertices[1])?];
        by_ends.get(&[end, start]).or(by_ends.get(&[start, end])).copied()
    };
    let found = faces.iter().enumerate().filter_map(|(index, face)| Some((index, image(face)?)));
    <(Vec<_>, Vec<_>)>::into(found.unzip())
}

/// Whether two sides have faces of the same lengths.
fn congruent(faces: &[OuterFace], pair: &[Vec<usize>; 2]) -> bool {
    let [a, b] = pair.each_ref().map(|side| {
        let ends = side.iter().map(|&face| faces[face].ends());
        let mut lengths: Vec<f64> = ends.map(|[start, end]| distance(start, end)).collect();
        lengths.sort_by(f64::total_cmp);
        lengths
    });
    a.len() == b.len() && a.iter().zip(b).all(|(a, b)| (a - b).abs() <= MISMATCH * a)
}

/// The shift from the first side to the second, and the partner of each face of the first.
fn translation(faces: &[OuterFace], pair: &[Vec<usize>; 2]) -> Option<(Point, Vec<usize>)> {
    let gaps =
        pair[0].iter().zip(&pair[1]).map(|(&a, &b)| minus(faces[b].ends()[1], faces[a].ends()[0]));
    let shift = gaps.fold([0.0; 2], |sum, gap| plus(sum, 1.0 / pair[0].len() as f64, gap));
    let targets = pair[1].iter().map(|&face| GeomWithData::new(faces[face].ends()[1], face));
    let tree = RTree::bulk_load(targets.collect());
    let partner = |&face: &usize| {
        let [start, end] = faces[face].ends().map(|point| plus(point, 1.0, shift));
        let found = tree.nearest_neighbor(start)?.data;
        let [other_end, other_start] = faces[found].ends();
        let miss = distance(start, other_start).max(distance(end, other_end));
        (miss <= MISMATCH * distance(start, end)).then_some(found)
    };
    Some((shift, pair[0].iter().map(partner).collect::<Option<_>>()?))
}
