//! One V-cycle of hypre's BoomerAMG.

use super::direct::Rows;
use crate::parallel::Comm;
use mpi::ffi::MPI_Comm;
use std::ffi::c_void;
use std::ops::Range;
use std::ptr::null_mut;

// `Int`, `BigInt` and `HYPRE_Initialize`, which differ between builds of hypre.
include!(concat!(env!("OUT_DIR"), "/hypre_build.rs"));

/// The most rows that this build of hypre can number.
pub const MOST_ROWS: u64 = BigInt::MAX as u64;

type Handle = *mut c_void;
const PARCSR: Int = 5555;

#[rustfmt::skip]
unsafe extern "C" {
    fn HYPRE_ClearAllErrors() -> Int;
    fn HYPRE_IJMatrixCreate(comm: MPI_Comm, first_row: BigInt, last_row: BigInt, first_column: BigInt, last_column: BigInt, matrix: *mut Handle) -> Int;
    fn HYPRE_IJMatrixSetObjectType(matrix: Handle, kind: Int) -> Int;
    fn HYPRE_IJMatrixSetRowSizes(matrix: Handle, sizes: *const Int) -> Int;
    fn HYPRE_IJMatrixInitialize(matrix: Handle) -> Int;
    fn HYPRE_IJMatrixAddToValues(matrix: Handle, count: Int, lengths: *mut Int, rows: *const BigInt, columns: *const BigInt, values: *const f64) -> Int;
    fn HYPRE_IJMatrixAssemble(matrix: Handle) -> Int;
    fn HYPRE_IJMatrixGetObject(matrix: Handle, object: *mut Handle) -> Int;
    fn HYPRE_IJMatrixDestroy(matrix: Handle) -> Int;
    fn HYPRE_IJVectorCreate(comm: MPI_Comm, first: BigInt, last: BigInt, vector: *mut Handle) -> Int;
    fn HYPRE_IJVectorSetObjectType(vector: Handle, kind: Int) -> Int;
    fn HYPRE_IJVectorInitialize(vector: Handle) -> Int;
    fn HYPRE_IJVectorAssemble(vector: Handle) -> Int;
    fn HYPRE_IJVectorSetValues(vector: Handle, count: Int, rows: *const BigInt, values: *const f64) -> Int;
    fn HYPRE_IJVectorGetValues(vector: Handle, count: Int, rows: *const BigInt, values: *mut f64) -> Int;
    fn HYPRE_IJVectorGetObject(vector: Handle, object: *mut Handle) -> Int;
    fn HYPRE_IJVectorDestroy(vector: Handle) -> Int;
    fn HYPRE_ParVectorSetConstantValues(vector: Handle, value: f64) -> Int;
    fn HYPRE_BoomerAMGCreate(solver: *mut Handle) -> Int;
    fn HYPRE_BoomerAMGSetMaxIter(solver: Handle, cycles: Int) -> Int;
    fn HYPRE_BoomerAMGSetNumSweeps(solver: Handle, sweeps: Int) -> Int;
    fn HYPRE_BoomerAMGSetTol(solver: Handle, tolerance: f64) -> Int;
    fn HYPRE_BoomerAMGSetStrongThreshold(solver: Handle, threshold: f64) -> Int;
    fn HYPRE_BoomerAMGSetKeepTranspose(solver: Handle, keep: Int) -> Int;
    fn HYPRE_BoomerAMGSetup(solver: Handle, matrix: Handle, rhs: Handle, x: Handle) -> Int;
    fn HYPRE_BoomerAMGSolve(solver: Handle, matrix: Handle, rhs: Handle, x: Handle) -> Int;
    fn HYPRE_BoomerAMGDestroy(solver: Handle) -> Int;
}

/// An IJ object, and the ParCSR object inside it.
#[derive(Clone, Copy)]
struct Object {
    outer: Handle,
    inner: Handle,
}

pub struct BoomerAmg {
    solver: Handle,
    matrix: Object,
    rhs: Object,
    x: Object,
    owned: Vec<BigInt>,
}

