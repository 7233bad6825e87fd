//! The boundary as smooth curves and surfaces, between ridges and corners. Every rank holds all of it.

use super::curve::Curve;
use super::foot::{Foot, rejection};
use super::surface::Surface;
use super::{Mesh, Motion, Side};
use crate::element::point::{distance, dot, length, minus, resize, side_of, unit};
use crate::element::{Part, Point, Shape};
use crate::error::{Result, number, place, refuse, suggestion};
use crate::formula::Formula;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

/// What happens to a wall's nodes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub enum Rule {
    #[default]
    Slide,
    Fixed,
    /// Glued to its periodic partner, with which it moves like an interior face.
    Seam,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub enum Geometry {
    /// A seam needs none.
    #[default]
    None,
    /// In the plane, the domain lies to its left.
    Curve(Curve),
    Surface(Surface),
}

/// A smooth part of the boundary or of an interface: a curve, or in space a patch or a ridge.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Wall {
    /// Index into [`Boundary::labels`].
    pub label: u32,
    pub rule: Rule,
    pub geometry: Geometry,
    pub is_interface: bool,
    /// How much farther than in the background a face may cut across the wall, if that matters
    /// more than usual.
    pub extra_sag: Option<f64>,
    /// Of a seam: rotates the displacement that it shares with its partner into its own.
    pub rotation: Motion,
    /// The angle inside the domain at the start of a plane wall, or the widest along a ridge.
    pub corner_angle: f64,
    /// Of a ridge: the patches that meet there.
    pub patches: Vec<u32>,
    /// The geometry approximates the set where all of these vanish.
    #[serde(skip)]
    pub exact: Vec<Formula>,
    /// Orthonormal: the normals of the planes that such a ridge lies in as well.
    pub planes: Vec<Point<3>>,
}

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Boundary {
    pub walls: Vec<Wall>,
    /// The names that each wall answers to, the usual one first.
    pub labels: Vec<Vec<String>>,
    /// The distinct shifts between glued sides.
    pub periods: Vec<Point<3>>,
    /// The vertices where curves end.
    pub corners: FxHashSet<u64>,
    /// The other vertices that must stay.
    pub pins: FxHashSet<u64>,
    /// By edge. Of edges that are glued together, one is listed.
    pub(super) ridges: FxHashMap<u64, Side>,
    /// Of the mesh whose edges those are, and of each refinement of it.
    pub(super) edge_counts: Vec<u64>,
    /// In a mesh one cell thick: for each vertex, the lowest of those straight across from it. All
    /// are glued ids.
    pub(super) columns: FxHashMap<u64, u64>,
    /// How many [compartments](super::Cell::compartment) there are.
    pub compartments: usize,
    pub has_twins: bool,
    /// The walls come from formulas, rather than from the faces of a file.
    pub is_exact: bool,
    /// Twice the boundary's radius of gyration. No box around it has a shorter diagonal.
    pub extent: f64,
    /// Things that the user should know, such as why a side is held.
    pub warnings: Vec<String>,
}

/// Sliding along a curved interface may change the volume on either side by this fraction.
const VOLUME_CHANGE: f64 = 8e-4;

impl Wall {
    /// Makes it an interface, if it has a [depth](super::Facet::depth).
    pub(super) fn set_depth(&mut self, depth: Option<f64>) {
        // Between a face and its arc lies about 2/3 of their distance times the face.
        (self.is_interface, self.extra_sag) =
            (depth.is_some(), depth.map(|depth| 1.5 * VOLUME_CHANGE * depth));
    }

    pub fn is_flat(&self) -> bool {
        match &self.geometry {
            Geometry::None => true,
            Geometry::Curve(curve) => curve.is_straight(),
            Geometry::Surface(surface) => surface.plane.is_some(),
        }
    }

    /// The greatest curvature with which it bends away from the domain, as around a hole.
    pub fn outward_curvature(&self) -> f64 {
        match &self.geometry {
            Geometry::Curve(curve) if self.patches.is_empty() => {
                curve.segments.iter().fold(0.0, |most, segment| most.max(-segment.curvature(0.5)))
            }
            Geometry::Surface(surface) => surface.outward_curvature(),
            _ => 0.0,
        }
    }

