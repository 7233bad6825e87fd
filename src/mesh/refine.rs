//! Splits every cell in four, and changes a mesh's degree. Both are local to a rank.

use super::partition::PIECES_PER_RANK;
use super::{CHILDREN, Cell, Counts, Mesh, Numbers};
use crate::element::plane::{minus, plus};
use crate::element::{Lagrange, PerShape, Point, Shape};
use crate::error::Result;
use faer::Mat;

/// Where a cell lies in the next coarser mesh.
#[derive(Clone, Copy)]
pub struct Parent {
    pub id: u64,
    /// The cell's reference points (0, 0), (1, 0) and (0, 1) in the parent's reference cell.
    pub frame: [Point; 3],
}

impl Parent {
    /// The parent of a cell that [`Mesh::refined`] made.
    pub fn of_child(cell: &Cell) -> Self {
        let corners = CHILDREN[cell.shape as usize][(cell.id % 4) as usize];
        let node = |corner: usize| match (corners[corner], cell.shape.faces()) {
            (node, faces) if node < faces => cell.shape.corners()[node],
            (node, faces) if node < 2 * faces => cell.shape.face_point(node - faces, 0.5),
            _ => cell.shape.centre(),
        };
        Self { id: cell.id / 4, frame: [node(0), node(1), node(corners.len() - 1)] }
    }

    /// A cell that is its own parent.
    pub fn itself(cell: &Cell) -> Self {
        Self { id: cell.id, frame: [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]] }
    }

    pub fn locate(&self, [a, b]: Point) -> Point {
        let [origin, first, second] = self.frame;
        plus(plus(origin, a, minus(first, origin)), b, minus(second, origin))
    }
}

impl Counts {
    pub fn refined(&self) -> Self {
        Self {
            vertices: self.vertices + self.faces + self.quads,
            faces: 2 * self.faces + self.before(self.cells(), Shape::faces),
            triangles: 4 * self.triangles,
            quads: 4 * self.quads,
        }
    }

    /// The numbers of the child whose corners are these nodes of the parent's quadratic lattice.
    fn child_numbers(&self, parent: &Cell, numbers: &Numbers, corners: &[usize]) -> Numbers {
        let faces = corners.len();
        let mut child = Numbers::default();
        for (k, &start) in corners.iter().enumerate() {
            let end = corners[(k + 1) % faces];
            child.vertices[k] = match start / faces {
                0 => numbers.vertices[start],
                1 => self.vertices + numbers.faces[start - faces],
                _ => self.vertices + self.faces + parent.id - self.triangles,
            };
            (child.faces[k], child.reversed[k]) = if let Some(face) = parent_face(corners, k) {
                let reversed = numbers.reversed[face];
                (2 * numbers.faces[face] + u64::from((end < faces) != reversed), reversed)
            } else {
                // A quadrilateral's inner face goes by its midpoint; a triangle's by the one it misses.
                let inner = if faces == 4 { start.min(end) - 4 } else { 9 - start - end };
                (2 * self.faces + self.before(parent.id, Shape::faces) + inner as u64, start > end)
            };
        }
        child
    }
}

/// The face of the parent on which a child's face lies.
fn parent_face(corners: &[usize], face: usize) -> Option<usize> {
    let (start, end) = (corners[face], corners[(face + 1) % corners.len()]);
    (start.min(end) < corners.len()).then(|| start.max(end) - corners.len())
}

impl Mesh {
    /// Collective, because a mesh too small to have been balanced is partitioned again.
    pub fn refined(&self) -> Result<Mesh> {
        let mut cells = Vec::with_capacity(4 * self.cells.len());
        let mut points = Vec::with_capacity(4 * self.points.len());
        let mut tables = PerShape::new(|_| [const { None }; 4]);
        for (index, parent) in self.cells.iter().enumerate() {
            let shape = parent.shape;
            for (k, corners) in CHILDREN[shape as usize].into_iter().enumerate() {
                let side = |face| {
                    (face < shape.faces()).then(|| parent.sides[parent_face(corners, face)?])?
                };
                let child = Cell {
                    id: 4 * parent.id + k as u64,
                    shape,
                    drawn: self.counts.child_numbers(parent, &parent.drawn, corners),
                    glued: self.counts.child_numbers(parent, &parent.glued, corners),
                    sides: std::array::from_fn(side),
                    compartment: parent.compartment,
                };
                let table = tables[shape][k].get_or_insert_with(|| {
                    let nodes = shape.nodes(self.degree).into_iter();
                    let nodes: Vec<_> =
                        nodes.map(|at| Parent::of_child(&child).locate(at)).collect();
                    Lagrange::new(shape, self.degree).values(&nodes)
                });
                interpolate(table, &self.points[self.span(index)], &mut points);
                cells.push(child);
            }
        }
        let (counts, triangles) = (self.counts.refined(), 4 * self.triangles);
        let fine = Mesh { counts, cells, triangles, points, serendipity: false, ..*self };
        let balanced = self.counts.cells() >= PIECES_PER_RANK * self.comm.size() as u64;
        if balanced { Ok(fine) } else { fine.rebalanced() }
    }

    pub fn with_degree(self, degree: usize) -> Mesh {
        if degree == self.degree {
            return self;
        }
        let tables =
            PerShape::new(|shape| Lagrange::new(shape, self.degree).values(&shape.nodes(degree)));
        let mut points = Vec::new();
        for (index, cell) in self.cells.iter().enumerate() {
            interpolate(&tables[cell.shape], &self.points[self.span(index)], &mut points);
        }
        Mesh { degree, points, serendipity: false, ..self }
    }
}

fn interpolate(table: &Mat<f64>, nodes: &[Point], points: &mut Vec<Point>) {
    for row in table.row_iter() {
        // Starting from the heaviest node keeps old nodes, and lines along an axis, exact.
        let heaviest = (0..nodes.len()).max_by(|&a, &b| row[a].total_cmp(&row[b]));
        let origin = nodes[heaviest.expect("a cell has nodes")];
        let terms = row.iter().zip(nodes).filter(|(weight, _)| weight.abs() > 1e-13);
        let offset =
            terms.fold([0.0; 2], |sum, (&weight, &node)| plus(sum, weight, minus(node, origin)));
        points.push(plus(origin, 1.0, offset));
    }
}
