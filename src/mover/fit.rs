//! Puts nodes on their walls: those of a transported mesh, and the new ones of a refined one.

use super::region::Region;
use super::{Goal, Nodes, Options, Outcome, ShapeSnapshot, shaping};
use crate::density::Density;
use crate::element::Point;
use crate::element::point::{distance, resize};
use crate::error::Result;
use crate::mesh::{Boundary, Mesh, Rule, Skeleton};
use crate::quality::Masses;
use crate::shape::{Freedom, Sliding};

/// Puts nodes on their walls and those that must stay back where they were, with the cells above
/// them. Returns how far the farthest of the latter had gone, in cell widths. Collective.
pub fn snap<const D: usize>(
    mesh: &Mesh<D>,
    boundary: &Boundary,
    skeleton: &Skeleton,
    points: &mut [Point<D>],
) -> f64 {
    let is_anchored = |cell: usize| {
        let own = &mesh.cells[cell];
        boundary.parts_on_walls(mesh, cell).next().is_some()
            || own.vertices().iter().any(|vertex| boundary.pins.contains(vertex))
    };
    let anchored: Vec<bool> = (0..mesh.cells.len()).map(is_anchored).collect();
    let mut members = skeleton.grown(mesh, &anchored);
    if mesh.comm.any(mesh.boundary_faces().any(|(cell, ..)| mesh.long_faces(cell).is_some())) {
        (0..members.len()).for_each(|cell| members[cell] |= mesh.long_faces(cell).is_some());
        members = skeleton.grown(mesh, &members);
    }
    let (region, mut displacement) = Region::new(mesh, boundary, skeleton, &members, points);
    let mut slip: f64 = 0.0;
    for (&cell, listed) in region.cells.iter().zip(&region.problem.cells) {
        for &node in &region.problem.connectivity[listed.nodes.clone()] {
            if matches!(region.problem.freedoms[node as usize], Freedom::Fixed) {
                let width = mesh.face_width(cell, 0).max(mesh.face_width(cell, 1));
                slip = slip.max(displacement[node as usize].norm() / width);
            }
        }
    }
    Sliding::new(&region.problem).project(&mut displacement);
    region.place(&displacement, points);
    mesh.comm.max(slip)
}

/// The mesh's nodes with the new ones on their walls, and the thin cells that those cross
/// untangled. Nothing if that fails. Collective.
pub fn fit_to_walls<const D: usize>(
    mesh: &Mesh<D>,
    boundary: &Boundary,
) -> Result<Option<Vec<Point<D>>>> {
    let is_off = |cell: usize| {
        let mut parts = boundary
            .parts_on_walls(mesh, cell)
            .filter(|part| boundary.wall(part.1).rule == Rule::Slide);
        parts.any(|(part, side)| {
            let (nodes, shape) = (&mesh.points[mesh.span(cell)], mesh.cells[cell].shape);
            let allowed = 1e-8 * distance(nodes[part.corner(0)], nodes[part.corner(1)]);
            let gap = |node: usize| {
                distance(resize(boundary.foot(side, nodes[node]).extended), nodes[node])
            };
            shape.part_nodes(mesh.degree, &part, 0).iter().any(|&node| gap(node) > allowed)
        })
    };
    let mut points = mesh.points.clone();
    if !mesh.comm.any((0..mesh.cells.len()).any(is_off)) {
        return Ok(Some(points));
    }
    let options = Options {
        max_stretch: Some(1e3),
        max_skew: Some(1.0),
        keeps_layers: false,
        sizes_in_place: false,
    };
    let masses = Masses::new(mesh, &mesh.points, &Density::Uniform, 1.0);
    let goal = Goal::new(mesh, boundary, &Density::Uniform, masses, options)?;
    snap(mesh, boundary, &goal.skeleton, &mut points);
    let measured = goal.measure(&points);
    if !mesh.comm.any(goal.breaches(&points, &measured).contains(&true)) {
        return Ok(Some(points));
    }
    let Ok(snapshot) = ShapeSnapshot::next(&goal, Nodes::new(mesh, points), &measured, 0) else {
        return Ok(None);
    };
    Ok(match shaping::optimize(&goal, snapshot, None, None)? {
        Outcome::Moved(moved) if mesh.comm.any(moved.nodes.points != mesh.points) => {
            Some(moved.nodes.points)
        }
        _ => None,
    })
}
