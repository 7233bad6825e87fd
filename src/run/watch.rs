//! Follows the solve: prints and records its steps, writes checkpoints, and stops it in time.

use super::job::Job;
use super::summary::Stage;
use crate::adapt::{Guide, Leg};
use crate::error::Result;
use crate::hdg::Discretization;
use crate::io::checkpoint::Checkpoint;
use crate::nonlinear::{Flow, Observer, Snapshot, Step};
use crate::stopwatch::timed;
use std::rc::Rc;

/// The next step can take this many times the last: on a coarse stage it may be a finer one, and
/// on the final stage it may be followed by the certificate and the outputs.
const NEXT_STEP: f64 = 6.0;

/// The fraction of the time limit at which a repair is dropped.
const REPAIR_DEADLINE: f64 = 0.95;

pub struct Watch<'a> {
    job: &'a Job<'a>,
    checkpoint: &'a Checkpoint<'a>,
    leg: Option<Rc<Leg>>,
    pub stages: Vec<Stage>,
    /// In seconds since the start.
    last_step: f64,
    last_checkpoint: f64,
}

impl<'a> Watch<'a> {
    pub fn new(job: &'a Job, checkpoint: &'a Checkpoint) -> Self {
        let now = job.console.elapsed();
        Self {
            job,
            checkpoint,
            leg: None,
            stages: Vec::new(),
            last_step: now,
            last_checkpoint: now,
        }
    }

    fn save(&mut self, snapshot: &Snapshot) -> Result<()> {
        timed("checkpoint", || self.checkpoint.write(snapshot, self.leg.as_deref()))?;
        self.last_checkpoint = self.job.console.elapsed();
        Ok(())
    }
}

impl Observer for Watch<'_> {
    fn begin_stage(&mut self, on: &Discretization, is_final: bool, strength: f64) {
        let (cells, degree, trace_unknowns) =
            (on.mesh.counts.cells(), on.degree, on.trace_unknowns());
        let kind = if is_final { "final" } else { "coarse" };
        let weakened = if strength < 1.0 {
            format!(", density to the power {strength:.3}")
        } else {
            String::new()
        };
        let console = self.job.console;
        console.say(format_args!("\n{kind} stage: {cells} cells of degree {degree}, {trace_unknowns} trace unknowns{weakened}"));
        console.say("  step   residual   movement   Krylov    elapsed");
        self.stages.push(Stage {
            cells,
            degree,
            trace_unknowns,
            strength,
            is_final,
            ..Stage::default()
        });
    }

    fn after_step(&mut self, step: &Step, snapshot: &dyn Fn() -> Snapshot) -> Result<Flow> {
        let (job, stage) = (self.job, self.stages.last_mut().expect("a stage has begun"));
        stage.nonlinear_iterations += 1;
        stage.linear_iterations.push(step.linear_iterations);
        stage.assemblies += usize::from(step.linearized);
        stage.residual = step.residual;
        let (now, note) = (job.console.elapsed(), if step.accepted { "" } else { "  rejected" });
        job.console.say(format_args!(
            "{:6} {:10.2e} {:10.2e} {:8} {now:8.2} s{note}",
            stage.nonlinear_iterations, step.residual, step.movement, step.linear_iterations
        ));

        let ahead = NEXT_STEP * (now - std::mem::replace(&mut self.last_step, now));
        let late = job.config.time_limit_seconds.is_some_and(|limit| now + ahead > limit);
        let due = job
            .config
            .checkpoint
            .as_ref()
            .is_some_and(|every| now - self.last_checkpoint >= every.every_seconds);
        // Clocks and signals differ between ranks; the decision must not.
        let mut flags = [job.signals.arrived(), late, due].map(f64::from);
        job.comm.max_each(&mut flags);
        let [signalled, late, due] = flags.map(|flag| flag > 0.0);
        if signalled || late {
            self.stop(&snapshot())?;
            return Ok(Flow::Stop);
        } else if due {
            self.save(&snapshot())?;
        }
        Ok(Flow::Continue)
    }
}

impl Guide for Watch<'_> {
    fn enter(&mut self, leg: Option<Rc<Leg>>) {
        if let Some(leg) = &leg {
            self.job.console.say(format_args!(
                "\nnext leg, from the mesh for the density to the power {:.3}",
                leg.reached
            ));
        }
        self.leg = leg;
    }

    fn is_out_of_time(&self) -> bool {
        // A run that began with the repair gains nothing by stopping for the clock.
        let has_advanced = self.stages.iter().any(|stage| stage.nonlinear_iterations > 0);
        let late = |limit| has_advanced && self.job.console.elapsed() > REPAIR_DEADLINE * limit;
        self.job.signals.arrived() || self.job.config.time_limit_seconds.is_some_and(late)
    }

    fn stop(&mut self, snapshot: &Snapshot) -> Result<()> {
        self.save(snapshot)?;
        let signalled = self.job.comm.any(self.job.signals.arrived());
        let cause = if signalled { "by a signal" } else { "before the time limit" };
        self.job.console.fail(format_args!(
            "stopped {cause}; --resume goes on from {}",
            self.checkpoint.path.display()
        ));
        Ok(())
    }
}
