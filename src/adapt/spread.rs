//! Carries the corrections that put nodes on their walls some way into the mesh.
//!
//! A correction can be many times the thickness of a boundary layer's cells, which must then move
//! with the wall. It is spread as a function of position, so the partition plays no part.

use crate::element::plane::{cross, distance, length, minus, plus};
use crate::element::{MAX_DEGREE, Point};
use crate::mesh::{Mesh, Segment};
use rstar::primitives::{GeomWithData, Rectangle};
use rstar::{AABB, RTree};

/// A correction below this fraction of its cell's thickness is left to the cell.
const NEGLIGIBLE: f64 = 0.01;

/// A correction fades over a face's length, or over this many times its own size.
const REACH: f64 = 5.0;

struct Source {
    face: Segment,
    correction: Segment,
    reach: f64,
}

/// `corrections(cell, face)` gives those of a boundary face's nodes. Returns whether any was
/// spread; the copies of a node may then differ slightly. Collective.
pub fn spread(
    mesh: &Mesh,
    displacement: &mut [Point],
    corrections: impl Fn(usize, usize) -> Vec<Point>,
) -> bool {
    let moved =
        |displacement: &[Point], node: usize| plus(mesh.points[node], 1.0, displacement[node]);
    let mut own: Vec<[[Point; MAX_DEGREE + 1]; 2]> = Vec::new();
    for (cell, face, _) in mesh.boundary_faces() {
        let (changes, thickness) =
            (corrections(cell, face), mesh.rough_area(cell) / mesh.chord(cell, face));
        if changes.iter().any(|&change| length(change) > NEGLIGIBLE * thickness) {
            let mut record = [[[0.0; 2]; _]; 2];
            for (k, node) in mesh.cells[cell].shape.face_nodes(mesh.degree, face).enumerate() {
                (record[0][k], record[1][k]) =
                    (moved(displacement, mesh.span(cell).start + node), changes[k]);
            }
            own.push(record);
        }
    }
    let source = |record: [[Point; MAX_DEGREE + 1]; 2]| {
        let [nodes, changes] = record.each_ref().map(|points| &points[..=mesh.degree]);
        let reach = changes
            .iter()
            .map(|&change| REACH * length(change))
            .fold(distance(nodes[0], nodes[mesh.degree]), f64::max);
        let corners =
            nodes.iter().flat_map(|&x| [plus(x, -reach, [1.0; 2]), plus(x, reach, [1.0; 2])]);
        let envelope = Rectangle::from_aabb(AABB::from_points(&corners.collect::<Vec<_>>()));
        GeomWithData::new(
            envelope,
            Source { face: Segment::through(nodes), correction: Segment::through(changes), reach },
        )
    };
    let sources = RTree::bulk_load(mesh.comm.all_gather(&own).into_iter().map(source).collect());
    if sources.size() == 0 {
        return false;
    }
    for node in 0..displacement.len() {
        let x = moved(displacement, node);
        let candidates =
            sources.locate_all_at_point(x).filter_map(|source| source.data.seen_from(x));
        if let Some((_, change)) = candidates.min_by(|a, b| a.0.total_cmp(&b.0)) {
            displacement[node] = plus(displacement[node], 1.0, change);
        }
    }
    true
}

impl Source {
    /// The distance to a point and the correction there, unless it is too far or behind the wall.
    fn seen_from(&self, x: Point) -> Option<(f64, Point)> {
        let t = self.face.nearest(x);
        let [foot, velocity, _] = self.face.at(t);
        let (gap, behind) =
            (distance(x, foot), -cross(velocity, minus(x, foot)) / length(velocity));
        let fade = (1.0 - gap / self.reach).powi(2);
        (gap < self.reach && behind < 1e-6 * self.reach)
            .then(|| (gap, self.correction.at(t)[0].map(|c| fade * c)))
    }
}
