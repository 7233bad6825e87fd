//! Chooses between transport and optimisation, and goes from one to the other.

use super::goal::{Goal, Measured};
use super::history::Prediction;
use super::outcome::{Moved, Observer, Outcome};
use super::passes::{Nodes, ShapeSnapshot};
use super::{fit, shaping};
use crate::element::Point;
use crate::error::Result;
use crate::nonlinear::{self, Ending, Level, Settings, Snapshot};
use crate::stopwatch::timed;
use crate::transport::{Suitability, Transport, conform};
use std::rc::Rc;

/// Transport is of no use if it takes a node that must stay this many cell widths away.
const MOST_SLIP: f64 = 0.25;

/// In cell widths. A density that keeps changing is not worth a second step, and from a prediction
/// Newton's first leaves far less than the solver's cautious estimate.
const TRACKING_TOLERANCE: f64 = 0.1;

pub enum Start<const D: usize> {
    Transport(nonlinear::Start),
    /// An earlier mesh, which is only a guess.
    Near(Nodes<D>),
    Predicted(Prediction<D>),
    /// With the end of the transport that came before, if any did.
    Resume(Box<ShapeSnapshot<D>>, Option<Box<Snapshot>>),
}

/// `levels` end with the goal's mesh. Collective.
pub fn move_mesh<const D: usize>(
    goal: &Goal<D>,
    levels: &[Level<D>],
    (settings, tau): (&Settings, Option<f64>),
    start: Start<D>,
    observer: &mut dyn Observer<D>,
) -> Result<Outcome<D>> {
    let optimize = |snapshot, observer: &mut dyn Observer<D>| {
        timed("repair", || shaping::optimize(goal, snapshot, settings.max_steps, Some(observer)))
    };
    let mut settings = *settings;
    let start = match start {
        Start::Resume(_, Some(transported)) if !transported.progress.is_under(&settings) => {
            nonlinear::Start::Resume(transported)
        }
        Start::Resume(snapshot, transported) => {
            let solution = transported.map(Rc::from);
            solution.iter().for_each(|solution| observer.follow(Rc::clone(solution)));
            return Ok(optimize(*snapshot, observer)?.after(solution));
        }
        Start::Near(nodes) if !goal.suits_transport() => {
            return optimize(timed("repair", || ShapeSnapshot::near(goal, nodes)), observer);
        }
        Start::Near(_) => nonlinear::Start::Afresh,
        Start::Predicted(Prediction::Nodes(nodes)) => {
            return optimize(ShapeSnapshot::predicted(nodes), observer);
        }
        Start::Predicted(Prediction::Transport(state, coarse)) => {
            settings.tolerance.get_or_insert(TRACKING_TOLERANCE);
            nonlinear::Start::Near(state, coarse)
        }
        Start::Transport(start) => start,
    };
    if goal.suitability == Suitability::None {
        return optimize(ShapeSnapshot::unmoved(goal), observer);
    }
    let transport =
        Transport::new(goal.mesh, &goal.skeleton, goal.boundary, goal.density(), &goal.before, tau);
    let (points, solution) = match timed("solve", || {
        nonlinear::solve(levels, &transport, &settings, start, observer)
    })? {
        Ending::Stopped => return Ok(Outcome::Stopped),
        Ending::OutOfSteps => return Ok(Outcome::OutOfSteps),
        Ending::Failed => return optimize(ShapeSnapshot::unmoved(goal), observer),
        Ending::Solved(stage) => (
            timed("conform", || {
                conform(
                    goal.mesh,
                    &goal.skeleton,
                    goal.boundary,
                    stage.on.displacement(&stage.state),
                )
            }),
            timed("write", || Rc::new(stage.snapshot())),
        ),
    };
    let Some((points, measured)) = usable(goal, points) else {
        return optimize(ShapeSnapshot::unmoved(goal), observer);
    };
    observer.follow(solution.clone());
    let outcome = match timed("repair", || {
        ShapeSnapshot::next(goal, Nodes::new(goal.mesh, points), &measured, 0)
    }) {
        Ok(snapshot) => optimize(snapshot, observer)?,
        Err(nodes) => Outcome::Moved(Moved { nodes, measured, solution: None }.into()),
    };
    Ok(outcome.after(Some(solution)))
}

/// Puts a transported mesh on its walls, unless it is further from the goal than the background.
fn usable<const D: usize>(
    goal: &Goal<D>,
    mut points: Vec<Point<D>>,
) -> Option<(Vec<Point<D>>, Measured)> {
    let slip =
        timed("conform", || fit::snap(goal.mesh, goal.boundary, &goal.skeleton, &mut points));
    if goal.suitability == Suitability::Doubtful && slip > MOST_SLIP {
        return None;
    }
    let measured = goal.measure(&points);
    let is_squeezed = goal.squeezed_cells(&points, &measured).next().is_some();
    (!goal.mesh.comm.any(is_squeezed)).then_some((points, measured))
}
