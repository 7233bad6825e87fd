//! The config as it is written. These types are the source of the schema, and so of every key's
//! type and range; their comments are the help that editors show.

use super::settings::{GmshVersion, Interfaces, Layers, MAX_CELLS, Monitor, Sizes, SolverSettings};
use crate::element::{MAX_DEGREE, Point};
use schemars::JsonSchema;
use schemars::generate::SchemaSettings;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::path::PathBuf;

/// A run of mahdg-mpi.
#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(title = "mahdg-mpi config")]
#[schemars(extend("oneOf" = [{"required": ["adapt"]}, {"required": ["dirichlet"]}]))]
pub struct Config {
    /// Where editors find this schema.
    #[serde(rename = "$schema")]
    _schema: Option<String>,
    /// The background mesh.
    pub mesh: Mesh,
    /// Of the solution and of the mesh written. Default: a mesh file's own order, else 3. At most 4
    /// on hexahedra and tetrahedra, and 2 on prisms and pyramids.
    #[schemars(range(min = 1, max = MAX_DEGREE))]
    pub degree: Option<usize>,
    /// Move the mesh to follow a density.
    pub adapt: Option<Adapt>,
    /// Solve det D²u = f, with u = g on the boundary.
    pub dirichlet: Option<Dirichlet>,
    /// Overrides of the solver's own choices.
    pub solver: Option<SolverSettings>,
    /// Files to write, relative to the working directory.
    pub output: Option<Output>,
    /// Save the state, for --resume.
    pub checkpoint: Option<Checkpoint>,
    /// Write a checkpoint and exit with code 75 before this time has passed.
    #[schemars(extend("exclusiveMinimum" = 0))]
    pub time_limit_seconds: Option<f64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend(
    "oneOf" = [
        {"required": ["rectangle"]}, {"required": ["box"]}, {"required": ["mapped"]}, {"required": ["file"]}
    ]
))]
pub struct Mesh {
    /// A uniform grid, with the sides left, right, bottom and top.
    pub rectangle: Option<Rectangle>,
    /// A uniform grid, with the sides left and right (x), bottom and top (y), back and front (z).
    #[serde(rename = "box")]
    pub cuboid: Option<Cuboid>,
    /// The image of a grid on the unit square or cube, with the sides of a rectangle or a box.
    pub mapped: Option<Mapped>,
    /// A Gmsh or SU2 file, relative to the config.
    #[schemars(length(min = 1))]
    pub file: Option<PathBuf>,
    /// Halve every edge this many times.
    #[serde(default)]
    #[schemars(range(max = 12))]
    pub refine: u32,
    /// Pairs of boundaries that stay matched.
    #[serde(default)]
    pub periodic: Vec<[String; 2]>,
    /// In degrees. A boundary that turns more at a vertex has a corner there.
    #[serde(default = "default_corner_angle")]
    #[schemars(range(max = 180), extend("exclusiveMinimum" = 0))]
    pub corner_angle: f64,
}

