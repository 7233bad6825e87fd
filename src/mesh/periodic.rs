//! Glues periodic sides that are shifted or rotated copies of each other.

use super::congruence::{MISMATCH, Partner, Sides};
use super::gluing::Gluing;
use super::{Boundary, BoundaryOptions, Facet, Link, Motion, Rule};
use crate::element::Point;
use crate::element::point::{distance, length, plus};
use crate::error::{Result, refuse};
use rustc_hash::FxHashMap;

/// Two sides that should stay matched, by their indices among the boundary's faces.
struct Pair {
    faces: [Vec<usize>; 2],
    /// From the first to the second, if there is one.
    motion: Option<(Motion, Vec<Partner>)>,
}

fn sides<'a>(facets: &'a [Facet], faces: &[Vec<usize>; 2]) -> Sides<'a> {
    Sides::new(faces.each_ref().map(|side| side.iter().map(|&face| &facets[face]).collect()))
}

/// Sets the rule of every periodic face, from the file's `links` and the pairs of names.
pub fn glue(
    facets: &mut [Facet],
    boundary: &mut Boundary,
    links: &[Link],
    options: &BoundaryOptions,
) -> Result<Gluing> {
    let mut pairs = linked(facets, links);
    pairs.extend(named(facets, boundary, options)?);
    let (mut gluing, mut joints, mut rotations) = (Gluing::default(), Vec::new(), Vec::new());
    for Pair { faces, motion } in pairs.iter().filter(|pair| !pair.faces[0].is_empty()) {
        let all = || faces.iter().flatten().copied();
        let held = all().any(|face| facets[face].rule == Rule::Fixed);
        let rule = match motion.as_ref().filter(|found| options.moves || found.0.is_shift()) {
            _ if held => Rule::Fixed,
            Some((motion, partners)) => {
                let is_forward = is_forward(motion, &mut rotations);
                for (&a, &(b, first)) in faces[0].iter().zip(partners) {
                    let pair = [&facets[a], &facets[faces[1][b]]];
                    gluing.join(pair[0], pair[1], first);
                    let (copy, rotation) =
                        if is_forward { (1, *motion) } else { (0, motion.inverse()) };
                    let known = &gluing.rotations[pair[0].map.shape.dimension()];
                    if !motion.is_shift() && !known.contains_key(&pair[1 - copy].id) {
                        note_rotation(&mut gluing, pair[copy], rotation.without_shift());
                    }
                    let ends = pair[0].vertices.iter().enumerate();
                    joints.extend(
                        ends.map(|(k, &a)| (a, pair[1].vertices[pair[1].facing(first, k)], motion)),
                    );
                }
                note_period(&mut boundary.periods, motion, &facets[faces[0][0]]);
                Rule::Seam
            }
            None => {
                let warning = "periodic sides that are not shifted or rotated copies of each other \
                               are held fixed, so that they stay matched";
                boundary.warnings.extend(options.moves.then(|| warning.to_owned()));
                Rule::Fixed
            }
        };
        all().for_each(|face| facets[face].rule = rule);
    }
    boundary.warnings.dedup();
    // Where the seams disagree on a vertex's rotation, it stays, or slides along their axis.
    let hinges = facets.iter().flat_map(|facet| {
        let edges = (0..facet.edges.len()).filter(|&k| gluing.hinges.contains(&facet.edges[k].0));
        edges.flat_map(|edge| facet.ends(edge).map(|corner| facet.vertices[corner]))
    });
    let on_axis: rustc_hash::FxHashSet<u64> = hinges.collect();
    for (a, b, motion) in joints {
        let agree = motion.after(&gluing.rotation(0, a)).rotates_like(&gluing.rotation(0, b));
        boundary.pins.extend([a, b].into_iter().filter(|end| !agree && !on_axis.contains(end)));
    }
    Ok(gluing)
}

/// Whichever way round a pair is given, the same side is to be the rotated copy. Adds the forward
/// rotation to the `known` ones.
fn is_forward(motion: &Motion, known: &mut Vec<Motion>) -> bool {
    let both = [motion.inverse(), *motion];
    let is_known = both.map(|way| known.iter().any(|old| old.rotates_like(&way)));
    let is_forward =
        if is_known[0] == is_known[1] { motion.rotation[1][0] > 0.0 } else { is_known[1] };
    known.push(both[usize::from(is_forward)]);
    is_forward
}

