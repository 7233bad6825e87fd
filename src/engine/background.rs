//! The background mesh, and the coarser levels that lead up to it.

use crate::element::{Point, Shape};
use crate::error::{Result, place, refuse};
use crate::formula::Formula;
use crate::mesh::{Boundary, BoundaryOptions, Counts, Grid, Lines, Mesh, Parent, RawMesh, import};
use crate::mover::fit_to_walls;
use crate::nonlinear::Level;
use crate::parallel::Comm;
use crate::quality::assess;
use std::rc::Rc;

const DEFAULT_DEGREE: usize = 3;

/// A coarser grid keeps at least this many cells a side, in two dimensions and in three.
const FEWEST_COLUMNS: [u64; 2] = [20, 8];

/// What is to be made of a mesh or a grid.
pub struct Layout<'a> {
    pub boundary: BoundaryOptions<'a>,
    /// Boundaries that lie where a formula is zero.
    pub level_sets: Vec<(&'a str, &'a Formula)>,
    pub degree: Option<usize>,
    pub refine: u32,
    pub coarse_stages: bool,
    /// A mesh with more cells is built only as far as a coarser level.
    pub most_cells: u64,
}

impl Layout<'_> {
    /// The degree for these `shapes`, if their `own` is not overridden.
    fn degree(&self, shapes: impl Iterator<Item = Shape>, own: usize) -> Result<usize> {
        let degree = self.degree.unwrap_or(own);
        match shapes.min_by_key(|shape| shape.max_degree()) {
            Some(shape) if degree > shape.max_degree() => refuse!(
                "degree is {degree}, but the mesh has {}; it must be at most {}",
                shape.plural(),
                shape.max_degree()
            ),
            _ => Ok(degree),
        }
    }

    /// The counts and the degree of the mesh that a grid of `size` boxes makes.
    pub fn of_grid<const D: usize>(&self, size: [u64; D], shape: Shape) -> Result<(Counts, usize)> {
        Ok((Grid::counts(size, shape), self.degree([shape].into_iter(), DEFAULT_DEGREE)?))
    }

    /// The same for a mesh.
    pub fn of_mesh<const D: usize>(&self, mesh: &Mesh<D>) -> Result<(Counts, usize)> {
        let counts = (0..self.refine).fold(mesh.counts, |counts, _| counts.refined());
        Ok((counts, self.degree(counts.shapes(), mesh.degree)?))
    }
}

pub struct Background<'a, const D: usize> {
    /// Coarsest first.
    pub levels: Vec<Level<'a, D>>,
    /// Its warnings are the background's.
    pub boundary: Boundary,
    /// Of the mesh that was asked for; see [`Layout::most_cells`].
    pub counts: Counts,
    pub(super) coarse_stages: bool,
}

/// Deals out the mesh that rank 0 passes, unless it is tangled. Collective.
pub fn import_valid<const D: usize>(
    comm: Comm,
    raw: Option<&RawMesh>,
    layout: &Layout,
) -> Result<(Mesh<D>, Boundary)> {
    let (mesh, boundary) = import(comm, raw, &layout.boundary)?;
    if let Some((id, at)) = first_tangle(&mesh) {
        refuse!(
            "element {} at {} is already tangled: its Jacobian is not positive everywhere. Mesh it \
             again, for a curved mesh with Mesh.HighOrderOptimize = 2",
            comm.broadcast(0, raw.map(|raw| raw.cells[id as usize].tag)),
            place(at)
        );
    }
    Ok((mesh, boundary))
}

impl<'a, const D: usize> Background<'a, D> {
    pub fn mesh(&self) -> &Mesh<D> {
        &self.levels[self.levels.len() - 1].mesh
    }

    /// The `grid` is already refined, and gives these counts at this degree. Collective.
    pub fn from_grid(
        grid: Grid<'a, D>,
        (counts, degree): (Counts, usize),
        may_fold: bool,
        layout: &Layout,
    ) -> Result<Self> {
        let mut this = Self::new(grid.boundary(), counts, layout)?;
        let coarser = |lines: &Lines<D>| lines.coarsened(FEWEST_COLUMNS[D - 2]);
        let all = std::iter::successors(Some(grid.finest()), coarser);
        let all: Vec<_> = all.skip_while(|lines| lines.boxes() > layout.most_cells).collect();
        let grid = Rc::new(grid);
        for (depth, lines) in all.iter().enumerate() {
            // Only the last coarse level has to be accurate.
            let degree = if depth < 2 { degree } else { degree.min(2) };
            let mut mesh = grid.mesh(lines, degree);
            match may_fold.then(|| first_tangle(&mesh)).flatten() {
                Some(_) if depth > 0 => break,
                Some((_, at)) => refuse!(
                    "mesh.mapped folds over, collapses or is not finite near {}; the map must be one to one",
                    place(at)
                ),
                None if depth == 0 && !layout.level_sets.is_empty() => this.fit(&mut mesh)?,
                None => {}
            }
            let (grid, fine, coarse) =
                (grid.clone(), lines.clone(), all.get(depth + 1).unwrap_or(lines).clone());
            let parent = Box::new(move |cell: &_| grid.parent(&coarse, &fine, cell));
            this.levels.push(Level { mesh: Rc::new(mesh), degree, parent });
        }
        this.levels.reverse();
        this.finished(layout)
    }

