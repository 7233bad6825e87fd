//! Some cells of a mesh, with numbered nodes, as a problem for the optimiser.

use super::tables::reference;
use crate::element::{Matrix, Point, Shape, Vector};
use crate::mesh::{Boundary, Entities, Mesh, Rule, Side, Skeleton};
use crate::shape::{Cell, Freedom, Problem};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};
use std::rc::Rc;

pub struct Region<'a> {
    mesh: &'a Mesh,
    /// The mesh's index of each of the problem's cells.
    pub cells: Vec<usize>,
    /// Its cells ask for nothing yet.
    pub problem: Problem<'a, 2>,
}

/// What one copy of a node says of it. All ranks heed the one that takes precedence.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Copy {
    /// It is not turned; it slides; its cell's id; its place in that cell.
    precedence: (bool, bool, u64, usize),
    side: Option<Side>,
    home: Point,
    displacement: Point,
}

/// Of a node, in ascending order.
const ON_RIM: f64 = 1.0;
const FIXED: f64 = 2.0;

impl<'a> Region<'a> {
    /// The cells that are `members`, and the displacement of their nodes to `points`. Nodes that
    /// other cells share are held. Collective.
    pub fn new(
        mesh: &'a Mesh,
        boundary: &'a Boundary,
        skeleton: &Skeleton,
        members: &[bool],
        points: &[Point],
    ) -> (Self, Vec<Vector<2>>) {
        let cells: Vec<usize> = (0..members.len()).filter(|&cell| members[cell]).collect();
        let references = [Shape::Triangle, Shape::Quad]
            .map(|shape| reference(shape, mesh.degree, mesh.serendipity));
        let (mut index, mut ids, mut connectivity) = (FxHashMap::default(), Vec::new(), Vec::new());
        let (numbering, mut own_ids) =
            (crate::mesh::NodeNumbering::new(&mesh.counts, mesh.degree), Vec::new());
        let (mut background, mut listed) = (Vec::new(), Vec::new());
        for &cell in &cells {
            let (own, first) = (&mesh.cells[cell], connectivity.len());
            let count = references[own.shape as usize].nodes;
            own_ids.clear();
            numbering.extend(&mut own_ids, own, own.glued());
            for &id in &own_ids[..count] {
                connectivity.push(*index.entry(id).or_insert_with(|| {
                    ids.push(id);
                    ids.len() as u32 - 1
                }));
            }
            background
                .extend(mesh.points[mesh.span(cell)][..count].iter().map(|&x| Vector::from(x)));
            let (reference, nodes) = (own.shape as usize, first..first + count);
            listed.push(Cell {
                reference,
                nodes,
                due: 1.0,
                skew: [0.0; 2],
                layer: None,
                probes: 0..0,
            });
        }
        let all = (0..ids.len() as u32).collect();
        let nodes = Rc::new(Entities::new(mesh.comm, ids, all, &mut connectivity));
        let mut problem = Problem {
            references: references.into(),
            cells: listed,
            probes: Vec::new(),
            turns: vec![0; connectivity.len()],
            rotations: vec![Matrix::identity()],
            connectivity,
            background,
            nodes,
            freedoms: Vec::new(),
            homes: Vec::new(),
            size: mesh.size(),
            walls: boundary,
        };
        if boundary.has_rotations() {
            turn_seams(mesh, boundary, &cells, &mut problem);
        }
        let mut region = Self { mesh, cells, problem };
        let restraints = region.restraints(boundary, skeleton, members);
        let copies = region.leading_copies(boundary, points);
        let freedom = |(copy, restraint): (&Copy, f64)| match (restraint, copy.side) {
            (FIXED, _) => Freedom::Fixed,
            (ON_RIM, _) => Freedom::Held,
            (_, side) => side.map_or(Freedom::Free, Freedom::Slides),
        };
        region.problem.freedoms = copies.iter().zip(restraints).map(freedom).collect();
        region.problem.homes = copies.iter().map(|copy| copy.home.into()).collect();
        (region, copies.iter().map(|copy| copy.displacement.into()).collect())
    }

    /// For each node: [`FIXED`], [`ON_RIM`] or zero. Collective.
    fn restraints(&self, boundary: &Boundary, skeleton: &Skeleton, members: &[bool]) -> Vec<f64> {
        let (mesh, problem) = (self.mesh, &self.problem);
        let on_rim = skeleton.touched_by(mesh, |cell| !members[cell]);
        let pins: FxHashSet<u64> = boundary.pins.iter().copied().collect();
        let mut restraints = vec![0.0f64; problem.nodes.ids.len()];
        for (&cell, listed) in self.cells.iter().zip(&problem.cells) {
            let own = &mesh.cells[cell];
            let mut restrain = |node: usize, level: f64| {
                let restraint =
                    &mut restraints[problem.connectivity[listed.nodes.start + node] as usize];
                *restraint = restraint.max(level);
            };
            for face in 0..own.shape.face_count() {
                restrain(face, FIXED * f64::from(pins.contains(&own.numbers.vertex(face))));
                for node in own.shape.edge_nodes(mesh.degree, face) {
                    let x = mesh.points[mesh.span(cell).start + node];
                    let holds = |side| boundary.holds(side, x, mesh.face_area(cell, face));
                    restrain(node, ON_RIM * f64::from(on_rim[mesh.span(cell).start + node]));
                    restrain(node, FIXED * f64::from(own.sides[face].is_some_and(holds)));
                }
            }
        }
        problem.nodes.halo.max(&mut restraints, 1);
        restraints
    }

