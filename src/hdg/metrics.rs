//! The geometry of a batch of cells at the points that the kernels use. It is cheaper to
//! recompute than to read back from memory.

use super::batch::Batch;
use super::fields::{Symmetric, Tensor, Vector, dot, scaled, zeros};
use super::reference::Reference;
use crate::element::tensor::cofactor_entry;
use crate::element::{Lagrange, Lanes, Operator, Point, Summable, vectorized};
use crate::mesh::Mesh;
use faer::Mat;

/// From a cell's geometry nodes to positions and to derivatives along each reference direction.
struct Map<const D: usize> {
    node_count: usize,
    node_slopes: [Operator; D],
    face_positions: Operator,
    /// Along each of the face's own axes.
    face_tangents: Vec<Operator>,
    positions: Operator,
    slopes: [Operator; D],
}

impl<const D: usize> Map<D> {
    fn new(reference: &Reference<D>, degree: usize) -> Self {
        let (shape, basis) = (reference.shape, Lagrange::new(reference.shape, degree));
        let sparse = |matrix: Mat<f64>| Operator::new(matrix.as_ref());
        let slopes = basis.gradients(&reference.face_points);
        let tangents = |axis| {
            Operator::from_fn(reference.face_points.len(), basis.count(), |k, node| {
                let direction = shape.tangent::<D>(&shape.face(k / reference.block()), axis);
                (0..D).map(|r| direction[r] * slopes[r][(k, node)]).sum()
            })
        };
        Self {
            node_count: basis.count(),
            node_slopes: basis.gradients(&reference.nodes).map(sparse),
            face_positions: sparse(basis.values(&reference.face_points)),
            face_tangents: (0..D - 1).map(tangents).collect(),
            positions: sparse(basis.values(&reference.rule.points)),
            slopes: basis.gradients(&reference.rule.points).map(sparse),
        }
    }
}

#[derive(Clone, Copy)]
pub struct AtNode<const D: usize> {
    /// `inverse[r][d]` is ∂ξ_r/∂x_d.
    pub inverse: Tensor<D>,
    pub inverse_det: Lanes,
}

#[derive(Clone, Copy)]
pub struct AtFace<const D: usize> {
    /// n ds, outward.
    pub normal: Vector<D>,
    pub ds: Lanes,
    pub tau: Lanes,
    /// τ n n ds
    pub penalty: Symmetric<D>,
}

pub struct Metrics<const D: usize> {
    /// For straight and for curved cells.
    maps: [Map<D>; 2],
    /// The pattern that all but the origin was computed for.
    pattern: Option<usize>,
    pub origin: Vector<D>,
    /// The geometry nodes, from the origin.
    offsets: Vec<Vector<D>>,
    pub nodes: Vec<AtNode<D>>,
    pub faces: Vec<AtFace<D>>,
    /// The offset from the origin, and det J, at the quadrature points.
    pub points: Vec<Vector<D>>,
    pub det: Vec<Lanes>,
}

impl<const D: usize> Metrics<D> {
    pub fn new(reference: &Reference<D>, mesh_degree: usize) -> Self {
        let (zero, (n, m)) = (Lanes::ZERO, reference.sizes());
        Self {
            maps: [1, mesh_degree].map(|degree| Map::new(reference, degree)),
            pattern: None,
            origin: [zero; D],
            offsets: zeros(reference.shape.node_count(mesh_degree)),
            nodes: vec![AtNode { inverse: Summable::ZERO, inverse_det: zero }; n],
            faces: vec![
                AtFace { normal: [zero; D], ds: zero, tau: zero, penalty: Summable::ZERO };
                m
            ],
            points: zeros(reference.rule.points.len()),
            det: zeros(reference.rule.points.len()),
        }
    }

    pub fn load(&mut self, mesh: &Mesh<D>, batch: &Batch) {
        if self.pattern.replace(batch.pattern) == Some(batch.pattern) {
            self.origin = mesh.gather_nodes(&mesh.points, &batch.cells, &mut []);
        } else {
            self.compute(mesh, batch);
        }
    }

    fn compute(&mut self, mesh: &Mesh<D>, batch: &Batch) {
        let map = &self.maps[usize::from(batch.curved)];
        let per_face = self.faces.len() / batch.shape.face_count();
        vectorized!({
            self.origin =
                mesh.gather_nodes(&mesh.points, &batch.cells, &mut self.offsets[..map.node_count]);
            let x = &self.offsets;
            for (i, node) in self.nodes.iter_mut().enumerate() {
                let slopes = rows(&map.node_slopes, i, x);
                node.inverse_det = Lanes::splat(1.0) / dot(&slopes[0], &cofactors(&slopes, 0));
                for r in 0..D {
                    node.inverse[r] = scaled(cofactors(&slopes, r), node.inverse_det);
                }
            }
            for (k, face) in self.faces.iter_mut().enumerate() {
                // The normal is the row of cofactors that goes before the tangents.
                let mut frame = Tensor::<D>::ZERO;
                for axis in 1..D {
                    frame[axis] = map.face_tangents[axis - 1].row(k, x);
                }
                let normal = cofactors(&frame, 0);
                (face.ds, face.tau) = (dot(&normal, &normal).sqrt(), batch.tau[k / per_face]);
                let scale = face.tau / face.ds;
                for c in 0..D {
                    face.penalty.0[c] = scaled(normal, normal[c] * scale);
                }
                face.normal = normal;
            }
            for k in 0..self.det.len() {
                let slopes = rows(&map.slopes, k, x);
                self.det[k] = dot(&slopes[0], &cofactors(&slopes, 0));
                self.points[k] = map.positions.row(k, x);
            }
        })
    }

    /// The position of a face point of the batch that is loaded.
    pub fn face_position(&self, batch: &Batch, k: usize, lane: usize) -> Point<D> {
        let entries = self.maps[usize::from(batch.curved)].face_positions.entries(k);
        let offset = |d: usize| {
            entries.iter().map(|&(node, w)| w * self.offsets[node][d][lane]).sum::<f64>()
        };
        std::array::from_fn(|d| self.origin[d][lane] + offset(d))
    }
}

#[inline(always)]
fn rows<const D: usize>(operators: &[Operator; D], row: usize, x: &[Vector<D>]) -> Tensor<D> {
    let mut rows = Tensor::<D>::ZERO;
    for r in 0..D {
        rows[r] = operators[r].row(row, x);
    }
    rows
}

#[inline(always)]
fn cofactors<const D: usize>(matrix: &Tensor<D>, row: usize) -> Vector<D> {
    let mut cofactors = [Lanes::ZERO; D];
    for d in 0..D {
        cofactors[d] = cofactor_entry(matrix, row, d);
    }
    cofactors
}
