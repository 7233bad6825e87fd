//! The coarse problem Pᵀ K P on the continuous linear functions of the vertices.

use super::direct::{Direct, Rows};
#[cfg(feature = "hypre")]
use super::hypre::BoomerAmg;
use super::matrix::Matrix;
use crate::mesh::Skeleton;
use crate::stopwatch::time;
use std::cell::RefCell;
use std::rc::Rc;

/// Up to here a factorisation on every rank is as fast as multigrid, and exact: in two dimensions,
/// and in three.
#[cfg(feature = "hypre")]
const MOST_DIRECT_VERTICES: [u64; 2] = [12_000, 1500];

/// A singular matrix gets this multiple of a mass matrix, well below its lowest eigenvalue. Pinning
/// one vertex would do too, but puts a spike there that tiny cells cannot bear.
const SHIFT: f64 = 1e-4;

/// It may go on serving for later problems on the same mesh. Unlike hypre's multigrid, it holds
/// nothing of MPI's, which a calling solver may end before it is dropped.
#[derive(Clone)]
pub struct Factorization(Rc<RefCell<Direct>>);

enum Method {
    Direct(Factorization),
    #[cfg(feature = "hypre")]
    Multigrid(BoomerAmg),
}

pub struct Coarse {
    skeleton: Rc<Skeleton>,
    /// Each local vertex's row, numbered rank by rank.
    rows: Vec<u64>,
    total: u64,
    singular: bool,
    method: Option<Method>,
    vector: Vec<f64>,
}

impl Coarse {
    pub fn new(skeleton: Rc<Skeleton>, singular: bool) -> Self {
        let vertices = &skeleton.vertices;
        Self {
            rows: vertices.ranked(),
            total: vertices.halo.comm().sum(vertices.owned as u64),
            singular,
            method: None,
            vector: vec![0.0; vertices.ids.len()],
            skeleton,
        }
    }

    pub fn update(&mut self, matrix: &Matrix) {
        self.method = None;
        let (rows, comm) = (self.assemble(matrix), self.skeleton.vertices.halo.comm());
        #[cfg(feature = "hypre")]
        if self.total > MOST_DIRECT_VERTICES[usize::from(matrix.space.hats.ncols() > 2)]
            && comm.has_mpi()
        {
            let owned = self.skeleton.vertices.owned as u64;
            let first = comm.offset(owned);
            self.method =
                Some(Method::Multigrid(BoomerAmg::new(comm, first..first + owned, &rows)));
            return;
        }
        let direct = Direct::new(comm, self.total as usize, &rows);
        self.adopt(Factorization(Rc::new(direct.into())));
    }

    pub fn adopt(&mut self, factorization: Factorization) {
        self.method = Some(Method::Direct(factorization));
    }

    pub fn factorization(&self) -> Option<Factorization> {
        match &self.method {
            Some(Method::Direct(direct)) => Some(direct.clone()),
            _ => None,
        }
    }

    fn assemble(&self, matrix: &Matrix) -> Rows {
        let count = self.rows.len();
        let mut starts = vec![0; count + 1];
        for (stencil, _) in matrix.coarse_blocks() {
            for &vertex in stencil.vertices.iter().flat_map(|lanes| &lanes[..stencil.cells]) {
                starts[vertex as usize + 1] += stencil.vertices.len();
            }
        }
        (0..count).for_each(|row| starts[row + 1] += starts[row]);
        let (mut entries, mut lengths) = (vec![(0u32, 0.0); starts[count]], vec![0; count]);
        for (stencil, block) in matrix.coarse_blocks() {
            for (vertices, values) in
                stencil.vertices.iter().zip(block.chunks(stencil.vertices.len()))
            {
                for lane in 0..stencil.cells {
                    let row = vertices[lane] as usize;
                    let (slots, length) = (&mut entries[starts[row]..], &mut lengths[row]);
                    for (columns, value) in stencil.vertices.iter().zip(values) {
                        let shifted = self.singular && std::ptr::eq(columns, vertices);
                        let value =
                            value[lane] + if shifted { SHIFT * stencil.mass[lane] } else { 0.0 };
                        let found =
                            slots[..*length].iter().position(|slot| slot.0 == columns[lane]);
                        let slot = found.unwrap_or(*length);
                        *length = (*length).max(slot + 1);
                        slots[slot] = (columns[lane], slots[slot].1 + value);
                    }
                }
            }
        }
        let size = lengths.iter().sum();
        let (mut columns, mut values) = (Vec::with_capacity(size), Vec::with_capacity(size));
        for row in 0..count {
            for &(column, value) in &entries[starts[row]..][..lengths[row]] {
                columns.push(self.rows[column as usize]);
                values.push(value);
            }
        }
        Rows { rows: self.rows.clone(), lengths, columns, values }
    }

    /// `add_rhs` adds this rank's part of the right-hand side. The answer has every local vertex.
    pub fn solve(&mut self, add_rhs: impl FnOnce(&mut [f64])) -> &[f64] {
        self.vector.fill(0.0);
        add_rhs(&mut self.vector);
        let _timer = time("coarse_solve");
        match self.method.as_mut().expect("updated before the first solve") {
            Method::Direct(direct) => direct.0.borrow_mut().solve(&self.rows, &mut self.vector),
            #[cfg(feature = "hypre")]
            Method::Multigrid(multigrid) => {
                let vertices = &self.skeleton.vertices;
                vertices.halo.sum(&mut self.vector, 1);
                let (owned, copies) = self.vector.split_at_mut(vertices.owned);
                multigrid.cycle(owned);
                copies.fill(0.0);
                vertices.halo.sum(&mut self.vector, 1);
            }
        }
        &self.vector
    }
}
