//! The end of a run: the JSON summary, the closing table, and putting the files in place.

use super::job::Job;
use super::memory::{self, readable};
use crate::engine::{Effort, Record};
use crate::error::Result;
use crate::io::staged::Staged;
use crate::mesh::Mesh;
use crate::parallel::Traffic;
use crate::stopwatch;
use serde::Serialize;
use serde_json::{Value, json};

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Converged,
    Failed,
    Stopped,
}

/// What one kind of problem adds to the ending.
pub struct Ending {
    pub status: Status,
    /// An object, whose fields join the summary's.
    pub fields: Value,
    pub table: Vec<(&'static str, String)>,
    pub files: Vec<Staged>,
}

impl Ending {
    pub fn without_result(status: Status) -> Self {
        Self { status, fields: json!({}), table: Vec::new(), files: Vec::new() }
    }

    /// Returns the exit code. Collective.
    pub fn conclude<const D: usize>(
        mut self,
        job: &Job,
        mesh: &Mesh<D>,
        record: &Record,
    ) -> Result<u8> {
        let (console, seconds) = (job.console, job.console.elapsed());
        let peaks = job.comm.all_gather(&[memory::peak()]);
        let mut summary =
            common_fields(job, Effort::new(mesh, record), mesh.cells.len(), self.status, &peaks);
        append(&mut summary, self.fields.take());
        if let Some(path) = &job.config.output.summary {
            let write = |sink: Option<&mut dyn std::io::Write>| {
                sink.map_or(Ok(()), |sink| writeln!(sink, "{summary:#}"))
            };
            self.files.push(Staged::write(job.comm, path, write)?);
        }
        // Nothing replaces an older file until all files are whole.
        let names: Vec<String> =
            self.files.iter().map(|file| file.target().display().to_string()).collect();
        self.files.into_iter().try_for_each(Staged::commit)?;

        let mut phases = stopwatch::phases();
        phases.sort_by(|a, b| b.1.total_cmp(&a.1));
        let longest: Vec<String> =
            phases.iter().take(4).map(|(name, seconds)| format!("{name} {seconds:.2}")).collect();
        console.say("");
        console.row("status", summary["status"].as_str().unwrap_or_default());
        self.table.iter().for_each(|(label, value)| console.row(label, value));
        console.row("time", format_args!("{seconds:.2} s ({})", longest.join(", ")));
        console.row("peak memory", readable(peaks.iter().sum()));
        names.iter().for_each(|name| console.row("wrote", name));
        Ok(match self.status {
            Status::Converged => 0,
            Status::Failed => 3,
            Status::Stopped => 75,
        })
    }
}

/// Adds the fields of one object to another.
pub fn append(object: &mut Value, more: Value) {
    if let (Value::Object(all), Value::Object(more)) = (object, more) {
        all.extend(more);
    }
}

fn common_fields(
    job: &Job,
    effort: Effort,
    own_cells: usize,
    status: Status,
    peaks: &[f64],
) -> Value {
    let seconds = [("total", job.console.elapsed())].into_iter().chain(stopwatch::phases());
    let mut fields = json!({
    "status": status,
    "format_version": 1,
    "program_version": env!("CARGO_PKG_VERSION"),
    });
    append(&mut fields, json!(effort));
    let resources = json!({
        "seconds": seconds.map(|(phase, seconds)| (phase, json!(seconds))).collect::<Value>(),
        "peak_memory_mb": peaks.iter().map(|bytes| bytes / 1e6).collect::<Vec<_>>(),
        "cells_per_rank": job.comm.all_gather(&[own_cells]),
        "traffic": job.comm.all_gather(&[Traffic::so_far()]).into_iter().max_by_key(|traffic| traffic.halo_bytes),
    });
    append(&mut fields, resources);
    fields
}
