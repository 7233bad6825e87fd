//! Glues periodic sides that are shifted or rotated copies of each other.

use super::chain::OuterFace;
use super::{Boundary, BoundaryOptions, Link, Motion, Numbers, Rule};
use crate::element::point::{cross, distance, dot, length, minus, plus, unit};
use crate::element::{Point, Shape};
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
    /// Of the faces that are rotated copies of their partners.
    turns: FxHashMap<u64, Motion>,
}

impl Gluing {
    pub fn vertex(&self, mut id: u64) -> u64 {
        while let Some(&lower) = self.vertices.get(&id) {
            id = lower;
        }
        id
    }

    pub fn apply(&self, shape: Shape, mut numbers: Numbers) -> Numbers {
        if !self.faces.is_empty() {
            numbers.ids[..shape.corner_count()].iter_mut().for_each(|id| *id = self.vertex(*id));
            for face in shape.parts(1) {
                if let Some(&(partner, opposed)) = self.faces.get(&numbers.ids[face.slot]) {
                    numbers
                        .set(&face, (partner, numbers.orientations[face.slot] ^ u8::from(opposed)));
                }
            }
        }
        numbers
    }

    pub fn face_count(&self) -> usize {
        self.faces.len()
    }

    pub fn face_turn(&self, id: u64) -> Motion {
        self.turns.get(&id).copied().unwrap_or_default()
    }

