//! The result: one VTKHDF unstructured grid, in an order that does not depend on the ranks.

use super::checkpoint::write_provenance;
use super::hdf5::{self, Writer};
use super::staged::Staged;
use super::stored::Stored;
use super::vtk::{cell_type, node_order};
use crate::element::point::resize;
use crate::element::{MOST_FACES, Point};
use crate::error::Result;
use crate::mesh::{Boundary, Mesh};
use crate::parallel::Slabs;
use std::borrow::Cow;
use std::path::Path;

/// The first format that has solids.
const SOLID_FORMAT: i64 = 3;

pub struct Content<'a, const D: usize> {
    pub mesh: &'a Mesh<D>,
    pub boundary: &'a Boundary,
    /// Laid out like the mesh's own.
    pub points: &'a [Point<D>],
    /// Otherwise each cell has its own nodes, so that data may jump.
    pub conforming: bool,
    pub point_data: Vec<Array<'a>>,
    pub cell_data: Vec<(&'a str, Vec<f64>)>,
    pub config: &'a str,
    pub solution: Option<Stored<'a, D>>,
}

pub struct Array<'a> {
    pub name: &'a str,
    pub components: usize,
    /// Vectors of the plane get a third component, as VTK wants.
    pub is_vector: bool,
    /// `[cell, node, component]`
    pub values: Cow<'a, [f64]>,
}

impl<'a> Array<'a> {
    pub fn vectors<const D: usize>(name: &'a str, values: &'a [Point<D>]) -> Self {
        Self { name, components: D, is_vector: D == 2, values: values.as_flattened().into() }
    }
}

/// Collective.
pub fn write<const D: usize>(path: &Path, content: &Content<D>) -> Result<Staged> {
    let (mesh, staged) = (content.mesh, Staged::new(content.mesh.comm, path));
    let cells = mesh.counts.cells();
    let cell_nodes = content.first_shown(cells);
    let nodes =
        if content.conforming { mesh.counts.nodes(mesh.degree) } else { content.first_node(cells) };
    let per_node: usize = content
        .point_data
        .iter()
        .map(|array| array.components + usize::from(array.is_vector))
        .sum();
    let boundary_faces = mesh.comm.sum(mesh.boundary_faces().count() as u64);
    let numbers = nodes * (3 + per_node as u64)
        + cell_nodes
        + cells * (2 + content.cell_data.len() as u64)
        + 3 * boundary_faces;
    let names = content.boundary.labels.len()
        * content.boundary.labels.iter().flatten().map(String::len).max().unwrap_or(0);
    let solution = content.solution.map_or(0, |stored| stored.bytes(mesh));
    hdf5::write(
        mesh.comm,
        &staged,
        8 * numbers + solution + (content.config.len() + names) as u64,
        |file| {
            ["VTKHDF", "VTKHDF/PointData", "VTKHDF/CellData"]
                .into_iter()
                .try_for_each(|group| file.group(group))?;
            file.attribute("VTKHDF", "Version", &[1, 0])?;
            file.text_attribute("VTKHDF", "Type", "UnstructuredGrid")?;
            for (name, count) in
                [("Points", nodes), ("Cells", cells), ("ConnectivityIds", cell_nodes)]
            {
                file.rows(
                    &format!("VTKHDF/NumberOf{name}"),
                    &[count as i64][..usize::from(mesh.comm.is_root())],
                    1,
                )?;
            }
            let ids = content.node_ids();
            content.write_points(file, &Slabs::new(mesh.comm, nodes, ids.iter().copied()))?;
            let slabs = mesh.slabs();
            content.write_cells(file, &slabs, &ids)?;
            write_provenance(file, content.config, content.format_version())?;
            content.write_boundary(file, &slabs)?;
            content.solution.map_or(Ok(()), |stored| stored.write(file, mesh))
        },
    )?;
    Ok(staged)
}

