//! faer's sparse factorisations, for a matrix whose pattern is symmetric.

use faer::dyn_stack::{MemBuffer, MemStack, StackReq};
use faer::linalg::solvers::Solve;
use faer::perm::Perm;
use faer::sparse::linalg::amd;
use faer::sparse::linalg::lu::simplicial::{
    SimplicialLu, factorize_simplicial_numeric_lu, factorize_simplicial_numeric_lu_scratch,
};
use faer::sparse::linalg::solvers::{Llt, Lu};
use faer::sparse::{SparseColMat, Triplet};

/// From here on the supernodal method is faster in spite of its fill, on a mesh's matrix.
const FEWEST_SUPERNODAL_ROWS: usize = 6000;

pub enum Factors {
    Simplicial {
        lu: Box<SimplicialLu<usize, f64>>,
        rows: Perm<usize>,
        columns: Perm<usize>,
        scratch: MemBuffer,
    },
    Supernodal(Box<Lu<usize, f64>>),
    Cholesky(Box<Llt<usize, f64>>),
}

impl Factors {
    /// Repeated entries add up. Nothing if the matrix is singular.
    pub fn of_mesh(size: usize, entries: &[Triplet<usize, usize, f64>]) -> Option<Self> {
        if size < FEWEST_SUPERNODAL_ROWS {
            return Self::with_little_fill(size, entries);
        }
        Some(Self::Supernodal(
            SparseColMat::try_new_from_triplets(size, size, entries).ok()?.sp_lu().ok()?.into(),
        ))
    }

    /// Falls back on LU where round-off has left the matrix not quite positive.
    pub fn cholesky(size: usize, entries: &[Triplet<usize, usize, f64>]) -> Option<Self> {
        let lower: Vec<_> =
            entries.iter().copied().filter(|entry| entry.row >= entry.col).collect();
        match SparseColMat::try_new_from_triplets(size, size, &lower)
            .ok()?
            .sp_cholesky(faer::Side::Lower)
        {
            Ok(factors) => Some(Self::Cholesky(factors.into())),
            Err(_) => Self::of_mesh(size, entries),
        }
    }

    /// faer's default ordering guards against any pivoting, and fills in several times as much.
    pub fn with_little_fill(size: usize, entries: &[Triplet<usize, usize, f64>]) -> Option<Self> {
        let matrix = SparseColMat::try_new_from_triplets(size, size, entries).ok()?;
        let mut scratch = MemBuffer::new(StackReq::any_of(&[
            amd::order_scratch::<usize>(size, matrix.compute_nnz()),
            factorize_simplicial_numeric_lu_scratch::<usize, f64>(size, size),
        ]));
        let stack = MemStack::new(&mut scratch);
        let [mut order, mut place, mut row_order, mut row_place] =
            [(); 4].map(|()| vec![0; size].into_boxed_slice());
        amd::order(&mut order, &mut place, matrix.symbolic(), amd::Control::default(), stack)
            .ok()?;
        let (columns, mut lu) = (Perm::new_checked(order, place, size), SimplicialLu::new());
        factorize_simplicial_numeric_lu(
            &mut row_order,
            &mut row_place,
            &mut lu,
            matrix.as_ref(),
            columns.as_ref(),
            stack,
        )
        .ok()?;
        Some(Self::Simplicial {
            lu: lu.into(),
            rows: Perm::new_checked(row_order, row_place, size),
            columns,
            scratch,
        })
    }

    pub fn solve(&mut self, vector: &mut [f64]) {
        let rhs = faer::ColMut::from_slice_mut(vector).as_mat_mut();
        match self {
            Self::Supernodal(lu) => lu.solve_in_place(rhs),
            Self::Cholesky(factors) => factors.solve_in_place(rhs),
            Self::Simplicial { lu, rows, columns, scratch } => {
                lu.solve_in_place_with_conj(
                    rows.as_ref(),
                    columns.as_ref(),
                    faer::Conj::No,
                    rhs,
                    faer::Par::Seq,
                    MemStack::new(scratch),
                );
            }
        }
    }
}
