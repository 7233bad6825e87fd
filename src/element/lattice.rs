//! The equally spaced nodes of each shape, and their order.

use super::point::{minus, plus, resize};
use super::{PART_SLOTS, Part, Point, Shape};
use std::sync::OnceLock;

/// Room for the degree of a field, and for twice that of a mesh.
const DEGREES: usize = 13;

struct Lattice {
    steps: Vec<[usize; 3]>,
    /// `[slot][orientation]`
    part_nodes: Vec<Vec<Vec<usize>>>,
}

impl Shape {
    #[inline]
    pub fn node_count(self, degree: usize) -> usize {
        let n = degree + 1;
        match self {
            Self::Vertex => 1,
            Self::Line => n,
            Self::Triangle => n * (n + 1) / 2,
            Self::Quad => n * n,
            Self::Tetrahedron => n * (n + 1) * (n + 2) / 6,
            Self::Hexahedron => n * n * n,
            Self::Prism => n * n * (n + 1) / 2,
            Self::Pyramid => n * (n + 1) * (2 * n + 1) / 6,
        }
    }

    #[inline]
    pub fn interior_node_count(self, degree: usize) -> usize {
        let inner = |less: usize| degree.checked_sub(less).map_or(0, |rest| self.node_count(rest));
        match self {
            Self::Vertex => 1,
            Self::Line | Self::Quad | Self::Hexahedron => inner(2),
            Self::Triangle | Self::Pyramid => inner(3),
            Self::Tetrahedron => inner(4),
            Self::Prism => Self::Triangle.interior_node_count(degree) * (degree - 1),
        }
    }

    /// The first axis runs fastest.
    fn interior(self, degree: usize) -> impl Iterator<Item = [usize; 3]> {
        let along = move |axis: usize| if axis < self.dimension() { 1..degree } else { 0..1 };
        let rows = along(2).flat_map(move |k| along(1).map(move |j| (j, k)));
        rows.flat_map(move |(j, k)| along(0).map(move |i| [i, j, k])).filter(move |&[i, j, k]| {
            match self {
                Self::Triangle | Self::Prism => i + j < degree,
                Self::Tetrahedron => i + j + k < degree,
                Self::Pyramid => i.max(j) + k < degree,
                _ => true,
            }
        })
    }

    /// The cell's lattice point for one of a part's.
    fn step_of(self, part: &Part, degree: usize, step: [usize; 3]) -> [usize; 3] {
        let at: Point<3> = self.locate(part, &step.map(|i| i as f64 / degree as f64));
        at.map(|x| (x * degree as f64).round() as usize)
    }

