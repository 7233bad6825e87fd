//! How much of the density each cell holds.

use super::sampler::Sampler;
use crate::density::Density;
use crate::element::{LANES, Lanes, Point, Rule, vectorized};
use crate::error::{Error, Result, number, place};
use crate::mesh::Mesh;
use crate::stopwatch::time;
use bytemuck::{cast_slice, cast_slice_mut};

/// Gauss points along each axis of a cell. They are more than the solver's, because a thin front
/// can run through a low-degree cell.
pub fn mass_points<const D: usize>(degree: usize) -> usize {
    (degree + 3).max(if D == 2 { 6 } else { 4 })
}

/// For each local cell.
pub struct Masses {
    pub mass: Vec<f64>,
    pub volume: Vec<f64>,
    /// The least and the greatest value of the density in any of them.
    pub range: [f64; 2],
    /// The greatest ratio of two values within one.
    pub sharpest: f64,
    /// A point at which the density was not positive and finite, and its value there.
    fault: Option<(Vec<f64>, f64)>,
}

impl Masses {
    /// Integrates the density to the power `strength` over the cells with these `points`.
    /// Collective.
    pub fn new<const D: usize>(
        mesh: &Mesh<D>,
        points: &[Point<D>],
        density: &Density<D>,
        strength: f64,
    ) -> Self {
        Self::with_rule(mesh, points, density, strength, mass_points::<D>(mesh.degree))
    }

    /// The same with `count` Gauss points along each axis.
    pub fn with_rule<const D: usize>(
        mesh: &Mesh<D>,
        points: &[Point<D>],
        density: &Density<D>,
        strength: f64,
        count: usize,
    ) -> Self {
        let _timer = time("measure");
        let rules = mesh.per_shape(|shape| Rule::<D>::gauss(shape, count));
        let mut samplers =
            mesh.per_shape(|shape| Sampler::on_grid(shape, mesh.degree, &rules[shape].points));
        let mut rho = vec![Lanes::ZERO; count.pow(D as u32)];
        let mut at = [(); D].map(|()| rho.clone());
        density.complete(|| {
            let (range, mut extremes) =
                ([0.0; 2], [f64::INFINITY, f64::NEG_INFINITY, 1.0].map(Lanes::splat));
            let mut masses =
                Self { mass: Vec::new(), volume: Vec::new(), range, sharpest: 1.0, fault: None };
            for (shape, cells) in mesh.batches(LANES) {
                let sampler = &mut samplers[shape];
                sampler.load(mesh, points, &cells);
                sampler.positions(&mut at);
                let (flat_at, flat) =
                    (at.each_ref().map(|x| cast_slice(x)), cast_slice_mut(&mut rho));
                density.evaluate(flat_at, flat, None);
                masses.fault = masses.fault.take().or_else(|| first_fault(flat_at, flat));
                if strength != 1.0 {
                    flat.iter_mut().for_each(|rho| *rho = rho.powf(strength));
                }
                vectorized!({
                    let (mut mass, mut volume) = (Lanes::ZERO, Lanes::ZERO);
                    let (mut least, mut most) = (rho[0], rho[0]);
                    for (k, &weight) in rules[shape].weights.iter().enumerate() {
                        volume += sampler.det[k] * weight;
                        mass = mass.plus(sampler.det[k] * weight, rho[k]);
                        (least, most) = (least.min(rho[k]), most.max(rho[k]));
                    }
                    extremes = [
                        extremes[0].min(least),
                        extremes[1].max(most),
                        extremes[2].max(most / least),
                    ];
                    masses.mass.extend_from_slice(&mass.0[..cells.len()]);
                    masses.volume.extend_from_slice(&volume.0[..cells.len()]);
                })
            }
            let of_lanes = |k: usize, pick: fn(f64, f64) -> f64| {
                extremes[k].0.into_iter().fold(extremes[k][0], pick)
            };
            Self {
                range: [of_lanes(0, f64::min), of_lanes(1, f64::max)],
                sharpest: of_lanes(2, f64::max),
                ..masses
            }
        })
    }

    /// Fails if the density was not positive and finite wherever it was asked for.
    pub fn check(&self) -> Result<()> {
        self.fault.as_ref().map_or(Ok(()), |(point, value)| Err(not_positive(point, *value)))
    }

    /// The mean density over the domain. Collective.
    pub fn mean<const D: usize>(&self, mesh: &Mesh<D>) -> f64 {
        let mut sums = [self.mass.iter().sum(), self.volume.iter().sum()];
        mesh.comm.sum_each(&mut sums);
        sums[0] / sums[1]
    }

    /// Each cell's mass for its `background` volume, over the mean of that; and E, the standard
    /// deviation of those shares. Collective.
    pub fn shares<const D: usize>(&self, mesh: &Mesh<D>, background: &[f64]) -> (Vec<f64>, f64) {
        let mean = |sum: f64| mesh.comm.sum(sum) / mesh.counts.cells() as f64;
        let mut shares: Vec<f64> =
            self.mass.iter().zip(background).map(|(mass, volume)| mass / volume).collect();
        let usual = mean(shares.iter().filter(|share| share.is_finite()).sum());
        shares.iter_mut().for_each(|share| *share /= usual);
        let variance = mean(shares.iter().map(|share| (share - 1.0).powi(2)).sum());
        (shares, variance.sqrt())
    }
}

/// Checks a density at the mesh's nodes and quadrature points, and integrates it. Collective.
pub fn check_positive<const D: usize>(mesh: &Mesh<D>, density: &Density<D>) -> Result<Masses> {
    let mut masses = Masses::new(mesh, &mesh.points, density, 1.0);
    // A field has been checked at its own nodes.
    if let Density::Formula(_) | Density::Function(_) = density {
        let (mut at, mut rho) = ([[0.0; 256]; D], [0.0; 256]);
        for nodes in mesh.points.chunks(rho.len()) {
            for (d, coordinates) in at.iter_mut().enumerate() {
                coordinates.iter_mut().zip(nodes).for_each(|(x, node)| *x = node[d]);
            }
            let (at, rho) = (at.each_ref().map(|x| &x[..nodes.len()]), &mut rho[..nodes.len()]);
            density.evaluate(at, rho, None);
            masses.fault = masses.fault.take().or_else(|| first_fault(at, rho));
        }
    }
    mesh.comm.agree(masses.check())?;
    Ok(masses)
}

fn first_fault<const D: usize>(at: [&[f64]; D], rho: &[f64]) -> Option<(Vec<f64>, f64)> {
    let is_good = |rho: &f64| (*rho > 0.0) & (*rho < f64::INFINITY);
    // Without an early exit this loop vectorises.
    if vectorized!({ rho.iter().fold(true, |good, rho| good & is_good(rho)) }) {
        return None;
    }
    rho.iter().position(|rho| !is_good(rho)).map(|k| (at.map(|x| x[k]).to_vec(), rho[k]))
}

fn not_positive(point: &[f64], value: f64) -> Error {
    let (value, point) = (number(value), place(point));
    Error::Input(format!("is {value} at {point}; it must be positive and finite everywhere"))
}
