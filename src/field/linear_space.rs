//! Linear finite elements on a rank's share of the blocks: gradient recovery and smoothing.
//!
//! Both work on the simplex that each corner of a cell forms with its neighbours. On a
//! quadrilateral that uses both diagonals alike, so the numbering of the nodes leaves no trace.

use super::locator::CellLocator;
use super::reference::{MOST_CORNERS, cells_per_cube, corner_simplices};
use super::vectors::{combine, determinant, dual_basis};
use crate::element::point::{dot, length, minus, side_of};
use crate::element::{PerShape, Point, Shape};
use crate::error::{Result, number, refuse};
use crate::linear::{self, Limits, System};
use crate::parallel::{Comm, Halo};
use rustc_hash::FxHashMap;
use std::array::from_fn;

const LIMITS: Limits = Limits { tolerance: 1e-7, iterations: 20_000 };

/// Links are joined among about this many, whose table stays in the cache.
const RECENT_LINKS: usize = 4096;

/// A *point* belongs to one block. A *node* joins the points that are one place, periodic partners
/// included. Callers only see arrays by point.
pub struct LinearSpace<const D: usize> {
    halo: Halo,
    points: Vec<Point<D>>,
    /// The shape of each cell, and the points at its corners.
    cells: Vec<(Shape, [u32; MOST_CORNERS])>,
    simplices: PerShape<Vec<(usize, [usize; D])>>,
    /// The node of each point. This rank's own nodes come first.
    nodes: Vec<u32>,
    node_count: usize,
    owned: usize,
}

/// A corner and its neighbours, as positions in the cell or as points.
pub struct Corner<const D: usize> {
    pub here: usize,
    pub ends: [usize; D],
    /// The gradients of the ends' hat functions.
    hats: [Point<D>; D],
    /// The part of the cell's volume that falls to this corner.
    mass: f64,
}

impl<const D: usize> Corner<D> {
    fn own_hat(&self) -> Point<D> {
        combine(&self.hats, [-1.0; D])
    }
}

