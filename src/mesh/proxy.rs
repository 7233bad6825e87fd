//! A coarse triangulation of a plane domain. It stands in for a mesh that has no coarser levels.

use super::connect::Connected;
use super::wall::Geometry;
use super::{Boundary, Mesh, RawCell, RawMesh, Rule, Side};
use crate::element::point::{centroid, cross, distance, dot, minus, plus, resize};
use crate::element::{Point, Shape};
use crate::error::Result;
use crate::parallel::Comm;
use rstar::{RTree, primitives::GeomWithData};
use spade::{ConstrainedDelaunayTriangulation, Point2, RefinementParameters, Triangulation};

/// Delaunay refinement leaves the mean area at about this fraction of its bound.
const FILLING: f64 = 0.65;

pub struct Proxy<const D: usize> {
    /// Its faces are chords of the true walls.
    pub mesh: Mesh<D>,
    /// Of all ranks, by id.
    triangles: Vec<[Point<2>; 3]>,
    centres: RTree<GeomWithData<Point<2>, usize>>,
}

struct Chord {
    ends: [Point<2>; 2],
    side: Side,
}

impl<const D: usize> Proxy<D> {
    /// Of about so many `cells`, in a domain of this `area`. Nothing for a solid or a periodic domain,
    /// or for one too narrow for such cells. Collective.
    pub fn new(comm: Comm, boundary: &Boundary, area: f64, cells: u64) -> Result<Option<Self>> {
        if D != 2 || boundary.walls.iter().any(|wall| wall.rule == Rule::Seam) {
            return Ok(None);
        }
        let edge = (area / cells as f64 * 4.0 / 3f64.sqrt()).sqrt();
        let chords = chords(boundary, edge);
        let Some(raw) = triangulate(&chords, edge, cells as usize) else { return Ok(None) };
        let connected = Connected::<D>::new(&raw)?;
        let corners = |cell: usize| -> [Point<2>; 3] {
            [0, 1, 2].map(|k| resize(raw.points[raw.cells[cell].nodes[k] as usize]))
        };
        let triangles: Vec<_> = (0..raw.cells.len()).map(corners).collect();

        let mut sides = vec![[None; 3]; triangles.len()];
        for ((cell, face), _) in connected.faces().filter(|face| face.1.is_none()) {
            let ends = Shape::Triangle.face(face);
            let middle = centroid(&[0, 1].map(|end| triangles[cell][ends.corner(end)]));
            let nearest = chords.iter().min_by(|a, b| a.gap(middle).total_cmp(&b.gap(middle)));
            sides[cell][face] = nearest.map(|chord| chord.side);
        }
        let part = |cells: &[usize]| {
            let mut mesh = connected.mesh(cells);
            for cell in &mut mesh.cells {
                cell.sides[..3].copy_from_slice(&sides[cell.id as usize]);
            }
            mesh
        };
        let mesh = Mesh::distribute(comm, comm.is_root().then_some(part))?;
        let centre = |(id, corners): (usize, &[_; 3])| GeomWithData::new(centroid(corners), id);
        let centres = RTree::bulk_load(triangles.iter().enumerate().map(centre).collect());
        Ok(Some(Self { mesh, triangles, centres }))
    }

    /// The id of the cell that holds `x`, or of one beside it. It may well be the `last` one.
    pub fn find(&self, x: Point<D>, last: usize) -> usize {
        let [s, t] = self.reference(last, x);
        if s.min(t).min(1.0 - s - t) >= 0.0 {
            return last;
        }
        self.centres.nearest_neighbor(resize(x)).map_or(last, |centre| centre.data)
    }

    /// The reference coordinates of `x`, which may be outside the cell with this `id`.
    pub fn reference(&self, id: usize, x: Point<D>) -> Point<2> {
        let [origin, a, b] = self.triangles[id];
        let [a, b, x] = [a, b, resize(x)].map(|point| minus(point, origin));
        [cross(x, b), cross(a, x)].map(|area| area / cross(a, b))
    }
}

