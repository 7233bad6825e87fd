//! What the field code asks of the reference cells and of their straight images.

use crate::element::point::{distance, resize};
use crate::element::{Lagrange, Point, Shape, product};
use std::array::from_fn;
use std::hint::select_unpredictable;

pub const MOST_CORNERS: usize = 8;

/// The face that a reference point lies farthest beyond, and how far. Negative means inside.
#[inline(always)]
pub fn exit<const D: usize>(shape: Shape, at: Point<D>) -> (usize, f64) {
    #[inline(always)]
    fn farthest<const N: usize>(beyond: [f64; N]) -> (usize, f64) {
        (1..N).fold((0, beyond[0]), |a, face| {
            let is_farther = beyond[face] > a.1;
            (
                select_unpredictable(is_farther, face, a.0),
                if is_farther { beyond[face] } else { a.1 },
            )
        })
    }
    let [x, y, z] = resize(at);
    match (D, shape) {
        (2, Shape::Triangle) => farthest([-y, x + y - 1.0, -x]),
        (2, _) => farthest([-y, x - 1.0, y - 1.0, -x]),
        (_, Shape::Tetrahedron) => farthest([-y, x + y + z - 1.0, -x, -z]),
        (_, Shape::Prism) => farthest([-z, z - 1.0, -y, x + y - 1.0, -x]),
        (_, Shape::Pyramid) => farthest([-z, -y, x + z - 1.0, y + z - 1.0, -x]),
        _ => farthest([-x, x - 1.0, -y, y - 1.0, -z, z - 1.0]),
    }
}

/// How many cells of this shape make up a square or a cube.
pub fn cells_per_cube(shape: Shape) -> f64 {
    match shape {
        Shape::Triangle | Shape::Prism => 2.0,
        Shape::Pyramid => 3.0,
        Shape::Tetrahedron => 6.0,
        _ => 1.0,
    }
}

pub fn edge_lengths<const D: usize>(
    shape: Shape,
    corners: &[Point<D>],
) -> impl Iterator<Item = f64> {
    shape.parts(1).map(|edge| distance(corners[edge.corner(0)], corners[edge.corner(1)]))
}

/// `[node, corner]`: the linear basis at the nodes of a degree.
pub fn corner_weights(shape: Shape, degree: usize) -> Vec<f64> {
    let (linear, mut weights) = (Lagrange::new(shape, 1), Vec::new());
    for at in shape.nodes::<3>(degree) {
        linear.each(at, |_, weight, _| weights.push(weight));
    }
    weights
}

/// The shape of each linear cell between the nodes of a degree, and which nodes are its corners.
/// They are translates of the shape's children, or of those turned inside out.
pub fn linear_cells(shape: Shape, degree: usize) -> Vec<(Shape, Vec<usize>)> {
    let (halves, lattice) = (shape.lattice::<3>(2), shape.lattice::<3>(degree));
    let mut patterns: Vec<(Shape, Vec<[usize; 3]>)> = Vec::new();
    for (child, turned) in [false, true]
        .into_iter()
        .flat_map(|turned| shape.children().iter().map(move |child| (child, turned)))
    {
        let steps = child
            .corners
            .iter()
            .map(|&node| halves[node].map(|step| if turned { 2 - step } else { step }));
        let least: [usize; 3] = from_fn(|d| steps.clone().map(|step| step[d]).min().unwrap_or(0));
        let steps: Vec<_> = steps.map(|step| from_fn(|d| step[d] - least[d])).collect();
        let is_same = |known: &[_]| {
            known.len() == steps.len() && steps.iter().all(|step| known.contains(step))
        };
        if !patterns.iter().any(|known| is_same(&known.1)) {
            patterns.push((child.shape, steps));
        }
    }
    let place = |at: [usize; 3], (shape, steps): &(Shape, Vec<[usize; 3]>)| {
        let node = |step: &[usize; 3]| {
            lattice.iter().position(|&node| node == from_fn(|d| at[d] + step[d]))
        };
        Some((*shape, steps.iter().map(node).collect::<Option<_>>()?))
    };
    lattice
        .iter()
        .flat_map(|&at| patterns.iter().filter_map(move |pattern| place(at, pattern)))
        .collect()
}

/// Each corner, with each choice of `D` of the corners that edges join it to. Only the tip of a
/// pyramid has a choice.
pub fn corner_simplices<const D: usize>(shape: Shape) -> Vec<(usize, [usize; D])> {
    let of_corner = |corner: usize| {
        let edges = shape.parts(1).filter(|edge| edge.corners().any(|end| end == corner));
        let ends: Vec<usize> = edges.map(|edge| edge.corner(0) + edge.corner(1) - corner).collect();
        let choices = product([&ends[..]; D]).filter(|ends| ends.is_sorted_by(|a, b| a < b));
        choices.map(|ends| (corner, ends)).collect::<Vec<_>>()
    };
    (0..shape.corner_count()).flat_map(of_corner).collect()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element::point::{centroid, plus};

    #[test]
    fn a_point_leaves_through_the_face_that_it_is_beyond() {
        fn check<const D: usize>() {
            for &shape in Shape::of_dimension(D) {
                for face in 0..shape.face_count() {
                    let corners: Vec<_> =
                        shape.face(face).corners().map(|k| shape.corner::<D>(k)).collect();
                    let (found, beyond) =
                        exit(shape, plus(centroid(&corners), 0.01, shape.normal(face)));
                    assert!(found == face && (0.0..0.031).contains(&beyond), "{shape:?} {face}");
                }
            }
        }
        check::<2>();
        check::<3>();
    }

    #[test]
    fn linear_cells_fill_their_parent() {
        for &shape in Shape::of_dimension(3) {
            for degree in 1..=4 {
                let nodes = shape.nodes::<3>(degree);
                let volume = |(child, corners): (Shape, Vec<usize>)| {
                    child
                        .signed_volume(&corners.iter().map(|&k| nodes[k]).collect::<Vec<_>>())
                        .abs()
                };
                let sum: f64 = linear_cells(shape, degree).into_iter().map(volume).sum();
                assert!((sum * cells_per_cube(shape) - 1.0).abs() < 1e-13, "{shape:?} {degree}");
            }
        }
    }
}
