//! The optimal-transport problem: det(I + ∇q) = θ / ρ(x + q), with walls mapped to themselves.

use super::mobility::Mobility;
use super::{Density, Masses};
use crate::element::Point;
use crate::element::plane::{dot, minus, plus};
use crate::hdg::{Condition, Discretization, Equation, Setup, State, Unknown};
use crate::mesh::{Boundary, Mesh, Rule, Side};
use crate::nonlinear::Problem;

pub struct Transport<'a> {
    /// The final mesh.
    pub mesh: &'a Mesh,
    pub boundary: &'a Boundary,
    pub density: &'a Density,
    /// Of the density on the unmoved mesh.
    pub before: Masses,
    /// The square root of the domain's area.
    pub size: f64,
    mean: f64,
    tau: Option<f64>,
    mobility: Option<Box<dyn Fn(Point) -> f64 + 'a>>,
}

/// The equation for the density ρ to the power `strength`.
pub struct Weakened<'a> {
    pub of: &'a Transport<'a>,
    pub strength: f64,
    /// The mean of that power over the domain.
    pub theta: f64,
}

impl<'a> Transport<'a> {
    /// Collective.
    pub fn new(
        mesh: &'a Mesh,
        boundary: &'a Boundary,
        density: &'a Density,
        before: Masses,
        tau: Option<f64>,
    ) -> Self {
        let size = mesh.size();
        let mobility = Mobility::new(boundary, size);
        let mobility = mobility.map(|mobility| Box::new(move |x| mobility.at(x)) as Box<_>);
        Self { mesh, boundary, density, mean: before.mean(mesh), before, size, tau, mobility }
    }

    /// Otherwise the map is slowed near corners, holes or fixed walls.
    pub fn is_optimal(&self) -> bool {
        self.mobility.is_none()
    }

    /// Collective.
    pub fn weakened(&self, strength: f64) -> Weakened<'_> {
        let weaker =
            || Masses::new(self.mesh, &self.mesh.points, self.density, strength).mean(self.mesh);
        Weakened { of: self, strength, theta: if strength == 1.0 { self.mean } else { weaker() } }
    }
}

/// The transport from the background, or one leg of it.
pub struct Stretch<'a> {
    pub of: &'a Transport<'a>,
    pub is_leg: bool,
}

/// Beyond about 2 √det F the equation is no longer elliptic, and Newton slows well before that.
const MOST_TWIST: f64 = 1.0;

impl Problem for Stretch<'_> {
    fn setup(&self) -> Setup<'_> {
        let (mobility, origin) = (self.of.mobility.as_deref(), self.is_leg.then_some(self.of.mesh));
        Setup { unknown: Unknown::Displacement, tau: self.of.tau, mobility, origin }
    }

    fn equation(&self, strength: f64) -> Box<dyn Equation + '_> {
        if let Density::Field(field) = self.of.density {
            field.forget_unused();
        }
        Box::new(self.of.weakened(strength))
    }

    fn can_be_weakened(&self) -> bool {
        self.of.is_optimal() && !self.is_leg
    }

    fn rattle(&self) -> f64 {
        // A leg's mesh has distorted cells, and what they do is left to the repair.
        if self.is_leg { 0.3 } else { 0.05 }
    }

    fn is_path_dependent(&self) -> bool {
        self.is_leg
    }

    fn is_hopeless(&self, on: &Discretization, state: &State) -> bool {
        // Part of a leg's twist only mends the last leg's errors, and a shorter leg would keep it.
        on.twist(state) > if self.is_leg { 2.0 * MOST_TWIST } else { MOST_TWIST }
    }

    fn first_guess(&self, on: &Discretization) -> State {
        on.zero()
    }

    fn has_linear_boundary(&self) -> bool {
        self.of.boundary.is_flat()
    }
}

impl Weakened<'_> {
    /// The weakened density over its mean, to the power `sign`.
    pub fn relative(
        &self,
        sign: f64,
        at: [&[f64]; 2],
        value: &mut [f64],
        gradient: Option<[&mut [f64]; 2]>,
    ) {
        let (wanted, [along_x, along_y]) = (gradient.is_some(), gradient.unwrap_or_default());
        let gradient = wanted.then_some([&mut *along_x, &mut *along_y]);
        self.of.density.power(sign * self.strength, self.of.mean, at, value, gradient);
        let scale = if sign > 0.0 { 1.0 / self.theta } else { self.theta };
        for values in [value, along_x, along_y] {
            values.iter_mut().for_each(|value| *value *= scale);
        }
    }
}

impl Equation for Weakened<'_> {
    fn source(&self, at: [&[f64]; 2], f: &mut [f64], gradient: Option<[&mut [f64]; 2]>) {
        self.relative(-1.0, at, f, gradient);
    }

    fn condition(&self, side: Side, x: Point, q: Point) -> Option<Condition> {
        let boundary = self.of.boundary;
        let height = |x: Point| {
            let foot = boundary.foot(side, x);
            (dot(minus(x, foot.point), foot.normal()), foot.normal())
        };
        (boundary.wall(side).rule == Rule::Slide).then(|| {
            // A face only approximates its wall. Keeping that offset makes q = 0 an exact solution.
            let (g, gradient) = height(plus(x, 1.0, q));
            Condition::Curve { g: g - height(x).0, gradient }
        })
    }

    fn must_repeat(&self) -> bool {
        self.of.density.must_repeat()
    }
}
