//! What a moved mesh should reach and respect, and the judge of whether it does.

use super::fidelity::{probes, stray};
use super::grading::SizeField;
use crate::density::Density;
use crate::element::Point;
use crate::error::Result;
use crate::mesh::{Boundary, Mesh, Skeleton};
use crate::quality::{
    LayerCell, Masses, Quality, assess_closely, first_cells, first_height, layer_cells,
};
use crate::shape::Limits;
use crate::transport::{Suitability, suitability};
use std::rc::Rc;

/// The factor by which a first height may change.
const HEIGHT_CHANGE: f64 = 1.3;

/// The default limit on stretch is twice the density's contrast, within this range.
const STRETCH_RANGE: [f64; 2] = [4.0, 40.0];
const LINEAR_SKEW: f64 = 0.9;

/// A cell that starts past the limit on skew may gain this much, or it could not move at all.
const SKEW_PLAY: f64 = 0.004;

#[derive(Clone, Copy)]
pub struct Options {
    pub max_stretch: Option<f64>,
    pub max_skew: Option<f64>,
    pub keeps_layers: bool,
    /// Otherwise a cell takes its background size along.
    pub sizes_in_place: bool,
}

pub struct Goal<'a, const D: usize> {
    pub mesh: &'a Mesh<D>,
    pub boundary: &'a Boundary,
    pub skeleton: Rc<Skeleton>,
    /// The user's.
    pub given: &'a Density<'a, D>,
    in_place: Option<Density<'a, D>>,
    pub limits: Limits,
    /// The greatest density over the least.
    pub contrast: f64,
    pub suitability: Suitability,
    /// The side of a square or cube of the domain's volume.
    pub size: f64,
    /// Of [`Goal::density`] on the background.
    pub before: Masses,
    /// Cells should hold mass in proportion to these: their background volumes, unless sizes stay in
    /// place.
    pub claims: Vec<f64>,
    layers: Option<Vec<Option<LayerCell>>>,
}

pub struct Measured {
    pub quality: Vec<Quality>,
    pub masses: Masses,
}

impl<'a, const D: usize> Goal<'a, D> {
    /// `before` are the masses of `given` on the background. Collective.
    pub fn new(
        mesh: &'a Mesh<D>,
        boundary: &'a Boundary,
        given: &'a Density<D>,
        mut before: Masses,
        options: Options,
    ) -> Result<Self> {
        let (skeleton, size) = (Rc::new(Skeleton::new(mesh)), mesh.size());
        let [least, most] = mesh.comm.range(before.range.into_iter().filter(|rho| rho.is_finite()));
        let contrast = most / least;
        let limits = Limits {
            stretch: options
                .max_stretch
                .unwrap_or((2.0 * contrast).clamp(STRETCH_RANGE[0], STRETCH_RANGE[1])),
            skew: options
                .max_skew
                .or((mesh.degree == 1).then_some(LINEAR_SKEW))
                .filter(|&skew| skew < 1.0),
            height: HEIGHT_CHANGE,
        };
        let (mut claims, mut in_place) = (before.volume.clone(), None);
        if options.sizes_in_place
            && let Some(SizeField(sizes)) = SizeField::new(mesh, &boundary.periods())?
        {
            let sizes = Rc::new(sizes);
            claims = Masses::new(
                mesh,
                &mesh.points,
                &Density::OverSize(&Density::Uniform, sizes.clone()),
                1.0,
            )
            .mass;
            let density = in_place.insert(Density::OverSize(given, sizes));
            before = Masses::new(mesh, &mesh.points, density, 1.0);
        }
        Ok(Self {
            // Transport asks the same of every cell.
            suitability: if in_place.is_some() || !crate::hdg::serves(&mesh.counts) {
                Suitability::None
            } else {
                suitability(boundary, size)
            },
            layers: options.keeps_layers.then(|| layer_cells(mesh, &skeleton)).flatten(),
            mesh,
            boundary,
            skeleton,
            given,
            in_place,
            limits,
            contrast,
            size,
            before,
            claims,
        })
    }

