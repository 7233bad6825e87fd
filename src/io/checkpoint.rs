//! Checkpoints, and the solution that a result keeps for `adapt.start_from`.
//!
//! Both are tables in the global order of cells, so any number of ranks can read them.

use super::FORMAT_VERSION;
use super::hdf5::{self, Writer, read_rows, read_text};
use super::staged::Staged;
use crate::element::MAX_DEGREE;
use crate::error::{Error, Result, refuse};
use crate::hdg::Saved;
use crate::mesh::{Counts, Mesh};
use crate::nonlinear::{Level, Progress, Snapshot};
use crate::parallel::{Comm, Slabs};
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

/// Describes a table of z = (u, û), as JSON beside it.
#[derive(Serialize, Deserialize)]
struct Header {
    degree: usize,
    lambda: f64,
    mesh: Signature,
    checksum: u64,
}

/// Tells meshes apart, but not from the same mesh with other rounding or another degree.
#[derive(Serialize, Deserialize)]
struct Signature {
    counts: Counts,
    size: f64,
    /// Means of the first corners, with weights that look random in the cell's id.
    moments: [f64; 4],
}

impl Signature {
    fn of(mesh: &Mesh) -> Self {
        let mut moments = [0.0; 4];
        for (index, cell) in mesh.cells.iter().enumerate() {
            let weight = (cell.id.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 48) as f64 / 65536.0;
            let [x, y] = mesh.corners(index)[0].map(|x| x / mesh.counts.cells() as f64);
            moments
                .iter_mut()
                .zip([x, y, weight * x, weight * y])
                .for_each(|(sum, term)| *sum += term);
        }
        mesh.comm.sum_each(&mut moments);
        Self { counts: mesh.counts, size: mesh.size(), moments }
    }

    fn matches(&self, other: &Self) -> bool {
        let near = |(a, b): (&f64, &f64)| (a - b).abs() <= 1e-9 * self.size + 1e-11 * a.abs();
        self.counts == other.counts
            && self.moments.iter().zip(&other.moments).chain([(&self.size, &other.size)]).all(near)
    }
}

/// The same however the rows are dealt out. Collective.
fn checksum(comm: Comm, counts: &Counts, saved: &Saved) -> u64 {
    let rows = saved.slab.chunks(Saved::width(counts, saved.degree));
    let of_row = |(row, id): (&[f64], u64)| {
        let mut hasher = crc32fast::Hasher::new_with_initial(
            id as u32 ^ crc32fast::hash(&saved.lambda.to_le_bytes()),
        );
        hasher.update(bytemuck::cast_slice(row));
        u64::from(hasher.finalize())
    };
    let own =
        rows.zip(Slabs::own_range(comm, counts.cells())).map(of_row).fold(0, u64::wrapping_add);
    comm.sum(own % (1 << 32)) % (1 << 32)
}

pub(super) fn write_state(
    file: &Writer,
    group: &str,
    mesh: &Mesh,
    saved: &Saved,
) -> ::hdf5::Result<()> {
    let checksum = checksum(mesh.comm, &mesh.counts, saved);
    let header =
        Header { degree: saved.degree, lambda: saved.lambda, mesh: Signature::of(mesh), checksum };
    file.group(group)?;
    file.texts(&format!("{group}/header"), &[&agreed_json(mesh.comm, &header)], &[])?;
    file.rows(&format!("{group}/unknowns"), &saved.slab, Saved::width(&mesh.counts, saved.degree))
}

/// Ranks may differ in the last bit of a sum, and so in the length of its text.
fn agreed_json(comm: Comm, value: &impl Serialize) -> String {
    comm.broadcast(0, Some(serde_json::to_string(value).expect("plain data")))
}

pub(super) fn state_bytes(mesh: &Mesh, saved: &Saved) -> u64 {
    8 * mesh.counts.cells() * Saved::width(&mesh.counts, saved.degree) as u64
}

pub(super) fn write_provenance(file: &Writer, config: &str) -> ::hdf5::Result<()> {
    file.group("mahdg")?;
    file.scalar("mahdg/format_version", FORMAT_VERSION)?;
    file.texts("mahdg/program_version", &[env!("CARGO_PKG_VERSION")], &[])?;
    file.texts("mahdg/config", &[config], &[])
}

/// Each rank opens the file by itself, so that a damaged one cannot stall a collective call.
fn open(comm: Comm, path: &Path) -> Result<::hdf5::File> {
    let opened = || {
        if !path.is_file() {
            refuse!("there is no such file");
        }
        let file = ::hdf5::File::open(path).map_err(damaged)?;
        let version: i64 =
            file.dataset("mahdg/format_version").and_then(|d| d.read_scalar()).map_err(damaged)?;
        if !(1..=FORMAT_VERSION).contains(&version) {
            refuse!(
                "has format version {version}, and this program reads up to {FORMAT_VERSION}; upgrade it"
            );
        }
        Ok(file)
    };
    comm.agree(opened())
}

