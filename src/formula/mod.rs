//! Formulas in two variables, with exact first derivatives.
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
    /// Reads a formula whose two variables have the given names.
    pub fn parse(text: &str, variables: [&str; 2]) -> Result<Self> {
        let tape = parser::parse(text, variables)?;
        let slots = RefCell::new(batch::slots(&tape));
        Ok(Self { text: text.to_owned(), tape, slots })
    }

    pub fn text(&self) -> &str {
        &self.text
    }

    /// Evaluates at the points `(x[i], y[i])`. All slices have the same length.
    ///
    /// Outside a function's domain the value is NaN or infinite. At the tip of a cone or cusp,
    /// where there is no derivative, that function's derivative is taken as zero.
    pub fn evaluate(
        &self,
        x: &[f64],
        y: &[f64],
        value: &mut [f64],
        mut gradient: Option<[&mut [f64]; 2]>,
    ) {
        assert!(x.len() == value.len() && y.len() == value.len());
        let slots = &mut *self.slots.borrow_mut();
        for start in (0..value.len()).step_by(BATCH) {
            let count = BATCH.min(value.len() - start);
            let points = start..start + count;
            slots[0].value[..count].copy_from_slice(&x[points.clone()]);
            slots[1].value[..count].copy_from_slice(&y[points.clone()]);
            batch::run(&self.tape, slots, count, gradient.is_some());
            let result = &slots[self.tape.result];
            value[points.clone()].copy_from_slice(&result.value[..count]);
            for (output, slopes) in gradient.iter_mut().flatten().zip(&result.gradient) {
                output[points.clone()].copy_from_slice(&slopes[..count]);
            }
        }
    }

    /// The value and the gradient at one point: the same numbers as [`Self::evaluate`] gives.
    pub fn at(&self, point: Point) -> (f64, Point) {
        let slots = &mut *self.slots.borrow_mut();
        [slots[0].value[0], slots[1].value[0]] = point;
        batch::run(&self.tape, slots, 1, true);
        let result = &slots[self.tape.result];
        (result.value[0], [result.gradient[0][0], result.gradient[1][0]])
    }
}

impl fmt::Debug for Formula {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.debug_tuple("Formula").field(&self.text).finish()
    }
}
