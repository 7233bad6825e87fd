//! Makes the background from the config's grid or file.

use super::job::Job;
use super::mesh_files::{MeshFile, Origin};
use crate::config::{GridMap, MeshSource};
use crate::element::point::resize;
use crate::element::{Point, Shape};
use crate::engine::{Background, Layout, import_valid};
use crate::error::Result;
use crate::mesh::{Grid, Map};
use std::array::from_fn;

/// `--check` looks at a larger mesh on a coarser level, to fit on a login node. In two dimensions
/// and in three.
const MOST_CHECKED_CELLS: [u64; 2] = [2_000_000, 200_000];

/// As much as must be read to know the dimension.
pub struct Source {
    pub dimension: usize,
    file: Option<MeshFile>,
}

impl Source {
    /// Collective.
    pub fn read(job: &Job) -> Result<Self> {
        Ok(match &job.config.mesh.source {
            MeshSource::Grid { cells, .. } => Self { dimension: cells.len(), file: None },
            MeshSource::File(path) => {
                let file = MeshFile::read(job, path)?;
                Self { dimension: file.dimension, file: Some(file) }
            }
        })
    }

    /// Collective.
    pub fn background<'a, const D: usize>(
        self,
        job: &Job<'a>,
    ) -> Result<(Background<'a, D>, Origin<D>)> {
        let most_cells = if job.check_only { MOST_CHECKED_CELLS[D - 2] } else { u64::MAX };
        let layout = Layout { most_cells, ..job.config.layout() };
        let made = match &job.config.mesh.source {
            MeshSource::Grid { map, cells, shape } => {
                from_grid(job, map, from_fn(|d| cells[d] << layout.refine), *shape, &layout)
            }
            MeshSource::File(path) => {
                let (raw, origin) = self.file.expect("it has been read").into_parts();
                let imported = import_valid(job.comm, raw.as_ref(), &layout)
                    .map_err(|error| error.about(path.display()))?;
                drop(raw);
                let build = || {
                    layout
                        .of_mesh(&imported.0)
                        .and_then(|(counts, degree)| job.admit(&counts, degree))?;
                    Ok((Background::from_mesh(imported, &layout)?, origin))
                };
                build()
            }
        };
        let (background, origin) = made.map_err(|error| job.about(error))?;
        background.boundary.warnings.iter().for_each(|warning| job.console.warn(warning));
        Ok((background, origin))
    }
}

fn from_grid<'a, const D: usize>(
    job: &Job,
    map: &'a GridMap,
    size: [u64; D],
    shape: Shape,
    layout: &Layout,
) -> Result<(Background<'a, D>, Origin<D>)> {
    let (counts, degree) = layout.of_grid(size, shape)?;
    job.admit(&counts, degree)?;
    let is_mapped = matches!(map, GridMap::Formulas(_));
    let wall_degree = if is_mapped || D == 2 { shape.max_degree() } else { 1 };
    let map: Map<D> = Box::new(move |points| apply(map, points));
    let grid = Grid::new(job.comm, (map, wall_degree), size, shape, &layout.boundary)?;
    let periodic = grid.periodic_sides().into_iter().map(|(sides, shift)| (sides, resize(shift)));
    let origin = Origin::Grid { periodic: periodic.collect() };
    Ok((Background::from_grid(grid, (counts, degree), is_mapped, layout)?, origin))
}

fn apply<const D: usize>(map: &GridMap, points: &mut [Point<D>]) {
    match map {
        GridMap::Box { min, max } => {
            let between =
                |d: usize, t: f64| if t == 1.0 { max[d] } else { min[d] + t * (max[d] - min[d]) };
            points.iter_mut().for_each(|point| *point = from_fn(|d| between(d, point[d])));
        }
        GridMap::Formulas(formulas) => {
            let (mut at, mut image) = ([[0.0; 256]; D], [0.0; 256]);
            for points in points.chunks_mut(image.len()) {
                for (d, coordinates) in at.iter_mut().enumerate() {
                    coordinates.iter_mut().zip(&*points).for_each(|(x, point)| *x = point[d]);
                }
                for (d, formula) in formulas.iter().enumerate() {
                    let at = at.each_ref().map(|x| &x[..points.len()]);
                    formula.evaluate(at, &mut image[..points.len()], None);
                    points.iter_mut().zip(image).for_each(|(point, x)| point[d] = x);
                }
            }
        }
    }
}
