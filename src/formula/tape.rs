//! Records a formula as a list of steps, and simplifies it on the way.

use super::operation::Operation;
use std::collections::HashMap;

/// The variables fill the first slots.
pub const VARIABLES: usize = 3;

/// Whole powers up to this one become products, whose rounding error grows with the exponent.
const MAX_PRODUCT_POWER: f64 = 64.0;

#[derive(Clone, Copy)]
pub struct Step {
    pub operation: Operation,
    /// Slots. An operation with one operand names it twice.
    pub operands: [usize; 2],
    pub number: f64,
    /// A slot that is not among the operands.
    pub target: usize,
}

#[derive(Clone)]
pub struct Tape {
    pub steps: Vec<Step>,
    pub slot_count: usize,
    /// The slot that holds the formula's value after the last step.
    pub result: usize,
}

/// A part of a formula.
#[derive(Clone, Copy)]
pub enum Term {
    Number(f64),
    Slot(usize),
}

/// While recording, every step has a slot of its own.
#[derive(Default)]
pub struct Recorder {
    steps: Vec<Step>,
    /// The slot of each step so far, so that a repeated part is computed once.
    known: HashMap<(Operation, [usize; 2], u64), usize>,
}

impl Recorder {
    pub fn unary(&mut self, operation: Operation, operand: Term) -> Term {
        self.with_number(operation, operand, 0.0)
    }

    pub fn negate(&mut self, operand: Term) -> Term {
        self.with_number(Operation::Scale, operand, -1.0)
    }

    pub fn binary(&mut self, operation: Operation, left: Term, right: Term) -> Term {
        use Operation::{Add, Multiply, Power, Scale, Shift, Subtract};
        use Term::Number;
        match (operation, left, right) {
            (_, Number(a), Number(b)) => Number(operation.apply(a, b).0),
            (Add, term, Number(b)) | (Add, Number(b), term) => self.with_number(Shift, term, b),
            (Subtract, term, Number(b)) => self.with_number(Shift, term, -b),
            (Multiply, term, Number(b)) | (Multiply, Number(b), term) => {
                self.with_number(Scale, term, b)
            }
            (Power, base, Number(exponent)) => self.power(base, exponent),
            _ => {
                let operands = [self.slot(left), self.slot(right)];
                Term::Slot(self.record(operation, operands, 0.0))
            }
        }
    }

    /// Lets steps reuse the slots that are no longer needed, so that long formulas stay in cache.
    pub fn finish(mut self, result: Term) -> Tape {
        let result = self.slot(result);
        let mut steps = self.steps;
        let mut reads_left = vec![0_usize; VARIABLES + steps.len()];
        for slot in steps.iter().flat_map(|step| step.operands).chain([result]) {
            reads_left[slot] += 1;
        }
        let mut renamed: Vec<usize> = (0..VARIABLES).collect();
        let mut free = Vec::new();
        let mut slot_count = VARIABLES;
        for step in &mut steps {
            step.target = free.pop().unwrap_or(slot_count);
            slot_count = slot_count.max(step.target + 1);
            renamed.push(step.target);
            for operand in &mut step.operands {
                reads_left[*operand] -= 1;
                if reads_left[*operand] == 0 && *operand >= VARIABLES {
                    free.push(renamed[*operand]);
                }
                *operand = renamed[*operand];
            }
        }
        Tape { steps, slot_count, result: renamed[result] }
    }

    fn power(&mut self, base: Term, exponent: f64) -> Term {
        if exponent == 0.5 {
            self.unary(Operation::Sqrt, base)
        } else if exponent.fract() != 0.0 || exponent.abs() > MAX_PRODUCT_POWER {
            self.with_number(Operation::Raise, base, exponent)
        } else if exponent < 0.0 {
            let denominator = self.power(base, -exponent);
            self.binary(Operation::Divide, Term::Number(1.0), denominator)
        } else if exponent == 0.0 {
            Term::Number(1.0)
        } else if exponent == 1.0 {
            base
        } else if exponent % 2.0 == 0.0 {
            let root = self.power(base, exponent / 2.0);
            self.unary(Operation::Square, root)
        } else {
            let even = self.power(base, exponent - 1.0);
            self.binary(Operation::Multiply, even, base)
        }
    }

    fn with_number(&mut self, operation: Operation, operand: Term, number: f64) -> Term {
        match operand {
            Term::Number(a) => Term::Number(operation.apply(a, number).0),
            Term::Slot(slot) => Term::Slot(self.record(operation, [slot; 2], number)),
        }
    }

    fn slot(&mut self, term: Term) -> usize {
        match term {
            Term::Number(number) => self.record(Operation::Constant, [0; 2], number),
            Term::Slot(slot) => slot,
        }
    }

    fn record(&mut self, operation: Operation, operands: [usize; 2], number: f64) -> usize {
        *self.known.entry((operation, operands, number.to_bits())).or_insert_with(|| {
            let target = VARIABLES + self.steps.len();
            self.steps.push(Step { operation, operands, number, target });
            target
        })
    }
}