impl BoomerAmg {
    /// Sums every rank's `part`. This rank owns the rows `owned`, which come first in its part.
    pub fn new(comm: Comm, owned: Range<u64>, part: &Rows) -> Self {
        let narrow = |ids: &[u64]| ids.iter().map(|&id| id as BigInt).collect::<Vec<_>>();
        let (rows, columns) = (narrow(&part.rows), narrow(&part.columns));
        let mut lengths: Vec<Int> = part.lengths.iter().map(|&length| length as Int).collect();
        let (first, last) = (owned.start as BigInt, owned.end as BigInt - 1);
        let empty = Object { outer: null_mut(), inner: null_mut() };
        let owned = (first..=last).collect();
        let mut this = Self { solver: null_mut(), matrix: empty, rhs: empty, x: empty, owned };
        // SAFETY: each handle is created before it is used, and hypre copies from the arrays, whose
        // lengths agree by the construction of `Rows`.
        unsafe {
            // It does nothing the second time, unless a calling solver has finalised hypre since.
            HYPRE_Initialize();
            HYPRE_IJMatrixCreate(comm.raw(), first, last, first, last, &mut this.matrix.outer);
            let matrix = this.matrix.outer;
            HYPRE_IJMatrixSetObjectType(matrix, PARCSR);
            HYPRE_IJMatrixSetRowSizes(matrix, lengths.as_ptr());
            HYPRE_IJMatrixInitialize(matrix);
            let (count, values) = (rows.len() as Int, part.values.as_ptr());
            let lengths = lengths.as_mut_ptr();
            HYPRE_IJMatrixAddToValues(
                matrix,
                count,
                lengths,
                rows.as_ptr(),
                columns.as_ptr(),
                values,
            );
            HYPRE_IJMatrixAssemble(matrix);
            HYPRE_IJMatrixGetObject(matrix, &mut this.matrix.inner);
            for vector in [&mut this.rhs, &mut this.x] {
                HYPRE_IJVectorCreate(comm.raw(), first, last, &mut vector.outer);
                HYPRE_IJVectorSetObjectType(vector.outer, PARCSR);
                HYPRE_IJVectorInitialize(vector.outer);
                HYPRE_IJVectorAssemble(vector.outer);
                HYPRE_IJVectorGetObject(vector.outer, &mut vector.inner);
            }
            HYPRE_BoomerAMGCreate(&mut this.solver);
            HYPRE_BoomerAMGSetMaxIter(this.solver, 1);
            // The second sweep costs little beside the faces, and keeps iterations level with size.
            HYPRE_BoomerAMGSetNumSweeps(this.solver, 2);
            HYPRE_BoomerAMGSetTol(this.solver, 0.0);
            // On stretched quadrilaterals the weak diagonal links are a quarter of the strong ones.
            HYPRE_BoomerAMGSetStrongThreshold(this.solver, 0.4);
            HYPRE_BoomerAMGSetKeepTranspose(this.solver, 1);
            HYPRE_BoomerAMGSetup(this.solver, this.matrix.inner, this.rhs.inner, this.x.inner);
            // A poor set-up shows as a slow Krylov solve, which the caller handles.
            HYPRE_ClearAllErrors();
        }
        this
    }

    /// Replaces the owned rows of a right-hand side by those of an approximate solution.
    pub fn cycle(&mut self, values: &mut [f64]) {
        assert_eq!(values.len(), self.owned.len());
        let (count, rows) = (values.len() as Int, self.owned.as_ptr());
        // SAFETY: the handles live as long as `self`, and both arrays have `count` entries.
        unsafe {
            HYPRE_IJVectorSetValues(self.rhs.outer, count, rows, values.as_ptr());
            HYPRE_ParVectorSetConstantValues(self.x.inner, 0.0);
            HYPRE_BoomerAMGSolve(self.solver, self.matrix.inner, self.rhs.inner, self.x.inner);
            HYPRE_ClearAllErrors();
            HYPRE_IJVectorGetValues(self.x.outer, count, rows, values.as_mut_ptr());
        }
    }
}

impl Drop for BoomerAmg {
    fn drop(&mut self) {
        // SAFETY: `new` created these, and nothing else destroys them.
        unsafe {
            HYPRE_BoomerAMGDestroy(self.solver);
            HYPRE_IJVectorDestroy(self.x.outer);
            HYPRE_IJVectorDestroy(self.rhs.outer);
            HYPRE_IJMatrixDestroy(self.matrix.outer);
        }
    }
}
