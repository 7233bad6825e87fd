//! Checks a file's cells, completes those that lack nodes, and gives all a positive Jacobian.

use super::elements::{Elements, Listed};
use super::kind::node_orders;
use super::parts::Key;
use super::provenance::{Model, Sources};
use super::sections::Node;
use crate::element::point::{minus, plus, resize};
use crate::element::tensor::determinant;
use crate::element::{Lagrange, Matrix, PerShape, Point, Rule, Shape};
use crate::error::{Result, refuse};
use crate::mesh::{RawCell, RawMesh, corner_key};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;
use std::collections::{BTreeMap, BTreeSet};

/// In place of a node that a serendipity cell lacks.
const MISSING: u32 = u32::MAX;

pub fn common_degree(elements: &Elements, dimension: u8) -> Result<usize> {
    let mut cells = elements.of_dimension(dimension).map(|(tag, kind, _)| (tag, kind.degree));
    let Some((first, degree)) = cells.next() else {
        refuse!(
            "the file has no cells. Once there are physical groups, Gmsh saves only their \
             elements: add a Physical Surface and mesh with `gmsh -2`, or a Physical Volume and \
             mesh with `gmsh -3`"
        );
    };
    if let Some((tag, other)) = cells.find(|cell| cell.1 != degree) {
        refuse!(
            "element {first} has order {degree} but element {tag} has order {other}; give all \
             cells one order, for example with `SetOrder {};` in Gmsh",
            degree.max(other)
        );
    }
    Ok(degree.into())
}

/// The centres that serendipity cells lack are added to the `nodes`.
pub fn build(elements: Elements, nodes: &mut Vec<Node>, model: &Model) -> (RawMesh, Sources) {
    let (degree, shapes) = (model.degree, model.cells.shapes());
    let (mut raw, mut sources) = (RawMesh { degree, ..RawMesh::default() }, Sources::default());
    raw.cells.reserve_exact(model.cells.cells() as usize);
    sources.entities.reserve_exact(raw.cells.capacity());
    let (mut regions, mut region_of) = (BTreeMap::new(), FxHashMap::default());
    for shape in shapes.clone() {
        let [order, _] = node_orders(shape, degree);
        for Listed { element, nodes: listed, .. } in elements.iter(|own| own == shape) {
            let mut own = SmallVec::from_elem(MISSING, order.len());
            listed.iter().zip(&order).for_each(|(&node, &k)| own[k] = node);
            let region = *region_of.entry(element.entity).or_insert_with(|| {
                let groups = model.entities[&element.entity].groups.iter();
                let groups: BTreeSet<u32> = groups.map(|group| group.unsigned_abs()).collect();
                let next = regions.len() as u32;
                *regions.entry(groups).or_insert(next)
            });
            raw.cells.push(RawCell { shape, nodes: own, region, tag: element.tags[0] });
            sources.entities.push(element.entity);
            if element.tags.len() > 1 {
                sources.repeated.insert(raw.cells.len() - 1, element.tags);
            }
        }
    }
    drop(elements);
    if !raw.cells.iter().all(is_complete) {
        raw.serendipity =
            raw.cells.iter().all(|cell| cell.shape.is_simplex() || !is_complete(cell));
        add_centres(&mut raw.cells, nodes, model);
    }
    raw.points = nodes.iter().map(|node| node.at).collect();
    if model.cells.dimension() == 2 {
        raw.points.iter_mut().for_each(|point| point[2] = 0.0);
    }

    let mirrors = PerShape::new(shapes.clone(), |shape| shape.mirror(degree));
    let (volumes, mut points) =
        (PerShape::new(shapes, |shape| Volume::new(shape, degree)), Vec::new());
    sources.nodes.reserve_exact(raw.cells.iter().map(|cell| cell.nodes.len()).sum());
    let orient = |cell: &mut RawCell| {
        points.clear();
        points.extend(cell.nodes.iter().map(|&node| raw.points[node as usize]));
        let is_mirrored = volumes[cell.shape].of(&points) < 0.0;
        if is_mirrored {
            cell.nodes = mirrors[cell.shape].iter().map(|&node| cell.nodes[node]).collect();
        }
        sources.nodes.extend(&cell.nodes);
        is_mirrored
    };
    sources.mirrored = raw.cells.iter_mut().map(orient).collect();
    sources.tags = raw.cells.iter().map(|cell| cell.tag).collect();
    sources.node_tags = nodes.iter().map(|node| node.tag).collect();
    sources.listed_parts = vec![0; raw.cells.len()];
    (raw, sources)
}

