//! The density ρ, from a formula, a function or a computed field.

use crate::field::Field;
use crate::formula::Formula;
use std::rc::Rc;

/// A density that a caller of the library computes.
pub trait Function<const D: usize> {
    fn evaluate(&self, at: [&[f64]; D], value: &mut [f64], gradient: Option<[&mut [f64]; D]>);
}

pub enum Density<'a, const D: usize> {
    Uniform,
    Formula(Formula),
    Function(&'a dyn Function<D>),
    Field(Box<Field<D>>),
    /// Another density over a size, of which the field is the logarithm.
    OverSize(&'a Density<'a, D>, Rc<Field<D>>),
}

impl<const D: usize> Density<'_, D> {
    /// At the points `at[coordinate][point]`.
    pub fn evaluate(
        &self,
        at: [&[f64]; D],
        value: &mut [f64],
        mut gradient: Option<[&mut [f64]; D]>,
    ) {
        match self {
            Self::Uniform => {
                value.fill(1.0);
                gradient.into_iter().flatten().for_each(|slope| slope.fill(0.0));
            }
            Self::Formula(formula) => formula.evaluate(at, value, gradient),
            Self::Function(function) => function.evaluate(at, value, gradient),
            Self::Field(field) => field.evaluate(at, value, gradient),
            Self::OverSize(density, sizes) => {
                let mut log_size = vec![0.0; value.len()];
                let mut by = gradient.as_ref().map(|_| [(); D].map(|()| log_size.clone()));
                density.evaluate(at, value, reborrow(&mut gradient));
                sizes.evaluate(
                    at,
                    &mut log_size,
                    by.as_mut().map(|by| by.each_mut().map(Vec::as_mut_slice)),
                );
                for (k, rho) in value.iter_mut().enumerate() {
                    let factor = (-log_size[k]).exp();
                    for (slopes, by) in gradient.iter_mut().flatten().zip(by.iter().flatten()) {
                        slopes[k] = (slopes[k] - *rho * by[k]) * factor;
                    }
                    *rho *= factor;
                }
            }
        }
    }

    /// ρ to a power. Where ρ is not positive and finite, as a formula may well be outside the
    /// domain, it counts as `stand_in`.
    pub fn power(
        &self,
        exponent: f64,
        stand_in: f64,
        at: [&[f64]; D],
        value: &mut [f64],
        mut gradient: Option<[&mut [f64]; D]>,
    ) {
        self.evaluate(at, value, reborrow(&mut gradient));
        crate::element::vectorized!({
            for slopes in gradient.iter_mut().flatten() {
                for (slope, &rho) in slopes.iter_mut().zip(&*value) {
                    let relative = exponent * *slope / rho;
                    *slope = if rho > 0.0 && relative.is_finite() { relative } else { 0.0 };
                }
            }
            for rho in value.iter_mut() {
                *rho = if *rho > 0.0 && rho.is_finite() { *rho } else { stand_in };
            }
            if exponent == -1.0 {
                value.iter_mut().for_each(|rho| *rho = 1.0 / *rho);
            } else if exponent != 1.0 {
                value.iter_mut().for_each(|rho| *rho = rho.powf(exponent));
            }
            for slopes in gradient.iter_mut().flatten() {
                slopes.iter_mut().zip(&*value).for_each(|(slope, power)| *slope *= power);
            }
        })
    }

    /// Whether the values since the last call must be asked for again, because a part of a field
    /// was on another rank. Collective.
    pub fn must_repeat(&self) -> bool {
        match self {
            Self::Uniform | Self::Formula(_) | Self::Function(_) => false,
            Self::Field(field) => field.fetch_missing(),
            Self::OverSize(density, sizes) => density.must_repeat() | sizes.fetch_missing(),
        }
    }

    /// Runs `pass` until all of its values were real. Collective.
    pub fn complete<T>(&self, mut pass: impl FnMut() -> T) -> T {
        loop {
            let result = pass();
            if !self.must_repeat() {
                return result;
            }
        }
    }
}

fn reborrow<'a, const D: usize>(
    gradient: &'a mut Option<[&mut [f64]; D]>,
) -> Option<[&'a mut [f64]; D]> {
    gradient.as_mut().map(|parts| parts.each_mut().map(|part| &mut **part))
}
