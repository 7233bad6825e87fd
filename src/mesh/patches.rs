//! Makes the walls of a solid mesh: smooth patches, the ridges between them, and corners.

use super::chain::{Edge, runs};
use super::fans::Fans;
use super::gluing::Gluing;
use super::sheets::{Sheets, Slot};
use super::smoothing::Smoothing;
use super::surface::{Piece, Polynomial, Surface};
use super::wall::Geometry;
use super::{Boundary, Facet, Groups, Motion, Rule, Side, Wall};
use crate::element::Point;
use crate::element::point::{distance, dot, length, minus, plus, unit};
use rustc_hash::{FxHashMap, FxHashSet};
use std::f64::consts::PI;

/// A plane keeps this many facets, against which a formula for it can be checked.
const PLANE_SAMPLES: usize = 64;

/// The fractions of its width by which a patch may miss a plane: through round-off, and through a
/// file's few digits. The nodes of the second kind are not moved onto the plane.
const FLATNESS: [f64; 2] = [1e-12, 1e-6];

impl Boundary {
    /// Returns the side of each of the `facets`, which are not seams. Each of the `lines` is a ridge
    /// or an embedded curve.
    pub(super) fn add_patches(
        &mut self,
        facets: &[&Facet],
        lines: Vec<Edge>,
        gluing: &Gluing,
        corner_angle: f64,
    ) -> FxHashMap<u64, Side> {
        let marked = lines.iter().map(|line| gluing.edge((line.id, false)).0).collect();
        let sheets = Sheets::new(facets, gluing, &marked, corner_angle);
        let fans = Fans::new(&sheets);

        let mut groups = Groups::new(facets.len());
        sheets.slots().for_each(|slot| groups.unite(slot.0, sheets.across(slot).unwrap_or(slot).0));
        let (first_wall, mut patches) = (self.walls.len(), Vec::<Vec<usize>>::new());
        let mut sides = Vec::<Side>::new();
        for (index, facet) in facets.iter().enumerate() {
            let wall =
                sides.get(groups.of(index)).map_or(self.walls.len(), |side| side.wall as usize);
            if wall == self.walls.len() {
                self.walls.push(Wall { label: facet.label, rule: facet.rule, ..Wall::default() });
                self.walls[wall].set_depth(facet.depth);
                patches.push(Vec::new());
            }
            sides
                .push(Side { wall: wall as u32, segment: patches[wall - first_wall].len() as u32 });
            patches[wall - first_wall].push(index);
        }

        let tangents = self.add_ridges((&sheets, &fans), &sides, lines, corner_angle);
        let smoothing = Smoothing::new(&sheets, &fans, tangents, corner_angle);
        for (wall, members) in self.walls[first_wall..].iter_mut().zip(patches) {
            wall.geometry = Geometry::Surface(surface(&sheets, &smoothing, &sides, &members));
        }
        facets.iter().map(|facet| facet.id).zip(sides).collect()
    }

    /// Also finds the corners. Returns the directions at the ends of each glued edge on a ridge.
    fn add_ridges(
        &mut self,
        (sheets, fans): (&Sheets, &Fans),
        sides: &[Side],
        lines: Vec<Edge>,
        corner_angle: f64,
    ) -> FxHashMap<u64, [Point<3>; 2]> {
        let gluing = sheets.gluing;
        let glued = |edge: &Edge| gluing.edge((edge.id, false)).0;
        let is_rotated = |dimension: usize, id: u64| !gluing.rotation(dimension, id).is_shift();
        let meeting: FxHashMap<u64, &[Slot]> =
            sheets.ridges.iter().map(|slots| (sheets.edge(slots[0]).0, &slots[..])).collect();
        let of_facets = sheets.ridges.iter().flatten();
        let mut edges: Vec<Edge> = of_facets
            .map(|&(facet, edge)| Edge::new(sheets.facets[facet], edge, gluing))
            .chain(lines)
            .collect();
        // One copy stands for an edge. Nodes slide in the frame of one that is not rotated.
        edges.sort_by_key(|edge| (glued(edge), is_rotated(1, edge.id), edge.label));
        edges.dedup_by(|other, kept| {
            let is_same = glued(other) == glued(kept);
            if is_same && other.rule == Rule::Fixed {
                kept.rule = Rule::Fixed;
            }
            is_same
        });

        let mut upright = FxHashMap::<u64, bool>::default();
        for edge in &edges {
            for vertex in edge.vertices {
                *upright.entry(gluing.vertex(vertex)).or_default() |=
                    !is_rotated(0, vertex) || gluing.hinges.contains(&edge.id);
            }
        }
        let mut stops: FxHashSet<u64> = upright.iter().filter(|it| !it.1).map(|it| *it.0).collect();
        let mut fan_counts = FxHashMap::<u64, usize>::default();
        fans.all
            .iter()
            .for_each(|fan| *fan_counts.entry(sheets.vertex(fan.corners[0])).or_default() += 1);
        // A patch has a corner at a tip, and where something else touches it at one vertex.
        for (index, fan) in fans.all.iter().enumerate().filter(|fan| fan.1.is_closed) {
            let vertex = sheets.vertex(fan.corners[0]);
            if fan_counts[&vertex] > 1
                || upright.contains_key(&vertex)
                || fans.is_pointed(index, corner_angle)
            {
                stops.insert(vertex);
                self.pins
                    .extend(fan.corners.iter().map(|&(facet, k)| sheets.facets[facet].vertices[k]));
            }
        }

        let mut tangents = FxHashMap::default();
        for (run, closed) in runs(&mut edges, |id| gluing.vertex(id), |id| stops.contains(&id)) {
            let (chain, known) = (Vec::from_iter(run.iter().map(|&k| &edges[k])), self.walls.len());
            let placed = self.add_chain(&chain, closed, corner_angle);
            self.walls[known..].iter_mut().for_each(|wall| wall.corner_angle = 0.0);
            for (edge, side) in chain.into_iter().zip(placed) {
                self.ridges.insert(edge.id, side);
                let wall = &mut self.walls[side.wall as usize];
                let Some(&slots) = meeting.get(&glued(edge)) else {
                    wall.is_interface = true;
                    continue;
                };
                wall.patches.extend(slots.iter().map(|slot| sides[slot.0].wall));
                wall.patches.sort_unstable();
                wall.patches.dedup();
                if let &[a, b] = slots {
                    let (turn, [_, onward]) = sheets.turn(a, b);
                    let inside = PI + turn.copysign(dot(onward, sheets.frame(a)[1]));
                    wall.corner_angle = wall.corner_angle.max(inside);
                }
                let Geometry::Curve(curve) = &wall.geometry else { unreachable!("a chain's wall") };
                let (segment, home) = (side.segment as usize, gluing.rotation(1, edge.id));
                let back = curve.motions[segment].after(&home).inverse();
                let [from, to] = [0.0, 1.0].map(|t| back.rotate(curve.segments[segment].at(t)[1]));
                let chord = sheets.edge_rotation(slots[0]).inverse().rotate(sheets.chord(slots[0]));
                let reversed = [to, from].map(|tangent| tangent.map(|x| -x));
                tangents.insert(
                    glued(edge),
                    if dot(from, chord) > 0.0 { [from, to] } else { reversed },
                );
            }
        }
        tangents
    }
}