    /// From the result of [`import_valid`]. Collective.
    pub fn from_mesh((mesh, boundary): (Mesh<D>, Boundary), layout: &Layout) -> Result<Self> {
        let (order, (counts, degree)) = (mesh.degree, layout.of_mesh(&mesh)?);
        let mut this = Self::new(boundary, counts, layout)?;
        let mut mesh = mesh.with_degree(degree);
        if let Some((_, at)) = (degree < order).then(|| first_tangle(&mesh)).flatten() {
            refuse!(
                "the cell at {} is tangled at degree {degree}; use the mesh's own order, {order}",
                place(at)
            );
        }
        this.fit(&mut mesh)?;
        let (mut mesh, low) = (Rc::new(mesh), if degree > 3 { 2 } else { 1 });
        let level = |degree| Level { mesh: mesh.clone(), degree, parent: Box::new(Parent::itself) };
        this.levels.push(level(low));
        this.levels.extend((layout.refine == 0 && low < degree).then(|| level(degree)));
        for _ in 0..layout.refine {
            if mesh.counts.refined().cells() > layout.most_cells {
                this.levels.last_mut().expect("the mesh's own level").degree = degree;
                break;
            }
            let (parent, mut finer) = (Box::new(Parent::in_coarser(mesh.counts)), mesh.refined()?);
            this.fit(&mut finer)?;
            mesh = Rc::new(finer);
            this.levels.push(Level { mesh: mesh.clone(), degree, parent });
        }
        this.finished(layout)
    }

    fn new(mut boundary: Boundary, counts: Counts, layout: &Layout) -> Result<Self> {
        for &(name, _) in &layout.boundary.rules {
            match layout.level_sets.iter().find(|set| set.0 == name) {
                Some((_, formula)) => boundary.follow(name, formula),
                None => Boundary::find(&boundary.labels, name).map(drop),
            }
            .map_err(|error| error.about("adapt.boundaries"))?;
        }
        Ok(Self { levels: Vec::new(), boundary, counts, coarse_stages: layout.coarse_stages })
    }

    /// Puts new boundary nodes on their walls, and untangles the thin cells that this may cross.
    fn fit(&mut self, mesh: &mut Mesh<D>) -> Result<()> {
        let warning = "curving the background's walls would tangle it, so it keeps its edges";
        match fit_to_walls(mesh, &self.boundary)? {
            Some(points) => mesh.points = points,
            None => self.boundary.warnings.push(warning.into()),
        }
        Ok(())
    }

    fn finished(mut self, layout: &Layout) -> Result<Self> {
        self.mesh().comm.agree(check_precision(self.mesh()))?;
        if !layout.coarse_stages {
            self.levels.drain(..self.levels.len() - 1);
        }
        Ok(self)
    }
}

/// Rounding must not be able to reorder the nodes of a cell, even after it has shrunk.
fn check_precision<const D: usize>(mesh: &Mesh<D>) -> Result<()> {
    for cell in 0..mesh.cells.len() {
        let corners = mesh.corners(cell);
        let extents: Point<D> = std::array::from_fn(|d| {
            corners.iter().map(|x| (x[d] - corners[0][d]).abs()).fold(0.0, f64::max)
        });
        let across = |d: usize| (1..D).map(|k| extents[(d + k) % D]).product::<f64>();
        let rounding: f64 = (0..D).map(|d| corners[0][d].abs() * across(d)).sum();
        if mesh.rough_volume(cell) <= 1e-12 * rounding {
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
fn first_tangle<const D: usize>(mesh: &Mesh<D>) -> Option<(u64, Point<D>)> {
    let qualities = assess(mesh, &mesh.points);
    let tangled = (0..qualities.len()).filter(|&cell| qualities[cell].min_jacobian <= 0.0);
    let first = tangled.min_by_key(|&cell| mesh.cells[cell].id);
    let own = first.map(|cell| (mesh.cells[cell].id, mesh.corners(cell)[0]));
    let lowest = mesh.comm.min(own.map_or(u64::MAX, |own| own.0));
    let at = mesh.comm.all_gather(own.filter(|own| own.0 == lowest).map(|own| own.1).as_slice());
    at.first().map(|&at| (lowest, at))
}
