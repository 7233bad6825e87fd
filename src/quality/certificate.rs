//! The validity certificate and the shape of each cell.

use super::angles::Skew;
use super::bernstein::Bernstein;
use super::sampler::Sampler;
use super::singular::GreatestRatio;
use crate::element::columns::{Columns, cofactors, times_transposed};
use crate::element::tensor::{determinant, inverse};
use crate::element::{LANES, Lanes, Matrix, Point, Shape, product, vectorized};
use crate::mesh::Mesh;
use crate::stopwatch::time;
use std::ops::Range;

/// A bound is sharpened until it is this fraction of a value that the cell really takes.
const SHARPNESS: f64 = 0.8;

#[derive(Clone, Copy)]
pub struct Quality {
    /// A proven lower bound on det J over the background's det J. Positive means valid.
    pub min_jacobian: f64,
    /// The greatest singular value of the map from the background over the least, at any sample.
    pub stretch: f64,
    pub before: ShapeMeasures,
    pub after: ShapeMeasures,
}

#[derive(Clone, Copy, Default)]
pub struct ShapeMeasures {
    /// The least sampled det J over the greatest.
    pub scaled_jacobian: f64,
    /// The greatest ratio of the stretches that take the cell with equal edges here.
    pub aspect_ratio: f64,
    /// How far the corner angles are from the ideal: 0 at best, 1 for a flat or a reversed corner.
    pub skew: f64,
    /// The same for the straight cell through the corners.
    pub straight_skew: f64,
}

/// The quality of each local cell when its nodes are at `points`.
pub fn assess<const D: usize>(mesh: &Mesh<D>, points: &[Point<D>]) -> Vec<Quality> {
    assess_closely(mesh, points, f64::INFINITY)
}

/// The same, with more samples in the cells whose stretch is above `suspect`.
pub fn assess_closely<const D: usize>(
    mesh: &Mesh<D>,
    points: &[Point<D>],
    suspect: f64,
) -> Vec<Quality> {
    let _timer = time("certify");
    let mut assessors = mesh.per_shape(|shape| Assessor::new(shape, mesh.degree));
    let mut qualities = Vec::with_capacity(mesh.cells.len());
    for (shape, cells) in mesh.batches(LANES) {
        assessors[shape].assess(mesh, points, &cells, suspect, &mut qualities);
    }
    qualities
}

/// The points at which a cell's stretch is judged: its nodes, and more if it is curved. The slopes
/// at a pyramid's tip depend on the way there, so it is approached along each edge.
pub fn stretch_points<const D: usize>(shape: Shape, degree: usize) -> Vec<Point<D>> {
    let mut points = shape.nodes::<D>(if degree == 1 { 1 } else { degree + 2 });
    if shape == Shape::Pyramid {
        let below = |corner| {
            let mut at = shape.corner::<D>(corner);
            at[D - 1] = 1.0;
            shape.unfold(at)
        };
        // On a straight edge the slopes do not change.
        points[4] = if degree == 1 {
            shape.centre()
        } else {
            shape.unfold(std::array::from_fn(|d| if d < 2 { 0.5 } else { 1.0 }))
        };
        points.extend((0..4).filter(|_| degree > 1).map(below));
    }
    points
}

struct Assessor<const D: usize> {
    bernstein: Bernstein<D>,
    /// The moved cells and the background's, at the certificate's points.
    samplers: [Sampler<D>; 2],
    /// The same at equally spaced points, if the cells may be curved.
    lattice: Option<[Sampler<D>; 2]>,
    dets: Vec<[Lanes; 2]>,
    /// Of the straight cell, and of the curved one if that may differ.
    skews: (Skew<D>, Option<Skew<D>>),
    /// Unless the reference cell has equal edges: the inverse transpose of the map to the cell that
    /// does, and its determinant.
    from_regular: Option<(Columns<D>, f64)>,
}

impl<const D: usize> Assessor<D> {
    fn new(shape: Shape, degree: usize) -> Self {
        let bernstein = Bernstein::new(D * degree - if shape.is_simplex() { D } else { 1 });
        let points: Vec<_> = product([&bernstein.line[..]; D]).map(|at| shape.unfold(at)).collect();
        let lattice = (degree > 1).then(|| stretch_points(shape, degree));
        let from_regular = (!shape.is_cube()).then(|| {
            let map = inverse(&regular::<D>(shape)).transpose();
            (map.data.0.map(|column| column.map(Lanes::splat)), determinant(&map))
        });
        Self {
            bernstein,
            samplers: [(); 2].map(|()| Sampler::on_grid(shape, degree, &points)),
            lattice: lattice.map(|points| [(); 2].map(|()| Sampler::new(shape, degree, &points))),
            dets: vec![Default::default(); points.len()],
            skews: (Skew::new(shape, 1), (degree > 1).then(|| Skew::new(shape, degree))),
            from_regular,
        }
    }