/// The geometry of the patch of some facets.
fn surface(sheets: &Sheets, smoothing: &Smoothing, sides: &[Side], members: &[usize]) -> Surface {
    let mut jumps = Vec::<Motion>::new();
    let mut across = |slot: Slot| {
        let other = sheets.across(slot)?;
        let (jump, x) = (sheets.jump(slot, other), sheets.facets[slot.0].centre());
        let way = distance(jump.apply(x), x);
        let is_same = |old: &Motion| {
            old.rotates_like(&jump) && distance(old.apply(x), jump.apply(x)) < 1e-3 * way
        };
        let index = (way > 1e-4 * length(sheets.chord(slot))).then(|| {
            jumps.iter().position(is_same).unwrap_or_else(|| {
                jumps.push(jump);
                jumps.len() - 1
            }) as u32
        });
        Some((sides[other.0].segment, index))
    };
    let neighbours: Vec<[_; 4]> =
        members.iter().map(|&facet| std::array::from_fn(|edge| across((facet, edge)))).collect();

    let facets = || members.iter().map(|&facet| sheets.facets[facet]);
    let is_kept =
        |normal: &Point<3>| jumps.iter().all(|it| distance(it.rotate(*normal), *normal) < 1e-6);
    let [plane, rough_plane] = FLATNESS.map(|flatness| plane(facets, flatness).filter(is_kept));
    let pieces = if plane.is_some() {
        let flat = |facet: &Facet| Polynomial {
            shape: facet.map.shape,
            degree: 1,
            points: facet.corners().to_vec(),
        };
        let samples = facets().step_by(members.len().div_ceil(PLANE_SAMPLES));
        samples.map(|facet| Piece::new(flat(facet), [None; 4])).collect()
    } else {
        let map = |index: usize| match sheets.facets[index] {
            Facet { map: Polynomial { degree: 1, .. }, rule: Rule::Slide, .. } => {
                smoothing.cubic(index, rough_plane.is_some())
            }
            facet => facet.map.clone(),
        };
        members
            .iter()
            .zip(neighbours)
            .map(|(&facet, across)| Piece::new(map(facet), across))
            .collect()
    };
    Surface { pieces, plane, jumps }
}

/// The normal of the plane in which some facets lie, to a fraction of their width.
fn plane<'a, I: Iterator<Item = &'a Facet>>(
    facets: impl Fn() -> I,
    flatness: f64,
) -> Option<Point<3>> {
    let add = |sum: Point<3>, facet: &Facet| {
        let area = facet.map.shape.vector_area(facet.corners());
        plus(sum, if dot(sum, area) < 0.0 { -1.0 } else { 1.0 }, area)
    };
    let (normal, origin) = (unit(facets().fold([0.0; 3], add)), facets().next()?.corners()[0]);
    let offsets = || facets().flat_map(|facet| &facet.map.points).map(|&x| minus(x, origin));
    let allowed = flatness * offsets().map(length).fold(0.0, f64::max) + 1e-14 * length(origin);
    offsets().all(|offset| dot(offset, normal).abs() <= allowed).then_some(normal)
}
