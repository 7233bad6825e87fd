//! Checkpoints, and the solution that a result keeps for `adapt.start_from`.

use super::FORMAT_VERSION;
use super::hdf5::{self, Writer, contains, read_text};
use super::staged::Staged;
use super::table::{Table, agreed_json, damaged, unreadable};
use crate::adapt::{Bookmark, Leg};
use crate::error::{Error, Result, refuse};
use crate::hdg::Saved;
use crate::mesh::{Counts, Mesh};
use crate::nonlinear::{Level, Progress, Snapshot, Start};
use crate::parallel::Comm;
use std::path::{Path, PathBuf};

const SOLUTION: &str = "mahdg/solution";
const ANCHOR: &str = "mahdg/anchor";
const LEG: &str = "mahdg/leg";

fn write_state(file: &Writer, group: &str, mesh: &Mesh, saved: &Saved) -> ::hdf5::Result<()> {
    Table { degree: saved.degree, numbers: [saved.lambda], slab: saved.slab[..].into() }.write(
        file,
        group,
        mesh,
        Saved::width,
    )
}

fn read_state(file: &::hdf5::File, group: &str, mesh: &Mesh) -> Result<Saved> {
    let Table { degree, numbers: [lambda], slab } = Table::read(file, group, mesh, Saved::width)?;
    Ok(Saved { degree, lambda, slab: slab.into_owned() })
}

fn leg_width(counts: &Counts, degree: usize) -> usize {
    2 * counts.shape(counts.cells() - 1).node_count(degree)
}

/// A state, and the leg whose mesh it is on.
pub(super) fn write_solution(
    file: &Writer,
    mesh: &Mesh,
    saved: &Saved,
    leg: Option<&Leg>,
) -> ::hdf5::Result<()> {
    write_state(file, SOLUTION, mesh, saved)?;
    let Some(leg) = leg else { return Ok(()) };
    let width = leg_width(&mesh.counts, mesh.degree);
    let mut rows = vec![0.0; width * mesh.cells.len()];
    for (cell, row) in rows.chunks_mut(width).enumerate() {
        let nodes = leg.points[mesh.span(cell)].as_flattened();
        row[..nodes.len()].copy_from_slice(nodes);
    }
    let slab = mesh.slabs().collect(&rows, width).into();
    Table { degree: mesh.degree, numbers: [leg.reached, leg.increase], slab }
        .write(file, LEG, mesh, leg_width)
}

pub(super) fn solution_bytes(mesh: &Mesh, saved: &Saved, leg: Option<&Leg>) -> u64 {
    let width = Saved::width(&mesh.counts, saved.degree)
        + leg.map_or(0, |_| leg_width(&mesh.counts, mesh.degree));
    8 * mesh.counts.cells() * width as u64
}

/// The leg, if the file has one, and the degree of its nodes.
fn read_leg(file: &::hdf5::File, mesh: &Mesh) -> Result<Option<(Leg, usize)>> {
    if !has(mesh.comm, file, LEG)? {
        return Ok(None);
    }
    let Table { degree, numbers: [reached, increase], slab } =
        Table::read(file, LEG, mesh, leg_width)?;
    let (width, mut points) = (leg_width(&mesh.counts, degree), Vec::new());
    for (cell, row) in mesh.cells.iter().zip(mesh.slabs().deal(&slab, width).chunks(width)) {
        points.extend_from_slice(&row.as_chunks().0[..cell.shape.node_count(degree)]);
    }
    Ok(Some((Leg { points, reached, increase }, degree)))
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
        if !exists(path)? {
            refuse!("there is no such file");
        } else if path.metadata().is_ok_and(|metadata| !metadata.is_file()) {
            refuse!("is a folder or a device");
        }
        let file = ::hdf5::File::open(path).map_err(unreadable)?;
        let version: i64 = file
            .dataset("mahdg/format_version")
            .and_then(|d| d.read_scalar())
            .map_err(unreadable)?;
        if !(1..=FORMAT_VERSION).contains(&version) {
            refuse!(
                "has format version {version}, and this program reads up to {FORMAT_VERSION}; upgrade it"
            );
        }
        Ok(file)
    };
    comm.agree(opened())
}

/// A file system that fails to answer has not said that the file is absent.
fn exists(path: &Path) -> Result<bool> {
    path.try_exists().or_else(|error| match error.kind() {
        std::io::ErrorKind::NotADirectory => Ok(false),
        _ => Err(Error::System(format!("cannot be read: {error}"))),
    })
}

/// Collective.
fn has(comm: Comm, file: &::hdf5::File, group: &str) -> Result<bool> {
    Ok(comm.any(comm.agree(contains(file, group).map_err(unreadable))?))
}

