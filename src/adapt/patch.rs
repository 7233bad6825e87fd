//! Optimises the nodes of a patch of cells, held whole by one rank, by Newton's method.

use super::conform::centre_quad;
use super::energy::{CellEnergy, Tables, positive};
use super::transport::Weakened;
use crate::element::plane::{minus, plus};
use crate::element::{PerShape, Point};

use crate::mesh::{Cell, Rule, Side};
use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::{Llt, SymbolicLlt};
use faer::sparse::{Argsort, Pair, SparseColMat, SymbolicSparseColMat};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::ops::Range;

const MOST_UNTANGLING_STEPS: usize = 60;
const MOST_POLISHING_STEPS: usize = 25;
/// Polishing ends when a step removes less than this fraction of the energy.
const LEAST_GAIN: f64 = 3e-3;
/// With this little smoothing, the energy is a barrier.
const BARRIER: f64 = 1e-9;

#[derive(Serialize, Deserialize)]
pub struct PatchCell {
    pub cell: Cell,
    pub background: Vec<Point>,
    pub moved: Vec<Point>,
    /// The corners that must stay, for a wall or for a cell outside the patch.
    pub held: [bool; 4],
}

#[derive(Clone, Copy)]
enum Freedom {
    Held,
    /// Along the wall of `Side`, on which the background's node is at `Point`.
    Slides(Side, Point),
    Free,
}

struct Node {
    freedom: Freedom,
    unknowns: Range<usize>,
}

struct Patch<'a> {
    cells: &'a [PatchCell],
    density: &'a Weakened<'a>,
    energies: Vec<CellEnergy<'a>>,
    /// `[cell][node]`. Periodic partners are one node, with one displacement.
    connectivity: Vec<Vec<usize>>,
    nodes: Vec<Node>,
}

/// The new nodes of each cell, unless the patch could not be untangled.
pub fn optimize(
    cells: &[PatchCell],
    density: &Weakened,
    setbacks: usize,
    interrupted: &dyn Fn() -> bool,
) -> Option<Vec<Vec<Point>>> {
    let mesh = density.of.mesh;
    let tables = PerShape::new(|shape| Tables::new(shape, mesh.degree, mesh.serendipity, setbacks));
    let (patch, mut displacement) = Patch::new(cells, &tables, density);
    let mut newton = Newton::new(&patch)?;

    let mut least = patch.energy(&displacement, 1.0).1;
    let (mut smoothing, mut valid_steps) = (0.2 + 0.5 * (-least).max(0.0), 0);

    for _ in 0..MOST_UNTANGLING_STEPS {
        valid_steps = if least > 0.0 { valid_steps + 1 } else { 0 };
        if least > 0.01 || valid_steps > 3 || interrupted() {
            break;
        }

        let gain = newton.step(&patch, &mut displacement, smoothing)?;
        least = patch.energy(&displacement, smoothing).1;
        // Tighten so that the worst sample's stand-in falls by as much as the energy just did.
        let wanted = (1.0 - gain.clamp(0.3, 0.9)) * positive(least, smoothing).0;
        smoothing = (2.0 * (wanted * (wanted - least)).max(0.0).sqrt()).max(BARRIER);
    }
    if least <= 0.0 {
        return None;
    }
    for _ in 0..MOST_POLISHING_STEPS {
        let Some(gain) = newton.step(&patch, &mut displacement, BARRIER) else { break };
        let before = std::mem::replace(&mut least, patch.energy(&displacement, BARRIER).1);
        // The worst sample is too small a part of the energy to show in the gain.
        let recovering = least < 0.2 && least > 1.1 * before;
        if interrupted() || (gain < LEAST_GAIN && !recovering) {
            break;
        }
    }
    Some((0..cells.len()).map(|cell| patch.positions(cell, &displacement)).collect())
}

