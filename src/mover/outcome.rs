//! What a caller learns of a move, while it goes on and when it ends.

use super::goal::Measured;
use super::passes::{Nodes, Pass, ShapeSnapshot};
use crate::error::Result;
use crate::nonlinear::{self, Flow, Snapshot};
use crate::shape;
use std::rc::Rc;

/// Follows the transport and the optimisation. Every call is collective.
pub trait Observer<const D: usize>: nonlinear::Observer {
    /// Says which transport the following passes go on from.
    fn follow(&mut self, transported: Rc<Snapshot>);

    fn begin_pass(&mut self, pass: Pass, cells: u64);

    /// `snapshot` makes all that is needed to go on from here.
    fn after_shape_step(
        &mut self,
        step: &shape::Step,
        snapshot: &dyn Fn() -> ShapeSnapshot<D>,
    ) -> Result<Flow>;
}

pub struct Moved<const D: usize> {
    pub nodes: Nodes<D>,
    pub measured: Measured,
    /// The transport's, if the mesh came from it.
    pub solution: Option<Rc<Snapshot>>,
}

pub enum Outcome<const D: usize> {
    Moved(Box<Moved<D>>),
    /// At the user's limit.
    OutOfSteps,
    /// By the observer.
    Stopped,
}

impl<const D: usize> Outcome<D> {
    pub(super) fn after(mut self, solution: Option<Rc<Snapshot>>) -> Self {
        if let Self::Moved(moved) = &mut self {
            moved.solution = solution;
        }
        self
    }
}
