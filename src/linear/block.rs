//! Small dense matrices of eight cells at once, stored by rows.

use crate::element::{Lanes, Narrow, one_at_a_time, vectorized};

/// How a [`Block`] keeps its entries. Products with it are bound by memory, so single precision
/// nearly doubles their speed.
#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    Single,
    Double,
}

/// A stored matrix for each lane.
pub enum Block {
    Single(Vec<Narrow>),
    Double(Vec<Lanes>),
}

impl Block {
    pub fn new(precision: Precision, size: usize) -> Self {
        match precision {
            Precision::Single => Self::Single(Vec::with_capacity(size)),
            Precision::Double => Self::Double(Vec::with_capacity(size)),
        }
    }

    pub fn store(&mut self, entries: &[Lanes]) {
        vectorized!({
            match self {
                Self::Single(stored) => {
                    stored.clear();
                    for entry in entries {
                        stored.push(entry.narrow());
                    }
                }
                Self::Double(stored) => entries.clone_into(stored),
            }
        })
    }

    /// `y = self x`
    #[inline(always)]
    pub fn multiply(&self, x: &[Lanes], y: &mut [Lanes]) {
        match self {
            Self::Single(entries) => multiply_vector(entries, x, y),
            Self::Double(entries) => multiply_vector(entries, x, y),
        }
    }

    /// For a matrix that is known to turn a constant into `image` times that constant. Taking the
    /// constant out of `x` first keeps rounded entries from polluting smooth vectors.
    #[inline(always)]
    pub fn multiply_about_constant(&self, image: f64, x: &mut [Lanes], y: &mut [Lanes]) {
        let Self::Single(entries) = self else { return self.multiply(x, y) };
        let constant = x[0];
        for x in x.iter_mut() {
            *x -= constant;
            one_at_a_time();
        }
        multiply_vector(entries, x, y);
        if image != 0.0 {
            for y in y {
                *y += constant * image;
                one_at_a_time();
            }
        }
    }
}

#[inline(always)]
fn multiply_vector<T: Copy + Into<Lanes>>(entries: &[T], x: &[Lanes], y: &mut [Lanes]) {
    let width = x.len();
    for first in tiles::<3>(y.len()) {
        let rows = &entries[first * width..(first + 3) * width];
        let (a, b, c) = (&rows[..width], &rows[width..][..width], &rows[2 * width..][..width]);
        let mut sums = [Lanes::ZERO; 3];
        for k in 0..width {
            fetch_ahead(rows.as_ptr().wrapping_add(3 * k));
            sums[0] = sums[0].plus(a[k].into(), x[k]);
            sums[1] = sums[1].plus(b[k].into(), x[k]);
            sums[2] = sums[2].plus(c[k].into(), x[k]);
        }
        y[first..first + 3].copy_from_slice(&sums);
    }
}

/// Asks early for memory a page ahead. Successive batches' blocks lie one after the other, but
/// three rows at once is a pattern that the processor does not follow by itself.
#[inline(always)]
fn fetch_ahead<T>(_entries: *const T) {
    #[cfg(target_arch = "x86_64")]
    for line in (0..3 * size_of::<T>()).step_by(64) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        // SAFETY: a prefetch never faults, whatever the address.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(_entries.cast::<i8>().wrapping_add(4096 + line)) }
    }
}

/// The starts of tiles of `SIZE` that cover `0..count`. The last may overlap the one before.
#[inline(always)]
fn tiles<const SIZE: usize>(count: usize) -> impl Iterator<Item = usize> {
    (0..count.div_ceil(SIZE)).map(move |tile| (tile * SIZE).min(count - SIZE))
}

/// `product = a b`, where `a` has `inner` columns.
pub fn multiply(a: &[Lanes], b: &[Lanes], inner: usize, product: &mut [Lanes]) {
    let (rows, columns) = (a.len() / inner, b.len() / inner);
    vectorized!({
        for j in tiles::<3>(columns) {
            for i in tiles::<2>(rows) {
                let (upper, lower) = (&a[i * inner..][..inner], &a[(i + 1) * inner..][..inner]);
                let mut sums = [[Lanes::ZERO; 3]; 2];
                for k in 0..inner {
                    let b = &b[k * columns + j..][..3];
                    for t in 0..3 {
                        sums[0][t] = sums[0][t].plus(upper[k], b[t]);
                        sums[1][t] = sums[1][t].plus(lower[k], b[t]);
                    }
                }
                product[i * columns + j..][..3].copy_from_slice(&sums[0]);
                product[(i + 1) * columns + j..][..3].copy_from_slice(&sums[1]);
            }
        }
    })
}

/// Gauss-Jordan inversion in place. Lanes cannot pivot apart, and the elliptic operator of one
/// cell does not need it.
pub fn invert(a: &mut [Lanes], size: usize) {
    vectorized!({
        for k in 0..size {
            let (above, rest) = a.split_at_mut(k * size);
            let (pivot_row, below) = rest.split_at_mut(size);
            let scale = Lanes::splat(1.0) / std::mem::replace(&mut pivot_row[k], Lanes::splat(1.0));
            for entry in pivot_row.iter_mut() {
                *entry = *entry * scale;
                one_at_a_time();
            }
            for rows in [above, below] {
                for row in rows.chunks_exact_mut(size) {
                    let factor = -std::mem::take(&mut row[k]);
                    for (entry, &pivot) in row.iter_mut().zip(&*pivot_row) {
                        *entry = entry.plus(factor, pivot);
                        one_at_a_time();
                    }
                }
            }
        }
    })
}
