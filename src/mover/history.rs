//! Where to start when one mesh is moved again and again.
//!
//! The last two results are extrapolated. That is only a first guess: sizes and limits still refer to
//! the background, so errors do not add up from call to call.

use super::goal::Goal;
use super::passes::Nodes;
use crate::element::Point;
use crate::hdg::Saved;
use crate::nonlinear::{CoarseSolver, Snapshot};
use crate::quality::Masses;
use crate::stopwatch::time;

/// A guess is dropped once it has lost this part of what the last result had gained in E. The
/// density has then jumped, and gets the very mesh that a first call would give it.
const MOST_LOSS: f64 = 1.0 / 3.0;

/// How far to go on from the last result, in multiples of the last move.
const REACH: [f64; 2] = [-1.0, 2.0];

/// A guess that is close to the answer.
pub enum Prediction<const D: usize> {
    Transport(Saved, Option<CoarseSolver>),
    /// For the optimisation of all cells.
    Nodes(Nodes<D>),
}

#[derive(Default)]
pub struct History<const D: usize> {
    last: Option<Entry<D>>,
    earlier: Option<Entry<D>>,
    /// That of the last transport.
    coarse: Option<CoarseSolver>,
}

struct Entry<const D: usize> {
    nodes: Nodes<D>,
    /// The transport's.
    state: Option<Saved>,
    /// Each cell's share of the density.
    shares: Vec<f64>,
    /// E over the background's.
    error: f64,
}

impl<const D: usize> History<D> {
    /// `shares` are the cells', and the errors are E on the background and now.
    pub fn record(
        &mut self,
        nodes: Nodes<D>,
        solution: Option<&Snapshot>,
        shares: Vec<f64>,
        [before, after]: [f64; 2],
    ) {
        let (state, error) =
            (solution.map(|solution| solution.state.clone()), (after / before).min(1.0));
        self.coarse = solution.and_then(|solution| solution.coarse.clone());
        self.earlier = self.last.replace(Entry { nodes, state, shares, error });
    }

    /// Of the last result.
    pub fn points(&self) -> Option<&[Point<D>]> {
        self.last.as_ref().map(|last| &last.nodes.points[..])
    }

    /// Collective.
    pub fn predict(&self, goal: &Goal<D>) -> Option<Prediction<D>> {
        let (_timer, comm, last) = (time("predict"), goal.mesh.comm, self.last.as_ref()?);
        let earlier = self.earlier.as_ref().unwrap_or(last);
        let points = |reach: f64| -> Vec<Point<D>> {
            let [last, earlier] = [last, earlier].map(|entry| entry.nodes.points.as_flattened());
            onward(last, earlier, reach).as_chunks().0.to_vec()
        };
        let shares = |reach: f64| {
            Masses::with_rule(goal.mesh, &points(reach), goal.density(), 1.0, goal.mesh.degree + 2)
                .shares(goal.mesh, &goal.claims)
                .0
        };
        let (reach, error) = best_reach(goal, [&shares(0.0), &shares(1.0)], &last.shares);
        let allowed = last.error + MOST_LOSS * (1.0 - last.error);
        (error < allowed * goal.before.shares(goal.mesh, &goal.claims).1).then_some(())?;

        // Once no cell presses on a limit, transport may do again by itself.
        let stiffness = &last.nodes.stiffness;
        let is_pressed = || comm.any(stiffness.iter().flatten().any(|cell| cell.limits > 1.0));
        if !comm.any(stiffness.contains(&None)) && (!goal.suits_transport() || is_pressed()) {
            return Some(Prediction::Nodes(Nodes { points: points(reach), ..last.nodes.clone() }));
        }
        let state = last.state.as_ref()?;
        let before = earlier.state.as_ref().unwrap_or(state);
        let lambda = state.lambda + reach * (state.lambda - before.lambda);
        let slab = onward(&state.slab, &before.slab, reach);
        Some(Prediction::Transport(
            Saved { degree: state.degree, lambda, slab },
            self.coarse.clone(),
        ))
    }
}

fn onward(last: &[f64], earlier: &[f64], reach: f64) -> Vec<f64> {
    last.iter().zip(earlier).map(|(last, earlier)| last + reach * (last - earlier)).collect()
}

/// The reach at which the shares come nearest to those `wanted`, and E there, if they are linear
/// between their values at 0 and 1. So steps may be uneven, pause or turn back. Collective.
fn best_reach<const D: usize>(
    goal: &Goal<D>,
    [still, ahead]: [&[f64]; 2],
    wanted: &[f64],
) -> (f64, f64) {
    let (comm, cells) = (goal.mesh.comm, 0..wanted.len());
    // The density need not be finite where a guess leaves the domain.
    let change = |k: usize| if ahead[k].is_finite() { ahead[k] - still[k] } else { 0.0 };
    let sum = |term: &dyn Fn(usize) -> f64| comm.sum(cells.clone().map(term).sum::<f64>());
    let (along, square) =
        (sum(&|k| (wanted[k] - still[k]) * change(k)), sum(&|k| change(k).powi(2)));
    let reach = if square > 0.0 { (along / square).clamp(REACH[0], REACH[1]) } else { 0.0 };
    let variance = sum(&|k| (still[k] + reach * change(k) - 1.0).powi(2));
    (reach, (variance / goal.mesh.counts.cells() as f64).sqrt())
}
