//! Completes the periodic links of a file, and finds the edges and faces that they pair.
//!
//! Writers differ in which nodes of an entity they list. Many leave its rim to links of a lower
//! dimension, but a point has only one such link, so the corner of a doubly periodic box lacks one.
//! Missing partners are therefore found by position.

use super::parts::{Key, Parts, corners, key};
use super::provenance::{CellPart, Element, Id, Periodic};
use super::sections::{ListedLink, MAX_COORDINATE, Node};
use crate::element::point::{distance, length, minus, plus, unit, vector_product};
use crate::element::tensor::inverse;
use crate::element::{Matrix, Point, Vector};
use crate::error::{Result, place, refuse};
use crate::mesh::{Link, RawMesh};
use rstar::{RTree, primitives::GeomWithData};
use rustc_hash::FxHashMap;
use std::cell::Cell;
use std::collections::{BTreeMap, BTreeSet};

/// How often the links may go over the mesh's boundary. A real file needs a few passes. A link
/// takes few bytes, so without a limit time and memory could grow as the square of the file.
const MAX_PASSES: usize = 16;

/// The original of each vertex of an image.
type Partners = BTreeMap<u32, u32>;

pub struct Matcher<'a> {
    raw: &'a RawMesh,
    nodes: &'a [Node],
    parts: &'a Parts<'a>,
    /// The corners of the edges and faces that can be paired: of the boundary, or of elements.
    pieces: FxHashMap<Key, Vec<u32>>,
    /// The pieces at each vertex.
    around: BTreeMap<u32, Vec<Key>>,
    /// The vertices of each entity that has elements, those of its rim included.
    meshed: BTreeMap<Id, BTreeSet<u32>>,
    /// The vertices that the file places on each entity, which leaves out its rim.
    inner: BTreeMap<Id, BTreeSet<u32>>,
    tree: RTree<GeomWithData<Point<3>, u32>>,
    tolerance: f64,
    /// How many vertices and pieces the links have looked at, with repeats.
    visits: Cell<usize>,
}

impl<'a> Matcher<'a> {
    pub fn new(
        (raw, nodes): (&'a RawMesh, &'a [Node]),
        parts: &'a Parts<'a>,
        elements: &[(Element, CellPart)],
        tolerance: f64,
    ) -> Self {
        let (mut pieces, mut around) = (FxHashMap::default(), BTreeMap::<_, Vec<_>>::new());
        let (mut meshed, mut inner) =
            (BTreeMap::<_, BTreeSet<_>>::new(), BTreeMap::<_, BTreeSet<_>>::new());
        let listed =
            elements.iter().map(|(_, place)| (&raw.cells[place.cell as usize], place.part));
        for ((element, _), (cell, part)) in elements.iter().zip(listed.clone()) {
            meshed.entry(element.entity).or_default().extend(corners(cell, part));
        }
        for (cell, whole) in parts.boundary_faces().chain(listed) {
            let rim =
                cell.shape.rim().filter(|part| part.shape.dimension() > 0 && part.lies_in(&whole));
            for piece in rim.map(|part| corners(cell, part).collect::<Vec<_>>()) {
                pieces.entry(key(&piece)).or_insert_with_key(|&key| {
                    piece.iter().for_each(|&vertex| around.entry(vertex).or_default().push(key));
                    piece
                });
            }
        }
        let mut places = Vec::new();
        for &vertex in around.keys() {
            places.push(GeomWithData::new(raw.points[vertex as usize], vertex));
            if let Some(entity) = nodes[vertex as usize].entity {
                inner.entry(entity).or_default().insert(vertex);
            }
        }
        let (tree, visits) = (RTree::bulk_load(places), Cell::new(0));
        Self { raw, nodes, parts, pieces, around, meshed, inner, tree, tolerance, visits }
    }

