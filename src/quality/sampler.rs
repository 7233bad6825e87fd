//! Positions and Jacobians of a batch of cells at given reference points.

use super::tensor_product::TensorProduct;
use crate::element::columns::{Columns, determinant};
use crate::element::{Lagrange, Lanes, Operator, Point, Shape, line_basis, product, vectorized};
use crate::mesh::Mesh;
use std::ops::Range;

pub struct Sampler<const D: usize> {
    values: Operator,
    slopes: [Operator; D],
    /// If there is one, the two above reach only the cell's nodes, and this goes on from there.
    interpolation: Option<TensorProduct<D, D>>,
    /// The nodes, from the first.
    pub offsets: Vec<[Lanes; D]>,
    origin: [Lanes; D],
    /// `[reference direction][point][coordinate]`
    tangents: [Vec<[Lanes; D]>; D],
    places: Vec<[Lanes; D]>,
    pub det: Vec<Lanes>,
}

impl<const D: usize> Sampler<D> {
    pub fn new(shape: Shape, degree: usize, points: &[Point<D>]) -> Self {
        let (basis, vectors) = (Lagrange::new(shape, degree), |n| vec![[Lanes::ZERO; D]; n]);
        Self {
            values: Operator::new(basis.values(points).as_ref()),
            slopes: basis.gradients(points).map(|table| Operator::new(table.as_ref())),
            interpolation: None,
            offsets: vectors(basis.count()),
            origin: [Lanes::ZERO; D],
            tangents: [points.len(); D].map(vectors),
            places: vectors(points.len()),
            det: vec![Lanes::ZERO; points.len()],
        }
    }

    /// For `points` that are unfolded from a grid which, on a cube, is the same along each axis
    /// and no coarser than the nodes.
    pub fn on_grid(shape: Shape, degree: usize, points: &[Point<D>]) -> Self {
        if !shape.is_cube() || degree == 1 {
            return Self::new(shape, degree, points);
        }
        let line: Vec<f64> = (0..=degree).map(|k| k as f64 / degree as f64).collect();
        let mut this = Self::new(shape, degree, &product([&line[..]; D]).collect::<Vec<_>>());
        let side = (points.len() as f64).powf(1.0 / D as f64).round() as usize;
        let matrix = Operator::from_fn(side, line.len(), |i, j| line_basis(&line, j, points[i][0]));
        this.interpolation = Some(TensorProduct::new(matrix, line.len()));
        for vectors in this.tangents.iter_mut().chain([&mut this.places]) {
            vectors.resize(points.len(), [Lanes::ZERO; D]);
        }
        this.det.resize(points.len(), Lanes::ZERO);
        this
    }

    /// `points` are laid out like the mesh's own. Spare lanes repeat the last cell.
    pub fn load(&mut self, mesh: &Mesh<D>, points: &[Point<D>], cells: &Range<usize>) {
        vectorized!({
            self.origin = mesh.gather_nodes(points, cells, &mut self.offsets);
            for (slopes, tangents) in self.slopes.iter().zip(&mut self.tangents) {
                slopes.apply(&self.offsets, tangents);
                if let Some(interpolation) = &mut self.interpolation {
                    interpolation.apply(tangents);
                }
            }
            for k in 0..self.det.len() {
                self.det[k] = determinant(&self.jacobian(k));
            }
        })
    }

    #[inline(always)]
    pub fn jacobian(&self, point: usize) -> Columns<D> {
        let mut columns = [[Lanes::ZERO; D]; D];
        for (column, tangents) in columns.iter_mut().zip(&self.tangents) {
            *column = tangents[point];
        }
        columns
    }

    /// `at[coordinate][point]`
    pub fn positions(&mut self, at: &mut [Vec<Lanes>; D]) {
        vectorized!({
            self.values.apply(&self.offsets, &mut self.places);
            if let Some(interpolation) = &mut self.interpolation {
                interpolation.apply(&mut self.places);
            }
            for (k, place) in self.places.iter().enumerate() {
                for d in 0..D {
                    at[d][k] = self.origin[d] + place[d];
                }
            }
        })
    }
}
