//! The steps that a solve has taken.

use crate::element::Shape;
use crate::mesh::Mesh;
use crate::nonlinear::{StageInfo, Step};
use serde::Serialize;

/// For an observer to keep.
#[derive(Default)]
pub struct Record {
    stages: Vec<Stage>,
    /// The Krylov iterations of each step of the optimisation.
    pub shape_steps: Vec<usize>,
}

/// One attempt at one level and strength.
#[derive(Default, Serialize)]
pub struct Stage {
    cells: u64,
    degree: usize,
    trace_unknowns: u64,
    strength: f64,
    pub nonlinear_iterations: usize,
    linear_iterations: Vec<usize>,
    assemblies: usize,
    residual: f64,
    #[serde(skip)]
    is_final: bool,
}

impl Record {
    pub fn begin_stage(&mut self, stage: &StageInfo) {
        let StageInfo { cells, degree, trace_unknowns, is_final, strength } = *stage;
        self.stages.push(Stage {
            cells,
            degree,
            trace_unknowns,
            strength,
            is_final,
            ..Stage::default()
        });
    }

    pub fn add_step(&mut self, step: &Step) -> &Stage {
        let stage = self.stages.last_mut().expect("a stage has begun");
        stage.nonlinear_iterations += 1;
        stage.linear_iterations.push(step.linear_iterations);
        stage.assemblies += usize::from(step.linearized);
        stage.residual = step.residual;
        stage
    }
}

/// The summary's fields for the size of the HDG problem and the work on it.
#[derive(Serialize)]
pub struct Effort<'a> {
    ranks: usize,
    cells: u64,
    degree: usize,
    trace_unknowns: u64,
    /// These four are of the final level, and `stages` are the coarser ones.
    nonlinear_iterations: usize,
    linear_iterations: Vec<usize>,
    assemblies: usize,
    residual: Option<f64>,
    stages: Vec<&'a Stage>,
}

impl<'a> Effort<'a> {
    /// Collective.
    pub fn new<const D: usize>(mesh: &Mesh<D>, record: &'a Record) -> Self {
        let (finals, stages): (Vec<&Stage>, _) = record.stages.iter().partition(|it| it.is_final);
        let linear_iterations: Vec<usize> =
            finals.iter().flat_map(|stage| &stage.linear_iterations).copied().collect();
        let repeated = mesh.boundary_faces().filter_map(|(cell, face, _)| {
            let cell = &mesh.cells[cell];
            let is_glued = cell.glued().face(face) != cell.numbers.face(face);
            is_glued.then(|| cell.shape.face(face).shape.node_count(mesh.degree) as u64)
        });
        let faces = Shape::of_dimension(D - 1).iter();
        let all: u64 =
            faces.map(|&face| mesh.counts[face] * face.node_count(mesh.degree) as u64).sum();
        Self {
            ranks: mesh.comm.size(),
            cells: mesh.counts.cells(),
            degree: mesh.degree,
            trace_unknowns: all - mesh.comm.sum(repeated.sum::<u64>()),
            nonlinear_iterations: linear_iterations.len(),
            linear_iterations,
            assemblies: finals.iter().map(|stage| stage.assemblies).sum(),
            residual: finals.last().map(|stage| stage.residual),
            stages,
        }
    }
}
