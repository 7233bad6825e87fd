//! A mesh cut into batches of eight cells, and the trace unknowns that each touches.

use super::equation::Unknown;
use super::reference::Reference;
use super::stabilization::default_tau;
use crate::element::{LANES, Lagrange, Lanes, MOST_FACES, Operator, PerShape, Shape};
use crate::linear::{Space, Stencil};
use crate::mesh::{Mesh, Side, Skeleton};
use bytemuck::cast_slice;
use std::array::from_fn;
use std::ops::Range;
use std::rc::Rc;

#[derive(Clone, Copy)]
pub struct Setup {
    pub unknown: Unknown,
    /// Replaces the default τ.
    pub tau: Option<f64>,
}

pub struct Batch {
    pub shape: Shape,
    pub cells: Range<usize>,
    pub curved: bool,
    /// Batches of one pattern are translates of each other, and share their metrics.
    pub pattern: usize,
    /// Where z = (u, û) lies in a state.
    pub unknowns: Range<usize>,
    pub tau: [Lanes; MOST_FACES],
    pub volume: Lanes,
    pub largest_face: Lanes,
    /// (lane, face, side) of each boundary face.
    pub boundary: Vec<(usize, usize, Side)>,
}

impl Batch {
    /// Of a domain whose width is `size`.
    pub fn all<const D: usize>(
        mesh: &Mesh<D>,
        references: &PerShape<Reference<D>>,
        size: f64,
        setup: Setup,
    ) -> Vec<Self> {
        let (curved, mut end) = (mesh.curved_cells(), 0);
        let batch = |(shape, cells): (Shape, Range<usize>)| {
            let (n, m) = references[shape].sizes();
            end += n + m;
            let mut batch = Batch {
                shape,
                curved: curved[cells.clone()].contains(&true),
                pattern: cells.start,
                cells,
                unknowns: end - n - m..end,
                tau: [Lanes::ZERO; _],
                volume: Lanes::ZERO,
                largest_face: Lanes::ZERO,
                boundary: Vec::new(),
            };
            for (lane, cell) in batch.lane_cells().into_iter().enumerate() {
                let volume = mesh.rough_volume(cell);
                batch.volume[lane] = volume;
                for (face, area) in mesh.face_areas(cell).enumerate() {
                    batch.largest_face[lane] = area.max(batch.largest_face[lane]);
                    let default = || default_tau(shape, area / volume, size, setup.unknown);
                    batch.tau[face][lane] = setup.tau.unwrap_or_else(default);
                    let side = mesh.cells[cell].sides[face];
                    batch.boundary.extend(side.map(|side| (lane, face, side)));
                }
            }
            batch
        };
        let mut batches: Vec<Batch> = mesh.batches(LANES).map(batch).collect();
        find_patterns(mesh, &mut batches, size);
        batches
    }

    /// Spare lanes repeat the last cell.
    pub fn lane_cells(&self) -> [usize; LANES] {
        from_fn(|lane| (self.cells.start + lane).min(self.cells.end - 1))
    }
}

/// Gives a straight batch the pattern of the one before if they differ only by round-off.
fn find_patterns<const D: usize>(mesh: &Mesh<D>, batches: &mut [Batch], size: f64) {
    let mut model: Option<(&Batch, [[Lanes; D]; 8])> = None;
    for batch in batches.iter_mut().filter(|batch| !batch.curved) {
        let (mut corners, count) = ([[Lanes::ZERO; D]; 8], batch.shape.corner_count());
        let origin = mesh.gather_nodes(&mesh.points, &batch.cells, &mut corners[..count]);
        let round_off = 1e-15 * (origin.iter().map(|x| x[0].abs()).sum::<f64>() + size);
        let matches = |(other, theirs): &&(&Batch, [[Lanes; D]; 8])| {
            let mut pairs =
                cast_slice::<_, f64>(&corners[..count]).iter().zip(cast_slice::<_, f64>(theirs));
            other.shape == batch.shape && pairs.all(|(a, b)| (a - b).abs() <= round_off)
        };
        match model.as_ref().filter(matches) {
            Some((other, _)) => batch.pattern = other.pattern,
            None => model = Some((batch, corners)),
        }
    }
}

pub fn trace_space<const D: usize>(
    mesh: &Mesh<D>,
    skeleton: Rc<Skeleton>,
    references: &PerShape<Reference<D>>,
    batches: &[Batch],
    size: f64,
) -> Space {
    let basis = &references.values().next().expect("the mesh has cells").face;
    let (block, corners) = (basis.points.len(), basis.shape.corner_count());
    let orders: Vec<_> = (0..basis.shape.symmetries()).map(|turn| basis.order(turn)).collect();
    let stencil = |batch: &Batch| {
        let cells = batch.lane_cells();
        let mut unknowns = vec![[0; LANES]; batch.shape.face_count() * block];
        for (face, unknowns) in unknowns.chunks_mut(block).enumerate() {
            for (lane, cell) in cells.into_iter().enumerate() {
                let order = &orders[usize::from(mesh.cells[cell].glued().face_orientation(face))];
                let first = skeleton.cell_faces[cell][face] * block as u32;
                unknowns.iter_mut().zip(order).for_each(|(it, &k)| it[lane] = first + k as u32);
            }
        }
        let thin = |(lane, cell)| Some((lane, mesh.long_faces(cell)?));
        let vertex = |k: usize| cells.map(|cell| skeleton.cell_vertices[cell][k]);
        Stencil {
            shape: batch.shape,
            cells: batch.cells.len(),
            mass: batch.volume / (size * size),
            thin: batch.cells.clone().enumerate().filter_map(thin).collect(),
            unknowns,
            vertices: (0..batch.shape.corner_count()).map(vertex).collect(),
        }
    };
    let hats = Lagrange::new(basis.shape, 1).values(&basis.points);
    let cell_hats = mesh.per_shape(|shape| {
        Operator::new(Lagrange::new(shape, 1).values(&references[shape].face_points).transpose())
    });
    let mut face_vertices = vec![0; skeleton.faces.ids.len() * corners];
    for (index, cell) in mesh.cells.iter().enumerate() {
        for (face, part) in cell.shape.parts(D - 1).enumerate() {
            let agreed = cell.shape.part_nodes(1, &part, cell.glued().face_orientation(face));
            let own = &mut face_vertices[skeleton.cell_faces[index][face] as usize * corners..];
            own.iter_mut().zip(agreed).for_each(|(it, &k)| *it = skeleton.cell_vertices[index][k]);
        }
    }
    Space {
        face_vertices,
        stencils: batches.iter().map(stencil).collect(),
        skeleton,
        hats,
        cell_hats,
    }
}
