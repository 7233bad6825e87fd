//! Completes the periodic links of a file, and finds the faces that they pair.
//!
//! Writers differ in which nodes of a curve they list. Many leave its ends to links between
//! points, but a point has only one such link, so the corner of a doubly periodic box lacks one.
//! Missing partners are therefore found by position.

use super::faces::Faces;
use super::provenance::{Id, Periodic};
use super::read::MAX_COORDINATE;
use super::sections::{ListedLink, Node};
use crate::element::Point;
use crate::error::{Result, place, refuse};
use crate::mesh::Link;
use rstar::{RTree, primitives::GeomWithData};
use rustc_hash::FxHashMap;
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

/// How often the links may go over the mesh's curves. A real file needs a few passes. A link
/// takes few bytes, so without a limit time and memory could grow as the square of the file.
const MAX_PASSES: usize = 16;

/// The original of each vertex of an image.
type Partners = BTreeMap<u32, u32>;

pub struct Matcher<'a> {
    nodes: &'a [Node],
    faces: &'a Faces,
    /// Of each vertex, along the boundary and along lines.
    neighbours: BTreeMap<u32, BTreeSet<u32>>,
    /// The vertices of each curve that has lines, its ends included.
    lined: BTreeMap<i32, BTreeSet<u32>>,
    /// The vertices that the file places on each curve, which leaves out its ends.
    inner: BTreeMap<i32, BTreeSet<u32>>,
    tree: RTree<GeomWithData<Point, u32>>,
    tolerance: f64,
    /// How many vertices the links have looked at, with repeats.
    visits: Cell<usize>,
}

impl<'a> Matcher<'a> {
    pub fn new(
        nodes: &'a [Node],
        faces: &'a Faces,
        lines: &[([u32; 2], Id)],
        tolerance: f64,
    ) -> Self {
        let mut neighbours: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        let mut lined: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        let mut inner: BTreeMap<_, BTreeSet<_>> = BTreeMap::new();
        for [a, b] in faces.boundary().chain(lines.iter().map(|line| line.0)) {
            neighbours.entry(a).or_default().insert(b);
            neighbours.entry(b).or_default().insert(a);
        }
        for &(ends, (_, curve)) in lines {
            lined.entry(curve).or_default().extend(ends);
        }
        let mut places = Vec::new();
        for &vertex in neighbours.keys() {
            let Node { at: [x, y, _], entity, .. } = nodes[vertex as usize];
            places.push(GeomWithData::new([x, y], vertex));
            if let Some((1, curve)) = entity {
                inner.entry(curve).or_default().insert(vertex);
            }
        }
        let (tree, visits) = (RTree::bulk_load(places), Cell::new(0));
        Self { nodes, faces, neighbours, lined, inner, tree, tolerance, visits }
    }

    /// The links to write back, and those that join boundary curves. Links between surfaces are
    /// left out, since their nodes move apart.
    pub fn resolve(
        &self,
        listed: &[ListedLink],
        index: &FxHashMap<u64, u32>,
    ) -> Result<(Vec<Periodic>, Vec<Link>)> {
        let vertex = |tag| index.get(&tag).copied().filter(|&node| self.faces.is_vertex(node));
        let vertex_pairs = |link: &ListedLink| -> Partners {
            link.pairs.iter().filter_map(|&[a, b]| Some((vertex(a)?, vertex(b)?))).collect()
        };
        let point_links = listed.iter().filter(|link| link.dimension == 0);
        let points: Partners = point_links.flat_map(vertex_pairs).collect();
        let ends: BTreeSet<u32> = points.iter().flat_map(|(&a, &b)| [a, b]).collect();
        let (mut kept, mut links) = (Vec::new(), Vec::new());
        let pass: usize =
            self.neighbours.values().chain(self.lined.values()).map(BTreeSet::len).sum();
        for link in listed.iter().filter(|link| link.dimension < 2) {
            let mut partners = vertex_pairs(link);
            let mut runs = Vec::new();
            if link.dimension == 0 {
                let run = |&vertex| self.faces.run_from(vertex);
                runs.extend(partners.iter().filter_map(|(a, b)| Some([run(a)?, run(b)?])));
            } else {
                self.complete(link, &mut partners, &points, &ends);
                let faces = self.face_pairs(link, &partners)?;
                let run = |ends| self.faces.run(ends).expect("neighbours share a face");
                runs.extend(faces.iter().map(|pair| pair.map(run)));
                if !faces.is_empty() && faces.iter().flatten().all(|&f| self.faces.on_boundary(f)) {
                    links.push(Link { pairs: partners.into_iter().map(Into::into).collect() });
                }
            }
            if self.visits.get() > MAX_PASSES * pass {
                refuse!(
                    "the {} links of $Periodic cover the same curves again and again, such as \
                     curve {}; list each periodic curve once",
                    listed.len(),
                    link.entities[0]
                );
            }
            if !runs.is_empty() {
                let &ListedLink { dimension, entities, affine, .. } = link;
                kept.push(Periodic { dimension, entities, affine, runs });
            }
        }
        Ok((kept, links))
    }

    fn at(&self, vertex: u32) -> Point {
        let [x, y, _] = self.nodes[vertex as usize].at;
        [x, y]
    }

