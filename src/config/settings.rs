//! What a config asks for. Types that derive `JsonSchema` are read from the file as they are, and
//! their comments are the help that editors show.

use crate::element::Shape;
use crate::error::{Result, refuse};
use crate::formula::Formula;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use std::path::{Path, PathBuf};

/// The most cells that a mesh may have after refinement.
pub const MAX_CELLS: u64 = 1 << 34;

/// Input paths are already joined to the config's folder.
#[derive(Clone, Debug)]
pub struct Config {
    pub mesh: MeshSettings,
    pub degree: Option<usize>,
    pub problem: Problem,
    pub solver: SolverSettings,
    pub output: Outputs,
    /// Always present when there is a time limit.
    pub checkpoint: Option<CheckpointSettings>,
    pub time_limit_seconds: Option<f64>,
    /// The config as run, in strict JSON.
    pub json: String,
}

impl Config {
    /// The mesh and field files, each with its key.
    pub fn input_files(&self) -> Vec<(&'static str, &Path)> {
        let mut files: Vec<(_, &Path)> = Vec::new();
        if let MeshSource::File(file) = &self.mesh.source {
            files.push(("mesh.file", file));
        }
        if let Problem::Adapt(adapt) = &self.problem
            && let DensitySource::Field(field) = &adapt.density
        {
            files.extend(field.files.iter().map(|file| ("adapt.density.file", file.as_path())));
        }
        files
    }

    /// Refuses z in the formulas of a plane mesh.
    pub fn check_dimension(&self, dimension: usize) -> Result<()> {
        let mut formulas: Vec<(String, &Formula)> = Vec::new();
        match &self.problem {
            Problem::Adapt(adapt) => {
                if let DensitySource::Formula(density) = &adapt.density {
                    formulas.push(("adapt.density".into(), density));
                }
                for (name, rule) in &adapt.boundaries {
                    if let BoundaryRule::Curve(zeros) = rule {
                        formulas.push((format!("adapt.boundaries.{name}"), zeros));
                    }
                }
            }
            Problem::Dirichlet(DirichletSettings { f, g, exact }) => {
                let all = ["f", "g", "exact"].into_iter().zip([f, g].into_iter().chain(exact));
                formulas.extend(all.map(|(key, formula)| (format!("dirichlet.{key}"), formula)));
            }
        }
        if let Some((key, _)) = formulas.iter().find(|it| dimension < 3 && it.1.is_spatial()) {
            refuse!("{key} uses z, but the mesh is two-dimensional; write it in x and y");
        }
        Ok(())
    }

    /// The results that are asked for, each with its key. The HDF5 file is the first.
    pub fn output_files(&self) -> Vec<(&'static str, &Path)> {
        let Outputs { hdf5, summary, picture, gmsh, su2, .. } = &self.output;
        let files = [
            ("output.hdf5", Some(hdf5)),
            ("output.summary", summary.as_ref()),
            ("output.picture", picture.as_ref()),
            ("output.gmsh", gmsh.as_ref()),
            ("output.su2", su2.as_ref()),
        ];
        files.into_iter().filter_map(|(key, path)| Some((key, path?.as_path()))).collect()
    }
}

#[derive(Clone, Debug)]
pub struct MeshSettings {
    pub source: MeshSource,
    pub refine: u32,
    pub periodic: Vec<[String; 2]>,
    /// In degrees. A boundary that turns more at a vertex has a corner there.
    pub corner_angle: f64,
}

#[derive(Clone, Debug)]
pub enum MeshSource {
    /// `cells` has an entry for each dimension, as have the lists of the `map`.
    Grid {
        map: GridMap,
        cells: Vec<u64>,
        shape: Shape,
    },
    File(PathBuf),
}

/// From the unit square or cube.
#[derive(Clone, Debug)]
pub enum GridMap {
    Box {
        min: Vec<f64>,
        max: Vec<f64>,
    },
    /// In s, t and w.
    Formulas(Vec<Formula>),
}

#[derive(Clone, Debug)]
pub enum Problem {
    Adapt(AdaptSettings),
    Dirichlet(DirichletSettings),
}

