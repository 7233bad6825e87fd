//! Carries a solution to another mesh, degree or partition.

use super::discretization::{Discretization, State};
use super::face::weighted_transpose;
use super::reference::{Reference, stacked};
use crate::element::point::{centroid, minus, plus};
use crate::element::{Lagrange, Lanes, Operator, Point, Shape, vectorized};
use crate::linear::MOST_CELL_UNKNOWNS;
use crate::mesh::{Cell, Counts, Mesh, Parent, Proxy};
use crate::parallel::Slabs;
use faer::linalg::solvers::{Solve, SolveLstsq};
use faer::{Mat, concat};
use rustc_hash::FxHashMap;

/// A solution as one polynomial for each cell, a degree above u, stored by slab.
pub struct Potential {
    degree: usize,
    cells: u64,
    /// `[cell, node]`, at equally spaced nodes, with room for those of the widest shape.
    values: Vec<f64>,
    lambda: f64,
}

/// A state in the global order of cells.
#[derive(Clone)]
pub struct Saved {
    pub degree: usize,
    pub lambda: f64,
    /// This rank's slab of z, `[cell, unknown]`.
    pub slab: Vec<f64>,
}

impl Saved {
    /// The length of a row: that of the widest shape.
    pub fn width(counts: &Counts, degree: usize) -> usize {
        counts.widest(|shape| {
            shape.node_count(degree) + shape.face_count() * shape.face(0).shape.node_count(degree)
        })
    }
}

impl Potential {
    /// The quadratic interpolant of a function. Collective.
    pub fn of_function<const D: usize>(mesh: &Mesh<D>, function: impl Fn(Point<D>) -> f64) -> Self {
        Self::sampled(mesh, 2, |nodes, row| {
            row.iter_mut().zip(nodes).for_each(|(value, &x)| *value = function(x));
        })
    }

    /// Takes it from the `proxy` that it is on to the mesh of another discretisation. Collective.
    pub fn carried<const D: usize>(&self, proxy: &Proxy<D>, onto: &Discretization<D>) -> Self {
        let (all, basis) =
            (onto.mesh.comm.all_gather(&self.values), Lagrange::new(Shape::Triangle, self.degree));
        let mut id = 0;
        // One polynomial serves a whole cell, which would otherwise see the jump between two.
        let evaluate = |nodes: &[Point<D>], row: &mut [f64]| {
            id = proxy.find(centroid(nodes), id);
            let nodal = &all[id * basis.count()..][..basis.count()];
            for (value, &x) in row.iter_mut().zip(nodes) {
                basis.each(proxy.reference(id, x), |k, weight, _| *value += weight * nodal[k]);
            }
        };
        Self { lambda: self.lambda, ..Self::sampled(onto.mesh, onto.degree + 1, evaluate) }
    }

    /// `fill(nodes, values)` is called for each cell, with zeros. Collective.
    fn sampled<const D: usize>(
        mesh: &Mesh<D>,
        degree: usize,
        mut fill: impl FnMut(&[Point<D>], &mut [f64]),
    ) -> Self {
        let tables = mesh.per_shape(|shape| {
            Operator::new(
                Lagrange::new(shape, mesh.degree).values(&shape.nodes::<D>(degree)).as_ref(),
            )
        });
        let width = mesh.counts.widest(|shape| shape.node_count(degree));
        let (mut values, mut nodes) = (vec![0.0; width * mesh.cells.len()], Vec::new());
        for (index, (cell, row)) in mesh.cells.iter().zip(values.chunks_mut(width)).enumerate() {
            let (own, table) = (&mesh.points[mesh.span(index)], &tables[cell.shape]);
            let term = |x, &(k, weight): &(usize, f64)| plus(x, weight, minus(own[k], own[0]));
            nodes.clear();
            nodes.extend(
                (0..table.row_count()).map(|node| table.entries(node).iter().fold(own[0], term)),
            );
            fill(&nodes, row);
        }
        let (cells, values) = (mesh.counts.cells(), mesh.slabs().collect(&values, width));
        Self { degree, cells, values, lambda: 0.0 }
    }
}

