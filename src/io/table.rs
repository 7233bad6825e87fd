//! A table with a row for each cell in global order, so that any number of ranks can read it.
//! Its header says which mesh it belongs to, and has a checksum.

use super::hdf5::{Writer, read_rows, read_text, system_error};
use crate::element::MAX_DEGREE;
use crate::element::Shape;
use crate::element::point::{plus, side_of};
use crate::error::{Error, Result, refuse};
use crate::mesh::{Counts, Mesh};
use crate::parallel::{Comm, Slabs};
use serde::{Deserialize, Serialize};
use std::borrow::Cow;
use std::collections::BTreeMap;

pub struct Table<'a, const NUMBERS: usize> {
    pub degree: usize,
    /// A few numbers that go with the rows.
    pub numbers: [f64; NUMBERS],
    pub slab: Cow<'a, [f64]>,
}

/// The length of a row, for a degree.
pub type Width = fn(&Counts, usize) -> usize;

#[derive(Serialize, Deserialize)]
struct Header {
    degree: usize,
    numbers: Vec<f64>,
    mesh: Signature,
    checksum: u64,
}

/// Tells meshes apart, but not from the same mesh at another degree or fitted to its walls anew.
#[derive(Serialize, Deserialize)]
struct Signature {
    /// Of vertices, faces, triangles and quadrilaterals. In three dimensions, of edges and solids too.
    counts: BTreeMap<String, u64>,
    size: f64,
    /// Means of the first corners, with weights that look random in the cell's id.
    moments: Vec<f64>,
}

fn stored_name(shape: Shape, dimension: usize) -> &'static str {
    match shape {
        Shape::Vertex => "vertices",
        Shape::Line if dimension == 2 => "faces",
        Shape::Quad => "quads",
        _ => shape.plural(),
    }
}

impl Signature {
    fn of<const D: usize>(mesh: &Mesh<D>) -> Self {
        let mut moments = [[0.0; D]; 2];
        for (index, cell) in mesh.cells.iter().enumerate() {
            let weight = (cell.id.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 48) as f64 / 65536.0;
            let x = mesh.corners(index)[0].map(|x| x / mesh.counts.cells() as f64);
            moments = [plus(moments[0], 1.0, x), plus(moments[1], weight, x)];
        }
        mesh.comm.sum_each(moments.as_flattened_mut());
        let count = |shape: Shape| (stored_name(shape, D).to_owned(), mesh.counts[shape]);
        let counts = (0..=D).flat_map(Shape::of_dimension).copied().map(count).collect();
        Self { counts, size: mesh.size(), moments: moments.concat() }
    }

    fn dimension(&self) -> usize {
        self.moments.len() / 2
    }

    fn cells(&self) -> u64 {
        let names =
            Shape::of_dimension(self.dimension()).iter().map(|&shape| stored_name(shape, 2));
        names
            .filter_map(|name| self.counts.get(name))
            .fold(0, |sum, &count| sum.saturating_add(count))
    }

    fn matches(&self, own: &Self) -> bool {
        let cell_width = self.size / side_of(self.cells() as f64, self.dimension());
        let near = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-3 * cell_width + 1e-11 * a.abs();
        self.counts == own.counts
            && self.moments.iter().zip(&own.moments).chain([(&self.size, &own.size)]).all(near)
    }
}

impl<const NUMBERS: usize> Table<'_, NUMBERS> {
    /// The same however the rows are dealt out. Collective.
    fn checksum<const D: usize>(&self, mesh: &Mesh<D>, width: Width) -> u64 {
        let seed = crc32fast::hash(bytemuck::cast_slice(&self.numbers));
        let of_row = |(row, id): (&[f64], u64)| {
            let mut hasher = crc32fast::Hasher::new_with_initial(id as u32 ^ seed);
            hasher.update(bytemuck::cast_slice(row));
            hasher.finalize()
        };
        let rows = self.slab.chunks(width(&mesh.counts, self.degree));
        let own = rows
            .zip(Slabs::own_range(mesh.comm, mesh.counts.cells()))
            .map(of_row)
            .fold(0, u32::wrapping_add);
        mesh.comm.sum(u64::from(own)) % (1 << 32)
    }

    pub fn write<const D: usize>(
        &self,
        file: &Writer,
        group: &str,
        mesh: &Mesh<D>,
        width: Width,
    ) -> hdf5::Result<()> {
        let (numbers, checksum) = (self.numbers.to_vec(), self.checksum(mesh, width));
        let header = Header { degree: self.degree, numbers, mesh: Signature::of(mesh), checksum };
        file.group(group)?;
        file.texts(&format!("{group}/header"), &[&agreed_json(mesh.comm, &header)], &[])?;
        file.rows(&format!("{group}/rows"), &self.slab, width(&mesh.counts, self.degree))
    }

    /// Collective.
    pub fn read<const D: usize>(
        file: &hdf5::File,
        group: &str,
        mesh: &Mesh<D>,
        width: Width,
    ) -> Result<Self> {
        let (signature, cells) = (Signature::of(mesh), mesh.counts.cells());
        let read = || {
            let text = read_text(file, &format!("{group}/header")).map_err(unreadable)?;
            let Header { degree, numbers, mesh: written, checksum } =
                serde_json::from_str(&text).map_err(damaged)?;
            if !signature.matches(&written) {
                refuse!(
                    "belongs to another background mesh (of {} cells; this one has {cells})",
                    written.cells()
                );
            }
            let numbers = numbers.try_into().ok().filter(|_| (1..=MAX_DEGREE).contains(&degree));
            let numbers =
                numbers.ok_or_else(|| damaged(format!("{group} has a strange header")))?;
            let (shape, rows) =
                ([cells as usize, width(&mesh.counts, degree)], Slabs::own_range(mesh.comm, cells));
            let slab =
                read_rows(file, &format!("{group}/rows"), shape, rows).map_err(unreadable)?.into();
            Ok((Self { degree, numbers, slab }, checksum))
        };
        let (table, expected) = mesh.comm.agree(read())?;
        if table.checksum(mesh, width) != expected {
            return Err(damaged("the checksum does not match"));
        }
        Ok(table)
    }
}

/// Ranks may differ in the last bit of a sum, and so in the length of its text.
pub fn agreed_json(comm: Comm, value: &impl Serialize) -> String {
    comm.broadcast(0, Some(serde_json::to_string(value).expect("plain data")))
}

/// Blames the file only if the system is not to blame.
pub fn unreadable(error: hdf5::Error) -> Error {
    match system_error(&error) {
        Some(cause) => Error::System(format!("cannot be read: {cause}")),
        None => damaged(error),
    }
}

pub fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("is damaged, or not the right kind of mahdg-mpi file ({cause})"))
}