impl<const D: usize> Content<'_, D> {
    pub fn format_version(&self) -> i64 {
        let of_grid = if D == 2 { 1 } else { SOLID_FORMAT };
        self.solution.map_or(of_grid, |stored| stored.format_version().max(of_grid))
    }

    /// How many nodes the cells before this one have, each counted for itself.
    fn first_node(&self, cell: u64) -> u64 {
        self.mesh.counts.before(cell, |shape| shape.node_count(self.mesh.degree))
    }

    /// The same for the nodes that VTK's cells have.
    fn first_shown(&self, cell: u64) -> u64 {
        self.mesh.counts.before(cell, |shape| cell_type(shape, self.mesh.degree).1)
    }

    /// Laid out like the points.
    fn node_ids(&self) -> Vec<u64> {
        if self.conforming {
            return self.mesh.node_ids();
        }
        let mut ids = Vec::with_capacity(self.points.len());
        for cell in &self.mesh.cells {
            ids.extend(self.first_node(cell.id)..self.first_node(cell.id + 1));
        }
        ids
    }

    fn write_points(&self, file: &Writer, slabs: &Slabs) -> ::hdf5::Result<()> {
        let write = |path: &str, array: &Array| {
            let slab = slabs.collect(&array.values, array.components);
            if !array.is_vector {
                return file.rows(path, &slab, array.components);
            }
            let padded: Vec<[f64; 3]> =
                slab.as_chunks::<D>().0.iter().map(|&x| resize(x)).collect();
            file.rows(path, padded.as_flattened(), 3)
        };
        write("VTKHDF/Points", &Array::vectors("", self.points))?;
        self.point_data.iter().try_for_each(|array| {
            write(&format!("VTKHDF/PointData/{}", plain_name(array.name)), array)
        })
    }

    fn write_cells(&self, file: &Writer, slabs: &Slabs, ids: &[u64]) -> ::hdf5::Result<()> {
        let (mesh, counts) = (self.mesh, self.mesh.counts);
        let shown = |shape| cell_type(shape, mesh.degree).1;
        let orders =
            mesh.per_shape(|shape| node_order(shape, mesh.degree)[..shown(shape)].to_vec());
        let width = counts.widest(shown);
        let mut rows = vec![-1; width * mesh.cells.len()];
        for (cell, row) in rows.chunks_mut(width).enumerate() {
            let own = &ids[mesh.span(cell)];
            row.iter_mut()
                .zip(&orders[mesh.cells[cell].shape])
                .for_each(|(id, &node)| *id = own[node] as i64);
        }
        let mut connectivity = slabs.collect(&rows, width);
        connectivity.retain(|&id| id >= 0);
        file.rows("VTKHDF/Connectivity", &connectivity, 1)?;
        let ends = slabs.range().map(|cell| self.first_shown(cell + 1) as i64);
        let offsets: Vec<i64> = mesh.comm.is_root().then_some(0).into_iter().chain(ends).collect();
        file.rows("VTKHDF/Offsets", &offsets, 1)?;
        let kind = |shape| cell_type(shape, mesh.degree).0;
        file.rows(
            "VTKHDF/Types",
            &slabs.range().map(|cell| kind(counts.shape(cell))).collect::<Vec<_>>(),
            1,
        )?;
        let write = |(name, values): &(&str, Vec<f64>)| {
            file.rows(&format!("VTKHDF/CellData/{name}"), &slabs.collect(values, 1), 1)
        };
        self.cell_data.iter().try_for_each(write)
    }

    fn write_boundary(&self, file: &Writer, slabs: &Slabs) -> ::hdf5::Result<()> {
        let names: Vec<&str> = self
            .boundary
            .labels
            .iter()
            .map(|names| names.first().map_or("", String::as_str))
            .collect();
        file.texts("mahdg/boundary_names", &names, &[names.len()])?;
        let label = |side: Option<_>| {
            let outer = side.map(|side| self.boundary.wall(side)).filter(|wall| !wall.is_interface);
            outer.map_or(-1, |wall| wall.label as i32)
        };
        let labels: Vec<[i32; MOST_FACES]> =
            self.mesh.cells.iter().map(|cell| cell.sides.map(label)).collect();
        let mut faces = Vec::new();
        for (cell, labels) in slabs.range().zip(slabs.collect(&labels, 1)) {
            let named = (0..).zip(labels).filter(|&(_, label)| label >= 0);
            faces.extend(named.flat_map(|(face, label)| [cell as i64, face, label.into()]));
        }
        file.rows("mahdg/boundary_faces", &faces, 3)
    }
}

/// HDF5 takes a slash for a folder, and a lone dot for the group itself.
pub fn plain_name(name: &str) -> String {
    let name = name.replace(|c: char| c == '/' || c.is_control(), "_");
    if name == "." { "_".to_owned() } else { name }
}