impl<'a> Patch<'a> {
    fn new(
        cells: &'a [PatchCell],
        tables: &'a PerShape<Tables>,
        density: &'a Weakened,
    ) -> (Self, Vec<Point>) {
        let (mesh, boundary) = (density.of.mesh, density.of.boundary);
        let (mut index, mut displacement, mut connectivity) =
            (FxHashMap::default(), Vec::new(), Vec::new());
        let mut face_uses = FxHashMap::<u64, usize>::default();
        for PatchCell { cell, background, moved, .. } in cells {
            let ids = mesh.node_ids(cell, &cell.glued).take(tables[cell.shape].node_count());
            let number = |(node, id): (usize, u64)| {
                *index.entry(id).or_insert_with(|| {
                    displacement.push(minus(moved[node], background[node]));
                    displacement.len() - 1
                })
            };
            connectivity.push(ids.enumerate().map(number).collect::<Vec<_>>());
            cell.glued.faces[..cell.shape.faces()]
                .iter()
                .for_each(|&id| *face_uses.entry(id).or_default() += 1);
        }

        let mut freedoms = vec![Freedom::Free; displacement.len()];
        for (PatchCell { cell, background, held, .. }, nodes) in cells.iter().zip(&connectivity) {
            for face in 0..cell.shape.faces() {
                let slides =
                    cell.sides[face].filter(|&side| boundary.wall(side).rule == Rule::Slide);
                for node in cell.shape.face_nodes(mesh.degree, face) {
                    let freedom = &mut freedoms[nodes[node]];
                    *freedom = match (*freedom, slides) {
                        _ if node < cell.shape.faces() && held[node] => Freedom::Held,
                        (Freedom::Free, Some(side)) => Freedom::Slides(side, background[node]),
                        (_, None) if face_uses[&cell.glued.faces[face]] == 1 => Freedom::Held,
                        (unchanged, _) => unchanged,
                    };
                }
            }
        }
        let mut end = 0;
        let node = |freedom| {
            let start = end;
            end += match freedom {
                Freedom::Held => 0,
                Freedom::Slides(..) => 1,
                Freedom::Free => 2,
            };
            Node { freedom, unknowns: start..end }
        };
        let energy = |of: &PatchCell| CellEnergy::new(&tables[of.cell.shape], of, density);
        let (energies, nodes) =
            (cells.iter().map(energy).collect(), freedoms.into_iter().map(node).collect());
        (Self { cells, density, energies, connectivity, nodes }, displacement)
    }

    fn positions(&self, cell: usize, displacement: &[Point]) -> Vec<Point> {
        let mut points = self.cells[cell].background.clone();
        points
            .iter_mut()
            .zip(&self.connectivity[cell])
            .for_each(|(x, &node)| *x = plus(*x, 1.0, displacement[node]));
        if points.len() > self.connectivity[cell].len() {
            centre_quad(&mut points);
        }
        points
    }

    /// The energy, and the least sampled det J over the wanted one.
    fn energy(&self, displacement: &[Point], smoothing: f64) -> (f64, f64) {
        let of_cell = |cell: usize| {
            self.energies[cell].value(&self.positions(cell, displacement), self.density, smoothing)
        };
        (0..self.cells.len())
            .map(of_cell)
            .fold((0.0, f64::INFINITY), |a, b| (a.0 + b.0, a.1.min(b.1)))
    }

    /// The direction in which each unknown moves its node.
    fn directions(&self, displacement: &[Point]) -> Vec<Point> {
        let of_node = |(node, &d): (&Node, &Point)| {
            let directions = match node.freedom {
                Freedom::Slides(side, x) => {
                    [self.density.of.boundary.foot(side, plus(x, 1.0, d)).tangent; 2]
                }
                _ => [[1.0, 0.0], [0.0, 1.0]],
            };
            directions.into_iter().take(node.unknowns.len())
        };
        self.nodes.iter().zip(displacement).flat_map(of_node).collect()
    }

    /// A cell's unknowns, each with its node in the cell.
    fn unknowns(&self, cell: usize) -> Vec<(usize, usize)> {
        let of_node = |(a, &node): (usize, &usize)| {
            self.nodes[node].unknowns.clone().map(move |unknown| (unknown, a))
        };
        self.connectivity[cell].iter().enumerate().flat_map(of_node).collect()
    }