    /// The links to write back, and those that join parts of the boundary. Links between the
    /// entities of cells are left out, since their nodes move apart.
    pub fn resolve(
        &self,
        listed: &[ListedLink],
        index: &FxHashMap<u64, u32>,
    ) -> Result<(Vec<Periodic>, Vec<Link>)> {
        let vertex =
            |tag| index.get(&tag).copied().filter(|&node| self.parts.find(&[node]).is_some());
        let vertex_pairs = |link: &ListedLink| -> Partners {
            link.pairs.iter().filter_map(|&[a, b]| Some((vertex(a)?, vertex(b)?))).collect()
        };
        let of_faces = self.raw.dimension() as u8 - 1;
        let rims: Vec<(Partners, BTreeSet<u32>)> = (0..=of_faces)
            .map(|dimension| {
                let lower = listed.iter().filter(|link| link.dimension < dimension);
                let partners: Partners = lower.flat_map(vertex_pairs).collect();
                let vertices = partners.iter().flat_map(|(&a, &b)| [a, b]).collect();
                (partners, vertices)
            })
            .collect();
        let (mut kept, mut links) = (Vec::new(), Vec::new());
        let pass: usize =
            self.around.values().map(Vec::len).chain(self.meshed.values().map(BTreeSet::len)).sum();
        for link in listed.iter().filter(|link| link.dimension <= of_faces) {
            let &ListedLink { dimension, entities, affine, .. } = link;
            let (mut partners, mut pairs) = (vertex_pairs(link), Vec::new());
            if dimension > 0 {
                self.complete(link, &mut partners, &rims[usize::from(dimension)]);
                pairs = self.piece_pairs(dimension, &partners);
            }
            if dimension < of_faces {
                pairs.extend(partners.iter().map(|(&a, &b)| [vec![a], vec![b]]));
            } else if !pairs.is_empty() {
                // With no pairs at all, the original bounds cells that were not saved.
                self.check_whole(link, &partners)?;
                if pairs.iter().flatten().all(|face| self.parts.is_boundary_face(&key(face))) {
                    links.push(Link { pairs: partners.into_iter().map(Into::into).collect() });
                }
            }
            if self.visits.get() > MAX_PASSES * pass {
                let kind = entity_kind(dimension);
                refuse!(
                    "the {} links of $Periodic cover the same {kind}s again and again, such as \
                     {kind} {}; list each periodic {kind} once",
                    listed.len(),
                    entities[0]
                );
            }
            let find = |[a, b]: &[Vec<u32>; 2]| Some([self.parts.find(a)?, self.parts.find(b)?]);
            let parts: Vec<_> = pairs.iter().filter_map(find).collect();
            if !parts.is_empty() {
                kept.push(Periodic { dimension, entities, affine, parts });
            }
        }
        Ok((kept, links))
    }

    fn at(&self, vertex: u32) -> Point<3> {
        self.raw.points[vertex as usize]
    }

    /// The corners of each edge or face at a vertex.
    fn pieces_at(&self, vertex: u32, dimension: u8) -> impl Iterator<Item = &[u32]> {
        let keys = self.around.get(&vertex).into_iter().flatten().inspect(|_| self.visit(1));
        keys.map(|key| &self.pieces[key][..])
            .filter(move |piece| (piece.len() > 2) == (dimension == 2))
    }

    fn visit(&self, count: usize) {
        self.visits.update(|visits| visits + count);
    }

    /// The `rim` has the pairs and the vertices of all links of a lower dimension.
    fn complete(
        &self,
        link: &ListedLink,
        partners: &mut Partners,
        rim: &(Partners, BTreeSet<u32>),
    ) {
        let (dimension, [image, original]) =
            (link.dimension, link.entities.map(|tag| (link.dimension, tag)));
        let vertices = match self.meshed.get(&image) {
            Some(vertices) => vertices.clone(),
            // Nothing tells a curve without lines from the surfaces beside it.
            None if usize::from(dimension) + 1 < self.raw.dimension() => return,
            // Without elements, it ends one face beyond the vertices that are inside it.
            None => {
                let is_inside = |vertex: &u32| {
                    let entity = self.nodes[*vertex as usize].entity;
                    !rim.1.contains(vertex) && entity.is_none_or(|id| id.0 >= dimension)
                };
                let known = partners.keys().chain(self.inner.get(&image).into_iter().flatten());
                let known = known.copied().inspect(|_| self.visit(1)).filter(is_inside);
                known
                    .flat_map(|vertex| self.pieces_at(vertex, dimension))
                    .flatten()
                    .copied()
                    .collect()
            }
        };
        self.visit(vertices.len());
        let mut samples: Vec<[u32; 2]> = partners.iter().map(|(&a, &b)| [a, b]).collect();
        if samples.len() <= usize::from(dimension) {
            let on_original =
                |b: &u32| self.meshed.get(&original).is_none_or(|all| all.contains(b));
            let linked = |&a| Some([a, rim.0.get(&a).copied().filter(on_original)?]);
            samples.extend(vertices.iter().filter_map(linked));
        }
        let samples: Vec<_> =
            samples.iter().map(|pair| pair.map(|vertex| self.at(vertex))).collect();
        // The points of a plane mesh have lost their z.
        let plane = vertices.first().filter(|_| self.raw.dimension() == 2);
        let plane = plane.map(|&vertex| self.nodes[vertex as usize].at[2]);
        let maps = [
            link.affine.map(|affine| Inverse::of(affine, plane)),
            Inverse::fit(&samples, plane.is_some()),
        ];
        for vertex in vertices {
            let found =
                || maps.iter().flatten().find_map(|map| self.near(map.apply(self.at(vertex))));
            if !partners.contains_key(&vertex)
                && let Some(partner) = found()
            {
                partners.insert(vertex, partner);
            }
        }
    }