fn note_rotation(gluing: &mut Gluing, copy: &Facet, rotation: Motion) {
    gluing.rotations[0].extend(copy.vertices.iter().map(|&vertex| (vertex, rotation)));
    gluing.rotations[1].extend(copy.edges.iter().map(|edge| (edge.0, rotation)));
    gluing.rotations[copy.map.shape.dimension()].insert(copy.id, rotation);
}

/// Sides that coincide, like those at the seam of an O-grid, have no period.
fn note_period(periods: &mut Vec<Point<3>>, motion: &Motion, face: &Facet) {
    let shift = motion.shift;
    let is_known = |&period: &Point<3>| {
        distance(period, shift).min(length(plus(period, 1.0, shift))) <= 1e-6 * length(shift)
    };
    let is_apart = face.lengths().any(|edge| length(shift) > MISMATCH * edge);
    if motion.is_shift() && is_apart && !periods.iter().any(is_known) {
        periods.push(shift);
    }
}

/// The pairs that the user gives, and those whose names say so.
fn named(
    facets: &[Facet],
    boundary: &mut Boundary,
    options: &BoundaryOptions,
) -> Result<Vec<Pair>> {
    let members = |name: &str| -> Result<Vec<usize>> {
        let labels = Boundary::find(&boundary.labels, name)?;
        Ok((0..facets.len()).filter(|&face| labels.contains(&facets[face].label)).collect())
    };
    let pair = |a: &str, b: &str| -> Result<(Pair, bool)> {
        let faces = [members(a)?, members(b)?];
        let sides = sides(facets, &faces);
        let are_alike = a != b && sides.are_alike();
        Ok((Pair { faces, motion: are_alike.then(|| sides.motion(None)).flatten() }, are_alike))
    };
    let mut pairs = Vec::new();
    for [a, b] in options.periodic {
        let (pair, are_alike) = pair(a, b)?;
        if !are_alike {
            refuse!(
                "mesh.periodic pairs \"{a}\" ({} faces) with \"{b}\" ({} faces), but one is not a \
                 shifted or rotated copy of the other; mesh both sides alike (in Gmsh, with \
                 Periodic {})",
                pair.faces[0].len(),
                pair.faces[1].len(),
                if facets[0].edges.is_empty() { "Curve" } else { "Surface" }
            );
        }
        pairs.push(pair);
    }
    let is_given = |name: &str| options.periodic.as_flattened().iter().any(|given| given == name);
    for [a, b] in paired_names(&boundary.labels).into_iter().filter(|_| options.moves) {
        let pair = pair(a, b)?.0;
        if is_given(a) || is_given(b) || pair.faces[0].is_empty() {
            continue;
        } else if pair.motion.is_some() {
            pairs.push(pair);
        } else {
            boundary.warnings.push(format!(
                "\"{a}\" and \"{b}\" are named as a periodic pair, but their nodes do not match, so \
                 each slides by itself"
            ));
        }
    }
    Ok(pairs)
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

/// The boundary faces on the two sides of each link.
fn linked(facets: &[Facet], links: &[Link]) -> Vec<Pair> {
    let sorted = |mut vertices: Vec<u64>| {
        vertices.sort_unstable();
        vertices
    };
    let all = facets.iter().zip(0..).filter(|_| !links.is_empty());
    let known: FxHashMap<_, usize> =
        all.map(|(face, k)| (sorted(face.vertices.clone()), k)).collect();
    let pair = |link: &Link| {
        let partner: FxHashMap<u64, u64> =
            link.pairs.iter().map(|&[a, b]| (a.into(), b.into())).collect();
        let (mut faces, mut given) = ([Vec::new(), Vec::new()], Vec::new());
        for (index, face) in facets.iter().enumerate() {
            let images = face.vertices.iter().map(|vertex| partner.get(vertex).copied());
            let Some(images) = images.collect::<Option<Vec<u64>>>() else { continue };
            if let Some(&other) =
                known.get(&sorted(images.clone())).filter(|&&other| other != index)
            {
                let first = facets[other].vertices.iter().position(|&vertex| vertex == images[0]);
                given.push((faces[1].len(), first.expect("the same corners")));
                faces[0].push(index);
                faces[1].push(other);
            }
        }
        Pair { motion: sides(facets, &faces).motion(Some(&given)), faces }
    };
    links.iter().map(pair).collect()
}