    fn moved(
        &self,
        displacement: &[Point],
        directions: &[Point],
        step: &[f64],
        length: f64,
    ) -> Vec<Point> {
        let of_node = |(node, &d): (&Node, &Point)| {
            let d = node.unknowns.clone().fold(d, |d, k| plus(d, length * step[k], directions[k]));
            match node.freedom {
                Freedom::Slides(side, x) => {
                    minus(self.density.of.boundary.foot(side, plus(x, 1.0, d)).on_wall(), x)
                }
                _ => d,
            }
        };
        self.nodes.iter().zip(displacement).map(of_node).collect()
    }
}

/// The lower triangle's pattern, which all steps share.
struct Newton {
    pattern: SymbolicSparseColMat<usize>,
    order: Argsort<usize>,
    symbolic: SymbolicLlt<usize>,
}

fn lower_pairs(unknowns: &[(usize, usize)]) -> impl Iterator<Item = [(usize, usize); 2]> {
    unknowns.iter().flat_map(|&row| {
        unknowns.iter().filter(move |column| column.0 <= row.0).map(move |&column| [row, column])
    })
}

impl Newton {
    fn new(patch: &Patch) -> Option<Self> {
        let size = patch.nodes.last().map(|node| node.unknowns.end).filter(|&size| size > 0)?;
        let mut places = Vec::new();
        for cell in 0..patch.cells.len() {
            places.extend(
                lower_pairs(&patch.unknowns(cell)).map(|[row, column]| Pair::new(row.0, column.0)),
            );
        }
        let (pattern, order) =
            SymbolicSparseColMat::try_new_from_indices(size, size, &places).ok()?;
        let symbolic = SymbolicLlt::try_new(pattern.as_ref(), faer::Side::Lower).ok()?;
        Some(Self { pattern, order, symbolic })
    }

    /// Returns the fraction of the energy that went.
    fn step(
        &mut self,
        patch: &Patch,
        displacement: &mut Vec<Point>,
        smoothing: f64,
    ) -> Option<f64> {
        let directions = patch.directions(displacement);
        let (mut downhill, mut values) = (vec![0.0; directions.len()], Vec::new());
        for (cell, energy) in patch.energies.iter().enumerate() {
            let derivatives =
                energy.derivatives(&patch.positions(cell, displacement), patch.density, smoothing);
            let (unknowns, n) = (patch.unknowns(cell), patch.connectivity[cell].len());
            let along = |(unknown, a): (usize, usize), entry: &dyn Fn(usize) -> f64| {
                directions[unknown][0] * entry(a) + directions[unknown][1] * entry(n + a)
            };
            unknowns
                .iter()
                .for_each(|&row| downhill[row.0] -= along(row, &|i| derivatives.gradient[i]));
            values.extend(lower_pairs(&unknowns).map(|[row, column]| {
                // A little extra on the diagonal keeps a free translation from being singular.
                let lift = if row.0 == column.0 { 1.0 + 1e-9 } else { 1.0 };
                lift * along(row, &|i| along(column, &|j| derivatives.hessian[(i, j)]))
            }));
        }
        let hessian =
            SparseColMat::new_from_argsort(self.pattern.clone(), &self.order, &values).ok()?;
        let factors =
            Llt::try_new_with_symbolic(self.symbolic.clone(), hessian.as_ref(), faer::Side::Lower)
                .ok()?;
        let mut step = downhill.clone();
        factors.solve_in_place(faer::ColMut::from_slice_mut(&mut step).as_mat_mut());

        let (before, slope) =
            (patch.energy(displacement, smoothing).0, crate::linear::vector::dot(&downhill, &step));
        for fraction in (0..20).map(|halvings| 0.5f64.powi(halvings)) {
            let trial = patch.moved(displacement, &directions, &step, fraction);
            let after = patch.energy(&trial, smoothing).0;
            if after <= before - 0.1 * fraction * slope {
                *displacement = trial;
                return Some(1.0 - after / before);
            }
        }
        Some(0.0)
    }
}
