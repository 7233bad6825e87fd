//! The rational basis of a pyramid, as in Bergot, Cohen and Duruflé, and in Gmsh.

use super::{Point, Shape};
use faer::Mat;
use faer::linalg::solvers::DenseSolveCore;

#[derive(Clone)]
pub struct PyramidBasis {
    powers: Vec<[usize; 3]>,
    /// `[mode, node]`
    to_nodes: Mat<f64>,
}

impl PyramidBasis {
    pub fn new(degree: usize) -> Self {
        let (powers, nodes) = (Shape::Pyramid.lattice(degree), Shape::Pyramid.nodes(degree));
        let vandermonde =
            Mat::from_fn(nodes.len(), nodes.len(), |i, j| mode(powers[j], nodes[i])[0]);
        Self { powers, to_nodes: vandermonde.partial_piv_lu().inverse() }
    }

    pub fn each(&self, at: Point<3>, mut visit: impl FnMut(usize, f64, Point<3>)) {
        let modes: Vec<_> = self.powers.iter().map(|&powers| mode(powers, at)).collect();
        for node in 0..modes.len() {
            let terms = modes.iter().zip(self.to_nodes.col_as_slice(node));
            let [value, gradient @ ..] =
                terms.fold([0.0; 4], |sum, (&mode, &weight)| super::point::plus(sum, weight, mode));
            visit(node, value, gradient);
        }
    }
}

/// aⁱ bʲ (1 − z)ᵐ zᵏ and its gradient, where (a, b) = (x, y) / (1 − z) and m = max(i, j).
fn mode(powers: [usize; 3], [x, y, z]: Point<3>) -> [f64; 4] {
    let ([i, j, k], rest) = (powers.map(|power| power as i32), 1.0 - z);
    let ([a, b], m) = (if rest.abs() > 1e-14 { [x / rest, y / rest] } else { [0.5; 2] }, i.max(j));
    let slope = |t: f64, power: i32| f64::from(power) * t.powi((power - 1).max(0));
    let (across, lower) = (a.powi(i) * b.powi(j), rest.powi((m - 1).max(0)) * z.powi(k));
    [
        across * rest.powi(m) * z.powi(k),
        slope(a, i) * b.powi(j) * lower,
        a.powi(i) * slope(b, j) * lower,
        across * (f64::from(i + j - m) * lower + rest.powi(m) * slope(z, k)),
    ]
}