fn damaged(cause: impl std::fmt::Display) -> Error {
    Error::Input(format!("is damaged, or not the right kind of mahdg-mpi file ({cause})"))
}

fn read_state(file: &::hdf5::File, group: &str, mesh: &Mesh) -> Result<Saved> {
    let (comm, signature, cells) = (mesh.comm, Signature::of(mesh), mesh.counts.cells());
    let read = || {
        let text = read_text(file, &format!("{group}/header")).map_err(damaged)?;
        let Header { degree, lambda, mesh: written, checksum } =
            serde_json::from_str(&text).map_err(damaged)?;
        if !signature.matches(&written) {
            refuse!(
                "belongs to another background mesh (of {} cells; this one has {cells})",
                written.counts.cells()
            );
        } else if !(1..=MAX_DEGREE).contains(&degree) {
            return Err(damaged(format!("degree {degree}")));
        }
        let (shape, rows) =
            ([cells as usize, Saved::width(&mesh.counts, degree)], Slabs::own_range(comm, cells));
        let slab = read_rows(file, &format!("{group}/unknowns"), shape, rows).map_err(damaged)?;
        Ok((Saved { degree, lambda, slab }, checksum))
    };
    let (saved, expected) = comm.agree(read())?;
    if checksum(comm, &mesh.counts, &saved) != expected {
        return Err(damaged("the checksum does not match"));
    }
    Ok(saved)
}

/// The solution in an earlier result on this mesh. Collective.
pub fn read_solution(path: &Path, mesh: &Mesh) -> Result<Saved> {
    let read = || read_state(&open(mesh.comm, path)?, "mahdg/solution", mesh);
    read().map_err(|error| error.about(path.display()))
}

pub struct Checkpoint<'a> {
    pub path: PathBuf,
    pub config: &'a str,
    /// All settings that change the answer. A checkpoint of any others is refused.
    pub problem: String,
    pub levels: &'a [Level<'a>],
}

impl Checkpoint<'_> {
    /// Collective.
    pub fn write(&self, snapshot: &Snapshot) -> Result<()> {
        let mesh = &self.levels[snapshot.progress.level].mesh;
        let (staged, progress) =
            (Staged::new(mesh.comm, &self.path), agreed_json(mesh.comm, &snapshot.progress));
        let bytes = 2 * state_bytes(mesh, &snapshot.state)
            + (self.config.len() + self.problem.len()) as u64;
        hdf5::write(mesh.comm, &staged, bytes, |file| {
            write_provenance(file, self.config)?;
            file.texts("mahdg/problem", &[&self.problem], &[])?;
            file.texts("mahdg/progress", &[&progress], &[])?;
            file.scalar("mahdg/progress_checksum", crc32fast::hash(progress.as_bytes()))?;
            write_state(file, "mahdg/solution", mesh, &snapshot.state)?;
            write_state(file, "mahdg/anchor", mesh, &snapshot.anchor)
        })?;
        staged.commit()
    }

    /// Nothing if there is no file. Collective.
    pub fn read(&self) -> Result<Option<Snapshot>> {
        let exists = self.levels[0].mesh.comm.any(self.path.exists());
        let advice = |error| {
            Error::Input(format!(
                "{}: {error}; remove it, or leave out --resume, to start afresh",
                self.path.display()
            ))
        };
        exists.then(|| self.read_existing().map_err(advice)).transpose()
    }

    fn read_existing(&self) -> Result<Snapshot> {
        let comm = self.levels[0].mesh.comm;
        let file = open(comm, &self.path)?;
        let progress = comm.agree(self.read_progress(&file))?;
        let level = &self.levels[progress.level];
        let state = read_state(&file, "mahdg/solution", &level.mesh)?;
        let anchor = read_state(&file, "mahdg/anchor", &level.mesh)?;
        if [state.degree, anchor.degree] != [level.degree; 2] {
            return Err(damaged("its degree is not that of its stage"));
        }
        Ok(Snapshot { progress, state, anchor })
    }

    fn read_progress(&self, file: &::hdf5::File) -> Result<Progress> {
        let problem = read_text(file, "mahdg/problem").map_err(damaged)?;
        if problem != self.problem {
            let differs = |(theirs, ours): &(&str, &str)| theirs != ours;
            let (theirs, ours) =
                problem.lines().zip(self.problem.lines()).find(differs).unwrap_or_default();
            refuse!(
                "is the checkpoint of another problem: it has {theirs}, and this run has {ours}"
            );
        }
        let text = read_text(file, "mahdg/progress").map_err(damaged)?;
        let expected: u32 = file
            .dataset("mahdg/progress_checksum")
            .and_then(|d| d.read_scalar())
            .map_err(damaged)?;
        let progress: Progress = serde_json::from_str(&text).map_err(damaged)?;
        if crc32fast::hash(text.as_bytes()) != expected || progress.level >= self.levels.len() {
            return Err(damaged("the checksum does not match"));
        }
        Ok(progress)
    }
}
