//! The tables from which a later run can start: a state of the transport, or moved nodes.

use super::hdf5::Writer;
use super::table::Table;
use crate::error::Result;
use crate::hdg::Saved;
use crate::mesh::{Counts, Mesh};
use crate::mover::Nodes;
use crate::shape::Stiffness;

pub(super) const SOLUTION: &str = "mahdg/solution";
pub(super) const NODES: &str = "mahdg/nodes";
/// Format 1 has nodes under this name, with two numbers in the header and none after them.
pub(super) const LEG: &str = "mahdg/leg";

#[derive(Clone, Copy)]
pub enum Stored<'a, const D: usize> {
    /// With the name of its group.
    State(&'static str, &'a Saved),
    Nodes(&'a Nodes<D>),
}

fn points_width(counts: &Counts, degree: usize) -> usize {
    counts.dimension() * counts.widest(|shape| shape.node_count(degree))
}

/// After a cell's nodes come the three numbers of its stiffness, or zeros, and whether it has been optimised.
fn nodes_width(counts: &Counts, degree: usize) -> usize {
    points_width(counts, degree) + 4
}

impl<'a, const D: usize> Stored<'a, D> {
    pub fn solution(saved: &'a Saved) -> Self {
        Self::State(SOLUTION, saved)
    }

    /// The first that has such a table. A file claims no later one, so that more programs open it.
    pub fn format_version(&self) -> i64 {
        match self {
            _ if D == 3 => 3,
            Self::State(..) => 1,
            Self::Nodes(_) => 2,
        }
    }

    pub(super) fn bytes(&self, mesh: &Mesh<D>) -> u64 {
        let width = match self {
            Self::State(_, saved) => Saved::width(&mesh.counts, saved.degree),
            Self::Nodes(_) => nodes_width(&mesh.counts, mesh.degree),
        };
        8 * mesh.counts.cells() * width as u64
    }

    /// Collective.
    pub(super) fn write(&self, file: &Writer, mesh: &Mesh<D>) -> hdf5::Result<()> {
        match self {
            Self::State(group, saved) => {
                let table = Table {
                    degree: saved.degree,
                    numbers: [saved.lambda],
                    slab: saved.slab[..].into(),
                };
                table.write(file, group, mesh, Saved::width)
            }
            Self::Nodes(nodes) => {
                let width = nodes_width(&mesh.counts, mesh.degree);
                let mut rows = vec![0.0; width * mesh.cells.len()];
                for (cell, row) in rows.chunks_mut(width).enumerate() {
                    let points = nodes.points[mesh.span(cell)].as_flattened();
                    let [limits, shape, damping] = nodes.stiffness[cell]
                        .map_or([0.0; 3], |it| [it.limits, it.shape, it.damping]);
                    row[..points.len()].copy_from_slice(points);
                    row[width - 4..].copy_from_slice(&[
                        limits,
                        shape,
                        damping,
                        nodes.optimized[cell].into(),
                    ]);
                }
                let slab = mesh.slabs().collect(&rows, width).into();
                Table { degree: mesh.degree, numbers: [], slab }.write(
                    file,
                    NODES,
                    mesh,
                    nodes_width,
                )
            }
        }
    }
}

/// Collective.
pub(super) fn read_state<const D: usize>(
    file: &hdf5::File,
    group: &str,
    mesh: &Mesh<D>,
) -> Result<Saved> {
    let Table { degree, numbers: [lambda], slab } = Table::read(file, group, mesh, Saved::width)?;
    Ok(Saved { degree, lambda, slab: slab.into_owned() })
}

/// From [`NODES`] or [`LEG`]. Nothing if they have another degree than the mesh. Collective.
pub(super) fn read_nodes<const D: usize>(
    file: &hdf5::File,
    group: &str,
    mesh: &Mesh<D>,
) -> Result<Option<Nodes<D>>> {
    let (degree, slab, width) = if group == LEG {
        let Table::<2> { degree, slab, .. } = Table::read(file, group, mesh, points_width)?;
        (degree, slab, points_width(&mesh.counts, degree))
    } else {
        let Table::<0> { degree, slab, .. } = Table::read(file, group, mesh, nodes_width)?;
        (degree, slab, nodes_width(&mesh.counts, degree))
    };
    if degree != mesh.degree {
        return Ok(None);
    }
    let mut nodes = Nodes::new(mesh, Vec::with_capacity(mesh.points.len()));
    for (cell, row) in mesh.slabs().deal(&slab, width).chunks(width).enumerate() {
        nodes.points.extend_from_slice(&row.as_chunks().0[..mesh.span(cell).len()]);
        if let &[limits, shape, damping, optimized] = &row[points_width(&mesh.counts, degree)..] {
            nodes.stiffness[cell] = (limits > 0.0).then_some(Stiffness { limits, shape, damping });
            nodes.optimized[cell] = optimized > 0.0;
        }
    }
    Ok(Some(nodes))
}
