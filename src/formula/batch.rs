//! Runs a tape on a batch of points.

use super::operation::Operation;
use super::tape::{Step, Tape, VARIABLES};
use crate::element::vectorized;

pub const BATCH: usize = 64;

/// Doubles in the widest vector.
const WIDTH: usize = 8;

/// One intermediate result at every point of a batch.
#[derive(Clone)]
#[repr(C, align(64))]
pub struct Slot {
    pub value: [f64; BATCH],
    /// `[variable][point]`
    pub gradient: [[f64; BATCH]; VARIABLES],
}

/// Storage for a tape. The caller fills in the values of the variables.
pub fn slots(tape: &Tape) -> Vec<Slot> {
    let zero = Slot { value: [0.0; BATCH], gradient: [[0.0; BATCH]; VARIABLES] };
    let mut slots = vec![zero; tape.slot_count];
    for variable in 0..VARIABLES {
        slots[variable].gradient[variable].fill(1.0);
    }
    slots
}

/// Runs every step on the first `count` points of the slots, with slopes along `D` variables.
pub fn run<const D: usize>(tape: &Tape, slots: &mut [Slot], count: usize, with_gradient: bool) {
    // A whole vector, stale points included, is cheaper than a scalar remainder.
    let count = if count == 1 { 1 } else { count.next_multiple_of(WIDTH) };
    vectorized!({
        for step in &tape.steps {
            run_step::<D>(step, slots, count.min(BATCH), with_gradient);
        }
    });
}

#[inline(always)]
fn run_step<const D: usize>(step: &Step, slots: &mut [Slot], count: usize, with_gradient: bool) {
    let (before, rest) = slots.split_at_mut(step.target);
    let (target, after) = rest.split_first_mut().expect("the tape counted its slots");
    let operand = |slot: usize| before.get(slot).unwrap_or_else(|| &after[slot - step.target - 1]);
    let (a, b) = (operand(step.operands[0]), operand(step.operands[1]));
    // Naming the operation in each arm compiles a loop for it alone.
    macro_rules! specialise {
        (binary: $($two:ident)*; unary: $($one:ident)*) => {
            match step.operation {
                $(Operation::$two => binary::<D>(Operation::$two, a, b, target, count, with_gradient),)*
                $(Operation::$one => {
                    unary::<D>(Operation::$one, a, step.number, target, count, with_gradient)
                })*
            }
        };
    }
    specialise!(
        binary: Add Subtract Multiply Divide Power Atan2 Min Max;
        unary: Constant Shift Scale Raise Square Sin Cos Tan Sinh Cosh Tanh Sech Exp Log Sqrt Abs
    );
}

#[inline(always)]
fn unary<const D: usize>(
    operation: Operation,
    a: &Slot,
    number: f64,
    target: &mut Slot,
    count: usize,
    with_gradient: bool,
) {
    if with_gradient {
        for point in 0..count {
            let (value, by_a, _) = operation.apply(a.value[point], number);
            target.value[point] = value;
            for variable in 0..D {
                target.gradient[variable][point] =
                    operation.chain(by_a, a.gradient[variable][point]);
            }
        }
    } else {
        for point in 0..count {
            target.value[point] = operation.apply(a.value[point], number).0;
        }
    }
}

#[inline(always)]
fn binary<const D: usize>(
    operation: Operation,
    a: &Slot,
    b: &Slot,
    target: &mut Slot,
    count: usize,
    with_gradient: bool,
) {
    if with_gradient {
        for point in 0..count {
            let (value, by_a, by_b) = operation.apply(a.value[point], b.value[point]);
            target.value[point] = value;
            for variable in 0..D {
                target.gradient[variable][point] = operation
                    .chain(by_a, a.gradient[variable][point])
                    + operation.chain(by_b, b.gradient[variable][point]);
            }
        }
    } else {
        for point in 0..count {
            target.value[point] = operation.apply(a.value[point], b.value[point]).0;
        }
    }
}
