//! The operations of a tape, each with its derivatives.

use super::exponential::{exp, sech_and_tanh};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
    Atan2,
    Min,
    Max,
    // The rest have one operand `a`. Those that need a number get it as `b`.
    Constant,
    Shift,
    Scale,
    Raise,
    Square,
    Sin,
    Cos,
    Tan,
    Sinh,
    Cosh,
    Tanh,
    Sech,
    Exp,
    Log,
    Sqrt,
    Abs,
}

impl Operation {
    /// The result, and its partial derivatives by `a` and by `b`.
    #[inline(always)]
    pub fn apply(self, a: f64, b: f64) -> (f64, f64, f64) {
        match self {
            Self::Constant => (b, 0.0, 1.0),
            Self::Add | Self::Shift => (a + b, 1.0, 1.0),
            Self::Subtract => (a - b, 1.0, -1.0),
            Self::Multiply | Self::Scale => (a * b, b, a),
            Self::Divide => {
                let (quotient, reciprocal) = (a / b, 1.0 / b);
                (quotient, reciprocal, -quotient * reciprocal)
            }
            Self::Power | Self::Raise => {
                let power = a.powf(b);
                let by_base = if a == 0.0 { f64::from(b == 1.0) } else { b * power / a };
                (power, by_base, if a > 0.0 { power * a.ln() } else { 0.0 })
            }
            Self::Atan2 => {
                let square = a * a + b * b;
                let weight = if square < f64::MIN_POSITIVE { 0.0 } else { 1.0 / square };
                (a.atan2(b), b * weight, -a * weight)
            }
            // `f64::min` and `f64::max` would hide a NaN from the checks on the result.
            Self::Min => choose(a <= b || a.is_nan(), a, b),
            Self::Max => choose(a >= b || a.is_nan(), a, b),
            Self::Square => (a * a, 2.0 * a, 0.0),
            Self::Sin => (a.sin(), a.cos(), 0.0),
            Self::Cos => (a.cos(), -a.sin(), 0.0),
            Self::Tan => {
                let tangent = a.tan();
                (tangent, 1.0 + tangent * tangent, 0.0)
            }
            Self::Sinh => (a.sinh(), a.cosh(), 0.0),
            Self::Cosh => (a.cosh(), a.sinh(), 0.0),
            Self::Tanh => {
                let (sech, tanh) = sech_and_tanh(a);
                (tanh, sech * sech, 0.0)
            }
            Self::Sech => {
                let (sech, tanh) = sech_and_tanh(a);
                (sech, -sech * tanh, 0.0)
            }
            Self::Exp => {
                let exponential = exp(a);
                (exponential, exponential, 0.0)
            }
            Self::Log => (a.ln(), 1.0 / a, 0.0),
            Self::Sqrt => {
                let root = a.sqrt();
                (root, if a == 0.0 { 0.0 } else { 0.5 / root }, 0.0)
            }
            Self::Abs => (a.abs(), if a == 0.0 { 0.0 } else { 1.0_f64.copysign(a) }, 0.0),
        }
    }

    /// One term of the chain rule. Zero times infinity is zero here, so that `1/(1 + exp(x))` is
    /// flat where `exp` overflows.
    #[inline(always)]
    pub fn chain(self, partial: f64, slope: f64) -> f64 {
        let is_linear = matches!(self, Self::Add | Self::Subtract | Self::Shift | Self::Scale);
        if !is_linear && (partial == 0.0 || slope == 0.0) { 0.0 } else { partial * slope }
    }
}

#[inline(always)]
fn choose(first: bool, a: f64, b: f64) -> (f64, f64, f64) {
    if first { (a, 1.0, 0.0) } else { (b, 0.0, 1.0) }
}
