//! Finds the points of a field's mesh that lie in one place, or a period apart.

use super::field_mesh::FieldMesh;
use super::reference::edge_lengths;
use crate::element::Point;
use crate::element::point::plus;
use crate::parallel::{Comm, Mail};
use bytemuck::{Pod, Zeroable};
use rstar::RTree;
use rstar::primitives::GeomWithData;
use rustc_hash::FxHashMap;

/// Points closer than this fraction of the spacing of nodes are the same point.
const TOLERANCE: f64 = 1e-3;

/// A point on a face without a neighbour. Only such a point can have a twin.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
pub struct BoundaryPoint<const D: usize> {
    pub at: Point<D>,
    pub tolerance: f64,
    pub number: u32,
}

/// In ascending order of their numbers.
pub fn boundary_points<const D: usize>(mesh: &FieldMesh<D>) -> Vec<BoundaryPoint<D>> {
    let mut tolerances = FxHashMap::<u32, f64>::default();
    for (index, face) in mesh.boundary_faces() {
        let cell = &mesh.cells[index];
        let corners = mesh.corners(cell);
        let shortest =
            edge_lengths(cell.shape, &corners).filter(|&l| l > 0.0).fold(f64::MAX, f64::min);
        let tolerance = TOLERANCE * shortest / f64::from(cell.degree);
        for &node in cell.shape.face_nodes(cell.degree.into(), face) {
            let entry = tolerances.entry(mesh.nodes_of(cell)[node]).or_insert(tolerance);
            *entry = entry.min(tolerance);
        }
    }

    let located = |(number, tolerance)| BoundaryPoint { at: mesh.point(number), tolerance, number };
    let mut points: Vec<_> = tolerances.into_iter().map(located).collect();
    points.sort_unstable_by_key(|point| point.number);
    points
}

/// For each of the `points` of all ranks, the first in its place, and the number of the first of
/// its periodic partners. Rank 0 sees the boundary of every rank's part. Collective.
pub fn match_across_ranks<const D: usize>(
    comm: Comm,
    points: Vec<BoundaryPoint<D>>,
    periods: &[Point<D>],
) -> Vec<(BoundaryPoint<D>, u32)> {
    let asked = comm.exchange(Mail::from([(0, points)]));
    let all: Vec<_> = asked.values().flatten().copied().collect();
    let mut twins = Twins::new(&all);
    twins.join([0.0; D]);
    let mut firsts = twins.first.clone().into_iter().map(|first| all[first as usize]);
    periods.iter().for_each(|&period| _ = twins.join(period));
    let mut partners = twins.first.iter().map(|&first| all[first as usize].number);
    let (firsts, partners): (Mail<_>, Mail<_>) = asked
        .iter()
        .map(|(&rank, own)| {
            (
                (rank, firsts.by_ref().take(own.len()).collect()),
                (rank, partners.by_ref().take(own.len()).collect()),
            )
        })
        .unzip();
    let firsts = comm.exchange(firsts).into_values().flatten();
    firsts.zip(comm.exchange(partners).into_values().flatten()).collect()
}

/// Sets of boundary points, which are known by their positions in a list.
pub struct Twins<const D: usize> {
    tree: RTree<GeomWithData<Point<D>, u32>>,
    /// One point for each place, with its position and tolerance. A search from every point would
    /// take quadratic time where many cells meet.
    pub places: Vec<(Point<D>, u32, f64)>,
    /// By point: the first of its set.
    pub first: Vec<u32>,
}

impl<const D: usize> Twins<D> {
    pub fn new(points: &[BoundaryPoint<D>]) -> Self {
        let mut places: Vec<_> = points
            .iter()
            .zip(0..)
            .map(|(point, position)| (point.at, position, point.tolerance))
            .collect();
        let entries = places.iter().map(|&(at, point, _)| GeomWithData::new(at, point));
        let tree = RTree::bulk_load(entries.collect());

        // The point with the widest tolerance stands for all that it reaches.
        places.sort_unstable_by(|a, b| b.2.total_cmp(&a.2).then(a.1.cmp(&b.1)));
        let mut reached = vec![false; points.len()];
        places.retain(|&(at, point, tolerance)| {
            let is_first = !reached[point as usize];
            if is_first {
                let twins = tree.locate_within_distance(at, tolerance * tolerance);
                twins.for_each(|twin| reached[twin.data as usize] = true);
            }
            is_first
        });
        Self { tree, places, first: (0..points.len() as u32).collect() }
    }

    /// Joins the sets of points that are `shift` apart. Tells whether any were.
    pub fn join(&mut self, shift: Point<D>) -> bool {
        fn root(names: &mut [u32], mut point: u32) -> u32 {
            while names[point as usize] != point {
                names[point as usize] = names[names[point as usize] as usize];
                point = names[point as usize];
            }
            point
        }
        let (names, mut joined) = (&mut self.first, false);
        for &(at, point, tolerance) in &self.places {
            for twin in
                self.tree.locate_within_distance(plus(at, 1.0, shift), tolerance * tolerance)
            {
                let (a, b) = (root(names, point), root(names, twin.data));
                names[a.max(b) as usize] = a.min(b);
                joined |= a != b;
            }
        }
        for point in 0..names.len() {
            names[point] = names[names[point] as usize];
        }
        joined
    }
}