#[derive(Clone, Debug)]
pub struct AdaptSettings {
    pub density: DensitySource,
    /// Sorted by name.
    pub boundaries: Vec<(String, BoundaryRule)>,
    pub interfaces: Interfaces,
    pub max_stretch: Option<f64>,
    pub max_skew: Option<f64>,
    pub layers: Layers,
    pub sizes: Sizes,
    pub start_from: Option<PathBuf>,
    /// Fields of the density's last file and step.
    pub transfer: Vec<String>,
    /// Whether the transfer keeps each field's integral.
    pub conservative: bool,
}

#[derive(Clone, Debug)]
pub enum DensitySource {
    Formula(Formula),
    Field(FieldSettings),
}

/// Only the monitor `Auto` has other than one file, field and step.
#[derive(Clone, Debug)]
pub struct FieldSettings {
    /// Never empty.
    pub files: Vec<PathBuf>,
    /// If empty, the flow variables of each file.
    pub fields: Vec<String>,
    /// Of each file: from 0, or from the end if negative. If empty, all.
    pub steps: Vec<i64>,
    pub monitor: Monitor,
    pub strength: Option<f64>,
    pub smoothing: Option<f64>,
    pub max_contrast: Option<f64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Monitor {
    #[default]
    Value,
    Gradient,
    Hessian,
    Auto,
}

#[derive(Clone, Debug)]
pub enum BoundaryRule {
    Slide,
    Fixed,
    /// An interface that moves with the mesh.
    Free,
    /// Slide on the curve or surface where this formula is zero.
    Curve(Formula),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Interfaces {
    #[default]
    Slide,
    Fixed,
    Free,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Layers {
    #[default]
    Keep,
    Free,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Sizes {
    Carried,
    InPlace,
}

/// det D²u = f inside, and u = g on the boundary.
#[derive(Clone, Debug)]
pub struct DirichletSettings {
    pub f: Formula,
    pub g: Formula,
    pub exact: Option<Formula>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct SolverSettings {
    /// The nonlinear method.
    pub method: Method,
    /// The HDG stabilisation, in the mesh's units.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub tau: Option<f64>,
    /// Stop when the movement still to come is below this many cell widths.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub tolerance: Option<f64>,
    /// The most nonlinear steps in each stage.
    #[schemars(range(min = 1, max = 1_000_000_000))]
    pub max_iterations: Option<usize>,
    /// Find the first guess on coarser meshes and lower degrees.
    pub coarse_stages: bool,
    /// The solver of the trace system.
    pub linear: LinearSettings,
}

impl Default for SolverSettings {
    fn default() -> Self {
        Self {
            method: Method::Newton,
            tau: None,
            tolerance: None,
            max_iterations: None,
            coarse_stages: true,
            linear: LinearSettings::default(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Method {
    Newton,
    FixedPoint,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LinearSettings {
    /// The Krylov method. CG needs a symmetric matrix.
    pub method: KrylovMethod,
    /// Block Jacobi, with or without a coarse correction.
    pub preconditioner: Preconditioner,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum KrylovMethod {
    #[default]
    Auto,
    Cg,
    Gmres,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Preconditioner {
    #[default]
    TwoLevel,
    BlockJacobi,
}

/// Paths are relative to the working directory.
#[derive(Clone, Debug)]
pub struct Outputs {
    pub hdf5: PathBuf,
    pub summary: Option<PathBuf>,
    pub picture: Option<PathBuf>,
    pub gmsh: Option<PathBuf>,
    pub gmsh_version: Option<GmshVersion>,
    pub su2: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, JsonSchema)]
#[schemars(extend("type" = ["string", "number"], "enum" = ["2.2", "4.1", 2.2, 4.1]))]
pub enum GmshVersion {
    #[serde(rename = "2.2")]
    V2,
    #[serde(rename = "4.1")]
    V4,
}

#[derive(Clone, Debug)]
pub struct CheckpointSettings {
    pub file: PathBuf,
    /// Zero means after every step.
    pub every_seconds: f64,
}
