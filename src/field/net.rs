//! Linear finite elements on a rank's share of the tiles: gradient recovery and smoothing.
//!
//! Both work on the triangle that each corner of a cell forms with its two neighbours. On a
//! quadrilateral that uses both diagonals alike, so the numbering of the nodes leaves no trace.

use super::atlas::Atlas;
use super::{cross, dot, length, minus};
use crate::element::Point;
use crate::error::{Result, number, refuse};
use crate::linear::{self, Limits, System};
use crate::parallel::{Comm, Halo};
use rustc_hash::FxHashMap;

const LIMITS: Limits = Limits { tolerance: 1e-7, iterations: 20_000 };

/// A *point* belongs to one tile. A *node* joins the points that are one place, periodic partners
/// included. Callers only see arrays by point.
pub struct Net {
    halo: Halo,
    points: Vec<Point>,
    /// The corners of each cell, and how many there are.
    cells: Vec<([u32; 4], u8)>,
    /// The node of each point. This rank's own nodes come first.
    nodes: Vec<u32>,
    node_count: usize,
    owned: usize,
}

struct Corner {
    /// The corner, the next one and the one before, as positions in the cell.
    positions: [usize; 3],
    /// The gradients of the triangle's three hat functions.
    hats: [Point; 3],
    /// The part of the cell's area that falls to this corner.
    mass: f64,
}

impl Net {
    /// The atlas must have linear cells. Collective.
    pub fn new(atlas: &Atlas) -> Self {
        let (mut points, mut cells, mut nodes) = (Vec::new(), Vec::new(), Vec::new());
        let mut node_of = FxHashMap::default();
        for patch in atlas.reader().patches() {
            for cell in &patch.cells {
                let (corners, count) = (patch.nodes_of(cell), cell.shape.face_count());
                let corners = [0, 1, 2, count - 1].map(|k| points.len() as u32 + corners[k]);
                cells.push((corners, count as u8));
            }
            points.extend_from_slice(&patch.points);
            for &id in &patch.ids {
                let next = node_of.len() as u32;
                nodes.push(*node_of.entry(id).or_insert(next));
            }
        }
        let node_count = node_of.len();
        let mut halo = Halo::new(atlas.comm, node_of.iter().map(|(&id, &node)| (node, id.into())));
        let is_owned = halo.owned(node_count);
        let owned = is_owned.iter().filter(|&&owned| owned).count();
        let (mut own, mut other) = (0.., owned as u32..);
        let next = |&owned: &bool| if owned { own.next() } else { other.next() };
        let renumbered: Vec<u32> = is_owned.iter().filter_map(next).collect();
        halo.renumber(&renumbered);
        nodes.iter_mut().for_each(|node| *node = renumbered[*node as usize]);
        Self { halo, points, cells, nodes, node_count, owned }
    }

    pub fn points(&self) -> &[Point] {
        &self.points
    }

    /// The area that each point stands for.
    pub fn areas(&self) -> Vec<f64> {
        let mut areas = vec![0.0; self.points.len()];
        for cell in &self.cells {
            self.corners(cell).for_each(|own| areas[cell.0[own.positions[0]] as usize] += own.mass);
        }
        areas
    }

    fn corners(&self, &(cell, count): &([u32; 4], u8)) -> impl Iterator<Item = Corner> {
        let (count, share) = (usize::from(count), if count == 3 { 1.0 / 3.0 } else { 0.5 });
        (0..count).filter_map(move |k| {
            let positions = [k, (k + 1) % count, (k + count - 1) % count];
            let [here, next, before] = positions.map(|k| self.points[cell[k] as usize]);
            let (a, b) = (minus(next, here), minus(before, here));
            let turn = cross(a, b);
            let hats = [[a[1] - b[1], b[0] - a[0]], [b[1], -b[0]], [-a[1], a[0]]];
            let (hats, mass) = (hats.map(|hat| hat.map(|x| x / turn)), share * turn.abs() / 2.0);
            (turn * turn > 1e-20 * dot(a, a) * dot(b, b)).then_some(Corner {
                positions,
                hats,
                mass,
            })
        })
    }

