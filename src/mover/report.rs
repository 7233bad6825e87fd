//! What a move reached, and what held it back.

use super::grading::coarsened_peak;
use super::{Goal, Moved};
use crate::element::Point;
use crate::transport::Suitability;
use serde::Serialize;

/// The density counts as met once E is this fraction of the background's, or is this small.
const MET: [f64; 2] = [0.1, 0.01];

/// Wall layers are to blame if they have this part of the squared error.
const BLAME: f64 = 0.2;

/// A cell presses on a limit from this fraction of it on.
const NEAR: f64 = 0.8;
const NEAR_SKEW: f64 = 0.04;

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Limitation {
    Stretch,
    Skew,
    Layers,
    Boundary,
    Resolution,
}

pub struct Report<const D: usize> {
    /// Each local cell's mass for its claim, over the mean of that.
    pub shares: Vec<f64>,
    /// E on the background, and now.
    pub errors: [f64; 2],
    /// The least, the mean and the greatest of new over old.
    pub first_heights: Option<[f64; 3]>,
    pub limited_by: Vec<Limitation>,
    /// The cell that holds the most of the density for its claim.
    pub fullest: Point<D>,
    /// See [`coarsened_peak`].
    pub coarsened: Option<(f64, Point<D>)>,
}

impl<const D: usize> Report<D> {
    /// Collective.
    pub fn new(goal: &Goal<D>, Moved { nodes, measured, .. }: &Moved<D>) -> Self {
        let (mesh, points) = (goal.mesh, &nodes.points);
        let (shares, error) = measured.masses.shares(mesh, &goal.claims);
        let heights: Vec<f64> = goal.first_heights(points, measured).map(|pair| pair.1).collect();
        let places =
            shares.iter().enumerate().map(|(cell, &share)| (share, points[mesh.span(cell).start]));
        let [smallest, largest] = mesh.comm.range(goal.before.volume.iter().copied());
        let may_coarsen = !goal.keeps_sizes_in_place() && largest > 2.0 * smallest;
        Self {
            errors: [goal.before.shares(mesh, &goal.claims).1, error],
            first_heights: mesh.comm.spread(heights.iter().copied()),
            fullest: mesh.comm.peak(places).map_or([0.0; D], |peak| peak.1),
            coarsened: may_coarsen
                .then(|| coarsened_peak(mesh, points, [&goal.before, &measured.masses]))
                .flatten(),
            limited_by: Vec::new(),
            shares,
        }
        .explained(goal, points, measured)
    }

    fn explained(
        mut self,
        goal: &Goal<D>,
        points: &[Point<D>],
        measured: &super::Measured,
    ) -> Self {
        let ([before, after], comm, limits) = (self.errors, goal.mesh.comm, goal.limits);
        if after <= (MET[0] * before).max(MET[1]) {
            return self;
        }
        let (cells, qualities) = (0..self.shares.len(), || measured.quality.iter());
        let presses_on_skew = |limit: f64| {
            qualities().any(|cell| {
                cell.after.straight_skew > (limit - NEAR_SKEW).max(cell.before.straight_skew + 1e-3)
            })
        };
        let in_layers = cells.clone().filter(|&cell| goal.layer(cell).is_some());
        let layers_error =
            comm.sum(in_layers.map(|cell| (self.shares[cell] - 1.0).powi(2)).sum::<f64>());
        let has_obstacles =
            crate::transport::suitability(goal.boundary, goal.size) != Suitability::Good;
        let findings = [
            (Limitation::Stretch, qualities().any(|cell| cell.stretch > NEAR * limits.stretch)),
            (Limitation::Skew, limits.skew.is_some_and(presses_on_skew)),
            (
                Limitation::Layers,
                layers_error > BLAME * after * after * goal.mesh.counts.cells() as f64,
            ),
            (
                Limitation::Boundary,
                has_obstacles || cells.clone().any(|cell| goal.stray(cell, points) > 0.9),
            ),
            (Limitation::Resolution, measured.masses.sharpest > 3.0),
        ];
        self.limited_by = findings
            .into_iter()
            .filter(|&(_, found)| comm.any(found))
            .map(|finding| finding.0)
            .collect();
        if self.limited_by.is_empty() {
            self.limited_by.push(Limitation::Resolution);
        }
        self
    }
}
