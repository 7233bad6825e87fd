//! A mesh cut into batches of eight cells, the unknowns on them, and the residual.

use super::equation::{Equation, Unknown};
use super::kernel::Kernel;
use super::reference::Reference;
use super::stabilization::default_tau;
use crate::element::{LANES, Lanes, Operator, PerShape, Shape, gauss};
use crate::linear::{Space, Stencil, vector};
use crate::mesh::{Mesh, Side, Skeleton};
use crate::stopwatch::time;
use bytemuck::cast_slice;
use std::array::from_fn;
use std::ops::Range;
use std::rc::Rc;

#[derive(Clone, Copy)]
pub struct Setup {
    pub unknown: Unknown,
    /// Replaces the default τ.
    pub tau: Option<f64>,
}

pub struct Discretization<'a> {
    pub mesh: &'a Mesh,
    pub degree: usize,
    pub space: Rc<Space>,

    pub unknown: Unknown,
    pub(super) references: PerShape<Reference>,
    pub(super) batches: Vec<Batch>,
}

pub struct Batch {
    pub shape: Shape,
    pub cells: Range<usize>,
    pub curved: bool,
    /// Batches of one pattern are translates of each other, and share their metrics.
    pub pattern: usize,
    /// Where z = (u, û) lies in a state.
    pub unknowns: Range<usize>,
    pub tau: [Lanes; 4],
    pub area: Lanes,
    /// (lane, face, side) of each boundary face.
    pub boundary: Vec<(usize, usize, Side)>,
}

impl Batch {
    /// Spare lanes repeat the last cell.
    pub fn lane_cells(&self) -> [usize; LANES] {
        from_fn(|lane| (self.cells.start + lane).min(self.cells.end - 1))
    }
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

impl<'a> Discretization<'a> {
    /// Collective.
    pub fn new(mesh: &'a Mesh, skeleton: Rc<Skeleton>, degree: usize, setup: Setup) -> Self {
        let references = PerShape::of_dimension(2, |shape| Reference::new(shape, degree));
        let (size, curved) = (mesh.size(), mesh.curved_cells());
        let mut end = 0;
        let batch = |(shape, cells): (Shape, Range<usize>)| {
            let (n, m) = references[shape].sizes();
            end += n + m;
            let mut batch = Batch {
                shape,
                curved: curved[cells.clone()].contains(&true),
                pattern: cells.start,
                cells,
                unknowns: end - n - m..end,
                tau: [Lanes::ZERO; 4],
                area: Lanes::ZERO,
                boundary: Vec::new(),
            };
            for (lane, cell) in batch.lane_cells().into_iter().enumerate() {
                batch.area[lane] = mesh.rough_volume(cell);
                for face in 0..shape.face_count() {
                    let default = || default_tau(mesh, cell, face, size, setup.unknown);
                    batch.tau[face][lane] = setup.tau.unwrap_or_else(default);
                    batch
                        .boundary
                        .extend(mesh.cells[cell].sides[face].map(|side| (lane, face, side)));
                }
            }
            batch
        };
        let mut batches: Vec<Batch> = mesh.batches(LANES).map(batch).collect();
        find_patterns(mesh, &mut batches);
        let space = Rc::new(trace_space(mesh, skeleton, &batches, degree, size));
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

    pub(super) fn kernels(&self) -> PerShape<Kernel<'_>> {
        PerShape::of_dimension(2, |shape| Kernel::new(self, &self.references[shape]))
    }

    /// Collective.
    pub fn residual(&self, equation: &dyn Equation, state: &State) -> Residual {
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
                scale += (batch.area * batch.area).sum(stencil.cells) / cell.len() as f64;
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

/// Gives a straight batch the pattern of the one before if they differ only by round-off.
fn find_patterns(mesh: &Mesh, batches: &mut [Batch]) {
    let mut model: Option<(&Batch, [[Lanes; 2]; 4])> = None;
    for batch in batches.iter_mut().filter(|batch| !batch.curved) {
        let mut corners = [[Lanes::ZERO; 2]; 4];
        let [x, y] =
            mesh.gather_nodes(&mesh.points, &batch.cells, &mut corners[..batch.shape.face_count()]);
        let round_off = 1e-15
            * (x[0].abs()
                + y[0].abs()
                + batch.area[0].sqrt() * (mesh.counts.cells() as f64).sqrt());
        let matches = |(other, theirs): &(&Batch, [[Lanes; 2]; 4])| {
            let pairs = cast_slice::<_, f64>(&corners).iter().zip(cast_slice::<_, f64>(theirs));
            other.shape == batch.shape && pairs.into_iter().all(|(a, b)| (a - b).abs() <= round_off)
        };
        match model.filter(matches) {
            Some((other, _)) => batch.pattern = other.pattern,
            None => model = Some((batch, corners)),
        }
    }
}

fn trace_space(
    mesh: &Mesh,
    skeleton: Rc<Skeleton>,
    batches: &[Batch],
    degree: usize,
    size: f64,
) -> Space {
    let (line, block) = (gauss(degree + 1).0, degree + 1);
    let stencil = |batch: &Batch| {
        let (cells, faces) = (batch.lane_cells(), batch.shape.face_count());
        let unknown = |cell: usize, face: usize, k: usize| {
            let along =
                if mesh.cells[cell].glued().face_orientation(face) == 1 { degree - k } else { k };
            skeleton.cell_faces[cell][face] * block as u32 + along as u32
        };
        Stencil {
            shape: batch.shape,
            cells: batch.cells.len(),
            weight: batch.area / (size * size),
            thin: batch
                .cells
                .clone()
                .enumerate()
                .filter_map(|(lane, cell)| Some((lane, mesh.long_faces(cell)?)))
                .collect(),
            unknowns: (0..faces * block)
                .map(|k| cells.map(|c| unknown(c, k / block, k % block)))
                .collect(),
            vertices: (0..faces)
                .map(|k| cells.map(|cell| skeleton.cell_vertices[cell][k]))
                .collect(),
        }
    };
    let hats: Vec<_> = line.iter().map(|&t| [1.0 - t, t]).collect();
    let cell_hats = PerShape::of_dimension(2, |shape| {
        Operator::from_fn(shape.face_count(), shape.face_count() * block, |corner, k| {
            let end = (corner + shape.face_count() - k / block) % shape.face_count();
            hats[k % block].get(end).copied().unwrap_or(0.0)
        })
    });
    let mut face_vertices = vec![[0; 2]; skeleton.faces.ids.len()];
    for (index, cell) in mesh.cells.iter().enumerate() {
        for face in 0..cell.shape.face_count() {
            let part = cell.shape.face(face).oriented(cell.glued().face_orientation(face));
            face_vertices[skeleton.cell_faces[index][face] as usize] =
                [0, 1].map(|k| skeleton.cell_vertices[index][part.corner(k)]);
        }
    }
    Space {
        face_vertices,
        stencils: batches.iter().map(stencil).collect(),
        skeleton,
        hats,
        cell_hats,
    }
}