    /// A point of the wall that is not on the zero set of `formula`. Vertices must nearly be, while
    /// a face may cut across a bend.
    fn departure_from(&self, formula: &Formula) -> Option<Point<3>> {
        // The middle and the corners of each face.
        let (dimension, faces): (_, Vec<Vec<Point<3>>>) = match &self.geometry {
            Geometry::None => return None,
            Geometry::Curve(curve) => (
                1,
                curve
                    .segments
                    .iter()
                    .map(|it| [0.5, 0.0, 1.0].map(|t| it.at(t)[0]).into())
                    .collect(),
            ),
            Geometry::Surface(surface) => (2, surface.middles_and_corners().collect()),
        };
        let span = |face: &[Point<3>]| {
            face[1..].iter().map(|&x| 2.0 * distance(x, face[0])).fold(0.0, f64::max)
        };
        let whole =
            side_of(faces.iter().map(|face| span(face).powi(dimension)).sum(), dimension as usize);
        faces.iter().find_map(|face| {
            // At a vertex the gradient may vanish, as at a cusp.
            let gap = |x| {
                let (value, gradient) = formula.at(x);
                value.abs() / length(gradient).max(length(formula.at(face[0]).1))
            };
            let cuts_across = gap(face[0]) <= 0.5 * span(face);
            let stray = face[1..].iter().find(|&&x| gap(x) > 0.02 * span(face) + 2e-4 * whole);
            stray.copied().or((!cuts_across).then_some(face[0]))
        })
    }

    fn foot(&self, piece: usize, hint: i32, x: Point<3>) -> Foot {
        let (foot, is_past_end) = match &self.geometry {
            Geometry::None => unreachable!("no node slides on a seam"),
            Geometry::Curve(curve) => {
                let foot = curve.foot(piece, hint, x);
                (foot, foot.point != foot.extended)
            }
            Geometry::Surface(surface) => (surface.foot(piece, hint, x), false),
        };
        if self.exact.is_empty() || is_past_end {
            return foot;
        }
        // In space, a curve has no side to bend to.
        let curvature = if self.patches.is_empty() { foot.curvature } else { 0.0 };
        let exact = Foot { curvature, ..foot }.onto_zero_set(&self.exact, &self.planes, x);
        Foot { curvature: foot.curvature, ..exact }
    }
}

impl Boundary {
    pub fn wall(&self, side: Side) -> &Wall {
        &self.walls[side.wall as usize]
    }

    pub fn periods<const D: usize>(&self) -> Vec<Point<D>> {
        self.periods.iter().map(|&period| resize(period)).collect()
    }

    /// A cell's faces that have a wall, and then its edges on ridges.
    pub fn parts_on_walls<const D: usize>(
        &self,
        mesh: &Mesh<D>,
        cell: usize,
    ) -> impl Iterator<Item = (Part, Side)> {
        let cell = &mesh.cells[cell];
        let faces = cell.sides.iter().enumerate();
        let faces = faces.filter_map(|(face, side)| side.map(|side| (cell.shape.face(face), side)));
        // Refinement numbers the halves of edge e as 2e and 2e + 1, and all new edges after those.
        let halvings = self.edge_counts.iter().position(|&count| count == mesh.counts[Shape::Line]);
        let ridges = halvings.into_iter().flat_map(move |halvings| {
            cell.shape.parts(1).filter_map(move |edge| {
                Some((edge, *self.ridges.get(&(cell.numbers.ids[edge.slot] >> halvings))?))
            })
        });
        faces.chain(ridges)
    }

    /// In a mesh one cell thick, gives all nodes on a line through the thickness one of their glued
    /// `ids`, so that they move as one. Of tetrahedra, only the vertices are in such lines.
    pub fn join_columns<const D: usize>(&self, mesh: &Mesh<D>, cell: usize, ids: &mut [u64]) {
        if self.columns.is_empty() || self.edge_counts[0] != mesh.counts[Shape::Line] {
            return;
        }
        let shape = mesh.cells[cell].shape;
        ids[..shape.corner_count()].iter_mut().for_each(|id| *id = self.columns[id]);
        let lattice = shape.lattice::<3>(mesh.degree);
        for axis in (0..3).filter(|&axis| shape.is_cube() || (shape, axis) == (Shape::Prism, 2)) {
            if ids[0] == ids[shape.corner_on_axis(axis)] {
                for node in 0..ids.len() {
                    let is_in_line = |&other: &usize| {
                        (0..3).all(|d| d == axis || lattice[other][d] == lattice[node][d])
                    };
                    ids[node] =
                        (0..ids.len()).filter(is_in_line).fold(u64::MAX, |id, k| id.min(ids[k]));
                }
            }
        }
    }

