//! Small dense matrices of eight cells at once, stored by rows.

use crate::element::{LANES, Lanes, Narrow, one_at_a_time, vectorized};

/// How a [`Block`] keeps its entries. Products with it are bound by memory, so each halving
/// nearly doubles their speed.
#[derive(Clone, Copy, PartialEq)]
pub enum Precision {
    /// Sixteen bits, as a fraction of the largest entry.
    Half,
    Single,
    Double,
}

/// A stored matrix for each lane.
pub enum Block {
    /// With the value of one unit in each lane.
    Half(Vec<Fixed>, [f32; LANES]),
    Single(Vec<Narrow>),
    Double(Vec<Lanes>),
}

#[derive(Clone, Copy)]
#[repr(C, align(16))]
pub struct Fixed([i16; LANES]);

impl From<Fixed> for Lanes {
    #[inline(always)]
    fn from(fixed: Fixed) -> Self {
        Self::from_fn(|lane| fixed.0[lane].into())
    }
}

impl Block {
    pub fn new(precision: Precision, size: usize) -> Self {
        match precision {
            Precision::Half => Self::Half(Vec::with_capacity(size), [0.0; LANES]),
            Precision::Single => Self::Single(Vec::with_capacity(size)),
            Precision::Double => Self::Double(Vec::with_capacity(size)),
        }
    }

    pub fn of(precision: Precision, entries: &[Lanes]) -> Self {
        let mut block = Self::new(precision, entries.len());
        block.store(entries);
        block
    }

    pub fn store(&mut self, entries: &[Lanes]) {
        vectorized!({
            match self {
                Self::Half(stored, unit) => {
                    let mut largest = Lanes::splat(f32::MIN_POSITIVE.into());
                    for &entry in entries {
                        largest = largest.max(entry.max(-entry));
                        one_at_a_time();
                    }
                    *unit = largest.0.map(|largest| (largest / 32766.0) as f32);
                    let scale = Lanes::from_fn(|lane| 1.0 / f64::from(unit[lane]));
                    stored.clear();
                    for &entry in entries {
                        // Adding this much leaves the nearest integer in the lowest bits.
                        let rounded = Lanes::splat(1.5 * (1u64 << 52) as f64).plus(entry, scale);
                        let mut fixed = [0; LANES];
                        for lane in 0..LANES {
                            fixed[lane] = rounded[lane].to_bits() as i16;
                        }
                        stored.push(Fixed(fixed));
                        one_at_a_time();
                    }
                }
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
            Self::Half(entries, unit) => {
                multiply_vector(entries, x, y);
                let unit = Lanes::from_fn(|lane| unit[lane].into());
                for y in y {
                    *y = *y * unit;
                    one_at_a_time();
                }
            }
            Self::Single(entries) => multiply_vector(entries, x, y),
            Self::Double(entries) => multiply_vector(entries, x, y),
        }
    }

    /// For a matrix that is known to turn a constant into `image` times that constant. Taking the
    /// constant out of `x` first keeps rounded entries from polluting smooth vectors.
    #[inline(always)]
    pub fn multiply_about_constant(&self, image: f64, x: &mut [Lanes], y: &mut [Lanes]) {
        let constant = match self {
            // Unlike any one entry, the mean favours no direction, so the errors make no drift.
            Self::Half(..) => {
                let mut sum = Lanes::ZERO;
                for &x in x.iter() {
                    sum += x;
                    one_at_a_time();
                }
                sum / x.len() as f64
            }
            Self::Single(_) => x[0],
            Self::Double(_) => return self.multiply(x, y),
        };
        for x in x.iter_mut() {
            *x -= constant;
            one_at_a_time();
        }
        self.multiply(x, y);
        if image != 0.0 {
            for y in y {
                *y += constant * image;
                one_at_a_time();
            }
        }
    }
}

/// `y = entries x`
#[inline(always)]
pub fn multiply_vector<T: Copy + Into<Lanes>>(entries: &[T], x: &[Lanes], y: &mut [Lanes]) {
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

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_precision_keeps_its_digits_at_any_scale() {
        let scaled =
            |k: usize| Lanes::from_fn(|l| ((k * k + l) as f64).sin() * 1e3f64.powi(l as i32 - 4));
        let entries: Vec<Lanes> = (0..35).map(scaled).collect();
        let x: Vec<Lanes> = (0..7).map(|k| Lanes::splat(f64::from(k).cos())).collect();
        let mut exact = [Lanes::ZERO; 5];
        multiply_vector(&entries, &x, &mut exact);
        for (precision, rounding) in [(Precision::Half, 1.6e-5), (Precision::Single, 6e-8)] {
            let mut y = [Lanes::ZERO; 5];
            Block::of(precision, &entries).multiply(&x, &mut y);
            for (row, l) in (0..5).flat_map(|row| (0..LANES).map(move |l| (row, l))) {
                assert!(
                    (y[row][l] - exact[row][l]).abs() < 7.0 * rounding * 1e3f64.powi(l as i32 - 4)
                );
            }
        }
    }
}
