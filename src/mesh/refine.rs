//! Halves every edge, and changes a mesh's degree. Both are local to a rank.

use super::partition::PIECES_PER_RANK;
use super::{Cell, Counts, Mesh, NodeNumbering, Numbers};
use crate::element::point::{minus, plus};
use crate::element::{Child, Lagrange, Part, Point, Shape};
use crate::error::Result;
use faer::Mat;
use std::array::from_fn;

/// Where a cell lies in the next coarser mesh.
#[derive(Clone, Copy)]
pub struct Parent<const D: usize> {
    pub id: u64,
    /// In the parent's reference cell: the cell's first corner, and the step along each axis.
    pub origin: Point<D>,
    pub axes: [Point<D>; D],
}

impl<const D: usize> Parent<D> {
    /// The parent of each cell that [`Mesh::refined`] made from a mesh of these `counts`.
    pub fn in_coarser(counts: Counts) -> impl Fn(&Cell) -> Self {
        let frames = |shape: Shape| -> Vec<_> {
            shape.children().iter().map(|child| child.frame(shape)).collect()
        };
        let (frames, fine) =
            (crate::element::PerShape::new(counts.shapes(), frames), counts.refined());
        move |cell| {
            let (id, child) = counts.parent_of(cell.shape, cell.id - fine.first(cell.shape));
            let (origin, axes) = frames[counts.shape(id)][child];
            Self { id, origin, axes }
        }
    }

    /// A cell that is its own parent.
    pub fn itself(cell: &Cell) -> Self {
        Self { id: cell.id, origin: [0.0; D], axes: from_fn(|i| from_fn(|j| f64::from(i == j))) }
    }

    pub fn locate(&self, at: Point<D>) -> Point<D> {
        (0..D).fold(self.origin, |x, axis| plus(x, at[axis], self.axes[axis]))
    }
}

/// How many entities of a `shape` lie inside one `parent`, once that is split.
fn pieces(parent: Shape, shape: Shape) -> usize {
    parent.pieces(shape.dimension()).iter().filter(|piece| piece.shape == shape).count()
}

impl Counts {
    pub fn refined(&self) -> Self {
        let mut fine = Self::default();
        for &shape in (1..=3).flat_map(Shape::of_dimension) {
            fine[shape] = self.offset(3, u64::MAX, |parent| pieces(parent, shape));
        }
        fine[Shape::Vertex] = self.nodes(2);
        fine
    }

    /// For the refined mesh's cell that is the `index`th of its `shape`: its parent in this one,
    /// and its place among [`Shape::children`].
    pub fn parent_of(&self, shape: Shape, mut index: u64) -> (u64, usize) {
        for parent in self.shapes() {
            let each = pieces(parent, shape) as u64;
            if index < each * self[parent] {
                let first = parent.children().partition_point(|child| child.shape < shape);
                return (self.first(parent) + index / each, first + (index % each) as usize);
            }
            index -= each * self[parent];
        }
        unreachable!("every cell has a parent")
    }
}

/// Numbers the parts of one parent's children. Pieces are numbered in the order of the entities
/// that they lie in, and in those entities' own orientations, so neighbours agree.
struct Splitter {
    coarse: Counts,
    fine: Counts,
    nodes: NodeNumbering,
    vertices: Vec<u64>,
    /// The set of the parent's quadratic nodes at its corners, those in order, and its id.
    pieces: Vec<(u32, [usize; 4], u64)>,
}

fn set_of(nodes: impl Iterator<Item = usize>) -> u32 {
    nodes.fold(0, |set, node| set | 1 << node)
}

impl Splitter {
    /// The id of the `index`th piece in a list, for the entity with this dimension and id.
    fn id(&self, (dimension, id): (usize, u64), list: &[Child], index: usize) -> u64 {
        let shape = list[index].shape;
        let among = index - list.partition_point(|piece| piece.shape < shape);
        self.fine.first(shape)
            + self.coarse.offset(dimension, id, |parent| pieces(parent, shape))
            + among as u64
    }

    fn children(&mut self, parent: &Cell, numbers: &Numbers) -> Vec<Numbers> {
        let shape = parent.shape;
        self.vertices.clear();
        self.nodes.extend(&mut self.vertices, parent, numbers);
        self.pieces.clear();
        for part in shape.rim().chain([shape.whole()]) {
            let id = numbers.ids.get(part.slot).copied().unwrap_or(parent.id);
            let nodes = shape.part_nodes(
                2,
                &part,
                numbers.orientations.get(part.slot).copied().unwrap_or(0),
            );
            for list in (1..shape.dimension()).map(|dimension| part.shape.pieces(dimension)) {
                for (index, Child { corners, .. }) in list.iter().enumerate() {
                    let ordered = from_fn(|k| nodes[corners[k % corners.len()]]);
                    let id = self.id((part.shape.dimension(), id), list, index);
                    self.pieces.push((set_of(ordered.into_iter()), ordered, id));
                }
            }
        }
        let of_child = |child: &Child| {
            let mut numbers = Numbers::default();
            child.shape.rim().for_each(|part| numbers.set(&part, self.find(child, &part)));
            numbers
        };
        shape.children().iter().map(of_child).collect()
    }