    fn assess(
        &mut self,
        mesh: &Mesh<D>,
        points: &[Point<D>],
        cells: &Range<usize>,
        suspect: f64,
        into: &mut Vec<Quality>,
    ) {
        let stretch_at = |[moved, background]: &mut [Sampler<D>; 2]| {
            moved.load(mesh, points, cells);
            background.load(mesh, &mesh.points, cells);
            stretch(moved, background)
        };
        let mut stretch = stretch_at(&mut self.samplers);
        if let Some(lattice) = &mut self.lattice
            && stretch.0.iter().any(|&stretch| stretch > suspect)
        {
            stretch = stretch.max(stretch_at(lattice));
        }
        let ([moved, background], mut least_ratio) = (&self.samplers, Lanes::splat(f64::INFINITY));
        vectorized!({
            for (k, dets) in self.dets.iter_mut().enumerate() {
                *dets = [moved.det[k], background.det[k]];
                least_ratio = least_ratio.min(moved.det[k] / background.det[k]);
            }
        });
        let bound = self.bernstein.convert(&mut self.dets);
        let after = self.measure_shapes(0);
        let before =
            if std::ptr::eq(points, &mesh.points[..]) { after } else { self.measure_shapes(1) };
        into.extend((0..cells.len()).map(|lane| Quality {
            min_jacobian: match bound[lane] >= SHARPNESS * least_ratio[lane] {
                true => bound[lane],
                false => self.bernstein.sharpen(&self.dets, lane, SHARPNESS),
            },
            stretch: stretch[lane],
            before: before[lane],
            after: after[lane],
        }));
    }

    fn measure_shapes(&mut self, sampler: usize) -> [ShapeMeasures; LANES] {
        let sampler = &self.samplers[sampler];
        let (scaled, aspect) = vectorized!({
            let (mut least, mut greatest) = (Lanes::splat(f64::INFINITY), Lanes::ZERO);
            let mut aspect = GreatestRatio::new();
            for (k, &det) in sampler.det.iter().enumerate() {
                (least, greatest) = (least.min(det), greatest.max(det));
                match &self.from_regular {
                    Some((map, scale)) => {
                        aspect.include(&times_transposed(&sampler.jacobian(k), map), det * *scale)
                    }
                    None => aspect.include(&sampler.jacobian(k), det),
                }
            }
            (least / greatest, aspect.value())
        });
        let straight = self.skews.0.of(&sampler.offsets);
        let skew = self.skews.1.as_mut().map_or(straight, |curved| curved.of(&sampler.offsets));
        std::array::from_fn(|lane| ShapeMeasures {
            scaled_jacobian: scaled[lane],
            aspect_ratio: aspect[lane],
            skew: skew[lane],
            straight_skew: straight[lane],
        })
    }
}

/// The Jacobian of a cell whose edges all have length 1.
fn regular<const D: usize>(shape: Shape) -> Matrix<D> {
    // Two edges from the first corner meet at 60 degrees if a third edge joins their ends.
    let cosine = |i: usize, j: usize| {
        let ends = [i, j].map(|axis| shape.corner_on_axis(axis));
        let is_joined = shape.parts(1).any(|edge| edge.corners().all(|k| ends.contains(&k)));
        if i == j { 1.0 } else { 0.5 * f64::from(is_joined) }
    };
    Matrix::<D>::from_fn(cosine).cholesky().expect("a cell that is not flat").l().transpose()
}