    fn beside(&self, vertex: u32) -> impl Iterator<Item = u32> {
        self.neighbours.get(&vertex).into_iter().flatten().copied().inspect(|_| self.visit(1))
    }

    fn visit(&self, count: usize) {
        self.visits.update(|visits| visits + count);
    }

    fn complete(
        &self,
        link: &ListedLink,
        partners: &mut Partners,
        points: &Partners,
        ends: &BTreeSet<u32>,
    ) {
        let [image, original] = link.entities;
        let vertices = self.lined.get(&image).cloned().unwrap_or_else(|| {
            // Without lines, the curve ends one face beyond the vertices that are inside it.
            let inside = |v: &u32| {
                !ends.contains(v) && !matches!(self.nodes[*v as usize].entity, Some((0, _)))
            };
            let known = partners.keys().chain(self.inner.get(&image).into_iter().flatten());
            let known = known.copied().inspect(|_| self.visit(1));
            known.filter(inside).flat_map(|v| self.beside(v).chain([v])).collect()
        });
        self.visit(vertices.len());
        let mut samples: Vec<[u32; 2]> = partners.iter().map(|(&a, &b)| [a, b]).collect();
        if samples.len() < 2 {
            let on_original = |b: &u32| self.lined.get(&original).is_none_or(|c| c.contains(b));
            let linked = |&a| Some([a, points.get(&a).copied().filter(on_original)?]);
            samples.extend(vertices.iter().filter_map(linked));
        }
        let samples: Vec<[Point; 2]> = samples.iter().map(|p| p.map(|v| self.at(v))).collect();
        let z = vertices.first().map_or(0.0, |&v| self.nodes[v as usize].at[2]);
        let motions = [link.affine.map(|affine| Motion::undoing(affine, z)), Motion::fit(&samples)];
        for vertex in vertices {
            let found = || motions.iter().flatten().find_map(|m| self.near(m.of(self.at(vertex))));
            if !partners.contains_key(&vertex)
                && let Some(partner) = found()
            {
                partners.insert(vertex, partner);
            }
        }
    }

    fn near(&self, point: Point) -> Option<u32> {
        let in_range = point.iter().all(|x| x.abs() <= MAX_COORDINATE);
        let nearest = in_range.then(|| self.tree.nearest_neighbor(point))??;
        (distance(*nearest.geom(), point) <= self.tolerance).then_some(nearest.data)
    }

    /// The ends of each face of the image, with those of its original.
    fn face_pairs(&self, link: &ListedLink, partners: &Partners) -> Result<Vec<[[u32; 2]; 2]>> {
        let mut pairs = Vec::new();
        for (&a, &from) in partners {
            for b in self.beside(a).filter(|&b| a < b) {
                if let Some(&to) = partners.get(&b)
                    && self.neighbours.get(&from).is_some_and(|beside| beside.contains(&to))
                {
                    pairs.push([[a, b], [from, to]]);
                }
            }
        }
        // With no pairs at all, the original bounds a surface that was not saved.
        let [image, original] = link.entities;
        let mut vertices = self.lined.get(&image).into_iter().flatten();
        if let Some(&lone) = vertices.find(|v| !pairs.is_empty() && !partners.contains_key(v)) {
            refuse!(
                "$Periodic makes curve {image} a copy of curve {original}, but node {} at {} has \
                 no partner there; mesh again, or remove the section",
                self.nodes[lone as usize].tag,
                place(self.at(lone))
            );
        }
        Ok(pairs)
    }
}

fn distance(a: Point, b: Point) -> f64 {
    (a[0] - b[0]).hypot(a[1] - b[1])
}

/// The map from an image back to its original: `to + matrix (x - from)`.
struct Motion {
    from: Point,
    to: Point,
    matrix: [Point; 2],
}

impl Motion {
    /// The inverse of a link's transform in the plane at `z`.
    fn undoing(affine: [f64; 16], z: f64) -> Self {
        let [a, b, xz, x, c, d, yz, y, ..] = affine;
        let matrix = [[d, -b], [-c, a]].map(|row| row.map(|entry| entry / (a * d - b * c)));
        Self { from: [x + xz * z, y + yz * z], to: [0.0; 2], matrix }
    }

    /// The rotation and shift through the first pair of points and the pair farthest from it.
    fn fit(pairs: &[[Point; 2]]) -> Option<Self> {
        let &[from, to] = pairs.first()?;
        let reach = |pair: &[Point; 2]| distance(pair[0], from);
        let far = pairs.iter().max_by(|a, b| reach(a).total_cmp(&reach(b)))?;
        let angle = |a: Point, b: Point| (b[1] - a[1]).atan2(b[0] - a[0]);
        let (sin, cos) = (angle(to, far[1]) - angle(from, far[0])).sin_cos();
        Some(Self { from, to, matrix: [[cos, -sin], [sin, cos]] })
    }

    fn of(&self, point: Point) -> Point {
        let [x, y] = [point[0] - self.from[0], point[1] - self.from[1]];
        [0, 1].map(|i| self.to[i] + self.matrix[i][0] * x + self.matrix[i][1] * y)
    }
}
