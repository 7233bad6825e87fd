//! Follows a call: records its steps, and ends it once the caller's function has failed.

use crate::engine::Record;
use crate::error::Result;
use crate::mover::{self, Pass, ShapeSnapshot};
use crate::nonlinear::{self, Flow, Snapshot, StageInfo};
use crate::shape;
use std::rc::Rc;

pub struct Observer<'a> {
    pub record: Record,
    /// Collective.
    pub check: &'a dyn Fn() -> Result<()>,
}

impl nonlinear::Observer for Observer<'_> {
    fn begin_stage(&mut self, stage: &StageInfo) {
        self.record.begin_stage(stage);
    }

    fn after_step(
        &mut self,
        step: &nonlinear::Step,
        _: Option<&dyn Fn() -> Snapshot>,
    ) -> Result<Flow> {
        self.record.add_step(step);
        (self.check)().map(|()| Flow::Continue)
    }
}

impl<const D: usize> mover::Observer<D> for Observer<'_> {
    fn follow(&mut self, _: Rc<Snapshot>) {}

    fn begin_pass(&mut self, _: Pass, _: u64) {}

    fn after_shape_step(
        &mut self,
        step: &shape::Step,
        _: &dyn Fn() -> ShapeSnapshot<D>,
    ) -> Result<Flow> {
        self.record.shape_steps.push(step.linear_iterations);
        (self.check)().map(|()| Flow::Continue)
    }
}