fn default_corner_angle() -> f64 {
    40.0
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Rectangle {
    /// The lower left corner.
    #[serde(default)]
    pub min: Point<2>,
    /// The upper right corner.
    #[serde(default = "ones::<2>")]
    pub max: Point<2>,
    /// Divisions along x and y.
    #[schemars(inner(range(min = 1, max = MAX_CELLS)))]
    pub cells: [u64; 2],
    /// Triangles halve each quadrilateral from lower left to upper right.
    #[serde(default)]
    pub shape: PlaneShape,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Cuboid {
    /// The corner with the least coordinates.
    #[serde(default)]
    pub min: Point<3>,
    /// The corner with the greatest.
    #[serde(default = "ones::<3>")]
    pub max: Point<3>,
    /// Divisions along x, y and z.
    #[schemars(inner(range(min = 1, max = MAX_CELLS)))]
    pub cells: [u64; 3],
    /// Six tetrahedra share the diagonal of each hexahedron, from its least corner to its greatest.
    #[serde(default)]
    pub shape: SolidShape,
}

fn ones<const D: usize>() -> Point<D> {
    [1.0; D]
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Mapped {
    /// A formula in s and t, and in w if there is a z.
    pub x: Formula,
    /// A formula in the same variables.
    pub y: Formula,
    /// A formula in s, t and w. It makes the mesh three-dimensional.
    pub z: Option<Formula>,
    /// Divisions along s and t, and along w if there is a z.
    #[schemars(length(min = 2, max = 3), inner(range(min = 1, max = MAX_CELLS)))]
    pub cells: Vec<u64>,
    /// As for a rectangle or a box. Default: "quad", or "hex" if there is a z.
    pub shape: Option<Shape>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum PlaneShape {
    #[default]
    Quad,
    Tri,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum SolidShape {
    #[default]
    Hex,
    Tet,
}

#[derive(Clone, Copy, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum Shape {
    Quad,
    Tri,
    Hex,
    Tet,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Formula {
    Text(String),
    Number(serde_json::Number),
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Adapt {
    /// A formula in x, y and z, or a field. Cell sizes change in proportion to 1/density.
    pub density: Density,
    /// By name: "slide" (the default), "fixed", or a curve or surface on which a formula is zero.
    /// An interface may also be "free".
    #[serde(default)]
    pub boundaries: BTreeMap<String, Boundary>,
    /// The rule for interfaces between physical groups, and for embedded curves and surfaces.
    #[serde(default)]
    pub interfaces: Interfaces,
    /// No cell is stretched more than this, relative to its background cell. Default: twice the
    /// density's contrast, but from 4 to 40.
    #[schemars(extend("exclusiveMinimum" = 1))]
    pub max_stretch: Option<f64>,
    /// No cell's equiangle skew grows past this. Default: 0.9 at degree 1, else only valid corners.
    #[schemars(range(max = 1), extend("exclusiveMinimum" = 0))]
    pub max_skew: Option<f64>,
    /// Whether thin cells on a boundary keep their height, or follow the density.
    #[serde(default)]
    pub layers: Layers,
    /// Whether a cell takes its background size along, or the background's grading stays where
    /// it is. Default: "in-place" with the monitor "auto", else "carried".
    pub sizes: Option<Sizes>,
    /// An earlier output on the same background mesh, as the first guess.
    #[schemars(length(min = 1))]
    pub start_from: Option<PathBuf>,
    /// Fields of the density's file to carry to the new nodes.
    #[serde(default)]
    #[schemars(inner(length(min = 1)))]
    pub transfer: Vec<String>,
    /// Keep the integral of each transferred field.
    #[serde(default)]
    pub conservative: bool,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Density {
    Formula(Formula),
    Field(Field),
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Field {
    /// A solver's output, relative to the config. The monitor "auto" also takes a list.
    pub file: Names,
    /// The name of a field in that file. The monitor "auto" also takes a list, or finds the
    /// density, pressure, Mach number and velocity itself.
    pub field: Option<Names>,
    /// The time step: from 0, or from the end if negative. Default: the last. The monitor "auto"
    /// also takes a list, or "all".
    pub step: Option<Steps>,
    /// "auto" finds shocks, fronts and wakes. The others are the field itself as the density, and
    /// 1 + strength × a derivative's norm over its maximum.
    #[serde(default)]
    pub monitor: Monitor,
    /// The weight of the derivative; 10 by default. With "auto", the number of cells that go to
    /// features for each that is spread evenly.
    #[schemars(range(min = 0))]
    pub strength: Option<f64>,
    /// The smoothing length, in background cell widths.
    #[schemars(range(min = 0))]
    pub smoothing: Option<f64>,
    /// A cap on the largest density over the smallest.
    #[schemars(extend("exclusiveMinimum" = 1))]
    pub max_contrast: Option<f64>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Names {
    One(#[schemars(length(min = 1))] String),
    Several(#[schemars(inner(length(min = 1)))] Vec<String>),
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Steps {
    One(i64),
    Several(Vec<i64>),
    All(All),
}

#[derive(Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum All {
    All,
}

#[derive(Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum Boundary {
    Rule(Interfaces),
    Zeros(Zeros),
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
#[schemars(extend("oneOf" = [{"required": ["curve"]}, {"required": ["surface"]}]))]
pub struct Zeros {
    /// A formula in x and y that is zero on the boundary.
    pub curve: Option<Formula>,
    /// The same in x, y and z.
    pub surface: Option<Formula>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Dirichlet {
    /// The right-hand side, a positive formula in x, y and z.
    pub f: Formula,
    /// The boundary values, a formula in x, y and z.
    pub g: Formula,
    /// The exact solution, against which errors are reported.
    pub exact: Option<Formula>,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Output {
    /// The result, as VTKHDF. Default: the config's name with .vtkhdf.
    #[schemars(length(min = 1))]
    pub hdf5: Option<PathBuf>,
    /// Sizes, iterations, quality and times, as JSON.
    #[schemars(length(min = 1))]
    pub summary: Option<PathBuf>,
    /// A drawing of the mesh, as PNG.
    #[schemars(length(min = 1))]
    pub picture: Option<PathBuf>,
    /// The adapted mesh, as a Gmsh file.
    #[schemars(length(min = 1))]
    pub gmsh: Option<PathBuf>,
    /// Default: that of the mesh file, else 4.1.
    pub gmsh_version: Option<GmshVersion>,
    /// The adapted mesh, as an SU2 file. It makes the degree 1.
    #[schemars(length(min = 1))]
    pub su2: Option<PathBuf>,
}

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Checkpoint {
    /// Relative to the working directory. Default: the config's name with .ckpt.
    #[schemars(length(min = 1))]
    pub file: Option<PathBuf>,
    /// The time between checkpoints. Zero means after every step.
    #[schemars(range(min = 0))]
    pub every_seconds: f64,
}

impl Default for Checkpoint {
    fn default() -> Self {
        Self { file: None, every_seconds: 600.0 }
    }
}

pub fn schema_tree() -> serde_json::Value {
    let settings = SchemaSettings::draft07().with(|settings| settings.inline_subschemas = true);
    settings.into_generator().into_root_schema_for::<Config>().to_value()
}
