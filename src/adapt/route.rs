//! The way from the background to a valid mesh: in one transport if possible, otherwise in legs.
//!
//! A leg starts from the valid mesh that the last one left, and raises the density's exponent a
//! little. Legs can carry cells around corners and holes, as no single map x + m ∇φ can. If they
//! stall, the last one's mesh is still valid, for a weaker density.

use super::conform::{conform, is_conforming};
use super::repair::{Adapted, Aim, repair};
use super::transport::{Stretch, Transport};
use crate::element::Point;
use crate::error::Result;
use crate::hdg::Saved;

use crate::linear::Krylov;
use crate::mesh::{Mesh, Parent, Skeleton};
use crate::nonlinear::{self, Ending, Level, Observer, Settings, Snapshot, Start};
use crate::stopwatch::timed;
use std::rc::Rc;

/// Of the density's exponent.
const FIRST_INCREASE: f64 = 0.25;
const LEAST_INCREASE: f64 = 0.01;

/// The length of a leg is chosen to twist the mesh about this much.
const LEG_TWIST: f64 = 0.5;

#[derive(Clone)]
pub struct Leg {
    /// The nodes that it starts from, laid out like the background's.
    pub points: Vec<Point>,
    /// The exponent that those nodes follow, and how much this leg adds.
    pub reached: f64,
    pub increase: f64,
}

/// Where to begin: with no leg, on the background and its coarser levels.
pub struct Bookmark {
    pub start: Start,
    pub leg: Option<Leg>,
}

pub trait Guide: Observer {
    /// Says which leg later snapshots belong to.
    fn enter(&mut self, leg: Option<Rc<Leg>>);

    /// Whether this rank should drop a long repair.
    fn is_out_of_time(&self) -> bool;

    /// Ends the run at a snapshot. Collective.
    fn stop(&mut self, snapshot: &Snapshot) -> Result<()>;
}

pub struct Arrival {
    pub adapted: Adapted,
    /// The exponent of the density that the mesh follows.
    pub strength: f64,
    /// Where the last attempt at more was tangled beyond repair, if that is how it failed.
    pub tangle: Option<Point>,
    /// What a later run can start from.
    pub solution: Option<(Saved, Option<Rc<Leg>>)>,
}

pub enum Journey {
    Arrived(Box<Arrival>),
    Failed,
    Stopped,
}

enum Attempt {
    Valid { adapted: Box<Adapted>, strength: f64, twist: f64, solution: Saved },
    Failed { tangle: Option<Point> },
    OutOfSteps,
    Stopped,
}

/// Collective.
pub fn find_mesh(
    levels: &[Level],
    transport: &Transport,
    settings: &Settings,
    from: Bookmark,
    guide: &mut dyn Guide,
) -> Result<Journey> {
    let mut from_scratch = matches!(from.start, Start::Near(_));
    let (mut start, mut leg) = (from.start, from.leg.map(Rc::new));
    // An earlier run's leg may have moved nodes that this one holds or glues.
    let obeys = |leg: &Rc<Leg>| is_conforming(transport.mesh, transport.boundary, &leg.points);
    if from_scratch && !leg.as_ref().is_none_or(obeys) {
        (start, leg) = (Start::afresh(), None);
    }
    let mut repaired = vec![false; transport.mesh.cells.len()];
    loop {
        guide.enter(leg.clone());
        let outcome = match &leg {
            None => {
                attempt(levels, Stretch { of: transport, is_leg: false }, settings, start, guide)?
            }
            Some(leg) => attempt_leg(leg, transport, settings, start, guide)?,
        };
        let first_leg = |points, reached| Leg { points, reached, increase: FIRST_INCREASE };
        let next = match outcome {
            Attempt::Stopped => return Ok(Journey::Stopped),
            // The user's limit on steps is no reason to try harder.
            Attempt::OutOfSteps => return Ok(Journey::Failed),
            Attempt::Valid { adapted, strength, twist, solution } => {
                repaired.iter_mut().zip(&adapted.repaired).for_each(|(ever, now)| *ever |= now);
                if strength == 1.0 {
                    let adapted = Adapted { repaired, ..*adapted };
                    let solution = Some((solution, leg));
                    return Ok(Journey::Arrived(
                        Arrival { adapted, strength, tangle: None, solution }.into(),
                    ));
                }
                let growth = (LEG_TWIST / twist).clamp(0.85, 1.5);
                let increase = leg.as_ref().map(|leg| leg.increase * growth);
                let next = first_leg(adapted.points, strength);
                Leg {
                    increase: increase.unwrap_or(next.increase).max(4.0 * LEAST_INCREASE),
                    ..next
                }
            }
            // The legs of another density lead elsewhere.
            Attempt::Failed { .. } if std::mem::take(&mut from_scratch) && leg.is_some() => {
                (start, leg) = (Start::afresh(), None);
                continue;
            }
            Attempt::Failed { tangle } => match leg.as_deref() {
                None => first_leg(transport.mesh.points.clone(), 0.0),
                Some(leg) if leg.increase < 2.0 * LEAST_INCREASE => {
                    return Ok(settle(leg, transport, tangle, repaired));
                }
                Some(leg) => Leg { increase: (goal(leg) - leg.reached) / 2.0, ..leg.clone() },
            },
        };
        from_scratch = false;
        start = Start::Afresh { from: next.reached, goal: goal(&next) };
        leg = Some(Rc::new(next));
    }
}

