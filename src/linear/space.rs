//! Where the trace unknowns live: a block of them on each face.

use crate::element::{LANES, Lanes, Operator, PerShape, Shape};
use crate::mesh::Skeleton;
pub const FACE_VERTICES: usize = 2;
use std::rc::Rc;

/// Vectors are `[face, unknown]`, in the skeleton's order of faces.
pub struct Space {
    pub skeleton: Rc<Skeleton>,
    pub stencils: Vec<Stencil>,
    pub face_vertices: Vec<[u32; 2]>,
    /// The hat functions of a face's vertices at each of its unknowns: the coarse space.
    pub hats: Vec<[f64; FACE_VERTICES]>,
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
    /// Each cell's share of the domain.
    pub weight: Lanes,
    /// The lane and the two long faces of each thin cell.
    pub thin: Vec<(usize, [usize; 2])>,
}

impl Space {
    /// The number of unknowns on a face.
    pub fn block(&self) -> usize {
        self.hats.len()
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
