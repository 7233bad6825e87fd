//! Makes the background mesh, and the coarser levels that lead up to it.

use super::job::Job;
use super::mesh_files::{self, Origin};
use crate::config::{BoundaryRule, Interfaces, MeshSource, Problem};
use crate::element::{Point, Shape};
use crate::error::{Result, place, refuse};
use crate::formula::Formula;
use crate::mesh::{
    Boundary, BoundaryOptions, Counts, Grid, Lines, Map, Mesh, Parent, RawMesh, Rule, import,
};
use crate::mover::fit_to_walls;
use crate::nonlinear::Level;
use crate::quality::assess;
use std::path::Path;
use std::rc::Rc;

const DEFAULT_DEGREE: usize = 3;

/// A coarser grid keeps at least this many cells a side.
const FEWEST_COLUMNS: u64 = 20;

/// `--check` looks at a larger mesh on a coarser level, to fit on a login node.
const MOST_CHECKED_CELLS: u64 = 2_000_000;

pub struct Background<'a> {
    /// Coarsest first.
    pub levels: Vec<Level<'a>>,
    pub boundary: Boundary,
    /// Of the mesh that was asked for, which `--check` may not have built.
    pub counts: Counts,
    pub origin: Origin,
}

type Rules<'a> = &'a [(String, BoundaryRule)];

impl<'a> Background<'a> {
    /// Collective.
    pub fn new(job: &Job<'a>) -> Result<Self> {
        let settings = &job.config.mesh;
        let adapt =
            if let Problem::Adapt(adapt) = &job.config.problem { Some(adapt) } else { None };
        let rules: Rules = adapt.map_or(&[], |adapt| &adapt.boundaries);
        let rule = |rule: &BoundaryRule| match rule {
            BoundaryRule::Slide | BoundaryRule::Curve(_) => Some(Rule::Slide),
            BoundaryRule::Fixed => Some(Rule::Fixed),
            BoundaryRule::Free => None,
        };
        let options = BoundaryOptions {
            corner_angle: settings.corner_angle.to_radians(),
            periodic: &settings.periodic,
            rules: rules.iter().map(|(name, given)| (name.as_str(), rule(given))).collect(),
            interfaces: adapt.and_then(|adapt| match adapt.interfaces {
                Interfaces::Slide => Some(Rule::Slide),
                Interfaces::Fixed => Some(Rule::Fixed),
                Interfaces::Free => None,
            }),
            moves: adapt.is_some(),
        };
        let mut background = match &settings.source {
            MeshSource::File(path) => Self::from_file(job, path, &options, rules)?,
            &MeshSource::Rectangle { min, max, cells, shape } => {
                let between = move |d: usize, t: f64| {
                    if t == 1.0 { max[d] } else { min[d] + t * (max[d] - min[d]) }
                };
                let map = move |points: &mut [Point]| {
                    points.iter_mut().for_each(|p| *p = [between(0, p[0]), between(1, p[1])])
                };
                Self::from_grid(job, Box::new(map), cells, shape, &options, rules)
                    .map_err(|error| job.about(error))?
            }
            MeshSource::Mapped { x, y, cells, shape } => {
                let map = Box::new(|points: &mut [Point]| map_by_formulas([x, y], points));
                Self::from_grid(job, map, *cells, *shape, &options, rules)
                    .map_err(|error| job.about(error))?
            }
        };
        job.comm.agree(check_precision(background.mesh())).map_err(|error| job.about(error))?;
        if !job.config.solver.coarse_stages {
            background.levels.drain(..background.levels.len() - 1);
        }
        background.boundary.warnings.iter().for_each(|warning| job.console.warn(warning));
        Ok(background)
    }

    pub fn mesh(&self) -> &Mesh {
        &self.levels[self.levels.len() - 1].mesh
    }

