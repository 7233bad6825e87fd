//! The unknowns on a mesh, and the residual.

use super::batch::{Batch, Setup, trace_space};
use super::equation::{Equation, Unknown};
use super::kernel::Kernel;
use super::reference::Reference;
use crate::element::{LANES, Lanes, PerShape, Shape};
use crate::linear::{Space, vector};
use crate::mesh::{Counts, Mesh, Skeleton};
use crate::stopwatch::time;
use std::rc::Rc;

/// Whether there are elements for a mesh. All its faces must have one shape.
pub fn serves(counts: &Counts) -> bool {
    let is_all = |shape: Shape| counts[shape] == counts.cells();
    counts.dimension() == 2 || is_all(Shape::Tetrahedron) || is_all(Shape::Hexahedron)
}

pub struct Discretization<'a, const D: usize> {
    pub mesh: &'a Mesh<D>,
    pub degree: usize,
    pub space: Rc<Space>,
    pub unknown: Unknown,
    pub(super) references: PerShape<Reference<D>>,
    pub(super) batches: Vec<Batch>,
}

/// Also serves as a step from one state to the next.
#[derive(Clone)]
pub struct State {
    /// `[batch, unknown]`. Both cells at a face keep a copy of its û.
    pub(super) z: Vec<Lanes>,
    pub lambda: f64,
}

impl State {
    /// `self += factor * step`
    pub fn add(&mut self, factor: f64, step: &State) {
        vector::add(bytemuck::cast_slice_mut(&mut self.z), factor, bytemuck::cast_slice(&step.z));
        self.lambda += factor * step.lambda;
    }
}

#[derive(Clone)]
pub struct Residual {
    /// `[batch, node]`, zero in spare lanes.
    pub(super) cells: Vec<Lanes>,
    pub(super) faces: Vec<f64>,
    owned_faces: usize,
    /// Roughly the root-mean-square error in tr H. Infinite if the state is beyond evaluating.
    pub norm: f64,
}

impl Residual {
    /// This rank's part of the inner product.
    pub fn dot(&self, other: &Self) -> f64 {
        vector::dot(bytemuck::cast_slice(&self.cells), bytemuck::cast_slice(&other.cells))
            + vector::dot(&self.faces[..self.owned_faces], &other.faces)
    }
}

impl<'a, const D: usize> Discretization<'a, D> {
    /// Collective.
    pub fn new(mesh: &'a Mesh<D>, skeleton: Rc<Skeleton>, degree: usize, setup: Setup) -> Self {
        let (references, size) =
            (mesh.per_shape(|shape| Reference::new(shape, degree)), mesh.size());
        let batches = Batch::all(mesh, &references, size, setup);
        let space = Rc::new(trace_space(mesh, skeleton, &references, &batches, size));
        Self { mesh, degree, space, unknown: setup.unknown, references, batches }
    }

    /// The number of trace unknowns on all ranks. Collective.
    pub fn trace_unknowns(&self) -> u64 {
        self.mesh.comm.sum(self.space.owned() as u64)
    }

    pub fn zero(&self) -> State {
        let length = self.batches.last().map_or(0, |batch| batch.unknowns.end);
        State { z: vec![Lanes::ZERO; length], lambda: 0.0 }
    }

    pub(super) fn kernel(&self, shape: Shape) -> Kernel<'_, D> {
        Kernel::new(self.mesh, self.unknown, &self.references[shape])
    }

    pub(super) fn kernels(&self) -> PerShape<Kernel<'_, D>> {
        self.mesh.per_shape(|shape| self.kernel(shape))
    }

    /// Collective.
    pub fn residual(&self, equation: &dyn Equation<D>, state: &State) -> Residual {
        let _timer = time("residual");
        let mut kernels = self.kernels();
        let count = self.batches.iter().map(|batch| self.references[batch.shape].nodes.len()).sum();
        let (cells, faces) = (Vec::with_capacity(count), vec![0.0; self.space.len()]);
        let mut residual = Residual { cells, faces, owned_faces: self.space.owned(), norm: 0.0 };
        let mut scale = 0.0;
        loop {
            for (batch, stencil) in self.batches.iter().zip(&self.space.stencils) {
                let kernel = &mut kernels[batch.shape];
                kernel.load(batch);
                kernel.evaluate(
                    batch,
                    equation,
                    &state.z[batch.unknowns.clone()],
                    state.lambda,
                    None,
                );
                let (cell, faces) = kernel.residual.split_at_mut(kernel.q.len());
                if stencil.cells < LANES {
                    cell.iter_mut().for_each(|value| value.0[stencil.cells..].fill(0.0));
                }
                residual.cells.extend_from_slice(cell);
                stencil.scatter_add(faces, &mut residual.faces);
                scale += (batch.volume * batch.volume).sum(stencil.cells) / cell.len() as f64;
            }
            if !equation.must_repeat() {
                break;
            }
            residual.cells.clear();
            residual.faces.fill(0.0);
            scale = 0.0;
        }
        self.space.sum_over_ranks(&mut residual.faces);
        let mut sums = [residual.dot(&residual), scale];
        self.mesh.comm.sum_each(&mut sums);
        residual.norm = if sums[0].is_nan() { f64::INFINITY } else { (sums[0] / sums[1]).sqrt() };
        residual
    }
}
