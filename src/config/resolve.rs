//! From valid JSON to settings: formulas, paths, defaults, and the rules that span several keys.

use super::settings::*;
use super::written;
use crate::element::Shape;
use crate::error::{Error, Result, number, place, refuse};
use crate::formula::Formula;
use serde::Deserialize;
use serde_json::Value;
use std::collections::HashSet;
use std::path::{Path, PathBuf};

const SPACE: &[&str] = &["x", "y", "z"];
const UNIT_CUBE: &[&str] = &["s", "t", "w"];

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
    let written::Mesh { rectangle, cuboid, mapped, file, refine, periodic, corner_angle } = mesh;
    let source = match (rectangle, cuboid, mapped, file) {
        (Some(written::Rectangle { min, max, cells, shape }), ..) => {
            let is_split = matches!(shape, written::PlaneShape::Tri);
            grid(
                "mesh.rectangle",
                between("mesh.rectangle", &min, &max)?,
                &cells,
                is_split,
                refine,
            )?
        }
        (_, Some(written::Cuboid { min, max, cells, shape }), ..) => {
            let is_split = matches!(shape, written::SolidShape::Tet);
            grid("mesh.box", between("mesh.box", &min, &max)?, &cells, is_split, refine)?
        }
        (_, _, Some(written), _) => mapped_grid(written, refine)?,
        (.., Some(file)) => MeshSource::File(folder.join(file)),
        _ => unreachable!("the schema demands one kind of mesh"),
    };
    if let Some(name) = repeated(periodic.as_flattened()) {
        refuse!("mesh.periodic names {name:?} twice; pair each boundary once, with another one");
    }
    Ok(MeshSettings { source, refine, periodic, corner_angle })
}

fn between(key: &str, min: &[f64], max: &[f64]) -> Result<GridMap> {
    if !min.iter().zip(max).all(|(min, max)| min < max && (max - min).is_finite()) {
        refuse!(
            "{key}.min is {} and max is {}; max must exceed min in every coordinate, by a finite length",
            place(min),
            place(max)
        );
    }
    Ok(GridMap::Box { min: min.to_vec(), max: max.to_vec() })
}

fn mapped_grid(
    written::Mapped { x, y, z, cells, shape }: written::Mapped,
    refine: u32,
) -> Result<MeshSource> {
    use written::Shape::*;
    let (dimension, has) = if z.is_some() { (3, "has") } else { (2, "lacks") };
    if cells.len() != dimension {
        refuse!(
            "mesh.mapped {has} the key \"z\", so its cells must be {dimension} numbers, not {cells:?}"
        );
    }
    if let Some(shape) = shape.filter(|shape| matches!(shape, Hex | Tet) != z.is_some()) {
        let choices = if z.is_some() { r#""hex" or "tet""# } else { r#""quad" or "tri""# };
        refuse!(
            "mesh.mapped {has} the key \"z\", so its shape must be {choices}, not {}",
            serde_json::json!(shape)
        );
    }
    let parse =
        |(name, text)| formula(&format!("mesh.mapped.{name}"), text, &UNIT_CUBE[..dimension]);
    let formulas =
        SPACE.iter().zip([x, y].into_iter().chain(z)).map(parse).collect::<Result<_>>()?;
    grid(
        "mesh.mapped",
        GridMap::Formulas(formulas),
        &cells,
        matches!(shape, Some(Tri | Tet)),
        refine,
    )
}

/// A grid that `is_split` has simplices.
fn grid(key: &str, map: GridMap, cells: &[u64], is_split: bool, refine: u32) -> Result<MeshSource> {
    let pieces: usize = if is_split { (1..=cells.len()).product() } else { 1 };
    let count = pieces as f64 * cells.iter().map(|&n| (n << refine) as f64).product::<f64>();
    if count > MAX_CELLS as f64 {
        refuse!(
            "{key}.cells is {cells:?} and mesh.refine is {refine}, which makes {} cells; \
             the limit is {MAX_CELLS}, so lower them",
            number(count)
        );
    }
    let shape = if is_split { Shape::simplex(cells.len()) } else { Shape::cube(cells.len()) };
    Ok(MeshSource::Grid { map, cells: cells.to_vec(), shape })
}

fn adapt(adapt: written::Adapt, folder: &Path) -> Result<AdaptSettings> {
    let written::Adapt { density, boundaries, start_from, transfer, conservative, .. } = adapt;
    let density = match density {
        written::Density::Formula(_) if !transfer.is_empty() => refuse!(
            "adapt.transfer takes its fields from the density's file, but adapt.density is a \
             formula; give it as {{\"file\": ..., \"field\": ...}}, or remove adapt.transfer"
        ),
        written::Density::Formula(text) => {
            DensitySource::Formula(formula("adapt.density", text, SPACE)?)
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
        written::Boundary::Rule(Interfaces::Slide) => BoundaryRule::Slide,
        written::Boundary::Rule(Interfaces::Fixed) => BoundaryRule::Fixed,
        written::Boundary::Rule(Interfaces::Free) => BoundaryRule::Free,
        written::Boundary::Zeros(written::Zeros { curve, surface }) => {
            let key = if curve.is_some() { "curve" } else { "surface" };
            let text = curve.or(surface).expect("the schema demands one of them");
            BoundaryRule::Curve(formula(&format!("adapt.boundaries.{name}.{key}"), text, SPACE)?)
        }
    };
    Ok((name, rule))
}

fn dirichlet(written::Dirichlet { f, g, exact }: written::Dirichlet) -> Result<DirichletSettings> {
    Ok(DirichletSettings {
        f: formula("dirichlet.f", f, SPACE)?,
        g: formula("dirichlet.g", g, SPACE)?,
        exact: exact.map(|exact| formula("dirichlet.exact", exact, SPACE)).transpose()?,
    })
}

fn formula(key: &str, formula: written::Formula, variables: &[&str]) -> Result<Formula> {
    let text = match formula {
        written::Formula::Text(text) => text,
        written::Formula::Number(number) => number.to_string(),
    };
    Formula::parse(&text, variables).map_err(|error| error.about(key))
}

fn repeated(names: &[String]) -> Option<&String> {
    let mut seen = HashSet::new();
    names.iter().find(|&name| !seen.insert(name))
}

/// Also where a signal leaves a checkpoint when the config asks for none.
pub fn default_checkpoint(config: &Path) -> PathBuf {
    named_after(config, ".ckpt")
}