    fn near(&self, point: Point<3>) -> Option<u32> {
        let in_range = point.iter().all(|x| x.abs() <= MAX_COORDINATE);
        let nearest = in_range.then(|| self.tree.nearest_neighbor(point))??;
        (distance(*nearest.geom(), point) <= self.tolerance).then_some(nearest.data)
    }

    /// The corners of each edge or face of the image, with those of its original.
    fn piece_pairs(&self, dimension: u8, partners: &Partners) -> Vec<[Vec<u32>; 2]> {
        let pieces = partners.keys().flat_map(|&vertex| {
            self.pieces_at(vertex, dimension).filter(move |piece| piece[0] == vertex)
        });
        let pair = |piece: &[u32]| {
            let original: Option<Vec<_>> = piece.iter().map(|k| partners.get(k).copied()).collect();
            Some([
                piece.to_vec(),
                original.filter(|corners| self.pieces.contains_key(&key(corners)))?,
            ])
        };
        pieces.filter_map(pair).collect()
    }

    fn check_whole(&self, link: &ListedLink, partners: &Partners) -> Result<()> {
        let ([image, original], kind) = (link.entities, entity_kind(link.dimension));
        let mut vertices = self.meshed.get(&(link.dimension, image)).into_iter().flatten();
        if let Some(&lone) = vertices.find(|vertex| !partners.contains_key(vertex)) {
            refuse!(
                "$Periodic makes {kind} {image} a copy of {kind} {original}, but node {} at {} has \
                 no partner there; mesh again, or remove the section",
                self.nodes[lone as usize].tag,
                place(&self.at(lone)[..self.raw.dimension()])
            );
        }
        Ok(())
    }
}

pub fn entity_kind(dimension: u8) -> &'static str {
    ["point", "curve", "surface"][usize::from(dimension)]
}

/// The map from an image back to its original: `to + matrix (x - from)`.
struct Inverse {
    from: Point<3>,
    to: Point<3>,
    matrix: Matrix<3>,
}

impl Inverse {
    /// Of a link's transform, which for a plane mesh acts within the `plane` at some z.
    fn of(mut affine: [f64; 16], plane: Option<f64>) -> Self {
        if let Some(z) = plane {
            (affine[3], affine[7]) = (affine[3] + affine[2] * z, affine[7] + affine[6] * z);
            affine[8..12].copy_from_slice(&[0.0, 0.0, 1.0, 0.0]);
        }
        let matrix = inverse(&Matrix::from_fn(|i, j| affine[4 * i + j]));
        Self { from: [affine[3], affine[7], affine[11]], to: [0.0; 3], matrix }
    }

    /// The rotation and shift through the first pair of points, the pair farthest from it, and the
    /// pair farthest from the line between those. Where they leave a choice, it turns the least.
    fn fit(pairs: &[[Point<3>; 2]], is_plane: bool) -> Option<Self> {
        let &[from, to] = pairs.first()?;
        let farthest = |reach: &dyn Fn(Point<3>) -> f64| {
            let arms = pairs.iter().map(|pair| [minus(pair[0], from), minus(pair[1], to)]);
            arms.max_by(|a, b| reach(a[0]).total_cmp(&reach(b[0])))
        };
        let along = farthest(&length)?.map(unit);
        let across = farthest(&|arm| length(vector_product(along[0], arm)))?;
        let normals = match [0, 1].map(|k| vector_product(along[k], across[k])) {
            _ if is_plane => [[0.0, 0.0, 1.0]; 2],
            normals if length(normals[0]) > 1e-6 * length(across[0]) => normals,
            _ => [vector_product(along[0], along[1]); 2],
        };
        let [image, original] = [0, 1].map(|k| {
            let normal = unit(normals[k]);
            Matrix::from([along[k], normal, vector_product(along[k], normal)])
        });
        let turn = Some(original * image.transpose()).filter(|matrix| matrix.sum().is_finite());
        Some(Self { from, to, matrix: turn.unwrap_or_else(Matrix::identity) })
    }

    fn apply(&self, point: Point<3>) -> Point<3> {
        plus(self.to, 1.0, (self.matrix * Vector::from(minus(point, self.from))).into())
    }
}
