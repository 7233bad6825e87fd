//! From valid JSON to settings: formulas, paths, defaults, and the rules that span several keys.

use super::settings::*;
use super::{MAX_CELLS, written};
use crate::element::Shape;
use crate::error::{Error, Result, number, place, refuse};
use crate::formula::Formula;
use serde::Deserialize;
use serde_json::Value;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

const PLANE: [&str; 2] = ["x", "y"];
const UNIT_SQUARE: [&str; 2] = ["s", "t"];

pub fn config(json: &Value, path: &Path) -> Result<Config> {
    let written =
        written::Config::deserialize(json).map_err(|cause| Error::Input(cause.to_string()))?;
    let folder = path.parent().unwrap_or(Path::new(""));
    let mesh = mesh(written.mesh, folder)?;
    let problem = match (written.adapt, written.dirichlet) {
        (Some(settings), None) => Problem::Adapt(adapt(settings, folder)?),
        (None, Some(settings)) => Problem::Dirichlet(dirichlet(settings)?),
        _ => unreachable!("the schema demands one problem"),
    };
    let written::Output { hdf5, summary, picture, gmsh, gmsh_version, su2 } =
        written.output.unwrap_or_default();
    if matches!(problem, Problem::Dirichlet(_)) {
        if let Some(key) = gmsh.as_ref().map(|_| "gmsh").or(su2.as_ref().map(|_| "su2")) {
            refuse!("output.{key} needs \"adapt\", as \"dirichlet\" moves no mesh; remove it");
        }
        if !mesh.periodic.is_empty() {
            refuse!("mesh.periodic needs \"adapt\", as \"dirichlet\" fixes every side; remove it");
        }
    }
    let degree = written.degree.or(su2.as_ref().map(|_| 1));
    if let (Some(degree @ 2..), Some(_)) = (degree, &su2) {
        refuse!("output.su2 holds linear cells, but degree is {degree}; remove one of the two");
    }
    let hdf5 = hdf5.unwrap_or_else(|| named_after(path, ".vtkhdf"));
    let checkpoint = written
        .checkpoint
        .or_else(|| written.time_limit_seconds.map(|_| written::Checkpoint::default()))
        .map(|checkpoint| CheckpointSettings {
            file: checkpoint.file.unwrap_or_else(|| default_checkpoint(path)),
            every_seconds: checkpoint.every_seconds,
        });
    Ok(Config {
        mesh,
        degree,
        problem,
        solver: written.solver.unwrap_or_default(),
        output: Outputs { hdf5, summary, picture, gmsh, gmsh_version, su2 },
        checkpoint,
        time_limit_seconds: written.time_limit_seconds,
        json: json.to_string(),
    })
}

/// A file in the working directory. `with_extension` would cut a stem like `ring.v2` short.
fn named_after(config: &Path, ending: &str) -> PathBuf {
    let mut name = config.file_stem().unwrap_or_default().to_owned();
    name.push(ending);
    name.into()
}

fn mesh(mesh: written::Mesh, folder: &Path) -> Result<MeshSettings> {
    let written::Mesh { rectangle, mapped, file, refine, periodic, corner_angle } = mesh;
    let source = match (rectangle, mapped, file) {
        (Some(written::Rectangle { min, max, cells, shape }), None, None) => {
            if !(0..2).all(|axis| min[axis] < max[axis] && (max[axis] - min[axis]).is_finite()) {
                refuse!(
                    "mesh.rectangle.min is {} and max is {}; max must exceed min in both \
                     coordinates, by a finite length",
                    place(min),
                    place(max)
                );
            }
            check_cell_count("mesh.rectangle.cells", cells, shape.into(), refine)?;
            MeshSource::Rectangle { min, max, cells, shape: shape.into() }
        }
        (None, Some(written::Mapped { x, y, cells, shape }), None) => {
            check_cell_count("mesh.mapped.cells", cells, shape.into(), refine)?;
            let x = formula("mesh.mapped.x", x, UNIT_SQUARE)?;
            let y = formula("mesh.mapped.y", y, UNIT_SQUARE)?;
            MeshSource::Mapped { x, y, cells, shape: shape.into() }
        }
        (None, None, Some(file)) => MeshSource::File(folder.join(file)),
        _ => unreachable!("the schema demands one kind of mesh"),
    };
    if let Some(name) = repeated(periodic.as_flattened()) {
        refuse!("mesh.periodic names {name:?} twice; pair each boundary once, with another one");
    }
    Ok(MeshSettings { source, refine, periodic, corner_angle })
}

fn check_cell_count(key: &str, cells: [u64; 2], shape: Shape, refine: u32) -> Result<()> {
    let pieces = if shape == Shape::Triangle { 2 } else { 1 } * 4_u128.pow(refine);
    let count = u128::from(cells[0]) * u128::from(cells[1]) * pieces;
    if count > MAX_CELLS.into() {
        refuse!(
            "{key} is {cells:?} and mesh.refine is {refine}, which makes {} cells; \
             the limit is {MAX_CELLS}, so lower them",
            number(count as f64)
        );
    }
    Ok(())
}

