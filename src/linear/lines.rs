//! Larger Jacobi blocks for stacks of thin cells.
//!
//! A thin cell couples its two long faces far more strongly than anything else, so relaxing one
//! face at a time barely moves them. Chains of such faces are solved together instead.

use super::factors::Factors;
use super::matrix::Matrix;
use faer::sparse::Triplet;
use rustc_hash::FxHashMap;

pub struct Lines {
    /// The trace unknown of each row.
    pub unknowns: Vec<usize>,
    factors: Factors,
    vector: Vec<f64>,
}

impl Lines {
    /// `diagonal` is complete, `[face, row, column]`. Nothing if there are no thin cells.
    pub fn new(matrix: &Matrix, diagonal: &[f64]) -> Option<Self> {
        let (block, mut unknowns, mut rows) =
            (matrix.space.block(), Vec::new(), FxHashMap::default());
        let mut entries = Vec::with_capacity(2 * matrix.links.len());
        let mut row_of = |unknown: usize| {
            let first = rows.entry(unknown / block).or_insert_with(|| {
                unknowns.extend((0..block).map(|k| unknown / block * block + k));
                unknowns.len() - block
            });
            *first + unknown % block
        };
        entries.extend(
            matrix
                .links
                .iter()
                .map(|link| Triplet::new(row_of(link.row), row_of(link.col), link.val)),
        );
        for (row, &unknown) in unknowns.iter().enumerate() {
            entries.extend((0..block).map(|k| {
                Triplet::new(row, row / block * block + k, diagonal[unknown * block + k])
            }));
        }
        let size = Some(unknowns.len()).filter(|&size| size > 0)?;
        let factors = Factors::with_little_fill(size, &entries)?;
        Some(Self { unknowns, factors, vector: vec![0.0; size] })
    }

    /// `z += weight * lines⁻¹ r`
    pub fn relax(&mut self, weight: f64, r: &[f64], z: &mut [f64]) {
        self.vector
            .iter_mut()
            .zip(&self.unknowns)
            .for_each(|(entry, &unknown)| *entry = r[unknown]);
        self.factors.solve(&mut self.vector);
        self.vector
            .iter()
            .zip(&self.unknowns)
            .for_each(|(entry, &unknown)| z[unknown] += weight * entry);
    }
}
