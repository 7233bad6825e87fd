//! Files that list other files: a PVD series of time steps, and the pieces of a PVTU.

use crate::error::{Result, refuse};
use crate::io::request::{Request, Step, timeline};
use crate::io::{input, xml};
use rustc_hash::FxHashSet;
use std::path::{Path, PathBuf};

/// Each may list only files of a later kind, so no file can lead back to itself.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub enum Kind {
    Series,
    Pieces,
}

impl Kind {
    /// Of the file that starts with `head`.
    pub fn of(head: &[u8]) -> Option<Self> {
        match xml::root(head)?.get("type")? {
            "Collection" => Some(Self::Series),
            "PUnstructuredGrid" => Some(Self::Pieces),
            _ => None,
        }
    }
}

/// The files that make up the mesh, each once, and for a series the step that they belong to.
pub fn parts(
    path: &Path,
    kind: Kind,
    parent: Option<Kind>,
    request: &Request,
) -> Result<(Vec<PathBuf>, Option<Step>)> {
    if parent >= Some(kind) {
        refuse!("is a list of files itself, where the data are expected; list the .vtu files");
    }
    let document = xml::parse(&input::load(path)?)?;
    let [tag, key] = if kind == Kind::Series { ["DataSet", "file"] } else { ["Piece", "Source"] };
    let lists = document.all("VTKFile").flat_map(|root| &root.children);
    let mut entries = Vec::new();
    for entry in lists.flat_map(|list| list.all(tag)) {
        let text = entry.get("timestep").filter(|text| !text.is_empty()).unwrap_or("0");
        let Some(time) = text.parse::<f64>().ok().filter(|time| time.is_finite()) else {
            return Err(input::damaged(format!("the timestep \"{text:.40}\" is not a number")));
        };
        // VTK leaves out the file of a rank that has no cells.
        entries.extend(entry.get(key).filter(|name| !name.is_empty()).map(|name| (time, name)));
    }
    let mut step = None;
    if kind == Kind::Series {
        let taken = request.step_among(&timeline(entries.iter().map(|entry| entry.0)))?;
        entries.retain(|entry| Some(entry.0) == taken.time);
        step = Some(taken);
    }
    let mut seen = FxHashSet::default();
    let files = entries.into_iter().map(|(_, name)| input::beside(path, name));
    let is_new = |file: &PathBuf| seen.insert(file.canonicalize().unwrap_or_else(|_| file.clone()));
    Ok((files.filter(is_new).collect(), step))
}
