//! One run's settings and surroundings, and what both kinds of problem do with them.

use super::console::Console;
use super::memory::{self, readable};
use super::signals::Signals;
use crate::config::{self, Config, Preconditioner};
use crate::engine::Background;
use crate::error::{Error, Result, refuse};
use crate::io::checkpoint::Checkpoint;
use crate::linear;
use crate::mesh::Counts;
use crate::mover::Start;
use crate::nonlinear::Settings;
use crate::parallel::Comm;
use crate::stopwatch::timed;
use std::path::{Path, PathBuf};

pub struct Job<'a> {
    pub comm: Comm,
    pub config: &'a Config,
    /// Of the config.
    pub path: &'a Path,
    pub check_only: bool,
    pub resume: bool,
    pub console: Console,
    pub signals: Signals,
}

impl Job<'_> {
    /// Blames the config.
    pub fn about(&self, error: Error) -> Error {
        error.about(self.path.display())
    }

    pub fn checkpoint_path(&self) -> PathBuf {
        let default = || config::default_checkpoint(self.path);
        self.config.checkpoint.as_ref().map_or_else(default, |checkpoint| checkpoint.file.clone())
    }

    fn memory(&self, counts: &Counts, degree: usize) -> f64 {
        memory::estimate(
            counts,
            degree,
            self.comm.size(),
            self.config.solver.method == config::Method::FixedPoint,
        )
    }

    /// Refuses a mesh that is past a limit, before anything of its size is allocated. Collective.
    pub fn admit(&self, counts: &Counts, degree: usize) -> Result<()> {
        let (cells, ranks) = (counts.cells(), self.comm.size() as u64);
        let two_level = self.config.solver.linear.preconditioner == Preconditioner::TwoLevel;
        if cells > config::MAX_CELLS {
            refuse!(
                "the mesh has {cells} cells, and the limit is {}; lower mesh.refine",
                config::MAX_CELLS
            );
        } else if two_level && counts.vertices() > linear::MOST_VERTICES {
            refuse!(
                "the mesh has {cells} cells and {} vertices, and this build's coarse solver can number {}; \
                 use fewer cells, or build against a hypre with 64-bit indices",
                counts.vertices(),
                linear::MOST_VERTICES
            );
        } else if self.check_only {
            return Ok(());
        } else if counts.before(cells, |shape| shape.node_count(degree + 1)) / ranks
            > u64::from(u32::MAX / 2)
        {
            refuse!(
                "{cells} cells are too many for {ranks} ranks to number; use more ranks or fewer cells"
            );
        }
        let needed = self.memory(counts, degree) * self.comm.ranks_on_node() as f64 / ranks as f64;
        // Only a job that misses by more than the estimate can err is turned away.
        let lacking = memory::installed().filter(|&installed| needed > 1.5 * installed).map(|installed| {
            let (needed, installed) = (readable(needed), readable(installed));
            Error::System(format!("{cells} cells need about {needed} of memory on a node that has {installed}; use more nodes"))
        });
        self.comm.agree(lacking.map_or(Ok(()), Err))
    }

    /// Reads where the solve starts, the last of the inputs. Nothing if only checking. Collective.
    pub fn begin<const D: usize>(
        &self,
        background: &Background<D>,
        checkpoint: &Checkpoint<D>,
        first_guess: impl FnOnce() -> Result<Start<D>>,
    ) -> Result<Option<Start<D>>> {
        let resumes = self.resume && background.mesh().counts == background.counts;
        let snapshot = if resumes { timed("checkpoint", || checkpoint.read())? } else { None };
        let has_resumed = snapshot.is_some();
        let start = snapshot.map_or_else(|| timed("checkpoint", first_guess), Ok)?;
        self.introduce(background);
        if has_resumed {
            self.console.row("resuming from", checkpoint.path.display());
        }
        if self.check_only {
            self.console.say("the config and its inputs are valid");
        }
        Ok((!self.check_only).then_some(start))
    }

    fn introduce<const D: usize>(&self, background: &Background<D>) {
        let (mesh, counts, console) = (background.mesh(), background.counts, self.console);
        let kinds: Vec<_> =
            counts.shapes().map(|shape| format!("{} {}", counts[shape], shape.plural())).collect();
        let (fewest, most) = (self.comm.min(mesh.cells.len()), self.comm.max(mesh.cells.len()));
        let excess = 100.0 * ((most * self.comm.size()) as f64 / mesh.counts.cells() as f64 - 1.0);
        console.say(format_args!(
            "mahdg-mpi {}: {}",
            env!("CARGO_PKG_VERSION"),
            self.path.display()
        ));
        console.row("mesh", format_args!("{} of degree {}", kinds.join(" and "), mesh.degree));
        if !self.check_only {
            console.row(
                "ranks",
                format_args!(
                    "{}, with {fewest} to {most} cells each ({excess:.1}% over the mean)",
                    self.comm.size()
                ),
            );
        }
        let memory = readable(self.memory(&counts, mesh.degree));
        let per_rank = readable(memory::RANK_BYTES);
        console.row(
            "memory estimate",
            format_args!("{memory} in all, and {per_rank} for each further rank"),
        );
        if matches!(self.config.problem, config::Problem::Adapt(_)) {
            let bytes = memory::estimate_optimization(&counts, mesh.degree, self.comm.size());
            console.row("", format_args!("{} if all cells must be optimised", readable(bytes)));
        }
    }

    /// Collective.
    pub fn solver_settings<const D: usize>(
        &self,
        background: &Background<D>,
        flat_boundary: bool,
    ) -> Result<Settings> {
        background
            .solver_settings(&self.config.solver(), flat_boundary)
            .map_err(|error| self.about(error))
    }

    /// `equation` has a line for each setting of the problem that changes its answer, and
    /// `options` one for each such setting that may have a default and does not.
    pub fn checkpoint<'b, const D: usize>(
        &'b self,
        background: &'b Background<D>,
        equation: &[String],
        options: &[String],
    ) -> Checkpoint<'b, D> {
        let (solver, mesh) = (self.config.solver, &self.config.mesh);
        let shared = [
            format!("{} cells", background.counts.cells()),
            format!("degree {}", background.mesh().degree),
            format!("solver.method {}", serde_json::json!(solver.method)),
            format!("solver.tau {}", serde_json::json!(solver.tau)),
            format!("solver.coarse_stages {}", solver.coarse_stages),
            format!("mesh.periodic {}", serde_json::json!(mesh.periodic)),
            format!("mesh.corner_angle {}", mesh.corner_angle),
        ];
        let problem = [equation, &shared, options].concat().join("\n");
        Checkpoint {
            path: self.checkpoint_path(),
            config: &self.config.json,
            problem,
            levels: &background.levels,
        }
    }
}