    pub fn join(&mut self, a: &OuterFace, b: &OuterFace) {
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

/// Sets the rule of every periodic face, from the file's `links` and the pairs of names.
pub fn glue(
    faces: &mut [OuterFace],
    boundary: &mut Boundary,
    links: &[Link],
    options: &BoundaryOptions,
) -> Result<Gluing> {
    let mut pairs: Vec<[Vec<usize>; 2]> = links.iter().map(|link| linked(faces, link)).collect();
    let members = |name: &str| -> Result<Vec<usize>> {
        let labels = Boundary::find(&boundary.labels, name)?;
        Ok((0..faces.len()).filter(|&f| labels.contains(&faces[f].edge.label)).collect())
    };
    for [a, b] in options.periodic {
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
    let is_given = |name: &str| options.periodic.as_flattened().iter().any(|given| given == name);
    for [a, b] in paired_names(&boundary.labels).into_iter().filter(|_| options.moves) {
        let pair = [members(a)?, members(b)?];
        if is_given(a) || is_given(b) || pair[0].is_empty() {
            continue;
        } else if congruent(faces, &pair) && motion(faces, &pair).is_some() {
            pairs.push(pair);
        } else {
            boundary.warnings.push(format!(
                "\"{a}\" and \"{b}\" are named as a periodic pair, but their nodes do not match, so \
                 each slides by itself"
            ));
        }
    }
    let mut gluing = Gluing::default();
    for pair in pairs.iter().filter(|pair| !pair[0].is_empty()) {
        let all = || pair.iter().flatten().copied();
        let held = all().any(|face| faces[face].edge.rule == Rule::Fixed);
        let found = motion(faces, pair).filter(|found| options.moves || found.0.is_shift());
        let rule = match found {
            _ if held => Rule::Fixed,
            Some((motion @ Motion { shift, .. }, partners)) => {
                for (&a, b) in pair[0].iter().zip(partners) {
                    gluing.join(&faces[a], &faces[b]);
                    // Whichever way round a pair is given, the same side is the copy.
                    let turn = Motion { shift: [0.0; 2], ..motion };
                    let is_forward = motion.rotation[1] > 0.0;
                    let (copy, turn) = if is_forward { (b, turn) } else { (a, turn.inverse()) };
                    if !motion.is_shift() && !gluing.turns.contains_key(&faces[a + b - copy].id) {
                        gluing.turns.insert(faces[copy].id, turn);
                    }
                }
                let known = |&period: &Point| {
                    let miss = distance(period, shift).min(length(plus(period, 1.0, shift)));
                    miss <= 1e-6 * length(shift)
                };
                let [start, end] = faces[pair[0][0]].ends();
                let is_shift = motion.is_shift() && length(shift) > MISMATCH * distance(start, end);
                if is_shift && !boundary.periods.iter().any(known) {
                    boundary.periods.push(shift);
                }
                Rule::Seam
            }
            None => {
                let warning = "periodic sides that are not shifted or rotated copies of each other \
                               are held fixed, so that they stay matched";
                boundary.warnings.extend(options.moves.then(|| warning.to_owned()));
                Rule::Fixed
            }
        };
        all().for_each(|face| faces[face].edge.rule = rule);
    }
    boundary.warnings.dedup();
    boundary.pins.extend(turn_ends(faces, &gluing));
    Ok(gluing)
}

/// Tells each face how its ends are turned. Returns the vertices whose seams disagree on that,
/// such as the centre of a rotation.
fn turn_ends(faces: &mut [OuterFace], gluing: &Gluing) -> Vec<u64> {
    let (mut turns, mut torn) = (FxHashMap::default(), Vec::new());
    for face in faces.iter().filter(|face| face.edge.rule == Rule::Seam) {
        let turn = gluing.face_turn(face.id);
        let disagrees = |&vertex: &u64| !turns.entry(vertex).or_insert(turn).turns_like(&turn);
        torn.extend(face.vertices.into_iter().filter(disagrees));
    }
    for face in faces {
        face.edge.turns = face.vertices.map(|end| turns.get(&end).copied().unwrap_or_default());
    }
    torn
}

/// Names such as `periodic_0_l` and `periodic-0-r`, by which solvers pair sides.
fn paired_names(labels: &[Vec<String>]) -> Vec<[&str; 2]> {
    let mut sides = std::collections::BTreeMap::<String, [Option<&str>; 2]>::new();
    for name in labels.iter().flatten() {
        let plain = name.to_lowercase().replace(['-', ' '], "_");
        if let Some((key, side @ ("l" | "r"))) = plain.rsplit_once('_')
            && key.starts_with("periodic_")
        {
            sides.entry(key.to_owned()).or_default()[usize::from(side == "r")] = Some(name);
        }
    }
    sides.into_values().filter_map(|[left, right]| Some([left?, right?])).collect()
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

/// The motion from the first side to the second, and the partner of each face of the first.
fn motion(faces: &[OuterFace], pair: &[Vec<usize>; 2]) -> Option<(Motion, Vec<usize>)> {
    // The two sides run in opposite directions.
    let ends =
        |side: usize, end: usize| pair[side].iter().map(move |&f| faces[f].ends()[end ^ side]);
    let origin = faces[pair[0][0]].ends()[0];
    let mean = |side: usize, end: usize| {
        let weight = 1.0 / pair[side].len() as f64;
        ends(side, end).fold([0.0; 2], |sum, x| plus(sum, weight, minus(x, origin)))
    };
    let [a, b] = [0, 1].map(|side| minus(mean(side, 1), mean(side, 0)));
    let targets = ends(1, 0).zip(&pair[1]).map(|(start, &face)| GeomWithData::new(start, face));
    let tree = RTree::bulk_load(targets.collect());
    let rotations = [Motion::default().rotation, unit([dot(a, b), cross(a, b)])];
    rotations.into_iter().filter(|rotation| rotation[0].is_finite()).find_map(|rotation| {
        let [from, to] = [0, 1].map(|side| plus(origin, 1.0, mean(side, 0)));
        let motion = Motion::taking(from, to, rotation);
        let partner = |&face: &usize| {
            let [start, end] = faces[face].ends().map(|point| motion.apply(point));
            let found = tree.nearest_neighbor(start)?.data;
            let [other_end, other_start] = faces[found].ends();
            let miss = distance(start, other_start).max(distance(end, other_end));
            (miss <= MISMATCH * distance(start, end)).then_some(found)
        };
        Some((motion, pair[0].iter().map(partner).collect::<Option<_>>()?))
    })
}