impl<const D: usize> LinearSpace<D> {
    /// The field must have linear cells. Collective.
    pub fn new(locator: &CellLocator<D>) -> Self {
        let (mut points, mut cells, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
        let mut node_of = FxHashMap::default();
        for mesh in locator.local().meshes() {
            for cell in &mesh.cells {
                let (corners, first) = (mesh.nodes_of(cell), points.len() as u32);
                cells.push((cell.shape, from_fn(|k| first + corners[k.min(corners.len() - 1)])));
            }
            points.extend_from_slice(mesh.points());
            for &id in &mesh.ids {
                let next = node_of.len() as u32;
                nodes.push(*node_of.entry(id).or_insert(next));
            }
        }
        let node_count = node_of.len();
        let mut halo =
            Halo::new(locator.comm, node_of.iter().map(|(&id, &node)| (node, id.into())));
        let is_owned = halo.owned(node_count);
        let owned = is_owned.iter().filter(|&&owned| owned).count();
        let (mut own, mut other) = (0.., owned as u32..);
        let next = |&owned: &bool| if owned { own.next() } else { other.next() };
        let renumbered: Vec<u32> = is_owned.iter().filter_map(next).collect();
        halo.renumber(&renumbered);
        nodes.iter_mut().for_each(|node| *node = renumbered[*node as usize]);
        let simplices = PerShape::of_dimension(D, corner_simplices);
        Self { halo, points, cells, simplices, nodes, node_count, owned }
    }

    pub fn points(&self) -> &[Point<D>] {
        &self.points
    }

    /// The volume that each point stands for.
    pub fn volumes(&self) -> Vec<f64> {
        let mut volumes = vec![0.0; self.points.len()];
        for cell in &self.cells {
            self.corners(cell)
                .for_each(|corner| volumes[cell.1[corner.here] as usize] += corner.mass);
        }
        volumes
    }

    /// Those that are not flat, by their positions in the cell.
    #[inline]
    fn corners(
        &self,
        &(shape, cell): &(Shape, [u32; MOST_CORNERS]),
    ) -> impl Iterator<Item = Corner<D>> {
        let simplices = &self.simplices[shape];
        let share = 1.0 / (cells_per_cube(shape) * simplices.len() as f64);
        simplices.iter().filter_map(move |&(here, ends)| {
            let point = |position: usize| self.points[cell[position] as usize];
            let edges = from_fn(|k| minus(point(ends[k]), point(here)));
            let (volume, squares) =
                (determinant(&edges), edges.iter().map(|&edge| dot(edge, edge)));
            let corner =
                Corner { here, ends, hats: dual_basis(&edges), mass: share * volume.abs() };
            (volume * volume > 1e-20 * squares.product::<f64>()).then_some(corner)
        })
    }

    /// `[point, column]`: the mean by volume, over the corners at each point, of the row that
    /// `sample` makes from a corner's points. Collective.
    pub fn average(&self, columns: usize, sample: impl Fn(&Corner<D>, &mut [f64])) -> Vec<f64> {
        let stride = columns + 1;
        let (mut sums, mut row) = (vec![0.0; self.node_count * stride], vec![1.0; stride]);
        for cell in &self.cells {
            let point = |position: usize| cell.1[position] as usize;
            for corner in self.corners(cell) {
                let corner =
                    Corner { here: point(corner.here), ends: corner.ends.map(point), ..corner };
                sample(&corner, &mut row[..columns]);
                let sums = &mut sums[self.nodes[corner.here] as usize * stride..];
                sums.iter_mut().zip(&row).for_each(|(sum, value)| *sum += corner.mass * value);
            }
        }
        self.halo.sum(&mut sums, stride);
        let rows = self.nodes.iter().map(|&node| &sums[node as usize * stride..][..stride]);
        rows.flat_map(|row| {
            row[..columns].iter().map(|sum| sum / row[columns].max(f64::MIN_POSITIVE))
        })
        .collect()
    }

    /// The gradients `[point, component, direction]` of `values` `[point, component]`. Collective.
    pub fn gradients(&self, values: &[f64], components: usize) -> Vec<f64> {
        self.average(D * components, |corner, row| {
            for (component, gradient) in row.as_chunks_mut().0.iter_mut().enumerate() {
                let value = |point: usize| values[point * components + component];
                *gradient =
                    combine(&corner.hats, corner.ends.map(|end| value(end) - value(corner.here)));
            }
        })
    }

    /// How much [`Self::gradients`] can magnify an error in the values, by point. Collective.
    pub fn magnification(&self) -> Vec<f64> {
        self.average(1, |corner, row| {
            row[0] = corner.hats.into_iter().chain([corner.own_hat()]).map(length).sum()
        })
    }

    /// Solves u - l² Δu = `values`, with l = `smoothing` × `widths`, by point. Collective.
    ///
    /// Dividing by l² makes the matrix symmetric, and gives the small cells of a graded mesh more
    /// say in the residual.
    pub fn smooth(&self, values: &mut [f64], widths: &[f64], smoothing: f64) -> Result<()> {
        let (mut masses, mut rhs) = (vec![0.0; self.node_count], vec![0.0; self.node_count]);
        let (mut links, mut recent) = (Vec::<Link>::new(), FxHashMap::default());
        for cell in &self.cells {
            let nodes = cell.1.map(|point| self.nodes[point as usize]);
            let (mut stiffness, mut volume) = ([[0.0; MOST_CORNERS]; MOST_CORNERS], 0.0);
            for corner @ Corner { here, ends, hats, mass } in self.corners(cell) {
                let (point, node) = (cell.1[here] as usize, nodes[here] as usize);
                masses[node] += mass / widths[point].powi(2);
                rhs[node] += mass / widths[point].powi(2) * values[point];
                volume += mass;
                for k in 0..D {
                    for (other, hat) in
                        (0..k).map(|j| (ends[j], hats[j])).chain([(here, corner.own_hat())])
                    {
                        stiffness[other.max(ends[k])][other.min(ends[k])] -=
                            mass * dot(hat, hats[k]);
                    }
                }
            }
            let round_off = 1e-10 * side_of(volume, D).powi(D as i32 - 2);
            for (a, b) in (1..cell.0.corner_count()).flat_map(|a| (0..a).map(move |b| (a, b))) {
                // Without the negative links of obtuse cells, the solution stays within the data.
                if stiffness[a][b] > round_off && nodes[a] != nodes[b] {
                    let ends = [nodes[a].min(nodes[b]), nodes[a].max(nodes[b])];
                    let index = *recent.entry(ends).or_insert_with(|| {
                        links.push(Link { ends, weight: 0.0 });
                        links.len() - 1
                    });
                    links[index].weight += smoothing * smoothing * stiffness[a][b];
                }
            }
            if recent.len() > RECENT_LINKS {
                recent.clear();
            }
        }
        let mut diagonal = masses.clone();
        for link in &links {
            link.ends.iter().for_each(|&end| diagonal[end as usize] += link.weight);
        }
        self.halo.sum(&mut diagonal, 1);
        self.halo.sum(&mut rhs, 1);
        let jacobi = diagonal.iter().map(|&d| if d > 0.0 { 1.0 / d } else { 0.0 }).collect();
        let mut solution = vec![0.0; self.node_count];
        let mut system = Helmholtz { halo: &self.halo, owned: self.owned, masses, links, jacobi };
        let outcome = linear::cg(&mut system, &rhs, &mut solution, LIMITS);
        if !outcome.converged {
            refuse!(
                "smoothing over {} cell widths did not converge in {} iterations; lower \
                 `smoothing`, or write the field on a coarser mesh",
                number(smoothing),
                outcome.iterations
            );
        }
        values.iter_mut().zip(&self.nodes).for_each(|(u, &node)| *u = solution[node as usize]);
        Ok(())
    }
}

struct Link {
    ends: [u32; 2],
    weight: f64,
}

/// The part of the matrix that comes from this rank's cells.
struct Helmholtz<'a> {
    halo: &'a Halo,
    owned: usize,
    masses: Vec<f64>,
    links: Vec<Link>,
    /// The inverse of the whole matrix's diagonal.
    jacobi: Vec<f64>,
}

impl System for Helmholtz<'_> {
    fn comm(&self) -> Comm {
        self.halo.comm()
    }

    fn owned(&self) -> usize {
        self.owned
    }

    fn multiply(&mut self, x: &[f64], y: &mut [f64]) {
        y.iter_mut().zip(x).zip(&self.masses).for_each(|((y, x), mass)| *y = mass * x);
        for link in &self.links {
            let [a, b] = link.ends.map(|end| end as usize);
            let flux = link.weight * (x[a] - x[b]);
            y[a] += flux;
            y[b] -= flux;
        }
        self.halo.sum(y, 1);
    }

    fn precondition(&mut self, r: &[f64], z: &mut [f64]) {
        z.iter_mut().zip(r).zip(&self.jacobi).for_each(|((z, r), inverse)| *z = inverse * r);
    }
}
