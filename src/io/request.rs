//! What to take from a field file: which arrays, and which time step.

use crate::error::{Result, refuse, suggestion};
use serde::{Deserialize, Serialize};

/// What solvers call the variables in which shocks, fronts and wakes show, in lower case.
const FLOW_VARIABLES: [&str; 7] = ["density", "rho", "pressure", "p", "mach", "velocity", "u"];

#[derive(Clone, Copy)]
pub struct Request<'a> {
    pub names: &'a [&'a str],
    /// Also take the [`default_fields`].
    pub defaults: bool,
    /// From 0, or from the end if negative.
    pub step: i64,
    /// The file is one of several parts of a mesh, so its ghost cells are in the others too.
    pub is_part: bool,
}

/// The time step that was read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Step {
    pub index: usize,
    pub count: usize,
    pub time: Option<f64>,
}

impl<'a> Request<'a> {
    /// The last time step of these arrays.
    pub fn new(names: &'a [&'a str]) -> Self {
        Self { names, defaults: false, step: -1, is_part: false }
    }

    /// The step that is asked for, of `count`. A file without steps has one.
    pub fn step_of(&self, count: usize) -> Result<Step> {
        let count = count.max(1);
        let index = if self.step < 0 { self.step + count as i64 } else { self.step };
        match usize::try_from(index) {
            Ok(index) if index < count => Ok(Step { index, count, time: None }),
            _ if count == 1 => refuse!("has no step {}, as it holds only one", self.step),
            _ => refuse!("has no step {}; its steps are 0 to {}", self.step, count - 1),
        }
    }

    pub fn step_among(&self, times: &[f64]) -> Result<Step> {
        let step = self.step_of(times.len())?;
        Ok(Step { time: times.get(step.index).copied(), ..step })
    }

    /// Each array to read, once, and whether it is on cells. Point arrays win a shared name.
    pub fn choose(&self, on_points: &[&str], on_cells: &[&str]) -> Result<Vec<(String, bool)>> {
        let mut known: Vec<&str> = on_points.iter().chain(on_cells).copied().collect();
        let mut seen = rustc_hash::FxHashSet::default();
        known.retain(|&name| seen.insert(name));
        let mut defaults = if self.defaults { default_fields(&known) } else { Vec::new() };
        if self.defaults && defaults.is_empty() {
            let choices = suggestion("", known);
            refuse!(
                "has no density, pressure or velocity, so adapt.density needs a \"field\"; {choices}"
            );
        }
        // The pieces of one mesh may list their arrays in different orders.
        defaults.sort_unstable();
        let mut chosen: Vec<(String, bool)> = Vec::new();
        for name in self.names.iter().copied().chain(defaults) {
            if !known.contains(&name) {
                refuse!("there is no field \"{name}\"; {}", suggestion(name, known));
            }
            if chosen.iter().all(|other| other.0 != name) {
                chosen.push((name.to_owned(), !on_points.contains(&name)));
            }
        }
        Ok(chosen)
    }
}

/// The only one of these fields, or else the flow variables among them.
pub fn default_fields<'a>(names: &[&'a str]) -> Vec<&'a str> {
    let is_flow = |name: &&str| FLOW_VARIABLES.iter().any(|flow| flow.eq_ignore_ascii_case(name));
    // VTK keeps its own books in arrays such as vtkGhostType.
    let names: Vec<_> = names.iter().copied().filter(|name| !name.starts_with("vtk")).collect();
    if names.len() == 1 { names } else { names.into_iter().filter(is_flow).collect() }
}

/// The distinct `times` in ascending order.
pub fn timeline(times: impl Iterator<Item = f64>) -> Vec<f64> {
    let mut times: Vec<f64> = times.collect();
    times.sort_unstable_by(f64::total_cmp);
    times.dedup();
    times
}