impl Chord {
    fn gap(&self, x: Point<2>) -> f64 {
        let [along, offset] = [self.ends[1], x].map(|point| minus(point, self.ends[0]));
        let fraction = (dot(offset, along) / dot(along, along)).clamp(0.0, 1.0);
        distance(plus(self.ends[0], fraction, along), x)
    }
}

/// Cuts each wall into equal chords of about the length `edge`.
fn chords(boundary: &Boundary, edge: f64) -> Vec<Chord> {
    let mut chords = Vec::new();
    for (wall, own) in (0..).zip(&boundary.walls) {
        let Geometry::Curve(curve) = &own.geometry else { continue };
        let mut reaches = vec![0.0];
        for segment in &curve.segments {
            let length = distance(segment.at(0.0)[0], segment.at(1.0)[0]);
            reaches.push(reaches[reaches.len() - 1] + length);
        }
        let (length, last) = (reaches[reaches.len() - 1], curve.segments.len() - 1);
        let count = (length / edge).ceil();
        let at = |steps: f64| {
            let reach = length * steps / count;
            let segment = (reaches.partition_point(|&start| start <= reach) - 1).min(last);
            let t = (reach - reaches[segment]) / (reaches[segment + 1] - reaches[segment]);
            (segment as u32, resize(curve.segments[segment].at(t)[0]))
        };
        chords.extend((0..count as u32).map(f64::from).map(|k| Chord {
            ends: [at(k).1, at(k + 1.0).1],
            side: Side { wall, segment: at(k + 0.5).0 },
        }));
    }
    chords
}

/// About so many `cells` with sides of the length `edge`. Nothing if the chords cross.
fn triangulate(chords: &[Chord], edge: f64, cells: usize) -> Option<RawMesh> {
    let (origin, mut cdt) = (chords.first()?.ends[0], ConstrainedDelaunayTriangulation::<_>::new());
    let start = |chord: &Chord| {
        let [x, y] = minus(chord.ends[0], origin).map(|x| x / edge);
        cdt.insert(spade::mitigate_underflow(Point2::new(x, y))).ok()
    };
    let starts: Vec<_> = chords.iter().map(start).collect::<Option<_>>()?;
    for (chord, &from) in chords.iter().zip(&starts) {
        // Walls meet only to round-off.
        let gap = |next: &usize| distance(chords[*next].ends[0], chord.ends[1]);
        let to = starts[(0..chords.len()).min_by(|a, b| gap(a).total_cmp(&gap(b)))?];
        (from != to && cdt.can_add_constraint(from, to)).then(|| cdt.add_constraint(from, to))?;
    }
    let area = 3f64.sqrt() / 4.0;
    let parameters = RefinementParameters::new()
        .exclude_outer_faces(true)
        .with_max_allowed_area(area / FILLING)
        .with_min_required_area(area / 4.0)
        .with_max_additional_vertices(2 * cells);
    let outside = cdt.refine(parameters).excluded_faces;
    let mut is_inside = vec![true; cdt.num_all_faces()];
    outside.iter().for_each(|face| is_inside[face.index()] = false);

    let inside = cdt.inner_faces().filter(|face| is_inside[face.fix().index()]);
    let corners = inside.map(|face| face.vertices().map(|vertex| vertex.fix().index() as u32));
    let cell = |nodes: [u32; 3]| RawCell {
        shape: Shape::Triangle,
        nodes: nodes[..].into(),
        region: 0,
        tag: 0,
    };
    let places = cdt.vertices().map(|vertex| vertex.position());
    let points = places.map(|at| resize(plus(origin, edge, [at.x, at.y]))).collect();
    let raw =
        RawMesh { degree: 1, points, cells: corners.map(cell).collect(), ..RawMesh::default() };
    (raw.cells.len() > cells / 2).then_some(raw)
}
