//! Follows the solve: prints and records its steps, writes checkpoints, and stops it in time.

use super::job::Job;
use crate::engine::Record;
use crate::error::Result;

use crate::io::checkpoint::Checkpoint;
use crate::mover::{self, Pass, ShapeSnapshot};
use crate::nonlinear::{Flow, Observer, Snapshot, StageInfo, Step};
use crate::shape;
use crate::stopwatch::timed;
use std::rc::Rc;

/// The next step can take this many times the last: on a coarse stage it may be a finer one, and
/// on the final stage it may be followed by the certificate and the outputs.
const NEXT_STEP: f64 = 6.0;

pub struct Supervisor<'a, const D: usize> {
    job: &'a Job<'a>,
    checkpoint: &'a Checkpoint<'a, D>,
    transported: Option<Rc<Snapshot>>,
    pub record: Record,
    /// In seconds since the start.
    last_step: f64,
    last_checkpoint: f64,
}

impl<'a, const D: usize> Supervisor<'a, D> {
    pub fn new(job: &'a Job, checkpoint: &'a Checkpoint<D>) -> Self {
        let now = job.console.elapsed();
        Self {
            job,
            checkpoint,
            transported: None,
            record: Record::default(),
            last_step: now,
            last_checkpoint: now,
        }
    }

    /// After a step: calls `save` if a checkpoint is due, or if it is time to stop. Collective.
    fn decide(&mut self, save: impl FnOnce() -> Result<()>) -> Result<Flow> {
        let (job, now) = (self.job, self.job.console.elapsed());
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
        if signalled || late || due {
            timed("checkpoint", save)?;
            self.last_checkpoint = job.console.elapsed();
        }
        if !(signalled || late) {
            return Ok(Flow::Continue);
        }
        let cause = if signalled { "by a signal" } else { "before the time limit" };
        let path = self.checkpoint.path.display();
        job.console.fail(format_args!("stopped {cause}; --resume goes on from {path}"));
        Ok(Flow::Stop)
    }
}

impl<const D: usize> Observer for Supervisor<'_, D> {
    fn begin_stage(&mut self, stage: &StageInfo) {
        let StageInfo { cells, degree, trace_unknowns, is_final, strength } = *stage;
        self.record.begin_stage(stage);
        let kind = if is_final { "final" } else { "coarse" };
        let weakened = if strength < 1.0 {
            format!(", density to the power {strength:.3}")
        } else {
            String::new()
        };
        let console = self.job.console;
        console.say(format_args!("\n{kind} stage: {cells} cells of degree {degree}, {trace_unknowns} trace unknowns{weakened}"));
        console.say("  step   residual   movement   Krylov    elapsed");
    }

    fn after_step(&mut self, step: &Step, snapshot: Option<&dyn Fn() -> Snapshot>) -> Result<Flow> {
        let (job, stage) = (self.job, self.record.add_step(step));
        let (now, note) = (job.console.elapsed(), if step.accepted { "" } else { "  rejected" });
        job.console.say(format_args!(
            "{:6} {:10.2e} {:10.2e} {:8} {now:8.2} s{note}",
            stage.nonlinear_iterations, step.residual, step.movement, step.linear_iterations
        ));

        let (checkpoint, Some(snapshot)) = (self.checkpoint, snapshot) else {
            return Ok(Flow::Continue);
        };
        self.decide(|| checkpoint.write(Some(&snapshot()), None))
    }
}

impl<const D: usize> mover::Observer<D> for Supervisor<'_, D> {
    fn follow(&mut self, transported: Rc<Snapshot>) {
        self.transported = Some(transported);
    }

    fn begin_pass(&mut self, pass: Pass, cells: u64) {
        let task = if pass == Pass::Whole { "optimising all" } else { "mending" };
        self.job.console.say(format_args!("\n{task} {cells} cells"));
        self.job.console.say("  step     energy   movement   Krylov    elapsed");
    }

    fn after_shape_step(
        &mut self,
        step: &shape::Step,
        snapshot: &dyn Fn() -> ShapeSnapshot<D>,
    ) -> Result<Flow> {
        let shape::Step { energy, movement, linear_iterations, breaches, .. } = *step;
        self.record.shape_steps.push(linear_iterations);
        let (count, now) = (self.record.shape_steps.len(), self.job.console.elapsed());
        let note = if breaches > 0 { format!("  {breaches} past a limit") } else { String::new() };
        self.job.console.say(format_args!(
            "{count:6} {energy:10.2e} {movement:10.2e} {linear_iterations:8} {now:8.2} s{note}"
        ));
        let (checkpoint, transported) = (self.checkpoint, self.transported.clone());
        self.decide(|| checkpoint.write(transported.as_deref(), Some(&snapshot())))
    }
}
