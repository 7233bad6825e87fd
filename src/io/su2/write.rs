//! Writes a distributed mesh of degree 1 through rank 0.

use super::MeshFile;
use super::lines::words;
use super::mesh::vtk_type;
use crate::element::{Point, Shape};
use crate::io::gmsh::{self, Encoder, Output, Version};
use crate::mesh::{Mesh, Side};
use crate::parallel::{Mail, Slabs};
use rustc_hash::FxHashSet;
use std::collections::BTreeSet;
use std::io::{self, Write};

/// A point that moves by less than this fraction of its coordinates has only been rounded.
const ROUND_OFF: f64 = 1e-13;

/// This rank's slab of the moved vertices, in the order of their ids: `[vertex, dimension]`.
pub struct Vertices(Vec<f64>);

impl Vertices {
    /// `points` are laid out like the mesh's. Collective.
    pub fn new<const D: usize>(mesh: &Mesh<D>, points: &[Point<D>]) -> Self {
        let ids = mesh.node_ids().into_iter();
        Self(Slabs::new(mesh.comm, mesh.counts.vertices(), ids).collect(points.as_flattened(), D))
    }

    /// The coordinates `[point, dimension]` of the `input` that the mesh was read from, on rank 0.
    /// Collective.
    pub fn place_in<const D: usize>(
        self,
        mesh: &Mesh<D>,
        input: Option<&MeshFile>,
    ) -> Option<Vec<f64>> {
        let moved: Vec<f64> =
            mesh.comm.exchange(Mail::from([(0, self.0)])).into_values().flatten().collect();
        let input = input?;
        let mut is_used = vec![false; input.rows.len()];
        input.cells.iter().flatten().for_each(|&point| is_used[point as usize] = true);
        // Vertex ids count the points that some cell uses.
        let mut coordinates = input.coordinates.clone();
        let used = coordinates.chunks_mut(input.dimension).zip(is_used).filter(|point| point.1);
        used.zip(moved.chunks(D)).for_each(|((point, _), moved)| point.copy_from_slice(moved));
        Some(coordinates)
    }
}

/// The `input` with other `coordinates`. Those that are the same keep their spelling.
pub fn rewrite(sink: &mut dyn Write, input: &MeshFile, coordinates: &[f64]) -> io::Result<()> {
    let places = input.rows.iter().flat_map(|&row| {
        let found = words(&input.bytes[row..]).take(input.dimension);
        found.map(move |word| row + word.start..row + word.end)
    });
    let mut copied = 0;
    for (place, (old, &new)) in places.zip(input.coordinates.iter().zip(coordinates)) {
        if *old != new {
            sink.write_all(&input.bytes[copied..place.start])?;
            sink.write_all(zmij::Buffer::new().format(new).as_bytes())?;
            copied = place.end;
        }
    }
    sink.write_all(&input.bytes[copied..])
}

impl MeshFile {
    /// The markers whose points in FFD boxes differ at `coordinates`; without any, all that have some.
    pub fn stale_ffd_markers(&self, coordinates: Option<&[f64]>) -> BTreeSet<&str> {
        let has_moved = |point: u32| {
            let row = point as usize * self.dimension..(point as usize + 1) * self.dimension;
            let rows = self.coordinates.get(row.clone()).zip(coordinates.and_then(|c| c.get(row)));
            rows.is_none_or(|(old, new)| {
                let size = old.iter().fold(0.0, |size, x| x.abs().max(size));
                old.iter().zip(new).any(|(old, new)| (old - new).abs() > ROUND_OFF * size)
            })
        };
        let stale = self.ffd_points.iter().filter(|(_, point)| has_moved(*point));
        stale.map(|(marker, _)| marker.as_str()).collect()
    }
}

/// Only rank 0 has any.
pub struct Markers {
    /// Each name, with the vertex ids of its faces.
    lists: Vec<(String, Vec<Vec<u64>>)>,
    /// The marker that was made for boundary faces without a name, as SU2 needs all in one.
    pub made_up: Option<String>,
}

