//! Turns the boundary faces and the interfaces of a whole mesh, in any order, into walls.

use super::chain::Edge;
use super::gluing::Gluing;
use super::{Boundary, BoundaryOptions, Counts, Facet, Link, Motion, Rule, Side, Wall};
use super::{extrusion, periodic, twins};
use crate::element::Shape;
use crate::element::point::{distance, length, plus};
use crate::error::{Result, refuse};
use rustc_hash::FxHashMap;

/// What a mesh has that its nodes must respect.
#[derive(Default)]
pub struct Features {
    pub outer: Vec<Facet>,
    /// The faces of interfaces, with their rules.
    pub inner: Vec<Facet>,
    /// In three dimensions, the edges of physical curves, with their rules.
    pub lines: Vec<Facet>,
    pub labels: Vec<Vec<String>>,
    /// They pair vertex ids.
    pub links: Vec<Link>,
    /// The faces sample a map. Any that coincide are not twins.
    pub is_exact: bool,
}

pub struct Outline {
    pub boundary: Boundary,
    pub gluing: Gluing,
    /// By face id.
    pub sides: FxHashMap<u64, Side>,
}

impl Outline {
    pub fn new(features: Features, counts: Counts, options: &BoundaryOptions) -> Result<Self> {
        let Features { mut outer, inner, lines, labels, links, is_exact } = features;
        let mut boundary =
            Boundary { labels, is_exact, extent: extent(&outer), ..Boundary::default() };
        for facet in &mut outer {
            let names = &boundary.labels[facet.label as usize];
            let Some(rule) = options.rule(names, Some(Rule::Slide)) else {
                refuse!(
                    "adapt.boundaries makes \"{}\" free, but it is on the boundary of the mesh, and \
                     only an interface can be; use \"slide\" or \"fixed\"",
                    names[0]
                );
            };
            facet.rule = rule;
        }
        let mut gluing = periodic::glue(&mut outer, &mut boundary, &links, options)?;
        let (seams, walled): (Vec<_>, Vec<_>) = outer.iter().partition(|it| it.rule == Rule::Seam);

        let (dimension, corner_angle) = (counts.dimension(), options.corner_angle);
        let mut sides = if dimension == 2 {
            boundary.add_loops(&walled, &gluing, corner_angle)
        } else {
            let finer = |counts: &Counts| (counts.cells() < 1 << 50).then(|| counts.refined());
            let levels = std::iter::successors(Some(counts), finer);
            boundary.edge_counts = levels.map(|counts| counts[Shape::Line]).collect();
            let lines = lines.iter().map(|line| Edge::new(line, 0, &gluing));
            let lines = lines.chain(axes(&seams, &gluing)).collect();
            let facets: Vec<&Facet> = walled.iter().copied().chain(&inner).collect();
            boundary.add_patches(&facets, lines, &gluing, corner_angle)
        };
        for Facet { id, label, .. } in seams {
            sides.insert(*id, boundary.add_seam(*label, gluing.rotation(dimension - 1, *id)));
        }
        if options.moves && !is_exact {
            let faces = gluing.face_count();
            boundary.pins.extend(twins::glue(&walled, &mut gluing));
            boundary.has_twins = gluing.face_count() > faces;
        }
        if dimension == 2 {
            sides.extend(boundary.add_interfaces(&inner, &outer, corner_angle));
        } else {
            boundary.columns = extrusion::columns(&outer, &gluing, counts.vertices());
        }
        Ok(Self { boundary, gluing, sides })
    }
}

fn extent(facets: &[Facet]) -> f64 {
    let area = |facet: &Facet| length(facet.map.shape.vector_area(facet.corners()));
    let whole: f64 = facets.iter().map(area).sum();
    let centre = facets.iter().fold([0.0; 3], |sum, it| plus(sum, area(it) / whole, it.centre()));
    let moment = |facet: &Facet| area(facet) / whole * distance(facet.centre(), centre).powi(2);
    2.0 * facets.iter().map(moment).sum::<f64>().sqrt()
}

/// The edges at which a seam meets its own rotated copy. Their nodes can only slide along them.
fn axes(seams: &[&Facet], gluing: &Gluing) -> Vec<Edge> {
    let of_facet = |&facet: &&Facet| {
        let edges = (0..facet.edges.len()).filter(|&k| gluing.hinges.contains(&facet.edges[k].0));
        edges.map(|edge| Edge::new(facet, edge, gluing)).collect::<Vec<_>>()
    };
    let mut axes: Vec<Edge> = seams.iter().flat_map(of_facet).collect();
    axes.iter_mut().for_each(|edge| edge.rule = Rule::Slide);
    axes
}

impl Boundary {
    /// The side of a face on a seam, whose wall has a name but needs no geometry.
    fn add_seam(&mut self, label: u32, rotation: Motion) -> Side {
        let is_same =
            |wall: &Wall| (wall.label, wall.rule, wall.rotation) == (label, Rule::Seam, rotation);
        let wall = self.walls.iter().position(is_same).unwrap_or_else(|| {
            self.walls.push(Wall { label, rule: Rule::Seam, rotation, ..Wall::default() });
            self.walls.len() - 1
        });
        Side { wall: wall as u32, segment: 0 }
    }
}