    fn tables(self, degree: usize) -> &'static Lattice {
        static MADE: [[OnceLock<Lattice>; DEGREES]; Shape::COUNT] =
            [const { [const { OnceLock::new() }; DEGREES] }; Shape::COUNT];
        MADE[self as usize][degree].get_or_init(|| {
            let inside = |part: Part| {
                part.shape.interior(degree).map(move |step| self.step_of(&part, degree, step))
            };
            let steps: Vec<_> = self.rim().chain([self.whole()]).flat_map(inside).collect();
            let mut part_nodes = vec![Vec::new(); PART_SLOTS + 1];
            for part in self.rim() {
                for part in (0..part.shape.symmetries()).map(|turn| part.oriented(turn)) {
                    let own = part.shape.tables(degree).steps.iter();
                    let wanted = own.map(|&step| self.step_of(&part, degree, step));
                    let found = wanted.filter_map(|step| steps.iter().position(|&it| it == step));
                    part_nodes[part.slot].push(found.collect());
                }
            }
            part_nodes[PART_SLOTS].push((0..steps.len()).collect());
            Lattice { steps, part_nodes }
        })
    }

    /// The nodes, in steps of 1/degree: the corners, then those inside each edge, inside each face
    /// and inside the cell. Every array of a cell's nodes is in this order.
    pub fn lattice<const D: usize>(self, degree: usize) -> Vec<[usize; D]> {
        self.tables(degree).steps.iter().map(|&step| resize(step)).collect()
    }

    /// The reference coordinates of the nodes.
    pub fn nodes<const D: usize>(self, degree: usize) -> Vec<Point<D>> {
        self.lattice(degree).iter().map(|node| node.map(|i| i as f64 / degree as f64)).collect()
    }

    /// The order of the nodes that turns a cell inside out, by swapping its first two axes.
    pub fn mirror(self, degree: usize) -> Vec<usize> {
        let steps = &self.tables(degree).steps;
        steps
            .iter()
            .filter_map(|&[i, j, k]| steps.iter().position(|&step| step == [j, i, k]))
            .collect()
    }

    /// The cell's nodes on a part in some orientation, in the order of that part's own lattice.
    #[inline]
    pub fn part_nodes(self, degree: usize, part: &Part, orientation: u8) -> &'static [usize] {
        &self.tables(degree).part_nodes[part.slot][usize::from(orientation)]
    }

    pub fn face_nodes(self, degree: usize, face: usize) -> &'static [usize] {
        &self.tables(degree).part_nodes[Part::face_slot(face)][0]
    }

    /// The `degree + 1` nodes of an edge, from its start to its end. In the plane, edges are faces.
    pub fn edge_nodes(self, degree: usize, edge: usize) -> impl Iterator<Item = usize> + use<> {
        let nodes = self.part_nodes(degree, &self.part(1, edge), 0);
        nodes[..1].iter().chain(&nodes[2..]).chain(&nodes[1..2]).copied()
    }

    /// A quadratic serendipity cell has the nodes of its corners and edges only.
    pub fn serendipity_node_count(self) -> usize {
        self.corner_count() + self.parts(1).len()
    }

    /// For each later node of the complete cell, the weight in it of each of those nodes.
    pub fn serendipity_weights(self) -> Vec<Vec<f64>> {
        let (kept, cubes) = (self.serendipity_node_count(), self.rim().chain([self.whole()]));
        let centre = |part: Part| {
            let (mut weights, corners) = (vec![0.0; kept], part.shape.corner_count());
            let of_edge = if part.shape == Self::Quad { 0.5 } else { 0.25 };
            let nodes = &self.part_nodes(2, &part, 0)[..part.shape.serendipity_node_count()];
            for (k, &node) in nodes.iter().enumerate() {
                weights[node] = if k < corners { -0.25 } else { of_edge };
            }
            weights
        };
        cubes
            .filter(|part| matches!(part.shape, Self::Quad | Self::Hexahedron))
            .map(centre)
            .collect()
    }

    /// Places those later `nodes`, by their [`Shape::serendipity_weights`].
    pub fn complete<const D: usize>(weights: &[Vec<f64>], nodes: &mut [Point<D>]) {
        for (later, weights) in weights.iter().enumerate() {
            let first = weights.iter().position(|&weight| weight != 0.0).unwrap_or(0);
            let term = |sum, k: usize| plus(sum, weights[k], minus(nodes[k], nodes[first]));
            nodes[weights.len() + later] =
                plus(nodes[first], 1.0, (0..weights.len()).fold([0.0; D], term));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element::point::dot;

    #[test]
    fn every_lattice_has_each_node_once_and_faces_that_look_outward() {
        for &shape in [2, 3].into_iter().flat_map(Shape::of_dimension) {
            for degree in 1..=5 {
                let mut steps = shape.lattice::<3>(degree);
                steps.sort_unstable();
                steps.dedup();
                assert_eq!(steps.len(), shape.node_count(degree));
                assert_eq!(shape.interior(degree).count(), shape.interior_node_count(degree));
            }
        }
        for &shape in Shape::of_dimension(3) {
            for face in 0..shape.face_count() {
                let outward = minus(shape.corner::<3>(shape.face(face).corner(0)), shape.centre());
                assert!(dot(outward, shape.normal(face)) > 0.0);
            }
        }
    }

    #[test]
    fn serendipity_cells_hold_quadratics() {
        for &shape in [2, 3].into_iter().flat_map(Shape::of_dimension) {
            let bent = |[x, y, z]: Point<3>| [x * y - z * z, x * x + y * z, 1.0 + x * z];
            let exact: Vec<_> = shape.nodes(2).into_iter().map(bent).collect();
            let mut nodes = exact.clone();
            nodes[shape.serendipity_node_count()..].fill([9.0; 3]);
            Shape::complete(&shape.serendipity_weights(), &mut nodes);
            assert_eq!(nodes, exact);
        }
    }
}
