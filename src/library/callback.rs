//! A caller's function as a density.

use crate::density::Function;
use crate::error::{Error, Result};
use crate::parallel::Comm;
use std::cell::RefCell;
use std::panic::{AssertUnwindSafe, catch_unwind};

/// From `[point, coordinate]` to a value for each point, or to a message.
pub type CallersFunction<'a> =
    &'a mut dyn FnMut(&[f64], &mut [f64]) -> std::result::Result<(), String>;

/// After a failure it gives 1 everywhere, until the ranks next meet in [`Callback::check`].
pub struct Callback<'a> {
    /// The caller's points have these coordinates. Those that the mesh lacks are constant.
    template: Vec<f64>,
    /// Of the central differences.
    step: f64,
    state: RefCell<State<'a>>,
}

struct State<'a> {
    function: CallersFunction<'a>,
    failure: Option<String>,
    points: Vec<f64>,
    values: Vec<f64>,
}

impl<'a> Callback<'a> {
    pub fn new(function: CallersFunction<'a>, template: Vec<f64>, step: f64) -> Self {
        let state = State { function, failure: None, points: Vec::new(), values: Vec::new() };
        Self { template, step, state: state.into() }
    }

    /// Fails if the function has failed on any rank. Collective.
    pub fn check(&self, comm: Comm) -> Result<()> {
        let blame = |failure| Error::Input(format!("the density's function failed: {failure}"));
        comm.agree(self.state.borrow().failure.as_ref().map(blame).map_or(Ok(()), Err))
    }
}

impl<const D: usize> Function<D> for Callback<'_> {
    fn evaluate(&self, at: [&[f64]; D], value: &mut [f64], gradient: Option<[&mut [f64]; D]>) {
        let State { function, failure, points, values } = &mut *self.state.borrow_mut();
        let (count, width) = (value.len(), self.template.len());
        let copies = if gradient.is_some() { 1 + 2 * D } else { 1 };
        // `[copy, point, coordinate]`: the points, and then their neighbours along each axis.
        points.clear();
        for k in 0..count {
            points.extend(at.iter().map(|x| x[k]).chain(self.template[D..].iter().copied()));
        }
        for copy in 1..copies {
            points.extend_from_within(..count * width);
            let shift = if copy % 2 == 1 { self.step } else { -self.step };
            let along = points[copy * count * width..].iter_mut().skip((copy - 1) / 2);
            along.step_by(width).for_each(|x| *x += shift);
        }
        values.clear();
        values.resize(copies * count, f64::NAN);
        if failure.is_none() && count > 0 {
            // Unwinding on one rank would leave the others waiting.
            let outcome = catch_unwind(AssertUnwindSafe(|| function(points, values)));
            *failure = outcome.unwrap_or_else(|_| Err("it panicked".to_owned())).err();
        }
        if failure.is_some() {
            values.fill(1.0);
        }
        value.copy_from_slice(&values[..count]);
        for (axis, slopes) in gradient.into_iter().flatten().enumerate() {
            for (k, slope) in slopes[..count].iter_mut().enumerate() {
                let [ahead, behind] = [1, 2].map(|side| values[(2 * axis + side) * count + k]);
                // At a wall the function may have a value on one side only.
                *slope = match [ahead, behind].map(|rho| rho > 0.0 && rho.is_finite()) {
                    [true, false] => (ahead - value[k]) / self.step,
                    [false, true] => (value[k] - behind) / self.step,
                    _ => (ahead - behind) / (2.0 * self.step),
                };
            }
        }
    }
}