impl<const D: usize> Discretization<'_, D> {
    /// Collective.
    pub fn save(&self, state: &State) -> Saved {
        let width = Saved::width(&self.mesh.counts, self.degree);
        let mut rows = vec![0.0; width * self.mesh.cells.len()];
        for batch in &self.batches {
            for (lane, cell) in batch.cells.clone().enumerate() {
                let z = &state.z[batch.unknowns.clone()];
                rows[cell * width..].iter_mut().zip(z).for_each(|(entry, z)| *entry = z[lane]);
            }
        }
        Saved {
            degree: self.degree,
            lambda: state.lambda,
            slab: self.mesh.slabs().collect(&rows, width),
        }
    }

    /// Collective.
    pub fn restore(&self, saved: &Saved) -> State {
        let width = Saved::width(&self.mesh.counts, self.degree);
        let (rows, mut state) = (self.mesh.slabs().deal(&saved.slab, width), self.zero());
        for batch in &self.batches {
            let cells = batch.lane_cells();
            for (k, z) in state.z[batch.unknowns.clone()].iter_mut().enumerate() {
                *z = Lanes::from_fn(|lane| rows[cells[lane] * width + k]);
            }
        }
        // The sides that are glued now may not have been then.
        self.average_traces(&mut state);
        State { lambda: saved.lambda, ..state }
    }

    /// Integrates q, which unlike u holds the curvature that a finer level needs. Collective.
    pub fn potential(&self, state: &State) -> Potential {
        let width = self.mesh.counts.widest(|shape| shape.node_count(self.degree + 1));
        let integrate = self.mesh.per_shape(|shape| integration(&self.references[shape]));
        let mut values = vec![0.0; width * self.mesh.cells.len()];
        vectorized!({
            for batch in &self.batches {
                for node in 0..integrate[batch.shape].row_count() {
                    let value = integrate[batch.shape].dot(node, &state.z[batch.unknowns.clone()]);
                    for (lane, cell) in batch.cells.clone().enumerate() {
                        values[cell * width + node] = value[lane];
                    }
                }
            }
        });
        let (cells, values) = (self.mesh.counts.cells(), self.mesh.slabs().collect(&values, width));
        Potential { degree: self.degree + 1, cells, values, lambda: state.lambda }
    }

    /// The state nearest to a potential on the mesh of this one's parents. Collective.
    pub fn inherit(&self, potential: &Potential, parent_of: &dyn Fn(&Cell) -> Parent<D>) -> State {
        let width = self.mesh.counts.widest(|shape| shape.node_count(potential.degree));
        let parents: Vec<Parent<D>> = self.mesh.cells.iter().map(parent_of).collect();
        let slabs =
            Slabs::new(self.mesh.comm, potential.cells, parents.iter().map(|parent| parent.id));
        let rows = slabs.deal(&potential.values, width);
        let (mut state, mut projections) = (self.zero(), FxHashMap::default());
        let mut own = Vec::new();
        for batch in &self.batches {
            let (reference, z) =
                (&self.references[batch.shape], &mut state.z[batch.unknowns.clone()]);
            for (lane, cell) in batch.lane_cells().into_iter().enumerate() {
                let bits = |point: Point<D>| point.map(f64::to_bits);
                let key = (batch.shape, bits(parents[cell].origin), parents[cell].axes.map(bits));
                let make = || projection(reference, potential.degree, &parents[cell]);
                let projection: &Mat<f64> = projections.entry(key).or_insert_with(make);
                own.clear();
                own.resize(z.len(), 0.0);
                vectorized!({
                    for (node, value) in
                        rows[cell * width..][..projection.ncols()].iter().enumerate()
                    {
                        for (sum, entry) in own.iter_mut().zip(projection.col_as_slice(node)) {
                            *sum = entry.mul_add(*value, *sum);
                        }
                    }
                });
                z.iter_mut().zip(&own).for_each(|(z, &value)| z[lane] = value);
            }
        }
        self.average_traces(&mut state);
        State { lambda: potential.lambda, ..state }
    }

    /// Makes the two copies of û on each face equal. Collective.
    fn average_traces(&self, state: &mut State) {
        let ones = [Lanes::splat(1.0); MOST_CELL_UNKNOWNS];
        let (mut trace, mut copies) = (vec![0.0; self.space.len()], vec![0.0; self.space.len()]);
        for (batch, stencil) in self.batches.iter().zip(&self.space.stencils) {
            let n = self.references[batch.shape].nodes.len();
            stencil.scatter_add(&state.z[batch.unknowns.clone()][n..], &mut trace);
            stencil.scatter_add(&ones, &mut copies);
        }
        self.space.sum_over_ranks(&mut trace);
        self.space.sum_over_ranks(&mut copies);
        trace.iter_mut().zip(copies).for_each(|(sum, copies)| *sum /= copies);
        for (batch, stencil) in self.batches.iter().zip(&self.space.stencils) {
            let n = self.references[batch.shape].nodes.len();
            stencil.gather(&trace, &mut state.z[batch.unknowns.clone()][n..]);
        }
    }
}

/// From z to the polynomial with u's mean whose gradient is nearest to q on the reference cell.
fn integration<const D: usize>(reference: &Reference<D>) -> Operator {
    let Reference { shape, degree, rule, derivative: [derivative, _], trace, lift, .. } = reference;
    let (n, m) = reference.sizes();
    let higher = Lagrange::new(*shape, degree + 1);
    let identity = Mat::<f64>::identity(n + m, n + m);
    let (u, u_hat) = identity.split_at_row(n);
    let (broken, jump) = (derivative.dense(n) * u, u_hat - trace[0].dense(n) * u);
    let gradient = |r: usize| {
        let normal = |k: usize| shape.normal::<D>(k / reference.block())[r];
        broken.subrows(r * n, n)
            + lift[0].dense(m) * Mat::from_fn(m, n + m, |k, j| normal(k) * jump[(k, j)])
    };
    let roots: Vec<f64> = rule.weights.iter().map(|weight| weight.sqrt()).collect();
    let weighted = |table: Mat<f64>| weighted_transpose(&table, &roots).transpose().to_owned();
    let (values, mean) =
        (reference.values(&rule.points), Mat::from_fn(1, roots.len(), |_, k| rule.weights[k]));
    let slopes = stacked(&higher.gradients(&rule.points).map(weighted));
    let fitted = concat![[slopes], [&mean * higher.values(&rule.points)]];
    let q = stacked(&Vec::from_iter((0..D).map(|r| weighted(&values * gradient(r)))));
    let wanted = concat![[q], [&mean * &values * u]];
    Operator::new(fitted.qr().solve_lstsq(wanted).as_ref())
}

/// From a parent's polynomial to z on one of its children.
fn projection<const D: usize>(
    reference: &Reference<D>,
    degree: usize,
    parent: &Parent<D>,
) -> Mat<f64> {
    let in_parent = |points: &[Point<D>]| {
        let points: Vec<Point<D>> = points.iter().map(|&point| parent.locate(point)).collect();
        Lagrange::new(reference.shape, degree).values(&points)
    };
    let values = reference.values(&reference.rule.points);
    let test = weighted_transpose(&values, &reference.rule.weights);
    let u = (&test * values).partial_piv_lu().solve(&test * in_parent(&reference.rule.points));
    concat![[u], [in_parent(&reference.face_points)]]
}
