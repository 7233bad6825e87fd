//! Formulas in two or three variables, with exact first derivatives.
//!
//! The parser records a [`Tape`] of operations. Evaluation runs the tape in forward mode on
//! batches of points, so the cost of interpreting it is shared and its loops become vector code.

mod batch;
mod exponential;
mod operation;
mod parser;
mod tape;
#[cfg(test)]
mod tests;

use crate::element::Point;
use crate::error::Result;
use batch::{BATCH, Slot};
use std::cell::RefCell;
use std::fmt;
use tape::Tape;

#[derive(Clone)]
pub struct Formula {
    text: String,
    tape: Tape,
    /// Scratch storage, `[tape.slot_count]`.
    slots: RefCell<Vec<Slot>>,
}

impl Formula {
    /// Reads a formula whose variables have the given names.
    pub fn parse(text: &str, variables: &[&str]) -> Result<Self> {
        let tape = parser::parse(text, variables)?;
        let slots = RefCell::new(batch::slots(&tape));
        Ok(Self { text: text.to_owned(), tape, slots })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Evaluates at the points `at[coordinate][point]`. All slices have the same length.
    ///
    /// Outside a function's domain the value is NaN or infinite. At the tip of a cone or cusp,
    /// where there is no derivative, that function's derivative is taken as zero.
    pub fn evaluate<const D: usize>(
        &self,
        at: [&[f64]; D],
        value: &mut [f64],
        mut gradient: Option<[&mut [f64]; D]>,
    ) {
        assert!(at.iter().all(|x| x.len() == value.len()));
        let slots = &mut *self.slots.borrow_mut();
        for start in (0..value.len()).step_by(BATCH) {
            let count = BATCH.min(value.len() - start);
            let points = start..start + count;
            for (slot, x) in slots.iter_mut().zip(at) {
                slot.value[..count].copy_from_slice(&x[points.clone()]);
            }
            batch::run::<D>(&self.tape, slots, count, gradient.is_some());
            let result = &slots[self.tape.result];
            value[points.clone()].copy_from_slice(&result.value[..count]);
            for (output, slopes) in gradient.iter_mut().flatten().zip(&result.gradient) {
                output[points.clone()].copy_from_slice(&slopes[..count]);
            }
        }
    }

    /// The value and the gradient at one point: the same numbers as [`Self::evaluate`] gives.
    pub fn at<const D: usize>(&self, point: Point<D>) -> (f64, Point<D>) {
        let slots = &mut *self.slots.borrow_mut();
        slots.iter_mut().zip(point).for_each(|(slot, x)| slot.value[0] = x);
        batch::run::<D>(&self.tape, slots, 1, true);
        let result = &slots[self.tape.result];
        (result.value[0], std::array::from_fn(|d| result.gradient[d][0]))
    }

    /// Whether the third variable is in it.
    pub fn is_spatial(&self) -> bool {
        self.tape.result == 2 || self.tape.steps.iter().any(|step| step.operands.contains(&2))
    }
}

impl fmt::Debug for Formula {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_tuple("Formula").field(&self.text).finish()
    }
}