    fn from_grid(
        job: &Job,
        map: Map<'a, 2>,
        cells: [u64; 2],
        shape: Shape,
        options: &BoundaryOptions,
        rules: Rules,
    ) -> Result<Self> {
        let (degree, size) = (
            job.config.degree.unwrap_or(DEFAULT_DEGREE),
            cells.map(|n| n << job.config.mesh.refine),
        );
        let counts = Grid::counts(size, shape);
        job.admit(&counts, degree)?;
        let grid = Rc::new(Grid::new(job.comm, (map, 6), size, shape, options)?);
        let boundary = with_curves(grid.boundary(), rules)?;
        let coarser = |lines: &Lines<2>| lines.coarsened(FEWEST_COLUMNS);
        let all = std::iter::successors(Some(grid.finest()), coarser);
        let all: Vec<Lines<2>> =
            all.skip_while(|lines| job.check_only && lines.boxes() > MOST_CHECKED_CELLS).collect();

        let may_fold = matches!(job.config.mesh.source, MeshSource::Mapped { .. });
        let mut levels = Vec::new();
        for (depth, lines) in all.iter().enumerate() {
            // Only the last coarse level has to be accurate.
            let degree = if depth < 2 { degree } else { degree.min(2) };
            let mesh = grid.mesh(lines, degree);
            match may_fold.then(|| first_tangle(&mesh)).flatten() {
                Some(_) if depth > 0 => break,
                Some((_, at)) => refuse!(
                    "mesh.mapped folds over, collapses or is not finite near {}; the map must be one to one",
                    place(at)
                ),
                None => {}
            }
            let has_curves = boundary.walls.iter().any(|wall| !wall.exact.is_empty());
            let mesh = if has_curves && depth == 0 { fitted(job, mesh, &boundary)? } else { mesh };
            let (grid, fine, coarse) =
                (grid.clone(), lines.clone(), all.get(depth + 1).unwrap_or(lines).clone());
            levels.push(Level {
                mesh: Rc::new(mesh),
                degree,
                parent: Box::new(move |cell| grid.parent(&coarse, &fine, cell)),
            });
        }
        levels.reverse();
        Ok(Self {
            levels,
            boundary,
            counts,
            origin: Origin::Grid {
                periodic: grid
                    .periodic_sides()
                    .into_iter()
                    .map(|(sides, [x, y, _])| (sides, [x, y]))
                    .collect(),
            },
        })
    }

    fn from_file(job: &Job, path: &Path, options: &BoundaryOptions, rules: Rules) -> Result<Self> {
        let (drawing, origin) = mesh_files::MeshFile::read(job, path)?.into_parts();
        let (mesh, boundary) =
            import_untangled(job, drawing, options).map_err(|error| error.about(path.display()))?;
        let boundary = with_curves(boundary, rules).map_err(|error| job.about(error))?;
        let (order, refine) = (mesh.degree, job.config.mesh.refine);
        let degree = job.config.degree.unwrap_or(order);
        let counts = (0..refine).fold(mesh.counts, |counts, _| counts.refined());
        job.admit(&counts, degree).map_err(|error| job.about(error))?;

        let mesh = mesh.with_degree(degree);
        if let Some((_, at)) = (degree < order).then(|| first_tangle(&mesh)).flatten() {
            refuse!(
                "{}: the cell at {} is tangled at degree {degree}; use the mesh's own order, {order}",
                path.display(),
                place(at)
            );
        }
        let mut mesh = Rc::new(fitted(job, mesh, &boundary)?);
        let low = if degree > 3 { 2 } else { 1 };
        let mut levels =
            vec![Level { mesh: mesh.clone(), degree: low, parent: Box::new(Parent::itself) }];
        if refine == 0 && low < degree {
            levels.push(Level { mesh: mesh.clone(), degree, parent: Box::new(Parent::itself) });
        }
        for _ in 0..refine {
            if job.check_only && 4 * mesh.counts.cells() > MOST_CHECKED_CELLS {
                levels.last_mut().expect("the file's own level").degree = degree;
                break;
            }
            let parent = Box::new(Parent::in_coarser(mesh.counts));
            mesh = Rc::new(fitted(job, mesh.refined()?, &boundary)?);
            levels.push(Level { mesh: mesh.clone(), degree, parent });
        }
        Ok(Self { levels, boundary, counts, origin })
    }
}

