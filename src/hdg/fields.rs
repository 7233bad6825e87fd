//! The tensors that the kernels keep at each point of eight cells.

use crate::element::{Lanes, Summable};

pub type Vector<const D: usize> = [Lanes; D];
pub type Tensor<const D: usize> = [[Lanes; D]; D];

/// q and H, with `h[c][d]` = ∂q_c/∂x_d.
#[derive(Clone, Copy)]
pub struct Fields<const D: usize> {
    pub q: Vector<D>,
    pub h: Tensor<D>,
}

/// Only the entries `[c][d]` with `d ≤ c` are kept.
#[derive(Clone, Copy)]
pub struct Symmetric<const D: usize>(pub Tensor<D>);

impl<const D: usize> Summable for Fields<D> {
    const ZERO: Self = Self { q: Summable::ZERO, h: Summable::ZERO };

    #[inline(always)]
    fn add_scaled(&mut self, factor: Lanes, other: &Self) {
        self.q.add_scaled(factor, &other.q);
        self.h.add_scaled(factor, &other.h);
    }
}

impl<const D: usize> Summable for Symmetric<D> {
    const ZERO: Self = Self(Summable::ZERO);

    #[inline(always)]
    fn add_scaled(&mut self, factor: Lanes, other: &Self) {
        for c in 0..D {
            for d in 0..D {
                if d <= c {
                    self.0[c][d].add_scaled(factor, &other.0[c][d]);
                }
            }
        }
    }
}

/// `sum + a · b`
#[inline(always)]
pub fn plus_dot<const D: usize>(mut sum: Lanes, a: &Vector<D>, b: &Vector<D>) -> Lanes {
    for d in 0..D {
        sum = sum.plus(a[d], b[d]);
    }
    sum
}

#[inline(always)]
pub fn dot<const D: usize>(a: &Vector<D>, b: &Vector<D>) -> Lanes {
    let mut sum = a[0] * b[0];
    for d in 1..D {
        sum = sum.plus(a[d], b[d]);
    }
    sum
}

#[inline(always)]
pub fn scaled<const D: usize>(mut a: Vector<D>, factor: Lanes) -> Vector<D> {
    for d in 0..D {
        a[d] = a[d] * factor;
    }
    a
}

pub fn zeros<T: Summable>(count: usize) -> Vec<T> {
    vec![T::ZERO; count]
}