fn stretch<const D: usize>(moved: &Sampler<D>, background: &Sampler<D>) -> Lanes {
    vectorized!({
        let mut stretch = GreatestRatio::new();
        for (k, &det) in background.det.iter().enumerate() {
            // F, times the background's det J.
            let f = times_transposed(&moved.jacobian(k), &cofactors(&background.jacobian(k)));
            stretch.include(&f, moved.det[k] * if D == 2 { det } else { det * det });
        }
        stretch.value()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::element::Vector;
    use crate::mesh::{Cell, Counts};
    use crate::parallel::Comm;

    /// Of the reference cell under a `map`.
    fn mapped<const D: usize>(
        shape: Shape,
        degree: usize,
        map: impl Fn(Point<D>) -> Point<D>,
    ) -> Quality {
        let mut counts = Counts::default();
        counts[shape] = 1;
        let cells = vec![Cell::new(0, shape, Default::default())];
        let mesh = Mesh::new(Comm::alone(), counts, degree, cells, shape.nodes(degree));
        assess(&mesh, &mesh.points.iter().copied().map(map).collect::<Vec<_>>())[0]
    }

    /// Cells with det J = (x - 0.44)² + depth, which no sample point comes near.
    fn pinched<const D: usize>(depth: f64) -> impl Iterator<Item = Quality> {
        let pinch = move |mut at: Point<D>| {
            at[0] = (at[0] - 0.44).powi(3) / 3.0 + depth * at[0];
            at
        };
        Shape::of_dimension(D).iter().map(move |&shape| mapped(shape, 3, pinch))
    }

    #[test]
    fn a_cell_that_is_negative_only_between_samples_is_caught() {
        for quality in pinched::<2>(-1e-7).chain(pinched::<3>(-1e-7)) {
            assert!(quality.after.scaled_jacobian > 0.0 && quality.min_jacobian <= -1e-7);
        }
    }

    #[test]
    fn the_bound_on_a_valid_cell_is_sharp() {
        for quality in pinched::<2>(1e-2).chain(pinched::<3>(1e-2)) {
            assert!((0.79e-2..=1e-2).contains(&quality.min_jacobian), "{}", quality.min_jacobian);
        }
    }

    /// Bent cells, valid and not, against their own maps at many points.
    #[test]
    fn the_bound_holds_throughout_every_solid() {
        use crate::linear::nodal::scramble;
        let mut signs = [0; 2];
        for &shape in Shape::of_dimension(3) {
            for (degree, seed) in (1..=shape.max_degree()).flat_map(|p| (1..6).map(move |k| (p, k)))
            {
                let shake = |at: Point<3>| {
                    let id = (997.0 * at[0] + 9973.0 * at[1] + 99991.0 * at[2]) as u64 + seed;
                    let size = 0.2 * seed as f64 / (degree as f64).powi(3);
                    [0, 1, 2].map(|d| at[d] + size * (scramble(3 * id + d as u64) - 0.5))
                };
                let nodes: Vec<_> = shape.nodes(degree).into_iter().map(shake).collect();
                let (basis, line) = (
                    crate::element::Lagrange::new(shape, degree),
                    [0, 1, 2, 3, 4, 5, 6, 7, 8].map(|k| f64::from(k) / 8.0),
                );
                let det =
                    |at| determinant(&Matrix::<3>::from(basis.map(&nodes, shape.unfold(at)).1));
                let least = product([&line[..]; 3]).map(det).fold(f64::INFINITY, f64::min);
                let bound = mapped(shape, degree, shake).min_jacobian;
                assert!(
                    bound <= least && (least < 0.1 || bound > 0.7 * least),
                    "{shape:?} {degree}: {bound} {least}"
                );
                signs[usize::from(bound > 0.0)] += 1;
            }
        }
        assert!(signs[0] > 0 && signs[1] > 0);
    }

    #[test]
    fn regular_solids_are_ideal_and_a_linear_map_gives_its_singular_values() {
        for &shape in Shape::of_dimension(3) {
            for degree in 1..=2 {
                let linear = |m: Matrix<3>| mapped(shape, degree, |x| (m * Vector::from(x)).into());
                let ideal = linear(regular(shape)).after;
                assert!(
                    ideal.skew < 1e-9
                        && ideal.straight_skew < 1e-9
                        && ideal.aspect_ratio < 1.0 + 1e-6
                );

                let m = Matrix::<3>::new(2.0, 0.3, -0.4, 0.1, 0.5, 0.2, -0.7, 0.0, 3.0);
                let (quality, values) = (linear(m), m.singular_values());
                assert!((quality.stretch - values.max() / values.min()).abs() < 1e-8);
                assert!((quality.min_jacobian - values.product()).abs() < 1e-6);

                let mirrored = linear(-m);
                assert!(mirrored.min_jacobian < 0.0 && mirrored.after.straight_skew == 1.0);
            }
        }
        // A shear by 45 degrees leaves a cube half of its right angle.
        let sheared = mapped(Shape::Hexahedron, 1, |[x, y, z]| [x + z, y, z]);
        assert!((sheared.after.skew - 0.5).abs() < 1e-12);
    }
}
