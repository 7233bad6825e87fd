//! A run of the Dirichlet problem.

use super::job::Job;
use super::summary::{Ending, Status};
use super::supervisor::Supervisor;
use crate::config::DirichletSettings;
use crate::density::Density;
use crate::dirichlet::{Dirichlet, errors};
use crate::element::Point;
use crate::engine::Background;
use crate::error::{Error, Result, number, place, refuse};
use crate::formula::Formula;
use crate::hdg::Values;
use crate::io::picture;
use crate::io::result::{self, Array, Content};
use crate::mover::Start;
use crate::nonlinear;
use crate::quality::check_positive;
use crate::stopwatch::timed;
use serde_json::json;

pub fn run<const D: usize>(
    job: &Job,
    settings: &DirichletSettings,
    background: &Background<D>,
) -> Result<u8> {
    let (mesh, DirichletSettings { f, g, exact }) = (background.mesh(), settings);
    if !background.boundary.periods.is_empty() {
        refuse!(
            "{}: the Dirichlet problem cannot have periodic sides; remove $Periodic from the mesh",
            job.path.display()
        );
    }
    let blame = |error| job.about(Error::Input(format!("dirichlet.f {error}")));
    let mean = check_positive(mesh, &Density::Formula(f.clone())).map_err(blame)?.mean(mesh);
    let finite = check_finite("g", g, mesh.boundary_points(), "on the boundary").and_then(|()| {
        let nodes = || mesh.points.iter().copied();
        exact.iter().try_for_each(|exact| check_finite("exact", exact, nodes(), "everywhere"))
    });
    job.comm.agree(finite).map_err(|error| job.about(error))?;
    let solver = job.solver_settings(background, true)?;
    let checkpoint = job.checkpoint(
        background,
        &[format!("dirichlet.f {:?}", f.text()), format!("dirichlet.g {:?}", g.text())],
        &[],
    );
    let afresh = || Ok(Start::Transport(nonlinear::Start::Afresh));
    let Some(Start::Transport(start)) = job.begin(background, &checkpoint, afresh)? else {
        return Ok(0);
    };

    let problem = Dirichlet::new(mesh, [f, g], mean, job.config.solver.tau);
    let mut supervisor = Supervisor::new(job, &checkpoint);
    let ending = match timed("solve", || {
        nonlinear::solve(&background.levels, &problem, &solver, start, &mut supervisor)
    })? {
        nonlinear::Ending::Stopped => Ending::without_result(Status::Stopped),
        nonlinear::Ending::Failed | nonlinear::Ending::OutOfSteps => {
            job.console.fail("not converged; raise solver.max_iterations, or check that f and g allow a convex solution");
            Ending::without_result(Status::Failed)
        }
        nonlinear::Ending::Solved(solution) => {
            let values = problem.values(&solution.on, &solution.state);
            let mut ending = timed("write", || write(job, background, &values))?;
            if let Some([u, q, h]) =
                exact.as_ref().map(|exact| timed("measure", || errors(mesh, &values, exact)))
            {
                ending.fields = json!({"errors": {"u": u, "q": q, "H": h}});
                ending.table.push(("L2 errors", format!("u {u:.3e}, q {q:.3e}, H {h:.3e}")));
            }
            ending
        }
    };
    ending.conclude(job, mesh, &supervisor.record)
}

fn check_finite<const D: usize>(
    key: &str,
    formula: &Formula,
    points: impl Iterator<Item = Point<D>>,
    region: &str,
) -> Result<()> {
    if let Some((value, x)) = points.map(|x| (formula.at(x).0, x)).find(|at| !at.0.is_finite()) {
        refuse!("dirichlet.{key} is {} at {}; it must be finite {region}", number(value), place(x));
    }
    Ok(())
}

fn write<const D: usize>(
    job: &Job,
    background: &Background<D>,
    values: &[Values<D>],
) -> Result<Ending> {
    let (mesh, output) = (background.mesh(), &job.config.output);
    let array = |name, components: usize, pick: fn(&Values<D>) -> &[f64]| {
        let values = values.iter().flat_map(pick).copied().collect();
        Array { name, components, is_vector: components == D, values }
    };
    let content = Content {
        mesh,
        boundary: &background.boundary,
        points: &mesh.points,
        conforming: false,
        point_data: vec![
            array("u", 1, |it| std::slice::from_ref(&it.u)),
            array("q", D, |it| &it.q),
            array("H", D * D, |it| it.h.as_flattened()),
        ],
        cell_data: Vec::new(),
        config: &job.config.json,
        solution: None,
    };
    let mut files = vec![result::write(&output.hdf5, &content)?];
    if let Some(path) = &output.picture {
        let mean_u = |cell| {
            values[mesh.span(cell)].iter().map(|values| values.u).sum::<f64>()
                / mesh.span(cell).len() as f64
        };
        files.push(picture::write(
            path,
            mesh,
            &mesh.points,
            &(0..mesh.cells.len()).map(mean_u).collect::<Vec<_>>(),
        )?);
    }
    Ok(Ending { files, ..Ending::without_result(Status::Converged) })
}