/// The solution in an earlier result on this mesh. Collective.
pub fn read_solution(path: &Path, mesh: &Mesh) -> Result<Bookmark> {
    let read = || {
        let file = open(mesh.comm, path)?;
        if !has(mesh.comm, &file, SOLUTION)? {
            refuse!(
                "has no solution to start from; name the result of an adaptation that converged"
            );
        }
        let start = Start::Near(read_state(&file, SOLUTION, mesh)?);
        Ok(match read_leg(&file, mesh)? {
            // Curved cells of another degree need not be valid at this one.
            Some((_, degree)) if degree != mesh.degree => {
                Bookmark { start: Start::afresh(), leg: None }
            }
            leg => Bookmark { start, leg: leg.map(|leg| leg.0) },
        })
    };
    read().map_err(|error: Error| error.about(path.display()))
}

pub struct Checkpoint<'a> {
    pub path: PathBuf,
    pub config: &'a str,
    /// All settings that change the answer. A checkpoint of any others is refused.
    pub problem: String,
    pub levels: &'a [Level<'a>],
}

impl Checkpoint<'_> {
    /// A leg has only the final level.
    fn level(&self, progress: &Progress, on_leg: bool) -> &Level<'_> {
        &self.levels[if on_leg { self.levels.len() - 1 } else { progress.level }]
    }

    /// Collective.
    pub fn write(&self, snapshot: &Snapshot, leg: Option<&Leg>) -> Result<()> {
        let mesh = &self.level(&snapshot.progress, leg.is_some()).mesh;
        let (staged, progress) =
            (Staged::new(mesh.comm, &self.path), agreed_json(mesh.comm, &snapshot.progress));
        let tables = solution_bytes(mesh, &snapshot.state, leg)
            + snapshot.anchor.as_ref().map_or(0, |anchor| solution_bytes(mesh, anchor, None));
        hdf5::write(
            mesh.comm,
            &staged,
            tables + (self.config.len() + self.problem.len()) as u64,
            |file| {
                write_provenance(file, self.config)?;
                file.texts("mahdg/problem", &[&self.problem], &[])?;
                file.texts("mahdg/progress", &[&progress], &[])?;
                file.scalar("mahdg/progress_checksum", crc32fast::hash(progress.as_bytes()))?;
                write_solution(file, mesh, &snapshot.state, leg)?;
                snapshot
                    .anchor
                    .iter()
                    .try_for_each(|anchor| write_state(file, ANCHOR, mesh, anchor))
            },
        )?;
        staged.commit()
    }

    /// Nothing if there is no file. Collective.
    pub fn read(&self) -> Result<Option<Bookmark>> {
        let comm = self.levels[0].mesh.comm;
        let read =
            || comm.any(comm.agree(exists(&self.path))?).then(|| self.read_existing()).transpose();
        let advise = |error| match error {
            Error::Input(fault) => {
                Error::Input(format!("{fault}; remove it, or leave out --resume, to start afresh"))
            }
            Error::System(_) => error,
        };
        read().map_err(|error| advise(error).about(self.path.display()))
    }

    fn read_existing(&self) -> Result<Bookmark> {
        let last = &self.levels[self.levels.len() - 1];
        let file = open(last.mesh.comm, &self.path)?;
        let progress = last.mesh.comm.agree(self.read_progress(&file))?;
        let leg = read_leg(&file, &last.mesh)?;
        let level = self.level(&progress, leg.is_some());
        let state = read_state(&file, SOLUTION, &level.mesh)?;
        let anchor =
            progress.has_anchor().then(|| read_state(&file, ANCHOR, &level.mesh)).transpose()?;
        let degrees =
            [Some(state.degree), anchor.as_ref().map(|a| a.degree), leg.as_ref().map(|leg| leg.1)];
        if degrees.into_iter().flatten().any(|degree| degree != level.degree) {
            return Err(damaged("its degree is not that of its stage"));
        }
        Ok(Bookmark {
            start: Start::Resume(Snapshot { progress, state, anchor }.into()),
            leg: leg.map(|leg| leg.0),
        })
    }

    fn read_progress(&self, file: &::hdf5::File) -> Result<Progress> {
        let problem = read_text(file, "mahdg/problem").map_err(unreadable)?;
        if problem != self.problem {
            let differs = |(theirs, ours): &(&str, &str)| theirs != ours;
            let (theirs, ours) =
                problem.lines().zip(self.problem.lines()).find(differs).unwrap_or_default();
            refuse!(
                "is the checkpoint of another problem: it has {theirs}, and this run has {ours}"
            );
        }
        let text = read_text(file, "mahdg/progress").map_err(unreadable)?;
        let expected: u32 = file
            .dataset("mahdg/progress_checksum")
            .and_then(|d| d.read_scalar())
            .map_err(unreadable)?;
        let progress: Progress = serde_json::from_str(&text).map_err(damaged)?;
        if crc32fast::hash(text.as_bytes()) != expected || progress.level >= self.levels.len() {
            return Err(damaged("the checksum does not match"));
        }
        Ok(progress)
    }
}