    /// The one that is equidistributed.
    pub fn density(&self) -> &Density<'a, D> {
        self.in_place.as_ref().unwrap_or(self.given)
    }

    pub fn keeps_sizes_in_place(&self) -> bool {
        self.in_place.is_some()
    }

    /// Whether only the limits on stretch and skew could stand in its way.
    pub fn suits_transport(&self) -> bool {
        self.suitability == Suitability::Good && !self.has_layers()
    }

    fn has_layers(&self) -> bool {
        self.layers.is_some()
    }

    pub fn layer(&self, cell: usize) -> Option<LayerCell> {
        self.layers.as_ref()?[cell]
    }

    /// The mass that each cell should hold: its part of its compartment's. Collective.
    pub fn dues(&self) -> Vec<f64> {
        let mut sums = vec![[0.0; 2]; self.boundary.compartments];
        let compartment = |cell: usize| self.mesh.cells[cell].compartment as usize;
        for (cell, (mass, claim)) in self.before.mass.iter().zip(&self.claims).enumerate() {
            sums[compartment(cell)][0] += mass;
            sums[compartment(cell)][1] += claim;
        }
        self.mesh.comm.sum_each(sums.as_flattened_mut());
        let due = |(cell, claim): (usize, &f64)| {
            claim * sums[compartment(cell)][0] / sums[compartment(cell)][1]
        };
        self.claims.iter().enumerate().map(due).collect()
    }

    /// Collective.
    pub fn measure(&self, points: &[Point<D>]) -> Measured {
        Measured {
            quality: assess_closely(self.mesh, points, 0.6 * self.limits.stretch),
            masses: Masses::new(self.mesh, points, self.density(), 1.0),
        }
    }

    /// Each thin cell on a wall, with its new height over its old.
    pub fn first_heights(
        &self,
        points: &[Point<D>],
        measured: &Measured,
    ) -> impl Iterator<Item = (usize, f64)> {
        first_cells(self.mesh).map(move |at @ (cell, _)| {
            let after = first_height(self.mesh, points, at, measured.masses.volume[cell]);
            (cell, after / first_height(self.mesh, &self.mesh.points, at, self.before.volume[cell]))
        })
    }

    /// Those whose first height has not been kept, though it should be.
    pub fn squeezed_cells(
        &self,
        points: &[Point<D>],
        measured: &Measured,
    ) -> impl Iterator<Item = usize> {
        let kept = 1.0 / self.limits.height..=self.limits.height;
        let heights = self.first_heights(points, measured);
        heights
            .filter(move |(_, ratio)| self.has_layers() && !kept.contains(ratio))
            .map(|pair| pair.0)
    }

    /// How far the faces of a cell are from their walls, over what is allowed.
    pub fn stray(&self, cell: usize, points: &[Point<D>]) -> f64 {
        let of_probe = |probe| stray(self.boundary, &probe, &points[self.mesh.span(cell)]);
        probes(self.mesh, self.boundary, self.size, cell)
            .into_iter()
            .map(of_probe)
            .fold(0.0, f64::max)
    }

    /// Which cells are not proven valid, or are past a limit.
    pub fn breaches(&self, points: &[Point<D>], measured: &Measured) -> Vec<bool> {
        let is_sound = |(cell, quality): (usize, &Quality)| {
            let Quality { before, after, .. } = quality;
            let is_within = |before: f64, after: f64| {
                self.limits.skew.is_none_or(|limit| after <= limit.max(before + SKEW_PLAY))
            };
            let is_straight_sound =
                after.straight_skew < 1.0 && is_within(before.straight_skew, after.straight_skew);
            quality.min_jacobian > 0.0
                && quality.stretch <= self.limits.stretch
                && is_within(before.skew, after.skew)
                && (is_straight_sound || before.straight_skew >= 1.0)
                && self.stray(cell, points) <= 1.0
        };
        let mut breaches: Vec<bool> =
            measured.quality.iter().enumerate().map(|cell| !is_sound(cell)).collect();
        self.squeezed_cells(points, measured).for_each(|cell| breaches[cell] = true);
        breaches
    }
}