/// A leg that would nearly arrive goes all the way.
fn goal(leg: &Leg) -> f64 {
    if leg.reached + 1.2 * leg.increase >= 1.0 { 1.0 } else { leg.reached + leg.increase }
}

fn attempt_leg(
    leg: &Leg,
    transport: &Transport,
    settings: &Settings,
    start: Start,
    guide: &mut dyn Guide,
) -> Result<Attempt> {
    let mesh =
        Mesh { points: leg.points.clone(), cells: transport.mesh.cells.clone(), ..*transport.mesh };
    let level =
        Level { degree: mesh.degree, mesh: Rc::new(mesh), parent: Box::new(Parent::itself) };
    let mut settings = *settings;
    // The moved cells are curved, so no matrix on them is symmetric.
    settings.linear.krylov = Krylov::Gmres;
    attempt(&[level], Stretch { of: transport, is_leg: true }, &settings, start, guide)
}

fn attempt(
    levels: &[Level],
    stretch: Stretch,
    settings: &Settings,
    start: Start,
    guide: &mut dyn Guide,
) -> Result<Attempt> {
    let solution =
        match timed("solve", || nonlinear::solve(levels, &stretch, settings, start, guide))? {
            Ending::Stopped => return Ok(Attempt::Stopped),
            Ending::Failed => return Ok(Attempt::Failed { tangle: None }),
            Ending::OutOfSteps => return Ok(Attempt::OutOfSteps),
            Ending::Solved(solution) => solution,
        };
    let (on, strength, skeleton) = (&solution.on, solution.reached(), &solution.on.space.skeleton);
    let points = timed("conform", || {
        conform(on.mesh, skeleton, stretch.of.boundary, on.displacement(&solution.state))
    });

    let density = stretch.of.weakened(strength);
    let Some(adapted) = timed("repair", || {
        repair(&density, skeleton, points, Aim::Quality, &|| guide.is_out_of_time())
    }) else {
        guide.stop(&solution.snapshot())?;
        return Ok(Attempt::Stopped);
    };
    Ok(match adapted.tangle {
        Some(at) => Attempt::Failed { tangle: Some(at) },
        None => Attempt::Valid {
            adapted: adapted.into(),
            strength,
            twist: on.twist(&solution.state),
            solution: timed("write", || on.save(&solution.state)),
        },
    })
}

/// Ends at the start of a leg that could not be taken.
fn settle(leg: &Leg, transport: &Transport, tangle: Option<Point>, repaired: Vec<bool>) -> Journey {
    let (density, skeleton) = (transport.weakened(leg.reached), Skeleton::new(transport.mesh));
    let adapted = repair(&density, &skeleton, leg.points.clone(), Aim::Validity, &|| false);
    match adapted.filter(|adapted| leg.reached > 0.0 && adapted.tangle.is_none()) {
        Some(adapted) => {
            let adapted = Adapted { repaired, ..adapted };
            Journey::Arrived(
                Arrival { adapted, strength: leg.reached, tangle, solution: None }.into(),
            )
        }
        None => Journey::Failed,
    }
}