    /// The point nearest to `x` on the wall of a face or an edge that was near `x`.
    pub fn foot<const D: usize>(&self, side: Side, x: Point<D>) -> Foot {
        self.wall(side).foot(side.segment as usize, 0, resize(x))
    }

    /// How far `x` is outside a face's wall, and the outward normal there.
    pub fn height<const D: usize>(&self, side: Side, x: Point<D>) -> (f64, Point<D>) {
        let foot = self.foot(side, x);
        (dot(minus(resize(x), foot.extended), foot.normal()), resize(foot.normal()))
    }

    /// The foot of a point that was last seen at `hint` and should be `within` some distance of the
    /// wall, but may have slid around a bend where no walk leads.
    pub fn find_foot<const D: usize>(
        &self,
        side: Side,
        hint: i32,
        x: Point<D>,
        within: f64,
    ) -> Foot {
        let (wall, piece, x) = (self.wall(side), side.segment as usize, resize(x));
        let (near, gap) = (wall.foot(piece, hint, x), |foot: &Foot| distance(foot.point, x));
        let hints = match &wall.geometry {
            Geometry::Curve(curve) if gap(&near) > within => curve.hints(piece),
            Geometry::Surface(surface) if gap(&near) > within => {
                let hint = surface.nearest_hint(piece, x);
                hint..hint + 1
            }
            _ => return near,
        };
        let closer = |best: Foot, hint| {
            let foot = wall.foot(piece, hint, x);
            if gap(&foot) < 0.5 * gap(&best) { foot } else { best }
        };
        hints.fold(near, closer)
    }

    /// Whether any periodic sides are rotated copies of each other.
    pub fn has_rotations(&self) -> bool {
        self.walls.iter().any(|wall| !wall.rotation.is_shift())
    }

    pub fn is_one_cell_thick(&self) -> bool {
        !self.columns.is_empty()
    }

    /// Whether every wall is one straight line or one plane.
    pub fn is_flat(&self) -> bool {
        self.walls.iter().all(Wall::is_flat)
    }

    /// The labels that answer to `name`.
    pub fn find(labels: &[Vec<String>], name: &str) -> Result<Vec<u32>> {
        let answers = |&label: &u32| labels[label as usize].iter().any(|known| known == name);
        let found: Vec<u32> = (0..labels.len() as u32).filter(answers).collect();
        if found.is_empty() {
            let mut known: Vec<&str> = labels.iter().flatten().map(String::as_str).collect();
            known.sort_unstable();
            known.dedup();
            refuse!("the mesh has no boundary \"{name}\"; {}", suggestion(name, known));
        }
        Ok(found)
    }

    /// Makes the walls called `name`, and their ridges, follow the zero set of `formula`, which must
    /// lie along them.
    pub fn follow(&mut self, name: &str, formula: &Formula) -> Result<()> {
        let labels = Self::find(&self.labels, name)?;
        let kind = if self.edge_counts.is_empty() { "curve" } else { "surface" };
        let is_named = |wall: &&mut Wall| labels.contains(&wall.label) && wall.patches.is_empty();
        for wall in self.walls.iter_mut().filter(is_named) {
            if let Some(stray) = wall.departure_from(formula) {
                refuse!(
                    "the {kind} of \"{name}\" is {} at {} on that boundary; it must be zero \
                     along the boundary, with a gradient that is not",
                    number(formula.at(stray).0),
                    place(&stray[..2 + usize::from(kind == "surface")])
                );
            }
            wall.exact = vec![formula.clone()];
        }
        for ridge in 0..self.walls.len() {
            let (mut exact, mut planes) = (Vec::new(), Vec::new());
            for patch in self.walls[ridge].patches.iter().map(|&patch| &self.walls[patch as usize])
            {
                exact.extend_from_slice(&patch.exact);
                if let Geometry::Surface(Surface { plane: Some(normal), .. }) = patch.geometry {
                    let new = rejection(normal, &planes);
                    planes
                        .extend((patch.exact.is_empty() && length(new) > 0.05).then(|| unit(new)));
                }
            }
            if !exact.is_empty() {
                (self.walls[ridge].exact, self.walls[ridge].planes) = (exact, planes);
            }
        }
        Ok(())
    }
}