    fn find(&self, child: &Child, part: &Part) -> (u64, u8) {
        if part.shape == Shape::Vertex {
            return (self.vertices[child.corners[part.slot]], 0);
        }
        let set = set_of(part.corners().map(|k| child.corners[k]));
        let (_, ordered, id) = self.pieces.iter().find(|piece| piece.0 == set).expect("listed");
        (*id, part.orientation_to(ordered, |k| child.corners[k]).expect("the same corners"))
    }
}

impl Shape {
    /// The face of this shape on which a face of one of its children lies.
    pub fn parent_face(self, child: &Child, face: usize) -> Option<usize> {
        let set = set_of(child.shape.face(face).corners().map(|k| child.corners[k]));
        (0..self.face_count())
            .find(|&face| set & !set_of(self.face_nodes(2, face).iter().copied()) == 0)
    }
}

impl<const D: usize> Mesh<D> {
    /// Collective, because a mesh too small to have been balanced is partitioned again.
    pub fn refined(&self) -> Result<Self> {
        let (coarse, fine) = (self.counts, self.counts.refined());
        let nodes = NodeNumbering::new(&coarse, 2);
        let mut splitter =
            Splitter { coarse, fine, nodes, vertices: Vec::new(), pieces: Vec::new() };
        let tables = self.per_shape(|shape| {
            let of_child = |child: &Child| {
                let (origin, axes) = child.frame::<D>(shape);
                let nodes = child.shape.nodes(self.degree).into_iter();
                let nodes: Vec<_> =
                    nodes.map(|at| Parent { id: 0, origin, axes }.locate(at)).collect();
                let faces =
                    (0..child.shape.face_count()).map(|face| shape.parent_face(child, face));
                (Lagrange::new(shape, self.degree).values(&nodes), faces.collect::<Vec<_>>())
            };
            shape.children().iter().map(of_child).collect::<Vec<_>>()
        });
        let (mut cells, mut points) =
            (Vec::with_capacity(self.cells.len() << D), Vec::with_capacity(self.points.len() << D));
        for shape in fine.shapes() {
            for (index, parent) in
                self.cells.iter().enumerate().filter(|cell| pieces(cell.1.shape, shape) > 0)
            {
                let (children, numbers) =
                    (parent.shape.children(), splitter.children(parent, &parent.numbers));
                let glued = parent.is_glued().then(|| splitter.children(parent, parent.glued()));
                for k in (0..children.len()).filter(|&k| children[k].shape == shape) {
                    let (table, faces) = &tables[parent.shape][k];
                    let mut child =
                        Cell::new(splitter.id((D, parent.id), children, k), shape, numbers[k]);
                    glued.iter().for_each(|glued| child.glue(glued[k]));
                    child.sides = from_fn(|face| parent.sides[(*faces.get(face)?)?]);
                    child.compartment = parent.compartment;
                    interpolate(table, &self.points[self.span(index)], &mut points);
                    cells.push(child);
                }
            }
        }
        let fine = Self::new(self.comm, fine, self.degree, cells, points);
        let balanced = self.counts.cells() >= PIECES_PER_RANK * self.comm.size() as u64;
        if balanced { Ok(fine) } else { fine.rebalanced() }
    }

    pub fn with_degree(self, degree: usize) -> Self {
        if degree == self.degree {
            return self;
        }
        let tables = self
            .per_shape(|shape| Lagrange::new(shape, self.degree).values(&shape.nodes::<D>(degree)));
        let mut points = Vec::new();
        for (index, cell) in self.cells.iter().enumerate() {
            interpolate(&tables[cell.shape], &self.points[self.span(index)], &mut points);
        }
        Self::new(self.comm, self.counts, degree, self.cells, points)
    }
}

fn interpolate<const D: usize>(table: &Mat<f64>, nodes: &[Point<D>], points: &mut Vec<Point<D>>) {
    for row in table.row_iter() {
        // Starting from the heaviest node keeps old nodes, and lines along an axis, exact.
        let heaviest = (0..nodes.len()).max_by(|&a, &b| row[a].total_cmp(&row[b]));
        let origin = nodes[heaviest.expect("a cell has nodes")];
        let terms = row.iter().zip(nodes).filter(|(weight, _)| weight.abs() > 1e-13);
        let offset =
            terms.fold([0.0; D], |sum, (&weight, &node)| plus(sum, weight, minus(node, origin)));
        points.push(plus(origin, 1.0, offset));
    }
}
