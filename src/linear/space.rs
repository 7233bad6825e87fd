//! Where the trace unknowns live: a block of them on each face.

use crate::element::{LANES, Lanes, Operator, PerShape, Shape};
use crate::mesh::Skeleton;
use faer::Mat;
use std::rc::Rc;

/// Of u or of û, on a hexahedron of degree 4.
pub const MOST_CELL_UNKNOWNS: usize = 6 * 25;

/// Vectors are `[face, unknown]`, in the skeleton's order of faces.
pub struct Space {
    pub skeleton: Rc<Skeleton>,
    pub stencils: Vec<Stencil>,
    /// `[face, corner]`
    pub face_vertices: Vec<u32>,
    /// The hat functions of a face, `[unknown, corner]`: the coarse space.
    pub hats: Mat<f64>,
    /// The same for a whole cell, `[vertex, unknown]`.
    pub cell_hats: PerShape<Operator>,
}

/// The unknowns that a batch of cells touches.
pub struct Stencil {
    pub shape: Shape,
    /// Lanes past this count repeat the last cell, and are never added to anything.
    pub cells: usize,
    pub unknowns: Vec<[u32; LANES]>,
    pub vertices: Vec<[u32; LANES]>,
    /// Each cell's volume over the square of the domain's width, which has the units of K.
    pub mass: Lanes,
    /// The lane and the two long faces of each thin cell.
    pub thin: Vec<(usize, [usize; 2])>,
}

impl Space {
    /// The number of unknowns on a face.
    pub fn block(&self) -> usize {
        self.hats.nrows()
    }

    pub fn len(&self) -> usize {
        self.skeleton.faces.ids.len() * self.block()
    }

    pub fn owned(&self) -> usize {
        self.skeleton.faces.owned * self.block()
    }

    /// Completes a vector to which each rank has added its own cells' parts.
    pub fn sum_over_ranks(&self, vector: &mut [f64]) {
        self.skeleton.faces.halo.sum(vector, self.block());
    }
}

impl Stencil {
    #[inline(always)]
    pub fn gather(&self, vector: &[f64], local: &mut [Lanes]) {
        for (value, indices) in local.iter_mut().zip(&self.unknowns) {
            *value = Lanes::gather(vector, indices);
        }
    }

    #[inline(always)]
    pub fn scatter_add(&self, local: &[Lanes], vector: &mut [f64]) {
        for (value, indices) in local.iter().zip(&self.unknowns) {
            for lane in 0..LANES {
                if lane < self.cells {
                    vector[indices[lane] as usize] += value[lane];
                }
            }
        }
    }
}