    /// `[point, column]`: the mean by area, over the corners at each point, of the row that
    /// `sample` makes from a corner's three points and hats. Collective.
    pub fn average(
        &self,
        columns: usize,
        sample: impl Fn([usize; 3], [Point; 3], &mut [f64]),
    ) -> Vec<f64> {
        let stride = columns + 1;
        let (mut sums, mut row) = (vec![0.0; self.node_count * stride], vec![1.0; stride]);
        for cell in &self.cells {
            for Corner { positions, hats, mass } in self.corners(cell) {
                let points = positions.map(|k| cell.0[k] as usize);
                sample(points, hats, &mut row[..columns]);
                let sums = &mut sums[self.nodes[points[0]] as usize * stride..];
                sums.iter_mut().zip(&row).for_each(|(sum, value)| *sum += mass * value);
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
        self.average(2 * components, |points, [_, next, before], row| {
            for component in 0..components {
                let [here, a, b] = points.map(|point| values[point * components + component]);
                for i in 0..2 {
                    row[2 * component + i] = (a - here) * next[i] + (b - here) * before[i];
                }
            }
        })
    }

    /// How much [`Net::gradients`] can magnify an error in the values, by point. Collective.
    pub fn magnification(&self) -> Vec<f64> {
        self.average(1, |_, hats, row| row[0] = hats.into_iter().map(length).sum())
    }

    /// Solves u - l² Δu = `values`, with l = `smoothing` × `widths`, by point. Collective.
    ///
    /// Dividing by l² makes the matrix symmetric, and gives the small cells of a graded mesh the
    /// same say in the residual as the large ones.
    pub fn smooth(&self, values: &mut [f64], widths: &[f64], smoothing: f64) -> Result<()> {
        let (mut masses, mut rhs) = (vec![0.0; self.node_count], vec![0.0; self.node_count]);
        let (mut links, mut open) = (Vec::<Link>::new(), FxHashMap::default());
        for cell in &self.cells {
            let nodes = cell.0.map(|point| self.nodes[point as usize]);
            let mut stiffness = [[0.0; 4]; 4];
            for Corner { positions, hats, mass } in self.corners(cell) {
                let (point, node) = (cell.0[positions[0]] as usize, nodes[positions[0]] as usize);
                masses[node] += mass / widths[point].powi(2);
                rhs[node] += mass / widths[point].powi(2) * values[point];
                for (i, j) in [(0, 1), (0, 2), (1, 2)] {
                    let (a, b) = (positions[i], positions[j]);
                    stiffness[a.min(b)][a.max(b)] -= mass * dot(hats[i], hats[j]);
                }
            }
            for (a, b) in [(0, 1), (0, 2), (0, 3), (1, 2), (1, 3), (2, 3)] {
                // Without the negative links of obtuse cells, the solution stays within the data.
                if stiffness[a][b] > 1e-10 && nodes[a] != nodes[b] {
                    let ends = [nodes[a].min(nodes[b]), nodes[a].max(nodes[b])];
                    let index = open.remove(&ends).unwrap_or_else(|| {
                        open.insert(ends, links.len());
                        links.push(Link { ends, weight: 0.0 });
                        links.len() - 1
                    });
                    links[index].weight += smoothing * smoothing * stiffness[a][b];
                }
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
        let mut system = Helmholtz { net: self, masses, links, jacobi };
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
    net: &'a Net,
    masses: Vec<f64>,
    links: Vec<Link>,
    /// The inverse of the whole matrix's diagonal.
    jacobi: Vec<f64>,
}

impl System for Helmholtz<'_> {
    fn comm(&self) -> Comm {
        self.net.halo.comm()
    }

    fn owned(&self) -> usize {
        self.net.owned
    }

    fn multiply(&mut self, x: &[f64], y: &mut [f64]) {
        y.iter_mut().zip(x).zip(&self.masses).for_each(|((y, x), mass)| *y = mass * x);
        for link in &self.links {
            let [a, b] = link.ends.map(|end| end as usize);
            let flux = link.weight * (x[a] - x[b]);
            y[a] += flux;
            y[b] -= flux;
        }
        self.net.halo.sum(y, 1);
    }

    fn precondition(&mut self, r: &[f64], z: &mut [f64]) {
        z.iter_mut().zip(r).zip(&self.jacobi).for_each(|((z, r), inverse)| *z = inverse * r);
    }
}