fn map_by_formulas(formulas: [&Formula; 2], points: &mut [Point]) {
    let [mut s, mut t, mut image] = [[0.0; 256]; 3];
    for points in points.chunks_mut(s.len()) {
        points.iter().enumerate().for_each(|(k, &point)| [s[k], t[k]] = point);
        for (d, formula) in formulas.into_iter().enumerate() {
            formula.evaluate(
                [&s[..points.len()], &t[..points.len()]],
                &mut image[..points.len()],
                None,
            );
            points.iter_mut().zip(image).for_each(|(point, x)| point[d] = x);
        }
    }
}

fn import_untangled(
    job: &Job,
    drawing: Option<RawMesh>,
    options: &BoundaryOptions,
) -> Result<(Mesh, Boundary)> {
    let (mesh, boundary) = import(job.comm, drawing.as_ref(), options)?;
    if let Some((id, at)) = first_tangle(&mesh) {
        refuse!(
            "element {} at {} is already tangled: its Jacobian is not positive everywhere. Mesh it \
             again, for a curved mesh with Mesh.HighOrderOptimize = 2",
            job.comm.broadcast(0, drawing.map(|drawing| drawing.cells[id as usize].tag)),
            place(at)
        );
    }
    Ok((mesh, boundary))
}

fn with_curves(mut boundary: Boundary, rules: Rules) -> Result<Boundary> {
    for (name, rule) in rules {
        match rule {
            BoundaryRule::Curve(curve) => boundary.follow(name, curve),
            _ => Boundary::find(&boundary.labels, name).map(drop),
        }
        .map_err(|error| error.about("adapt.boundaries"))?;
    }
    Ok(boundary)
}

/// Rounding must not be able to reorder the nodes of a cell, even after it has shrunk.
fn check_precision(mesh: &Mesh) -> Result<()> {
    for cell in 0..mesh.cells.len() {
        let corners = mesh.corners(cell);
        let extent =
            |d: usize| corners.iter().map(|x| (x[d] - corners[0][d]).abs()).fold(0.0, f64::max);
        let [x, y] = corners[0].map(f64::abs);
        if mesh.rough_volume(cell) <= 1e-12 * (x * extent(1) + y * extent(0)) {
            refuse!(
                "the cell at {} is so thin that its coordinates keep under four digits of it; \
                 move the mesh nearer to the origin",
                place(corners[0])
            );
        }
    }
    Ok(())
}

/// The id and a corner of the first cell that is not proven valid. Collective.
fn first_tangle(mesh: &Mesh) -> Option<(u64, Point)> {
    let first = assess(mesh, &mesh.points).iter().position(|quality| quality.min_jacobian <= 0.0);
    let own = first.map(|cell| (mesh.cells[cell].id, mesh.corners(cell)[0]));
    let lowest = mesh.comm.min(own.map_or(u64::MAX, |own| own.0));
    let at = mesh.comm.all_gather(own.filter(|own| own.0 == lowest).map(|own| own.1).as_slice());
    at.first().map(|&at| (lowest, at))
}

/// Puts new boundary nodes on their walls, and untangles the thin cells that this may cross.
fn fitted(job: &Job, mut mesh: Mesh, boundary: &Boundary) -> Result<Mesh> {
    let Some(points) = fit_to_walls(&mesh, boundary)? else {
        job.console.warn("curving the background's walls would tangle it, so it keeps its edges");
        return Ok(mesh);
    };
    mesh.points = points;
    Ok(mesh)
}
