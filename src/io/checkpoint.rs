//! Checkpoints, and the solution that a result keeps for `adapt.start_from`.

use super::FORMAT_VERSION;
use super::hdf5::{self, Writer, contains, read_text};
use super::staged::Staged;
use super::stored::{LEG, NODES, SOLUTION, Stored, read_nodes, read_state};
use super::table::{agreed_json, damaged, unreadable};
use crate::error::{Error, Result, refuse};
use crate::mesh::Mesh;
use crate::mover::{ShapeSnapshot, Start};
use crate::nonlinear::{self, Level, Progress, Snapshot};
use crate::parallel::Comm;
use serde::de::DeserializeOwned;
use std::path::{Path, PathBuf};

const ANCHOR: &str = "mahdg/anchor";
const PROGRESS: &str = "mahdg/progress";
const SHAPE_PROGRESS: &str = "mahdg/shape_progress";

pub(super) fn write_provenance(file: &Writer, config: &str, version: i64) -> ::hdf5::Result<()> {
    file.group("mahdg")?;
    file.scalar("mahdg/format_version", version)?;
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

/// The moved nodes, if the file has any. Collective.
fn nodes_in<const D: usize>(file: &::hdf5::File, mesh: &Mesh<D>) -> Result<Option<Start<D>>> {
    for group in [NODES, LEG] {
        if has(mesh.comm, file, group)? {
            // Curved cells of another degree need not be valid at this one.
            let afresh = Start::Transport(nonlinear::Start::Afresh);
            return Ok(Some(read_nodes(file, group, mesh)?.map_or(afresh, Start::Near)));
        }
    }
    Ok(None)
}

/// The first guess in an earlier result on this mesh. Collective.
pub fn read_solution<const D: usize>(path: &Path, mesh: &Mesh<D>) -> Result<Start<D>> {
    let read = || {
        let file = open(mesh.comm, path)?;
        if let Some(start) = nodes_in(&file, mesh)? {
            return Ok(start);
        } else if !has(mesh.comm, &file, SOLUTION)? {
            refuse!(
                "has no solution to start from; name the result of an adaptation that converged"
            );
        }
        Ok(Start::Transport(nonlinear::Start::Near(read_state(&file, SOLUTION, mesh)?, None)))
    };
    read().map_err(|error: Error| error.about(path.display()))
}

pub struct Checkpoint<'a, const D: usize> {
    pub path: PathBuf,
    pub config: &'a str,
    /// All settings that change the answer. A checkpoint of any others is refused.
    pub problem: String,
    pub levels: &'a [Level<'a, D>],
}

impl<const D: usize> Checkpoint<'_, D> {
    fn final_mesh(&self) -> &Mesh<D> {
        &self.levels[self.levels.len() - 1].mesh
    }

    /// Where the transport stands, or the optimisation, or both. Collective.
    pub fn write(
        &self,
        transport: Option<&Snapshot>,
        shape: Option<&ShapeSnapshot<D>>,
    ) -> Result<()> {
        let mesh: &Mesh<D> =
            transport.map_or(self.final_mesh(), |it| &self.levels[it.progress.level].mesh);
        let (mut tables, mut texts) = (Vec::new(), Vec::new());
        if let Some(Snapshot { progress, state, anchor, .. }) = transport {
            tables.push(Stored::solution(state));
            tables.extend(anchor.as_ref().map(|anchor| Stored::State(ANCHOR, anchor)));
            texts.push((PROGRESS, agreed_json(mesh.comm, progress)));
        }
        if let Some(ShapeSnapshot { progress, nodes }) = shape {
            tables.push(Stored::Nodes(nodes));
            texts.push((SHAPE_PROGRESS, agreed_json(mesh.comm, progress)));
        }
        let version = tables.iter().map(Stored::format_version).fold(1, i64::max);
        let bytes: u64 = tables.iter().map(|table| table.bytes(mesh)).sum();
        let staged = Staged::new(mesh.comm, &self.path);
        hdf5::write(
            mesh.comm,
            &staged,
            bytes + (self.config.len() + self.problem.len()) as u64,
            |file| {
                write_provenance(file, self.config, version)?;
                file.texts("mahdg/problem", &[&self.problem], &[])?;
                for (name, text) in &texts {
                    file.texts(name, &[text], &[])?;
                    file.scalar(&format!("{name}_checksum"), crc32fast::hash(text.as_bytes()))?;
                }
                tables.iter().try_for_each(|table| table.write(file, mesh))
            },
        )?;
        staged.commit()
    }

    /// Nothing if there is no file. Collective.
    pub fn read(&self) -> Result<Option<Start<D>>> {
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

    fn read_existing(&self) -> Result<Start<D>> {
        let (mesh, comm) = (self.final_mesh(), self.final_mesh().comm);
        let file = open(comm, &self.path)?;
        if has(comm, &file, NODES)? {
            let progress = comm.agree(self.read_progress(&file, SHAPE_PROGRESS))?;
            let nodes = read_nodes(&file, NODES, mesh)?
                .ok_or_else(|| damaged("its degree is not the mesh's"))?;
            let transported =
                has(comm, &file, SOLUTION)?.then(|| self.read_transport(&file)).transpose()?;
            return Ok(Start::Resume(ShapeSnapshot { progress, nodes }.into(), transported));
        }
        comm.agree(self.read_progress::<Progress>(&file, PROGRESS))?;
        match nodes_in(&file, mesh)? {
            Some(start) => Ok(start),
            None => Ok(Start::Transport(nonlinear::Start::Resume(self.read_transport(&file)?))),
        }
    }

    fn read_transport(&self, file: &::hdf5::File) -> Result<Box<Snapshot>> {
        let progress: Progress =
            self.final_mesh().comm.agree(self.read_progress(file, PROGRESS))?;
        let level = self.levels.get(progress.level).ok_or_else(|| damaged("it names no stage"))?;
        let state = read_state(file, SOLUTION, &level.mesh)?;
        let anchor =
            progress.has_anchor().then(|| read_state(file, ANCHOR, &level.mesh)).transpose()?;
        if anchor.iter().chain([&state]).any(|saved| saved.degree != level.degree) {
            return Err(damaged("its degree is not that of its stage"));
        }
        Ok(Snapshot { progress, state, anchor, coarse: None }.into())
    }

    fn read_progress<T: DeserializeOwned>(&self, file: &::hdf5::File, name: &str) -> Result<T> {
        let problem = read_text(file, "mahdg/problem").map_err(unreadable)?;
        if problem != self.problem {
            let differs = |(theirs, ours): &(&str, &str)| theirs != ours;
            // Settings that have their defaults come last, and have no line.
            let [theirs, ours] =
                [&problem, &self.problem].map(|text| text.lines().chain(["the default"]));
            let (theirs, ours) = theirs.zip(ours).find(differs).unwrap_or_default();
            refuse!(
                "is the checkpoint of another problem: it has {theirs}, and this run has {ours}"
            );
        }
        let text = read_text(file, name).map_err(unreadable)?;
        let expected: u32 = file
            .dataset(&format!("{name}_checksum"))
            .and_then(|d| d.read_scalar())
            .map_err(unreadable)?;
        if crc32fast::hash(text.as_bytes()) != expected {
            return Err(damaged("the checksum does not match"));
        }
        serde_json::from_str(&text).map_err(damaged)
    }
}