impl From<written::Shape> for Shape {
    fn from(shape: written::Shape) -> Self {
        match shape {
            written::Shape::Quad => Self::Quad,
            written::Shape::Tri => Self::Triangle,
        }
    }
}

fn adapt(adapt: written::Adapt, folder: &Path) -> Result<AdaptSettings> {
    let written::Adapt { density, boundaries, start_from, transfer, conservative, .. } = adapt;
    let density = match density {
        written::Density::Formula(_) if !transfer.is_empty() => refuse!(
            "adapt.transfer takes its fields from the density's file, but adapt.density is a \
             formula; give it as {{\"file\": ..., \"field\": ...}}, or remove adapt.transfer"
        ),
        written::Density::Formula(text) => {
            DensitySource::Formula(formula("adapt.density", text, PLANE)?)
        }
        written::Density::Field(written) => DensitySource::Field(field(written, folder)?),
    };
    if let Some(name) = repeated(&transfer) {
        refuse!("adapt.transfer names {name:?} twice; remove one");
    }
    // That monitor asks for sizes at places, so the background's grading must stay at its own.
    let is_auto = matches!(&density, DensitySource::Field(field) if field.monitor == Monitor::Auto);
    Ok(AdaptSettings {
        density,
        boundaries: boundaries.into_iter().map(boundary).collect::<Result<_>>()?,
        interfaces: adapt.interfaces,
        max_stretch: adapt.max_stretch,
        max_skew: adapt.max_skew,
        layers: adapt.layers,
        sizes: adapt.sizes.unwrap_or(if is_auto { Sizes::InPlace } else { Sizes::Carried }),
        start_from: start_from.map(|file| folder.join(file)),
        transfer,
        conservative,
    })
}

fn field(written: written::Field, folder: &Path) -> Result<FieldSettings> {
    let written::Field { file, field, step, monitor, strength, smoothing, max_contrast } = written;
    let check = |key: &str, count: usize| match count {
        0 => refuse!("adapt.density.{key} is an empty list; give at least one"),
        2.. if monitor != Monitor::Auto => {
            refuse!(
                "adapt.density.{key} asks for several; give one, or set \"monitor\" to \"auto\""
            )
        }
        _ => Ok(()),
    };
    let list = |key: &str, names| match names {
        written::Names::One(name) => Ok(vec![name]),
        written::Names::Several(names) => check(key, names.len()).map(|()| names),
    };
    let files = list("file", file)?.iter().map(|file| folder.join(file)).collect();
    let fields = match field {
        Some(names) => list("field", names)?,
        None if monitor == Monitor::Auto => Vec::new(),
        None => {
            refuse!("adapt.density lacks the key \"field\"; add it, or set \"monitor\" to \"auto\"")
        }
    };
    if let Some(name) = repeated(&fields) {
        refuse!("adapt.density.field names {name:?} twice; remove one");
    }
    let steps = match step.unwrap_or(written::Steps::One(-1)) {
        written::Steps::One(step) => vec![step],
        written::Steps::Several(steps) => check("step", steps.len()).map(|()| steps)?,
        written::Steps::All(written::All::All) => check("step", usize::MAX).map(|()| Vec::new())?,
    };
    Ok(FieldSettings { files, fields, steps, monitor, strength, smoothing, max_contrast })
}

fn boundary((name, rule): (String, written::Boundary)) -> Result<(String, BoundaryRule)> {
    let rule = match rule {
        written::Boundary::Slide => BoundaryRule::Slide,
        written::Boundary::Fixed => BoundaryRule::Fixed,
        written::Boundary::Free => BoundaryRule::Free,
        written::Boundary::Curve(text) => {
            BoundaryRule::Curve(formula(&format!("adapt.boundaries.{name}.curve"), text, PLANE)?)
        }
    };
    Ok((name, rule))
}

fn dirichlet(written::Dirichlet { f, g, exact }: written::Dirichlet) -> Result<DirichletSettings> {
    Ok(DirichletSettings {
        f: formula("dirichlet.f", f, PLANE)?,
        g: formula("dirichlet.g", g, PLANE)?,
        exact: exact.map(|exact| formula("dirichlet.exact", exact, PLANE)).transpose()?,
    })
}

fn formula(key: &str, formula: written::Formula, variables: [&str; 2]) -> Result<Formula> {
    let text = match formula {
        written::Formula::Text(text) => text,
        written::Formula::Number(number) => number.to_string(),
    };
    Formula::parse(&text, &variables).map_err(|error| error.about(key))
}

fn repeated(names: &[String]) -> Option<&String> {
    let mut seen = HashSet::new();
    names.iter().find(|&name| !seen.insert(name))
}

/// Also where a signal leaves a checkpoint when the config asks for none.
pub fn default_checkpoint(config: &Path) -> PathBuf {
    named_after(config, ".ckpt")
}
