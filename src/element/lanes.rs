//! One number for each of eight cells. Kernels are written as if for one cell, and the compiler
//! turns each operation into a vector instruction.

use std::ops::{Add, AddAssign, Div, Index, IndexMut, Mul, Neg, Sub, SubAssign};

pub const LANES: usize = 8;

#[derive(Clone, Copy, Debug, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(64))]
pub struct Lanes(pub [f64; LANES]);

/// Runs a block compiled for the widest vectors that this processor has. Only code that is
/// inlined into the block gains from them.
///
/// The copies are defined at the call, and so compiled with its module rather than all in one unit.
/// The `FnOnce` bound matters: a closure that is also `FnMut` is called through a shim, which is
/// not inlined and so stays scalar.
macro_rules! vectorized {
    ($body:block) => {{
        #[inline(always)]
        fn dispatch<T>(body: impl FnOnce() -> T) -> T {
            #[cfg(target_arch = "x86_64")]
            {
                #[target_feature(enable = "avx2,fma,bmi1,bmi2,avx512f,avx512bw,avx512dq,avx512vl")]
                fn v4<T>(body: impl FnOnce() -> T) -> T {
                    body()
                }
                #[target_feature(enable = "avx2,fma,bmi1,bmi2")]
                fn v3<T>(body: impl FnOnce() -> T) -> T {
                    body()
                }
                // SAFETY: each level is reported only if the processor has all of its features.
                match pulp::Arch::new() {
                    pulp::Arch::V4(_) => return unsafe { v4(body) },
                    pulp::Arch::V3(_) => return unsafe { v3(body) },
                    _ => {}
                }
            }
            body()
        }
        dispatch(
            #[inline(always)]
            || $body,
        )
    }};
}
pub(crate) use vectorized;

/// Belongs in a loop whose body is one short vector operation. The compiler would otherwise
/// vectorise across the iterations too, with gathers that are several times slower.
#[inline(always)]
pub fn one_at_a_time() {
    std::hint::black_box(());
}

impl Lanes {
    pub const ZERO: Self = Self([0.0; LANES]);

    #[inline(always)]
    pub fn splat(value: f64) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    pub fn from_fn(mut lane_value: impl FnMut(usize) -> f64) -> Self {
        let mut lanes = Self::ZERO;
        for lane in 0..LANES {
            lanes.0[lane] = lane_value(lane);
        }
        lanes
    }

    /// `self + a * b`, fused.
    #[inline(always)]
    pub fn plus(self, a: Self, b: Self) -> Self {
        Self::from_fn(|lane| a.0[lane].mul_add(b.0[lane], self.0[lane]))
    }

    #[inline(always)]
    pub fn sqrt(self) -> Self {
        Self::from_fn(|lane| self.0[lane].sqrt())
    }

    #[inline(always)]
    pub fn max(self, other: Self) -> Self {
        Self::from_fn(|lane| if self[lane] > other[lane] { self[lane] } else { other[lane] })
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self::from_fn(|lane| if self[lane] < other[lane] { self[lane] } else { other[lane] })
    }

    #[inline(always)]
    pub fn gather(values: &[f64], indices: &[u32; LANES]) -> Self {
        Self::from_fn(|lane| values[indices[lane] as usize])
    }

    /// The sum over the first `count` lanes.
    #[inline(always)]
    pub fn sum(self, count: usize) -> f64 {
        self.0[..count].iter().sum()
    }

    /// Half the memory, for numbers that only steer an iteration.
    #[inline(always)]
    pub fn narrow(self) -> Narrow {
        let mut narrow = [0.0; LANES];
        for lane in 0..LANES {
            narrow[lane] = self.0[lane] as f32;
        }
        Narrow(narrow)
    }
}

/// [`Lanes`] in single precision.
#[derive(Clone, Copy, Default, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C, align(32))]
pub struct Narrow([f32; LANES]);

impl From<Narrow> for Lanes {
    #[inline(always)]
    fn from(narrow: Narrow) -> Self {
        Self::from_fn(|lane| narrow.0[lane].into())
    }
}

macro_rules! arithmetic {
    ($($name:ident $method:ident $sign:tt),*) => {$(
        impl $name for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self::from_fn(|lane| self.0[lane] $sign other.0[lane])
            }
        }
        impl $name<f64> for Lanes {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: f64) -> Self {
                Self::from_fn(|lane| self.0[lane] $sign other)
            }
        }
    )*};
}
arithmetic!(Add add +, Sub sub -, Mul mul *, Div div /);

impl Neg for Lanes {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self::from_fn(|lane| -self.0[lane])
    }
}

impl AddAssign for Lanes {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Lanes {
    #[inline(always)]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Index<usize> for Lanes {
    type Output = f64;
    #[inline(always)]
    fn index(&self, lane: usize) -> &f64 {
        &self.0[lane]
    }
}

impl IndexMut<usize> for Lanes {
    #[inline(always)]
    fn index_mut(&mut self, lane: usize) -> &mut f64 {
        &mut self.0[lane]
    }
}
