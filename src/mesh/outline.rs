//! Turns the boundary faces of a whole mesh, in any order, into walls.

use super::chain::{Edge, OuterFace};
use super::periodic::{self, Gluing};
use super::{Boundary, BoundaryOptions, Facet, Link, Rule, Side, twins};
use crate::element::point::{minus, turn};
use crate::error::{Result, refuse};
use rustc_hash::FxHashMap;

pub struct Outline {
    pub boundary: Boundary,
    pub gluing: Gluing,
    /// By face id.
    pub sides: FxHashMap<u64, Side>,
}

impl Outline {
    /// `links` pair vertex ids.
    pub fn new(
        facets: Vec<Facet>,
        labels: Vec<Vec<String>>,
        links: &[Link],
        joins_twins: bool,
        options: &BoundaryOptions,
    ) -> Result<Self> {
        let mut boundary = Boundary { labels, ..Boundary::default() };
        if facets.iter().any(|facet| facet.shape.dimension() == 2) {
            // Surfaces have names, but no geometry yet.
            let side =
                |facet: &Facet| (facet.id, boundary.add_seam(facet.label, Default::default()));
            return Ok(Self {
                sides: facets.iter().map(side).collect(),
                boundary,
                gluing: Gluing::default(),
            });
        }
        let mut faces: Vec<OuterFace> = facets.into_iter().map(OuterFace::from).collect();
        for OuterFace { edge, .. } in &mut faces {
            let names = &boundary.labels[edge.label as usize];
            let Some(rule) = options.rule(names, Some(Rule::Slide)) else {
                refuse!(
                    "adapt.boundaries makes \"{}\" free, but it is on the boundary of the mesh, and \
                     only an interface can be; use \"slide\" or \"fixed\"",
                    names[0]
                );
            };
            edge.rule = rule;
        }
        let mut gluing = periodic::glue(&mut faces, &mut boundary, links, options)?;

        let (seams, walled): (Vec<_>, Vec<_>) =
            faces.iter().partition(|f| f.edge.rule == Rule::Seam);
        let mut sides = FxHashMap::default();
        // With their seams glued, the other faces close up into loops again.
        for chain in loops(&walled, |id| gluing.vertex(id)) {
            let edges: Vec<&Edge> = chain.iter().map(|face| &face.edge).collect();
            let placed = boundary.add_chain(&edges, true, options.corner_angle);
            sides.extend(chain.iter().map(|face| face.id).zip(placed));
        }
        for OuterFace { id, edge, .. } in seams {
            sides.insert(*id, boundary.add_seam(edge.label, gluing.face_turn(*id)));
        }
        if joins_twins {
            let faces = gluing.face_count();
            boundary.pins.extend(twins::glue(&walled, &mut gluing));
            boundary.has_twins = gluing.face_count() > faces;
        }
        Ok(Self { boundary, gluing, sides })
    }
}

/// Chains faces end to start.
fn loops<'a>(faces: &[&'a OuterFace], vertex: impl Fn(u64) -> u64) -> Vec<Vec<&'a OuterFace>> {
    let mut leaving = FxHashMap::<u64, Vec<usize>>::default();
    for (index, face) in faces.iter().enumerate() {
        leaving.entry(vertex(face.vertices[0])).or_default().push(index);
    }
    let chord = |index: usize| minus(faces[index].ends()[1], faces[index].ends()[0]);
    let (mut used, mut loops) = (vec![false; faces.len()], Vec::new());
    for first in 0..faces.len() {
        let (mut chain, mut next) = (Vec::new(), Some(first));
        while let Some(index) = next.filter(|&index| !used[index]) {
            used[index] = true;
            chain.push(faces[index]);
            // Where the domain touches itself, the sharpest left turn stays with the same cells.
            let leftness = |other: &usize| turn(chord(index), chord(*other));
            let choices = leaving.get(&vertex(faces[index].vertices[1])).into_iter().flatten();
            next = choices.copied().max_by(|a, b| leftness(a).total_cmp(&leftness(b)));
        }
        loops.extend(Some(chain).filter(|chain| !chain.is_empty()));
    }
    loops
}
