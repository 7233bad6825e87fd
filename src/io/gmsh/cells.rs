//! Checks a file's cells, completes those that lack nodes, and gives all a positive Jacobian.

use super::elements::Listed;
use super::kind::node_orders;
use super::parts::Key;
use super::provenance::{Model, Source};
use super::sections::Node;
use crate::element::point::{minus, plus, resize};
use crate::element::tensor::determinant;
use crate::element::{Lagrange, Matrix, PerShape, Point, Rule, Shape};
use crate::error::{Result, refuse};
use crate::mesh::{RawCell, RawMesh, corner_key};
use rustc_hash::FxHashMap;
use std::collections::{BTreeMap, BTreeSet};

pub fn common_degree(cells: &[Listed]) -> Result<usize> {
    let Some(first) = cells.first() else {
        refuse!(
            "the file has no cells. Once there are physical groups, Gmsh saves only their \
             elements: add a Physical Surface and mesh with `gmsh -2`, or a Physical Volume and \
             mesh with `gmsh -3`"
        );
    };
    let degree = first.kind.degree;
    if let Some(other) = cells.iter().find(|cell| cell.kind.degree != degree) {
        refuse!(
            "element {} has order {degree} but element {} has order {}; give all cells one \
             order, for example with `SetOrder {};` in Gmsh",
            first.element.tags[0],
            other.element.tags[0],
            other.kind.degree,
            degree.max(other.kind.degree)
        );
    }
    Ok(degree.into())
}

/// The centres that serendipity cells lack are added to the `nodes`.
pub fn build(
    mut cells: Vec<Listed>,
    nodes: &mut Vec<Node>,
    model: &Model,
) -> (RawMesh, Vec<Source>) {
    let (degree, shapes) = (model.degree, model.cells.shapes());
    let orders = PerShape::new(shapes.clone(), |shape| node_orders(shape, degree));
    let mirrors = PerShape::new(shapes.clone(), |shape| shape.mirror(degree));
    let volumes = PerShape::new(shapes, |shape| Volume::new(shape, degree));
    for Listed { kind, nodes: listed, .. } in &mut cells {
        let in_file = listed.clone();
        listed.resize(kind.shape.node_count(degree), u32::MAX);
        in_file.into_iter().zip(&orders[kind.shape][0]).for_each(|(node, &k)| listed[k] = node);
    }
    let mut raw = RawMesh { degree, ..RawMesh::default() };
    if cells.iter().any(|cell| !cell.kind.is_complete()) {
        raw.serendipity =
            cells.iter().all(|cell| cell.kind.shape.is_simplex() || !cell.kind.is_complete());
        add_centres(&mut cells, nodes, model);
    }
    raw.points = nodes.iter().map(|node| node.at).collect();
    if model.cells.dimension() == 2 {
        raw.points.iter_mut().for_each(|point| point[2] = 0.0);
    }
    let (mut regions, mut region_of) = (BTreeMap::new(), FxHashMap::default());
    let (mut sources, mut points) = (Vec::with_capacity(cells.len()), Vec::new());
    let cell = |Listed { element, kind, nodes: mut own }| {
        let shape = kind.shape;
        points.clear();
        points.extend(own.iter().map(|&node| raw.points[node as usize]));
        let clockwise = volumes[shape].of(&points) < 0.0;
        if clockwise {
            own = mirrors[shape].iter().map(|&node| own[node]).collect();
        }
        let region = *region_of.entry(element.entity).or_insert_with(|| {
            let groups = model.entities[&element.entity].groups.iter();
            let groups: BTreeSet<u32> = groups.map(|group| group.unsigned_abs()).collect();
            let next = regions.len() as u32;
            *regions.entry(groups).or_insert(next)
        });
        let (tag, node_tags) =
            (element.tags[0], own.iter().map(|&k| nodes[k as usize].tag).collect());
        sources.push(Source { clockwise, node_tags, ..Source::new(element) });
        RawCell { shape, nodes: own, region, tag }
    };
    raw.cells = cells.into_iter().map(cell).collect();
    (raw, sources)
}

/// The cells' nodes are in our order. Two cells get the same centre for the face between them.
fn add_centres(cells: &mut [Listed], nodes: &mut Vec<Node>, model: &Model) {
    let weights = PerShape::new(model.cells.shapes(), Shape::serendipity_weights);
    let mut last_tag = nodes.iter().map(|node| node.tag).max().unwrap_or(0);
    let mut shared = FxHashMap::<Key, u32>::default();
    let (complete, incomplete): (Vec<_>, Vec<_>) =
        cells.iter_mut().partition(|cell| cell.kind.is_complete());
    for Listed { kind, nodes: own, .. } in complete.into_iter().chain(incomplete) {
        let shape = kind.shape;
        let at = |&node: &u32| nodes.get(node as usize).map_or([0.0; 3], |node| node.at);
        let mut points: Vec<_> = own.iter().map(at).collect();
        Shape::complete(&weights[shape], &mut points);
        for part in shape.rim().chain([shape.whole()]).filter(|part| !part.shape.is_simplex()) {
            if part.shape.interior_node_count(2) == 0 {
                continue;
            }
            let centre = shape.part_nodes(2, &part, 0)[part.shape.node_count(2) - 1];
            let mut find = || {
                if kind.is_complete() {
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
            own[centre] = own[centre].min(if kind.is_complete() { u32::MAX } else { node });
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
