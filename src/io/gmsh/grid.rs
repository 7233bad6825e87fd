//! The provenance of a generated grid, as if Gmsh had meshed a square or a cube.
//!
//! The side with label `w` is entity `w + 1`. Corners and edges are numbered as those of a cell.

use super::provenance::{CellPart, Element, Id, Lower, Model, Periodic, Source};
use crate::element::point::resize;
use crate::element::{Part, Point, Shape};
use crate::mesh::{Mesh, SIDE_NAMES};
use bytemuck::{Pod, Zeroable};
use rustc_hash::FxHashMap;

/// The face of the unit cube that each side is. In the plane, side and face have the same number.
const CUBE_FACES: [usize; 6] = [2, 1, 3, 0, 4, 5];

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct SideFace {
    label: u64,
    cell: u64,
    face: u64,
    /// The id and the orientation that it shares with its periodic partner.
    glued: [u64; 2],
}

/// The model, a source for each of this rank's cells, and the boundary's elements. Collective.
pub fn describe<const D: usize>(
    mesh: &Mesh<D>,
    points: &[Point<D>],
    labels: &[u32],
    periodic: &[([u32; 2], Point<D>)],
) -> (Model, Vec<Source>, Lower) {
    let cube = Shape::cube(D);
    let mut model = Model { cells: mesh.counts, ..topology(cube) };
    let element = |entity| Element { entity, tags: vec![0] };
    let mut sources = vec![Source::new(element(entity(cube, &cube.whole()))); mesh.cells.len()];

    // A cell may touch a side with only a vertex, so all ranks learn the sides of every part.
    let (mut faces, mut touching) = (Vec::new(), Vec::new());
    for (index, face, side) in mesh.boundary_faces() {
        let (cell, label) = (&mesh.cells[index], labels[side.wall as usize].into());
        let glued = [cell.glued().face(face), cell.glued().face_orientation(face).into()];
        faces.push(SideFace { label, cell: cell.id, face: face as u64, glued });
        let place = CellPart { cell: cell.id, shape: cell.shape, part: cell.shape.face(face) };
        let name = |part: Part| [part.shape.dimension() as u64, cell.numbers.ids[part.slot], label];
        touching.extend(place.closure().map(name));
        sources[index].listed_parts |= place.slots();
    }
    touching.sort_unstable();
    touching.dedup();
    let mut sides = FxHashMap::<_, u8>::default();
    for [dimension, id, label] in mesh.comm.all_gather(&touching) {
        *sides.entry([dimension, id]).or_default() |= 1 << label;
    }
    let parts: Vec<_> =
        cube.rim().chain([cube.whole()]).map(|part| (sides_of(cube, &part), part)).collect();
    let mut vertices = vec![Vec::new(); parts.len()];
    for (index, (cell, source)) in mesh.cells.iter().zip(&mut sources).enumerate() {
        for part in cell.shape.rim() {
            let name = [part.shape.dimension() as u64, cell.numbers.ids[part.slot]];
            let Some(&own) = sides.get(&name) else { continue };
            for (&(around, of_cube), vertices) in parts.iter().zip(&mut vertices) {
                if around == own {
                    source.part_entities.push((part.slot as u8, entity(cube, &of_cube)));
                }
                if around & !own == 0 && part.shape == Shape::Vertex {
                    vertices.push(points[mesh.span(index).start + part.slot]);
                }
            }
        }
    }
    for ((_, part), vertices) in parts.iter().zip(&vertices) {
        model.declare(entity(cube, part)).bounds = Some(mesh.bounds_of(vertices).map(resize));
    }

    let mut faces = mesh.comm.all_gather(&faces);
    faces.sort_unstable_by_key(|face| (face.label, face.cell, face.face));
    let place = |face: &SideFace| {
        let shape = mesh.counts.shape(face.cell);
        CellPart { cell: face.cell, shape, part: shape.face(face.face as usize) }
    };
    let link = |&([from, to], shift): &([u32; 2], Point<D>)| {
        let on = |label: u32| faces.iter().filter(move |face| face.label == u64::from(label));
        let glued = |face: &SideFace| CellPart {
            part: place(face).part.oriented(face.glued[1] as u8),
            ..place(face)
        };
        let originals: FxHashMap<_, _> =
            on(from).map(|face| (face.glued[0], glued(face))).collect();
        let pair = |face: &SideFace| Some([glued(face), *originals.get(&face.glued[0])?]);
        let [x, y, z] = resize(shift);
        Periodic {
            dimension: D as u8 - 1,
            entities: [to, from].map(|label| label as i32 + 1),
            affine: Some([1., 0., 0., x, 0., 1., 0., y, 0., 0., 1., z, 0., 0., 0., 1.]),
            parts: on(to).filter_map(pair).collect(),
        }
    };
    let on_side = |face: &SideFace| (element((D as u8 - 1, face.label as i32 + 1)), place(face));
    let lower = Lower {
        elements: faces.iter().map(on_side).collect(),
        links: periodic.iter().map(link).collect(),
    };
    (model, sources, lower)
}

fn side(cube: Shape, label: usize) -> Part {
    cube.face(if cube == Shape::Quad { label } else { CUBE_FACES[label] })
}

/// A bit for each side on which a part of the square or cube lies.
fn sides_of(cube: Shape, part: &Part) -> u8 {
    (0..cube.face_count()).map(|label| u8::from(part.lies_in(&side(cube, label))) << label).sum()
}

fn entity(cube: Shape, part: &Part) -> Id {
    let dimension = part.shape.dimension();
    let index = match cube.dimension() - dimension {
        1 => sides_of(cube, part).trailing_zeros() as usize,
        _ => cube.parts(dimension).take_while(|other| other.slot != part.slot).count(),
    };
    (dimension as u8, index as i32 + 1)
}

/// The entities, what bounds each, and a physical group for each side and for the domain.
fn topology(cube: Shape) -> Model {
    let mut model = Model::default();
    for whole in cube.rim().chain([cube.whole()]) {
        let (id, dimension) = (entity(cube, &whole), whole.shape.dimension());
        let signed = |(k, own): (usize, Part)| {
            let corners: Vec<_> = own.corners().map(|corner| whole.corner(corner)).collect();
            cube.parts(dimension - 1).find_map(|part| {
                let is_reversed = part.orientation_to(&corners, |corner| corner)? != 0;
                let sign = if is_reversed || (dimension, k) == (1, 1) { -1 } else { 1 };
                Some(sign * entity(cube, &part).1)
            })
        };
        let rim = dimension.checked_sub(1).into_iter().flat_map(|less| whole.shape.parts(less));
        model.declare(id).boundary = rim.enumerate().filter_map(signed).collect();
        let (group, name) = match cube.dimension() - dimension {
            0 => (cube.face_count() as i32 + 1, "domain"),
            1 => (id.1, SIDE_NAMES[id.1 as usize - 1]),
            _ => continue,
        };
        model.declare(id).groups = vec![group];
        model.names.insert((id.0, group), name.to_owned());
    }
    model
}