impl Markers {
    /// Collective.
    pub fn new<const D: usize>(
        mesh: &Mesh<D>,
        points: &[Point<D>],
        origin: gmsh::Origin<D>,
        is_outer: impl Fn(Side) -> bool,
    ) -> Self {
        let mut lists = gmsh::physical_faces(mesh, points, origin);
        for (name, _) in &mut lists {
            // These would end the name in the mesh or in SU2's config.
            *name = name.replace(|c: char| c.is_whitespace() || "%=,;:(){}[]".contains(c), "_");
        }
        let corners = |(cell, face, _): (usize, usize, _)| -> Vec<u64> {
            let cell = &mesh.cells[cell];
            cell.shape.face(face).corners().map(|corner| cell.numbers.vertex(corner)).collect()
        };
        let outer = mesh.boundary_faces().filter(|face| is_outer(face.2)).map(corners);
        let faces = mesh.comm.exchange_objects(Mail::from([(0, outer.collect())]));
        let sorted = |face: &Vec<u64>| {
            let mut corners = face.clone();
            corners.sort_unstable();
            corners
        };
        let named: FxHashSet<_> = lists.iter().flat_map(|list| &list.1).map(sorted).collect();
        let mut unnamed: Vec<_> =
            faces.into_values().flatten().filter(|face| !named.contains(&sorted(face))).collect();
        unnamed.sort_unstable();
        let mut names = (0..).map(|count| format!("unnamed{}", "_".repeat(count)));
        let free = names.find(|name| lists.iter().all(|list| list.0 != *name));
        let made_up = free.filter(|_| !unnamed.is_empty());
        lists.extend(made_up.clone().map(|name| (name, unnamed)));
        Self { lists, made_up }
    }
}

/// Rank 0 has the `sink`, and any `input` whose other sections are to be kept. Collective.
pub fn write<const D: usize>(
    sink: Option<&mut dyn Write>,
    mesh: &Mesh<D>,
    vertices: &Vertices,
    markers: &Markers,
    input: Option<&MeshFile>,
) -> io::Result<()> {
    let element = |out: &mut Encoder, dimension, points: &[u64]| {
        out.int(vtk_type(dimension, points.len()));
        points.iter().for_each(|&point| _ = out.size(point));
    };
    let other_lines = |out: &mut Encoder, part: usize| {
        for (file, line) in
            input.iter().flat_map(|f| f.other_lines[part].iter().map(move |l| (f, l)))
        {
            out.line(String::from_utf8_lossy(&file.bytes[line.clone()]));
        }
    };
    let (counts, slabs) = (mesh.counts, mesh.slabs());
    let mut output = Output::new(mesh.comm, sink, Encoder::new(Version::V2, false));
    output.on_root(|out| {
        other_lines(out.line(format!("NDIME= {D}")), 0);
        out.line(format!("NELEM= {}", counts.cells()));
    });
    // SU2 lists a prism with its first triangle facing outwards, which is our mirror image.
    let orders = mesh.per_shape(|shape| match shape {
        Shape::Prism => shape.mirror(1),
        _ => (0..shape.corner_count()).collect(),
    });
    let width = counts.widest(Shape::corner_count);
    let corners = mesh.cells.iter().flat_map(|cell| {
        let order = orders[cell.shape].iter().cycle().take(width);
        order.map(|&corner| cell.numbers.vertex(corner))
    });
    let corners = slabs.collect(&corners.collect::<Vec<_>>(), width);
    output.rows(slabs.range().zip(corners.chunks(width)), |out, (id, corners)| {
        element(out, D, &corners[..counts.shape(id).corner_count()]);
        out.size(id).end_row();
    });
    output.on_root(|out| _ = out.line(format!("NPOIN= {}", counts.vertices())));
    let ids = Slabs::own_range(mesh.comm, counts.vertices());
    output.rows(ids.zip(vertices.0.chunks(D)), |out, (id, point)| {
        out.floats(point).size(id).end_row()
    });
    output.on_root(|out| {
        out.line(format!("NMARK= {}", markers.lists.len()));
        for (name, faces) in &markers.lists {
            out.line(format!("MARKER_TAG= {name}\nMARKER_ELEMS= {}", faces.len()));
            for face in faces {
                element(out, D - 1, face);
                out.end_row();
            }
        }
        other_lines(out, 1);
    });
    output.finish()
}
