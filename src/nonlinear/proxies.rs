//! A first guess for a large mesh that has no coarser levels, from coarser meshes of its domain.

use super::stage::{Role, Stage};
use super::{Observer, Problem, Settings};
use crate::error::Result;
use crate::hdg::{Discretization, Potential, State};
use crate::mesh::{Parent, Proxy};

/// The finest proxy has this many times fewer cells than the mesh. All ranks hold it whole, so its
/// size has a limit.
const THINNING: u64 = 32;
const MOST_CELLS: u64 = 40_000;
const FEWEST_CELLS: u64 = 500;

/// Of the finest proxy, and of the others.
const DEGREES: [usize; 2] = [3, 2];

/// A state for `on`, and the strength that it is near the solution for. Collective.
pub fn approach<const D: usize>(
    on: &Discretization<D>,
    problem: &dyn Problem<D>,
    settings: &Settings,
    observer: &mut dyn Observer,
) -> Result<Option<(State, f64)>> {
    let finest = (on.mesh.counts.cells() / THINNING).min(MOST_CELLS);
    let sizes = std::iter::successors(Some(finest), |cells| Some(cells / 4));
    let sizes: Vec<u64> = sizes.take_while(|&cells| cells >= FEWEST_CELLS).collect();
    let inherit = |on: &Discretization<D>, (proxy, potential, reached): (_, Potential, f64)| {
        (on.inherit(&potential.carried(&proxy, on), &Parent::itself), reached)
    };
    let mut last: Option<(Proxy<D>, Potential, f64)> = None;
    for (depth, &cells) in sizes.iter().enumerate().rev() {
        let Some(proxy) = problem.proxy(cells)? else { continue };
        let (skeleton, degree) = (problem.skeleton(&proxy.mesh), DEGREES[depth.min(1)]);
        let coarse = Discretization::new(&proxy.mesh, skeleton, degree, problem.setup());
        let afresh = || (problem.first_guess(&coarse), 0.0);
        let (state, reached) = last.take().map_or_else(afresh, |last| inherit(&coarse, last));
        let mut stage = Stage::new(state, coarse, 0, [reached, 1.0], settings);
        stage.run(problem, settings, Role::Proxy, observer)?;
        let (potential, reached) = (stage.on.potential(&stage.state), stage.progress.reached);
        drop(stage);
        last = Some((proxy, potential, reached));
    }
    Ok(last.map(|last| inherit(on, last)))
}
