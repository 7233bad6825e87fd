//! Finds the cells that transport left tangled or far off their share, and has patches around
//! them optimised. A patch may span ranks; one rank gathers it, so the result never depends on
//! the partition.

use super::fidelity::Probe;
use super::patch::{PatchCell, optimize};
use super::transport::Weakened;
use super::{Masses, Quality, assess};
use crate::element::Point;
use crate::element::plane::{dot, minus};

use crate::mesh::{Groups, Mesh, Rule, Skeleton};
use crate::parallel::Mail;
use rustc_hash::FxHashMap;

/// Rings of cells around the trouble, in successive rounds.
const RINGS: [usize; 6] = [2, 3, 5, 9, 17, 40];

/// Later rounds only untangle.
const IMPROVING_ROUNDS: usize = 2;

/// A leg that needs more rounds is better taken again, shorter.
const LEG_ROUNDS: usize = 4;

/// One rank factorises a patch, in about a gigabyte at this size.
const MOST_PATCH_NODES: usize = 300_000;
/// Every rank sees the corners of all patch cells.
const MOST_CELLS: u64 = 2_000_000;

/// A valid cell is still worth repairing if det J dips below this fraction of its mean.
const SLIVER: f64 = 0.05;

/// A cell is repaired if its share is off by this much, or by much less if transport has cut E by
/// less than this factor.
const MOST_MISPLACED: f64 = 0.5;
const ENOUGH_GAIN: f64 = 10.0;

