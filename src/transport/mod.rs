//! The optimal-transport problem: det(I + ∇q) = θ / ρ(x + q), with walls mapped to themselves.

mod conform;
mod domain;
mod shared_nodes;

pub use conform::conform;
pub use domain::{Suitability, suitability};

use crate::density::Density;
use crate::element::Point;
use crate::element::point::plus;
use crate::error::Result;
use crate::hdg::{Condition, Discretization, Equation, Setup, State, Unknown};
use crate::mesh::{Boundary, Mesh, Proxy, Rule, Side, Skeleton};
use crate::nonlinear::Problem;
use crate::quality::Masses;
use std::rc::Rc;

pub struct Transport<'a, const D: usize> {
    /// The final mesh.
    mesh: &'a Mesh<D>,
    skeleton: &'a Rc<Skeleton>,
    boundary: &'a Boundary,
    density: &'a Density<'a, D>,
    /// Of the density over the domain.
    mean: f64,
    tau: Option<f64>,
}

/// The equation for the density ρ to the power `strength`.
struct Weakened<'a, const D: usize> {
    of: &'a Transport<'a, D>,
    strength: f64,
    /// The mean of that power over the domain.
    theta: f64,
}

impl<'a, const D: usize> Transport<'a, D> {
    /// `before` are the density's masses on the unmoved mesh. Collective.
    pub fn new(
        mesh: &'a Mesh<D>,
        skeleton: &'a Rc<Skeleton>,
        boundary: &'a Boundary,
        density: &'a Density<D>,
        before: &Masses,
        tau: Option<f64>,
    ) -> Self {
        Self { mesh, skeleton, boundary, density, mean: before.mean(mesh), tau }
    }
}

impl<const D: usize> Problem<D> for Transport<'_, D> {
    fn setup(&self) -> Setup {
        Setup { unknown: Unknown::Displacement, tau: self.tau }
    }

    fn equation(&self, strength: f64) -> Box<dyn Equation<D> + '_> {
        if let Density::Field(field) = self.density {
            field.forget_unused();
        }
        let weaker =
            || Masses::new(self.mesh, &self.mesh.points, self.density, strength).mean(self.mesh);
        Box::new(Weakened {
            of: self,
            strength,
            theta: if strength == 1.0 { self.mean } else { weaker() },
        })
    }

    fn skeleton(&self, mesh: &Mesh<D>) -> Rc<Skeleton> {
        if std::ptr::eq(mesh, self.mesh) {
            self.skeleton.clone()
        } else {
            Skeleton::new(mesh).into()
        }
    }

    fn proxy(&self, cells: u64) -> Result<Option<Proxy<D>>> {
        Proxy::new(self.mesh.comm, self.boundary, self.mesh.size().powi(2), cells)
    }

    fn can_be_weakened(&self) -> bool {
        true
    }

    fn stagnation(&self) -> f64 {
        0.05
    }

    fn first_guess(&self, on: &Discretization<D>) -> State {
        on.zero()
    }

    fn has_linear_boundary(&self) -> bool {
        self.boundary.is_flat()
    }
}

impl<const D: usize> Equation<D> for Weakened<'_, D> {
    fn source(&self, at: [&[f64]; D], f: &mut [f64], mut gradient: Option<[&mut [f64]; D]>) {
        let lent = gradient.as_mut().map(|slopes| slopes.each_mut().map(|slopes| &mut **slopes));
        self.of.density.power(-self.strength, self.of.mean, at, f, lent);
        for values in gradient.into_iter().flatten().chain([f]) {
            values.iter_mut().for_each(|value| *value *= self.theta);
        }
    }

    fn condition(&self, side: Side, x: Point<D>, q: Point<D>) -> Option<Condition<D>> {
        let boundary = self.of.boundary;
        let height = |x: Point<D>| boundary.height(side, x);
        // A fixed wall slides here too. The mesh is of use only if it hardly does.
        (boundary.wall(side).rule != Rule::Seam).then(|| {
            // A face only approximates its wall. Keeping that offset makes q = 0 an exact solution.
            let (g, gradient) = height(plus(x, 1.0, q));
            Condition::Wall { g: g - height(x).0, gradient }
        })
    }

    fn must_repeat(&self) -> bool {
        self.of.density.must_repeat()
    }
}