fn is_complete(cell: &RawCell) -> bool {
    cell.nodes.last() != Some(&MISSING)
}

/// Two cells get the same centre for the face between them.
fn add_centres(cells: &mut [RawCell], nodes: &mut Vec<Node>, model: &Model) {
    let weights = PerShape::new(model.cells.shapes(), Shape::serendipity_weights);
    let mut last_tag = nodes.iter().map(|node| node.tag).max().unwrap_or(0);
    let mut shared = FxHashMap::<Key, u32>::default();
    let (complete, incomplete): (Vec<_>, Vec<_>) =
        cells.iter_mut().partition(|cell| is_complete(cell));
    for &mut RawCell { shape, nodes: ref mut own, .. } in complete.into_iter().chain(incomplete) {
        let at = |&node: &u32| nodes.get(node as usize).map_or([0.0; 3], |node| node.at);
        let mut points: Vec<_> = own.iter().map(at).collect();
        Shape::complete(&weights[shape], &mut points);
        for part in shape.rim().chain([shape.whole()]).filter(|part| !part.shape.is_simplex()) {
            if part.shape.interior_node_count(2) == 0 {
                continue;
            }
            let centre = shape.part_nodes(2, &part, 0)[part.shape.node_count(2) - 1];
            let mut find = || {
                if own[centre] != MISSING {
                    return own[centre];
                }
                last_tag = last_tag.wrapping_add(1);
                nodes.push(Node { tag: last_tag, at: points[centre], entity: None });
                nodes.len() as u32 - 1
            };
            let node = match part.shape == shape {
                true => find(),
                false => {
                    *shared.entry(corner_key(part.corners().map(|k| own[k]))).or_insert_with(find)
                }
            };
            if own[centre] == MISSING {
                own[centre] = node;
            }
        }
    }
}

/// Integrates det J, since the corners of a thin curved cell can give the wrong sign.
struct Volume {
    shape: Shape,
    /// For each point of a rule, its weight and the gradients of the basis. None for degree 1.
    points: Vec<(f64, Vec<Point<3>>)>,
}

impl Volume {
    fn new(shape: Shape, degree: usize) -> Self {
        let basis = Lagrange::new(shape, degree);
        let rule = Rule::<3>::gauss(shape, (degree * shape.dimension()).div_ceil(2));
        let gradients = |at| {
            let mut gradients = Vec::new();
            basis.each(at, |_, _, gradient| gradients.push(gradient));
            gradients
        };
        let points = rule.weights.into_iter().zip(rule.points.into_iter().map(gradients));
        Self { shape, points: points.filter(|_| degree > 1).collect() }
    }

    fn of(&self, nodes: &[Point<3>]) -> f64 {
        match self.shape.dimension() {
            2 => self.of_dimension::<2>(nodes),
            _ => self.of_dimension::<3>(nodes),
        }
    }

    fn of_dimension<const D: usize>(&self, nodes: &[Point<3>]) -> f64 {
        let offset = |node: usize| -> Point<D> { resize(minus(nodes[node], nodes[0])) };
        if self.points.is_empty() {
            let corners: [_; 8] = std::array::from_fn(|k| offset(k % nodes.len()));
            return self.shape.signed_volume(&corners);
        }
        let term = |(weight, gradients): &(f64, Vec<Point<3>>)| {
            let mut jacobian = [[0.0; D]; D];
            for (node, gradient) in gradients.iter().enumerate() {
                (0..D).for_each(|r| jacobian[r] = plus(jacobian[r], gradient[r], offset(node)));
            }
            weight * determinant(&Matrix::<D>::from(jacobian))
        };
        self.points.iter().map(term).sum()
    }
}
