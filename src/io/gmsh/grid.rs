//! The provenance of a generated grid, as if Gmsh had meshed a surface with four sides.
//!
//! The side with label `w` is curve `w + 1`, which runs anticlockwise from point `w + 1`.

use super::provenance::{Element, Id, Model, Outline, Periodic, Run, Source};
use crate::element::Point;
use crate::mesh::{Cell, Mesh, SIDE_NAMES};
use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

const SURFACE: Id = (2, 1);
const DOMAIN_GROUP: i32 = 5;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct WallFace {
    wall: u64,
    cell: u64,
    face: u64,
    glued: u64,
    vertices: [u64; 2],
    start: Point,
}

impl WallFace {
    fn run(&self) -> Run {
        Run { cell: self.cell, face: self.face as usize, reversed: false }
    }
}

fn curve(wall: u64) -> Id {
    (1, wall as i32 + 1)
}

/// The model, a source for each of this rank's cells, and the outline. Collective.
pub fn describe(
    mesh: &Mesh,
    points: &[Point],
    labels: &[u32],
    periodic: &[([u32; 2], Point)],
) -> (Model, Vec<Source>, Outline) {
    let faces = gather_walls(mesh, points, labels);
    let mut model = Model::default();
    for (tag, name) in (1..).zip(SIDE_NAMES).take(4) {
        model.names.insert((1, tag), name.to_owned());
        let curve = model.declare((1, tag));
        (curve.groups, curve.boundary) = (vec![tag], vec![tag, -(tag % 4 + 1)]);
    }
    model.names.insert((2, DOMAIN_GROUP), "domain".to_owned());
    let surface = model.declare(SURFACE);
    (surface.groups, surface.boundary) = (vec![DOMAIN_GROUP], vec![1, 2, 3, 4]);

    let arrivals: FxHashMap<_, _> = faces.iter().map(|f| (f.vertices[1], curve(f.wall))).collect();
    let mut homes = FxHashMap::default();
    for face in &faces {
        let (before, after) = (arrivals[&face.vertices[0]], curve(face.wall));
        let home = if before == after { after } else { (0, after.1) };
        homes.insert(face.vertices[0], home);
        for id in [home, before, after, SURFACE] {
            model.declare(id).enclose([face.start[0], face.start[1], 0.0]);
        }
    }

    let element = |entity| Element { entity, tags: vec![0] };
    let source = |cell: &Cell| Source {
        element: element(SURFACE),
        clockwise: false,
        node_tags: Vec::new(),
        corners: [0, 1, 2, 3].map(|k| *homes.get(&cell.numbers.vertex(k)).unwrap_or(&SURFACE)),
        faces: [0, 1, 2, 3].map(|face| {
            cell.sides[face].map_or(SURFACE, |side| curve(labels[side.wall as usize].into()))
        }),
        outlined: [0, 1, 2, 3].map(|face| cell.sides[face].is_some()),
    };
    let outline = Outline {
        elements: faces.iter().map(|face| (element(curve(face.wall)), face.run())).collect(),
        links: periodic.iter().map(|&(walls, offset)| link(&faces, walls, offset)).collect(),
    };
    (model, mesh.cells.iter().map(source).collect(), outline)
}

fn gather_walls(mesh: &Mesh, points: &[Point], labels: &[u32]) -> Vec<WallFace> {
    let mut own = Vec::new();
    for (index, cell) in mesh.cells.iter().enumerate() {
        for (face, side) in cell.sides.iter().enumerate() {
            own.extend(side.map(|side| WallFace {
                wall: labels[side.wall as usize].into(),
                cell: cell.id,
                face: face as u64,
                glued: cell.glued().face(face),
                vertices:
                    [face, (face + 1) % cell.shape.face_count()].map(|k| cell.numbers.vertex(k)),
                start: points[mesh.span(index).start + face],
            }));
        }
    }
    let mut faces = mesh.comm.all_gather(&own);
    faces.sort_unstable_by_key(|face| (face.wall, face.cell, face.face));
    faces
}

fn link(faces: &[WallFace], [from, to]: [u32; 2], [x, y]: Point) -> Periodic {
    let on = |wall: u32| faces.iter().filter(move |face| face.wall == u64::from(wall));
    let originals: FxHashMap<_, _> = on(from).map(|face| (face.glued, face.run())).collect();
    // Both walls have the domain on their left, so they run opposite ways.
    let pair = |face: &WallFace| Some([face.run(), originals.get(&face.glued)?.back()]);
    Periodic {
        dimension: 1,
        entities: [to, from].map(|wall| curve(wall.into()).1),
        affine: Some([1., 0., 0., x, 0., 1., 0., y, 0., 0., 1., 0., 0., 0., 0., 1.]),
        runs: on(to).filter_map(pair).collect(),
    }
}
