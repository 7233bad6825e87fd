//! How other programs order the nodes of a cell: corners, edges, faces, and then the interior.

use crate::element::{Point, Shape};

pub type Lists = &'static [&'static [usize]];

/// One program's order. All number the corners as we do.
pub struct Convention {
    /// The corners of each edge, and then of each face of a solid, in the order of their nodes.
    pub parts: fn(Shape) -> Lists,
    /// Whether the nodes inside this shape are listed as a smaller one of the same shape.
    /// Otherwise they come row by row.
    pub is_nested: fn(Shape) -> bool,
}

impl Convention {
    /// For each position in this order, the node of [`Shape::lattice`] that belongs there.
    pub fn order(&self, shape: Shape, degree: usize) -> Vec<usize> {
        let ours = shape.lattice(degree);
        let find = |step| ours.iter().position(|&ours| ours == step).expect("the same lattice");
        self.lattice(shape, degree).into_iter().map(find).collect()
    }

    fn lattice(&self, shape: Shape, degree: usize) -> Vec<[usize; 3]> {
        if degree == 0 {
            return vec![[0; 3]];
        }
        let mut steps = shape.lattice(degree)[..shape.corner_count()].to_vec();
        for corners in (self.parts)(shape) {
            let part = [Shape::Line, Shape::Triangle, Shape::Quad][corners.len() - 2];
            let [origin, along, across]: [Point<3>; 3] =
                [0, 1, corners.len() - 1].map(|k| shape.corner(corners[k]));
            let locate = |[i, j, _]: [usize; 3]| {
                let [p, i, j] = [degree, i, j].map(|steps| steps as f64);
                [0, 1, 2].map(|d| ((p - i - j) * origin[d] + i * along[d] + j * across[d]) as usize)
            };
            steps.extend(self.interior(part, degree).into_iter().map(locate));
        }
        steps.extend(self.interior(shape, degree).into_iter().filter(|_| shape != Shape::Vertex));
        steps
    }

    fn interior(&self, shape: Shape, degree: usize) -> Vec<[usize; 3]> {
        let count = shape.interior_node_count(degree);
        if count <= 1 || !(self.is_nested)(shape) {
            return shape.lattice(degree).split_off(shape.node_count(degree) - count);
        }
        let rim = if shape.is_cube() { 2 } else { shape.dimension() + 1 };
        let inwards = |step: [usize; 3]| {
            std::array::from_fn(|d| step[d] + usize::from(d < shape.dimension()))
        };
        self.lattice(shape, degree - rim).into_iter().map(inwards).collect()
    }
}

/// Each node as three digits: its steps along the axes.
#[cfg(test)]
pub fn spelled(shape: Shape, degree: usize, order: &[usize]) -> String {
    let lattice = shape.lattice::<3>(degree);
    let digits = |&node: &usize| lattice[node].map(|step| step.to_string()).concat();
    order.iter().map(digits).collect::<Vec<_>>().join(" ")
}
