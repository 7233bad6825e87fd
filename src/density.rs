//! The density ρ, from a formula or from a computed field.

use crate::field::Field;
use crate::formula::Formula;
use std::rc::Rc;

pub enum Density<'a> {
    Uniform,
    Formula(Formula),
    Field(Box<Field>),
    /// Another density over a size, of which the field is the logarithm.
    OverSize(&'a Density<'a>, Rc<Field>),
}

impl Density<'_> {
    pub fn evaluate(
        &self,
        [x, y]: [&[f64]; 2],
        value: &mut [f64],
        gradient: Option<[&mut [f64]; 2]>,
    ) {
        match self {
            Self::Uniform => {
                value.fill(1.0);
                gradient.into_iter().flatten().for_each(|slope| slope.fill(0.0));
            }
            Self::Formula(formula) => formula.evaluate([x, y], value, gradient),
            Self::Field(field) => field.evaluate(x, y, value, gradient),
            Self::OverSize(density, sizes) => {
                let (wanted, [along_x, along_y]) =
                    (gradient.is_some(), gradient.unwrap_or_default());
                let [mut log_size, mut by_x, mut by_y] = [(); 3].map(|()| vec![0.0; x.len()]);
                density.evaluate([x, y], value, wanted.then_some([&mut *along_x, &mut *along_y]));
                sizes.evaluate(x, y, &mut log_size, wanted.then_some([&mut by_x, &mut by_y]));
                for (k, rho) in value.iter_mut().enumerate() {
                    let factor = (-log_size[k]).exp();
                    if wanted {
                        along_x[k] = (along_x[k] - *rho * by_x[k]) * factor;
                        along_y[k] = (along_y[k] - *rho * by_y[k]) * factor;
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
        at: [&[f64]; 2],
        value: &mut [f64],
        gradient: Option<[&mut [f64]; 2]>,
    ) {
        let (wanted, [along_x, along_y]) = (gradient.is_some(), gradient.unwrap_or_default());
        self.evaluate(at, value, wanted.then_some([&mut *along_x, &mut *along_y]));
        crate::element::vectorized!({
            for slopes in [&mut *along_x, &mut *along_y] {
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
            for slopes in [along_x, along_y] {
                slopes.iter_mut().zip(&*value).for_each(|(slope, power)| *slope *= power);
            }
        })
    }

    /// Whether the values since the last call must be asked for again, because a part of a field
    /// was on another rank. Collective.
    pub fn must_repeat(&self) -> bool {
        match self {
            Self::Uniform | Self::Formula(_) => false,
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
