//! Some cells of a mesh, with numbered nodes, as a problem for the optimiser.

use super::tables::reference;
use crate::element::point::resize;
use crate::element::{Matrix, Point, Shape, Vector};
use crate::mesh::{Boundary, Entities, Mesh, NodeNumbering, Rule, Side, Skeleton};
use crate::shape::{Cell, Contact, Freedom, Problem, Walls};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};
use std::rc::Rc;

pub struct Region<'a, const D: usize> {
    mesh: &'a Mesh<D>,
    /// The mesh's index of each of the problem's cells.
    pub cells: Vec<usize>,
    /// Its cells ask for nothing yet.
    pub problem: Problem<'a, D>,
}

/// What one copy of a node says of it. All ranks heed the one that takes precedence.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Copy {
    /// It is not rotated; how many directions it cannot move in; its cell's id; its place in that cell.
    precedence: (bool, usize, u64, usize),
    side: Option<Side>,
    home: Point<3>,
    displacement: Point<3>,
}

/// Of a node, in ascending order.
const ON_RIM: f64 = 1.0;
const FIXED: f64 = 2.0;

impl<'a, const D: usize> Region<'a, D> {
    /// The cells that are `members`, and the displacement of their nodes to `points`. Nodes that
    /// other cells share are held. Collective.
    pub fn new(
        mesh: &'a Mesh<D>,
        boundary: &'a Boundary,
        skeleton: &Skeleton,
        members: &[bool],
        points: &[Point<D>],
    ) -> (Self, Vec<Vector<D>>) {
        let mut cells: Vec<usize> = (0..members.len()).filter(|&cell| members[cell]).collect();
        mesh.sort_in_space(&mut cells);
        let shapes: Vec<Shape> = mesh.counts.shapes().collect();
        let references: Vec<_> =
            shapes.iter().map(|&shape| reference(shape, mesh.degree, mesh.serendipity)).collect();
        let (mut index, mut ids, mut connectivity) = (FxHashMap::default(), Vec::new(), Vec::new());
        let (numbering, mut own_ids) = (NodeNumbering::new(&mesh.counts, mesh.degree), Vec::new());
        let (mut background, mut listed) = (Vec::new(), Vec::new());
        for &cell in &cells {
            let (own, first) = (&mesh.cells[cell], connectivity.len());
            let reference = shapes.partition_point(|&shape| shape < own.shape);
            let count = references[reference].nodes;
            own_ids.clear();
            numbering.extend(&mut own_ids, own, own.glued());
            boundary.join_columns(mesh, cell, &mut own_ids[..count]);
            for &id in &own_ids[..count] {
                connectivity.push(*index.entry(id).or_insert_with(|| {
                    ids.push(id);
                    ids.len() as u32 - 1
                }));
            }
            background
                .extend(mesh.points[mesh.span(cell)][..count].iter().map(|&x| Vector::from(x)));

            listed.push(Cell {
                reference,
                nodes: first..first + count,
                due: 1.0,
                skew: [0.0; 2],
                layer: None,
                probes: 0..0,
            });
        }
        let all = (0..ids.len() as u32).collect();
        let nodes = Rc::new(Entities::new(mesh.comm, ids, all, &mut connectivity));
        let mut problem = Problem {
            references,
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
            rotate_seams(mesh, boundary, &cells, &mut problem);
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
        region.problem.homes = copies.iter().map(|copy| resize(copy.home).into()).collect();
        (region, copies.iter().map(|copy| resize(copy.displacement).into()).collect())
    }

    /// For each node: [`FIXED`], [`ON_RIM`] or zero. Collective.
    fn restraints(&self, boundary: &Boundary, skeleton: &Skeleton, members: &[bool]) -> Vec<f64> {
        let (mesh, problem) = (self.mesh, &self.problem);
        let on_rim = skeleton.touched_by(mesh, |cell| !members[cell]);

        let mut restraints = vec![0.0f64; problem.nodes.ids.len()];
        for (&cell, listed) in self.cells.iter().zip(&problem.cells) {
            let own = &mesh.cells[cell];
            let mut restrain = |node: usize, level: f64| {
                // The last nodes of a serendipity cell follow from the others.
                if let Some(&node) = problem.connectivity[listed.nodes.clone()].get(node) {
                    restraints[node as usize] = restraints[node as usize].max(level);
                }
            };
            for (node, _) in on_rim[mesh.span(cell)].iter().enumerate().filter(|node| *node.1) {
                restrain(node, ON_RIM);
            }
            for (corner, id) in own.vertices().iter().enumerate() {
                restrain(
                    corner,
                    FIXED * f64::from(boundary.pins.contains(id) || boundary.corners.contains(id)),
                );
            }
            for (part, side) in boundary.parts_on_walls(mesh, cell) {
                let level = FIXED * f64::from(boundary.wall(side).rule == Rule::Fixed);
                own.shape
                    .part_nodes(mesh.degree, &part, 0)
                    .iter()
                    .for_each(|&node| restrain(node, level));
            }
        }
        problem.nodes.halo.max(&mut restraints, 1);
        restraints
    }

    /// Collective.
    fn leading_copies(&self, boundary: &Boundary, points: &[Point<D>]) -> Vec<Copy> {
        let (mesh, problem) = (self.mesh, &self.problem);
        let mut copies = vec![Copy::default(); problem.nodes.ids.len()];
        let offer = |known: &mut Copy, copy: Copy| {
            if copy.precedence >= known.precedence {
                *known = copy;
            }
        };
        for (&cell, listed) in self.cells.iter().zip(&problem.cells) {
            let own = &mesh.cells[cell];
            let mut offer_node = |node: usize, side: Option<Side>, codimension: usize| {
                let k = listed.nodes.start + node;
                let (home, turn) = (problem.background[k], usize::from(problem.turns[k]));
                let shift = Vector::from(points[mesh.span(cell).start + node]) - home;
                let displacement = resize((problem.rotations[turn].transpose() * shift).data.0[0]);
                let precedence = (turn == 0, codimension, own.id, node);
                let copy = Copy { precedence, side, home: resize(home.data.0[0]), displacement };
                offer(&mut copies[problem.connectivity[k] as usize], copy);
            };
            (0..listed.nodes.len()).for_each(|node| offer_node(node, None, 0));
            for (part, side) in boundary.parts_on_walls(mesh, cell) {
                let nodes = own.shape.part_nodes(mesh.degree, &part, 0).iter();
                let slides = boundary.wall(side).rule == Rule::Slide;
                for &node in nodes.filter(|&&node| slides && node < listed.nodes.len()) {
                    offer_node(node, Some(side), D - part.shape.dimension());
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
    pub fn place(&self, displacement: &[Vector<D>], points: &mut [Point<D>]) {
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

/// Gives the nodes on rotated seams their rotations. A cell may touch a seam at a vertex or an edge
/// alone, so all ranks learn of those. Collective.
fn rotate_seams<const D: usize>(
    mesh: &Mesh<D>,
    boundary: &Boundary,
    cells: &[usize],
    problem: &mut Problem<D>,
) {
    let mut turn_of_wall = vec![0; boundary.walls.len()];
    for (index, wall) in
        boundary.walls.iter().enumerate().filter(|wall| !wall.1.rotation.is_shift())
    {
        turn_of_wall[index] = problem.rotations.len() as u16;
        problem.rotations.push(Matrix::from_fn(|i, j| wall.rotation.rotation[i][j]));
    }
    let mut own = Vec::new();
    for (cell, face, side) in
        mesh.boundary_faces().filter(|face| turn_of_wall[face.2.wall as usize] > 0)
    {
        let crate::mesh::Cell { shape, numbers, .. } = &mesh.cells[cell];
        let parts = shape.rim().filter(|part| part.lies_in(&shape.face(face)));
        own.extend(
            parts.map(|part| {
                [part.shape.dimension() as u64, numbers.ids[part.slot], side.wall.into()]
            }),
        );
    }
    let mut all = mesh.comm.all_gather(&own);
    all.sort_unstable();
    let turn_of_part: FxHashMap<(usize, u64), u16> = all
        .into_iter()
        .map(|[dimension, id, wall]| ((dimension as usize, id), turn_of_wall[wall as usize]))
        .collect();
    for (&cell, listed) in cells.iter().zip(&problem.cells) {
        let (own, turns) = (&mesh.cells[cell], &mut problem.turns[listed.nodes.clone()]);
        for part in own.shape.rim() {
            if let Some(&turn) =
                turn_of_part.get(&(part.shape.dimension(), own.numbers.ids[part.slot]))
            {
                let nodes = own.shape.part_nodes(mesh.degree, &part, 0).iter();
                nodes
                    .filter(|&&node| node < listed.nodes.len())
                    .for_each(|&node| turns[node] = turn);
            }
        }
    }
}

impl<const D: usize> Walls<D> for Boundary {
    fn contact(&self, side: Side, hint: i32, x: Vector<D>, within: f64) -> Contact<D> {
        let foot = self.find_foot(side, hint, x.data.0[0], within);
        let column =
            |axis: usize| resize(foot.tangential(std::array::from_fn(|d| f64::from(d == axis))));
        let along = std::array::from_fn::<Point<D>, D, _>(column).into();
        Contact { point: resize(foot.point).into(), along, hint: foot.hint }
    }
}
