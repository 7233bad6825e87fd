//! The geometry of a batch of cells at the points that the kernels use. It is cheaper to
//! recompute than to read back from memory.

use super::discretization::Batch;
use super::reference::Reference;
use crate::element::{Lagrange, Lanes, Operator, vectorized};
use crate::mesh::Mesh;
use faer::Mat;

pub type Pair = [Lanes; 2];

/// From a cell's geometry nodes to positions and to derivatives along each reference direction.
struct Map {
    node_count: usize,
    node_slopes: [Operator; 2],
    face_positions: Operator,
    face_tangents: Operator,
    positions: Operator,
    slopes: [Operator; 2],
}

impl Map {
    fn new(reference: &Reference, degree: usize) -> Self {
        let basis = Lagrange::new(reference.shape, degree);
        let sparse = |matrix: Mat<f64>| Operator::new(matrix.as_ref());
        let [d0, d1] = basis.gradients(&reference.face_points);
        let tangent = |k: usize, node| {
            let direction = reference.shape.face_direction(k / (reference.degree + 1));
            direction[0] * d0[(k, node)] + direction[1] * d1[(k, node)]
        };
        Self {
            node_count: basis.count(),
            node_slopes: basis.gradients(&reference.nodes).map(sparse),
            face_positions: sparse(basis.values(&reference.face_points)),
            face_tangents: Operator::from_fn(d0.nrows(), d0.ncols(), tangent),
            positions: sparse(basis.values(&reference.rule.points)),
            slopes: basis.gradients(&reference.rule.points).map(sparse),
        }
    }
}

#[derive(Clone, Copy, Default)]
pub struct AtNode {
    /// `inverse[r][d]` is ∂ξ_r/∂x_d.
    pub inverse: [Pair; 2],
    pub inverse_det: Lanes,
}

#[derive(Clone, Copy, Default)]
pub struct AtFace {
    /// n ds, outward.
    pub normal: Pair,
    pub ds: Lanes,
    pub tau: Lanes,
    /// τ n n ds: its xx, xy and yy entries.
    pub penalty: [Lanes; 3],
}

pub struct Metrics {
    /// For straight and for curved cells.
    maps: [Map; 2],
    /// The pattern that all but the origin was computed for.
    pattern: Option<usize>,
    pub origin: Pair,
    /// The geometry nodes, from the origin.
    offsets: Vec<Pair>,
    pub nodes: Vec<AtNode>,
    pub faces: Vec<AtFace>,
    /// The offset from the origin, and det J, at the quadrature points.
    pub points: Vec<Pair>,
    pub det: Vec<Lanes>,
}

impl Metrics {
    pub fn new(reference: &Reference, mesh_degree: usize) -> Self {
        Self {
            maps: [1, mesh_degree].map(|degree| Map::new(reference, degree)),
            pattern: None,
            origin: Pair::default(),
            offsets: vec![Pair::default(); reference.shape.node_count(mesh_degree)],
            nodes: vec![AtNode::default(); reference.nodes.len()],
            faces: vec![AtFace::default(); reference.face_points.len()],
            points: vec![Pair::default(); reference.rule.points.len()],
            det: vec![Lanes::ZERO; reference.rule.points.len()],
        }
    }

    pub fn load(&mut self, mesh: &Mesh, batch: &Batch) {
        if self.pattern.replace(batch.pattern) == Some(batch.pattern) {
            self.origin = mesh.gather_nodes(&mesh.points, &batch.cells, &mut []);
        } else {
            self.compute(mesh, batch);
        }
    }

    fn compute(&mut self, mesh: &Mesh, batch: &Batch) {
        let map = &self.maps[usize::from(batch.curved)];
        let per_face = self.faces.len() / batch.shape.face_count();
        vectorized!({
            self.origin =
                mesh.gather_nodes(&mesh.points, &batch.cells, &mut self.offsets[..map.node_count]);
            let x = &self.offsets;
            for (i, node) in self.nodes.iter_mut().enumerate() {
                let (a, b) = (map.node_slopes[0].row(i, x), map.node_slopes[1].row(i, x));
                let scale = Lanes::splat(1.0) / (a[0] * b[1] - a[1] * b[0]);
                node.inverse = [[b[1] * scale, -b[0] * scale], [-a[1] * scale, a[0] * scale]];
                node.inverse_det = scale;
            }
            for (k, face) in self.faces.iter_mut().enumerate() {
                let tangent = map.face_tangents.row(k, x);
                let [nx, ny] = [tangent[1], -tangent[0]];
                let (ds, tau) = ((nx * nx + ny * ny).sqrt(), batch.tau[k / per_face]);
                let scale = tau / ds;
                let penalty = [nx * nx * scale, nx * ny * scale, ny * ny * scale];
                *face = AtFace { normal: [nx, ny], ds, tau, penalty };
            }
            for k in 0..self.det.len() {
                let (a, b) = (map.slopes[0].row(k, x), map.slopes[1].row(k, x));
                self.det[k] = a[0] * b[1] - a[1] * b[0];
                self.points[k] = map.positions.row(k, x);
            }
        })
    }

    /// The position of a face point of the batch that is loaded.
    pub fn face_position(&self, batch: &Batch, k: usize, lane: usize) -> [f64; 2] {
        let entries = self.maps[usize::from(batch.curved)].face_positions.entries(k);
        let offset = |d: usize| {
            entries.iter().map(|&(node, w)| w * self.offsets[node][d][lane]).sum::<f64>()
        };
        [0, 1].map(|d| self.origin[d][lane] + offset(d))
    }
}
