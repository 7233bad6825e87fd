//! Turns the marked faces inside a mesh into walls that have cells on both sides.

use super::chain::Edge;
use super::{Boundary, Side};
use rustc_hash::{FxHashMap, FxHashSet};

/// Sliding along a curved interface may change the area on either side by this fraction.
const AREA_CHANGE: f64 = 8e-4;

pub struct InnerFace {
    pub id: u64,
    pub vertices: [u64; 2],
    pub edge: Edge,
    /// Of the regions on its two sides, the lesser area for each length of interface.
    pub depth: f64,
}

impl Boundary {
    /// Adds a wall for each run of `faces` between junctions, and returns the side of each face.
    /// A run also ends where it meets one of the `outer` vertices.
    pub(super) fn add_interfaces(
        &mut self,
        mut faces: Vec<InnerFace>,
        outer: &FxHashSet<u64>,
        corner_angle: f64,
    ) -> FxHashMap<u64, Side> {
        let mut meeting = FxHashMap::<u64, Vec<usize>>::default();
        for (index, face) in faces.iter().enumerate() {
            face.vertices.iter().for_each(|&end| meeting.entry(end).or_default().push(index));
        }
        let is_junction = |vertex: u64| meeting[&vertex].len() != 2 || outer.contains(&vertex);
        let ends = faces.iter().enumerate().flat_map(|(k, face)| face.vertices.map(|end| (k, end)));
        let mut starts: Vec<(usize, u64)> = ends.collect();
        // What is left after the runs from junctions are closed loops.
        starts.sort_by_key(|&(_, vertex)| !is_junction(vertex));

        let (mut used, mut sides) = (vec![false; faces.len()], FxHashMap::default());
        for (first, start) in starts {
            let (mut run, mut vertex, mut next) = (Vec::new(), start, Some(first));
            while let Some(index) = next.filter(|&index| !used[index]) {
                let face = &mut faces[index];
                if face.vertices[0] != vertex {
                    face.vertices.reverse();
                    face.edge.points.reverse();
                }
                (used[index], vertex) = (true, face.vertices[1]);
                run.push(index);
                let onward = meeting[&vertex].iter().copied().find(|&other| other != index);
                next = onward.filter(|_| !is_junction(vertex));
            }
            if run.is_empty() {
                continue;
            }
            let edges: Vec<&Edge> = run.iter().map(|&index| &faces[index].edge).collect();
            let known = self.walls.len();
            let placed = self.add_chain(&edges, !is_junction(start), corner_angle);
            for wall in &mut self.walls[known..] {
                wall.is_interface = true;
                // The area between a chord and its arc is 2/3 of their distance times the chord.
                wall.extra_sag = Some(1.5 * AREA_CHANGE * faces[first].depth);
            }
            sides.extend(run.iter().map(|&index| faces[index].id).zip(placed));
        }
        sides
    }
}