pub struct Adapted {
    /// Laid out like the mesh's points.
    pub points: Vec<Point>,
    pub quality: Vec<Quality>,
    pub masses: Masses,
    pub repaired: Vec<bool>,
    /// Where a cell is still tangled, if any is. The same on all ranks.
    pub tangle: Option<Point>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Aim {
    Validity,
    /// Also slivers, and cells far off their share of the density.
    Quality,
}

/// Nothing if it was `interrupted` on any rank. Collective.
pub fn repair(
    density: &Weakened,
    skeleton: &Skeleton,
    points: Vec<Point>,
    aim: Aim,
    interrupted: &dyn Fn() -> bool,
) -> Option<Adapted> {
    let (transport, mesh) = (density.of, density.of.mesh);
    let masses_of =
        |points: &[Point]| Masses::new(mesh, points, transport.density, density.strength);
    let (quality, masses, repaired) =
        (assess(mesh, &points), masses_of(&points), vec![false; mesh.cells.len()]);
    let mut adapted = Adapted { points, quality, masses, repaired, tangle: None };
    let mut tangled = tangled_cells(density, &adapted);
    let rounds = if density.strength < 1.0 { LEG_ROUNDS } else { RINGS.len() };
    for (round, rings) in RINGS.into_iter().take(rounds).enumerate() {
        let improving = aim == Aim::Quality && round < IMPROVING_ROUNDS;
        let mut wanted =
            if improving { worth_improving(density, &adapted) } else { tangled.clone() };
        wanted.iter_mut().zip(&tangled).for_each(|(wanted, tangled)| *wanted |= tangled);
        if !mesh.comm.any(wanted.contains(&true)) {
            break;
        }
        let members = (0..rings).fold(wanted, |members, _| grown(mesh, skeleton, &members));
        let optimize =
            |patch: &[PatchCell]| optimize(patch, density, round.saturating_sub(1), interrupted);
        let improved = optimize_patches(density, skeleton, &adapted.points, &members, optimize);
        if mesh.comm.any(interrupted()) {
            return None;
        }
        for (cell, nodes) in improved {
            adapted.points[mesh.span(cell)].copy_from_slice(&nodes);
            adapted.repaired[cell] = true;
        }
        (adapted.quality, adapted.masses) =
            (assess(mesh, &adapted.points), masses_of(&adapted.points));
        tangled = tangled_cells(density, &adapted);
    }
    let first =
        tangled.iter().position(|&tangled| tangled).map(|cell| adapted.points[mesh.span(cell)][0]);
    adapted.tangle = mesh.comm.all_gather(first.as_slice()).first().copied();
    Some(adapted)
}

/// Not proven valid, or running backwards along a wall, which is how a corner gets cut.
fn tangled_cells(density: &Weakened, adapted: &Adapted) -> Vec<bool> {
    let (mesh, boundary) = (density.of.mesh, density.of.boundary);
    let mut tangled: Vec<bool> =
        adapted.quality.iter().map(|quality| quality.min_jacobian <= 0.0).collect();
    for (cell, face, side) in
        mesh.boundary_faces().filter(|face| boundary.wall(face.2).rule == Rule::Slide)
    {
        let corners = &adapted.points[mesh.span(cell)][..mesh.cells[cell].shape.faces()];
        let (from, to) = (corners[face], corners[(face + 1) % corners.len()]);
        let along = |x| dot(minus(to, from), boundary.foot(side, x).tangent);
        tangled[cell] |= along(from) + along(to) <= 0.0;
    }
    tangled
}

fn worth_improving(density: &Weakened, adapted: &Adapted) -> Vec<bool> {
    let (mesh, before) = (density.of.mesh, &density.of.before);
    let (shares, error) = adapted.masses.shares(mesh, &before.area);
    let goal = before.shares(mesh, &before.area).1 / ENOUGH_GAIN;
    let allowed =
        if error > goal && density.strength == 1.0 { goal.max(0.01) } else { MOST_MISPLACED };
    let strays = |cell: usize| {
        let probes = Probe::of_cell(density.of, &mesh.cells[cell], &mesh.points[mesh.span(cell)]);
        probes
            .iter()
            .any(|probe| probe.stray(density.of.boundary, &adapted.points[mesh.span(cell)]).0 > 1.0)
    };
    let is_poor = |cell: usize| {
        let mean_jacobian = adapted.masses.area[cell] / before.area[cell];
        adapted.quality[cell].min_jacobian < SLIVER * mean_jacobian
            || (shares[cell] - 1.0).abs() > allowed
            || strays(cell)
    };
    (0..mesh.cells.len()).map(is_poor).collect()
}

/// Marks the vertices that `marks(cell, corner)` asks for on any rank.
fn marked_vertices(
    mesh: &Mesh,
    skeleton: &Skeleton,
    marks: impl Fn(usize, usize) -> bool,
) -> Vec<f64> {
    let mut marked = vec![0.0; skeleton.vertices.ids.len()];
    for (cell, vertices) in skeleton.cell_vertices.iter().enumerate() {
        let corners = (0..mesh.cells[cell].shape.faces()).filter(|&corner| marks(cell, corner));
        corners.for_each(|corner| marked[vertices[corner] as usize] = 1.0);
    }
    skeleton.vertices.halo.max(&mut marked, 1);
    marked
}

fn grown(mesh: &Mesh, skeleton: &Skeleton, members: &[bool]) -> Vec<bool> {
    let marked = marked_vertices(mesh, skeleton, |cell, _| members[cell]);
    let touches = |(cell, vertices): (&crate::mesh::Cell, &[u32; 4])| {
        vertices[..cell.shape.faces()].iter().any(|&vertex| marked[vertex as usize] > 0.0)
    };
    mesh.cells.iter().zip(&skeleton.cell_vertices).map(touches).collect()
}

/// The new nodes of each local cell whose patch was improved.
fn optimize_patches(
    density: &Weakened,
    skeleton: &Skeleton,
    points: &[Point],
    members: &[bool],
    optimize: impl Fn(&[PatchCell]) -> Option<Vec<Vec<Point>>>,
) -> Vec<(usize, Vec<Point>)> {
    let (mesh, boundary) = (density.of.mesh, density.of.boundary);
    let held = marked_vertices(mesh, skeleton, |cell, corner| {
        let faces = mesh.cells[cell].shape.faces();
        let holds = |face: usize| {
            let side = mesh.cells[cell].sides[face];
            side.is_some_and(|side| {
                boundary.holds(side, mesh.corners(cell)[corner], mesh.chord(cell, face))
            })
        };
        !members[cell] || holds(corner) || holds((corner + faces - 1) % faces)
    });
    let own: Vec<usize> = (0..members.len()).filter(|&cell| members[cell]).collect();
    let mut outgoing = Mail::new();
    for (&cell, (patch, worker)) in
        own.iter().zip(assign(mesh, &own)).filter_map(|(cell, to)| Some((cell, to?)))
    {
        let member = PatchCell {
            cell: mesh.cells[cell],
            background: mesh.points[mesh.span(cell)].to_vec(),
            moved: points[mesh.span(cell)].to_vec(),
            held: skeleton.cell_vertices[cell].map(|vertex| held[vertex as usize] > 0.0),
        };
        outgoing.entry(worker).or_insert_with(Vec::new).push((
            patch,
            (mesh.comm.rank(), cell),
            member,
        ));
    }

    let mut received: Vec<_> =
        mesh.comm.exchange_objects(outgoing).into_values().flatten().collect();
    received.sort_by_key(|(patch, _, member)| (*patch, member.cell.id));
    let (labels, cells): (Vec<_>, Vec<_>) =
        received.into_iter().map(|(p, home, member)| ((p, home), member)).unzip();
    let replies = density.of.density.complete(|| {
        let (mut replies, mut rest) = (Mail::new(), &cells[..]);
        for labels in labels.chunk_by(|a, b| a.0 == b.0) {
            let patch = rest.split_off(..labels.len()).expect("one label for each cell");
            for (&(_, (rank, cell)), nodes) in
                labels.iter().zip(optimize(patch).unwrap_or_default())
            {
                replies.entry(rank).or_insert_with(Vec::new).push((cell, nodes));
            }
        }
        replies
    });
    mesh.comm.exchange_objects(replies).into_values().flatten().collect()
}

/// The patch of each of this rank's member cells and the rank that works on it, unless it is
/// too large.
fn assign(mesh: &Mesh, own: &[usize]) -> Vec<Option<(usize, usize)>> {
    let comm = mesh.comm;
    if comm.sum(own.len() as u64) > MOST_CELLS {
        return vec![None; own.len()];
    }
    let corners = |&cell: &usize| {
        let cell = &mesh.cells[cell];
        std::array::from_fn(|k| cell.glued.vertices[k % cell.shape.faces()])
    };
    let all: Vec<[u64; 4]> = comm.all_gather(&own.iter().map(corners).collect::<Vec<_>>());
    let (mut groups, mut first_user) = (Groups::new(all.len()), FxHashMap::default());
    for (member, vertices) in all.iter().enumerate() {
        vertices
            .iter()
            .for_each(|&vertex| groups.unite(member, *first_user.entry(vertex).or_insert(member)));
    }
    let mut sizes = vec![0; all.len()];
    (0..all.len()).for_each(|member| sizes[groups.of(member)] += 1);
    let (mut loads, mut workers) = (vec![0; comm.size()], vec![None; all.len()]);
    for (patch, &size) in sizes.iter().enumerate() {
        if size > 0 && size * mesh.degree.pow(2) <= MOST_PATCH_NODES {
            let idlest = (0..loads.len()).min_by_key(|&rank| loads[rank]).expect("there is a rank");
            loads[idlest] += size;
            workers[patch] = Some(idlest);
        }
    }
    let first = comm.offset(own.len() as u64) as usize;
    let place = |member| Some((groups.of(member), workers[groups.of(member)]?));
    (first..first + own.len()).map(place).collect()
}