    /// Collective.
    fn leading_copies(&self, boundary: &Boundary, points: &[Point]) -> Vec<Copy> {
        let (mesh, problem) = (self.mesh, &self.problem);
        let mut copies = vec![Copy::default(); problem.nodes.ids.len()];
        let offer = |known: &mut Copy, copy: Copy| {
            if copy.precedence >= known.precedence {
                *known = copy;
            }
        };
        for (&cell, listed) in self.cells.iter().zip(&problem.cells) {
            let own = &mesh.cells[cell];
            let mut offer_node = |node: usize, side: Option<Side>| {
                let k = listed.nodes.start + node;
                let (home, turn) = (problem.background[k], usize::from(problem.turns[k]));
                let shift = Vector::from(points[mesh.span(cell).start + node]) - home;
                let displacement = (problem.rotations[turn].transpose() * shift).into();
                let precedence = (turn == 0, side.is_some(), own.id, node);
                let copy = Copy { precedence, side, home: home.into(), displacement };
                offer(&mut copies[problem.connectivity[k] as usize], copy);
            };
            (0..listed.nodes.len()).for_each(|node| offer_node(node, None));
            for (face, &side) in own.sides.iter().enumerate() {
                if side.is_some_and(|side| boundary.wall(side).rule == Rule::Slide) {
                    own.shape.edge_nodes(mesh.degree, face).for_each(|node| offer_node(node, side));
                }
            }
        }
        for (node, copy) in problem.nodes.halo.share(|node| copies[node]) {
            offer(&mut copies[node], copy);
        }
        copies
    }

    /// Stops the nodes of some cells, by their index in the mesh, from sliding. Collective.
    pub fn hold_walls_of(&mut self, is_chosen: impl Fn(usize) -> bool) {
        let Problem { cells, connectivity, freedoms, nodes, .. } = &mut self.problem;
        let mut marks = vec![0.0; freedoms.len()];
        for (_, listed) in self.cells.iter().zip(&*cells).filter(|cell| is_chosen(*cell.0)) {
            connectivity[listed.nodes.clone()].iter().for_each(|&node| marks[node as usize] = 1.0);
        }
        nodes.halo.max(&mut marks, 1);
        for (freedom, mark) in freedoms.iter_mut().zip(marks) {
            if mark > 0.0 && matches!(freedom, Freedom::Slides(_)) {
                *freedom = Freedom::Held;
            }
        }
    }

    /// Moves the members' nodes among `points`.
    pub fn place(&self, displacement: &[Vector<2>], points: &mut [Point]) {
        for (&cell, listed) in self.cells.iter().zip(&self.problem.cells) {
            let nodes = &mut points[self.mesh.span(cell)];
            for (node, k) in nodes.iter_mut().zip(listed.nodes.clone()) {
                *node = (self.problem.background[k]
                    + self.problem.displacement_of(k, displacement))
                .into();
            }
        }
        self.mesh.complete(self.cells.iter().copied(), points);
    }
}

/// Gives the nodes on rotated seams their rotations. A cell may touch a seam at a vertex alone, so
/// all ranks learn of those. Collective.
fn turn_seams(mesh: &Mesh, boundary: &Boundary, cells: &[usize], problem: &mut Problem<2>) {
    let mut turn_of_wall = vec![0; boundary.walls.len()];
    for (index, wall) in boundary.walls.iter().enumerate().filter(|wall| !wall.1.turn.is_shift()) {
        let [cos, sin] = wall.turn.rotation;
        turn_of_wall[index] = problem.rotations.len() as u16;
        problem.rotations.push(Matrix::<2>::new(cos, -sin, sin, cos));
    }
    let mut own = Vec::new();
    for (cell, face, side) in
        mesh.boundary_faces().filter(|face| turn_of_wall[face.2.wall as usize] > 0)
    {
        let cell = &mesh.cells[cell];
        let ends = [face, (face + 1) % cell.shape.face_count()];
        own.extend(ends.map(|end| [cell.numbers.vertex(end), side.wall.into()]));
    }
    let mut all = mesh.comm.all_gather(&own);
    all.sort_unstable();
    let vertices: FxHashMap<u64, u16> =
        all.into_iter().map(|[id, wall]| (id, turn_of_wall[wall as usize])).collect();
    for (&cell, listed) in cells.iter().zip(&problem.cells) {
        let (own, turns) = (&mesh.cells[cell], &mut problem.turns[listed.nodes.clone()]);
        for face in 0..own.shape.face_count() {
            let turn = own.sides[face].map_or(0, |side| turn_of_wall[side.wall as usize]);
            own.shape
                .edge_nodes(mesh.degree, face)
                .filter(|&node| node >= own.shape.face_count())
                .for_each(|node| turns[node] = turn);
            turns[face] = vertices.get(&own.numbers.vertex(face)).copied().unwrap_or(0);
        }
    }
}
