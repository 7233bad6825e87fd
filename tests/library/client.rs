//! A solver's use of the Rust interface; see test_library_languages.py.

use mahdg_mpi::{ErrorKind, Mesh, Mover};
use mpi::topology::{Color, SimpleCommunicator};
use mpi::traits::{AsRaw, Communicator};
use std::error::Error;
use std::str::FromStr;

fn main() -> Result<(), Box<dyn Error>> {
    let universe = mpi::initialize().ok_or("MPI has started")?;
    let (world, rank) = (universe.world(), universe.world().rank());
    let comm =
        world.split_by_color_with_key(Color::with_value(rank.min(1)), -rank).ok_or("split")?;
    std::env::args().skip(1).try_for_each(|folder| run(&format!("{folder}/{rank}"), &comm))
}

fn take<'a, T: FromStr>(words: &mut impl Iterator<Item = &'a str>, count: usize) -> Vec<T> {
    words.take(count).filter_map(|word| word.parse().ok()).collect()
}

fn run(stem: &str, comm: &SimpleCommunicator) -> Result<(), Box<dyn Error>> {
    let text = std::fs::read_to_string(format!("{stem}.in"))?;
    let [settings, formula, rest] = text.splitn(3, '\n').collect::<Vec<_>>()[..] else { panic!() };
    let words = &mut rest.split_whitespace();
    let types: Vec<String> = take(words, 2);
    let [dimension, cell_width, face_width, count, cells, faces] = take(words, 6)[..] else {
        panic!()
    };
    let (mut points, ids) = (take(words, count * dimension), take(words, count));
    let (nodes, groups) = (take(words, cells * cell_width), take(words, cells));

    let mut mesh = Mesh::new(dimension, &points, Some(&ids));
    mesh.add_cells(&types[0], cell_width, &nodes, Some(&groups));
    mesh.add_boundary("wall", &types[1], face_width, &take(words, faces * face_width));
    // SAFETY: the communicator is live.
    let open = |mesh: &Mesh| unsafe {
        Mover::on_communicator(mpi::ffi::RSMPI_Comm_c2f(comm.as_raw()), mesh, settings)
    };
    let (mut first, mut second) = (open(&mesh)?, open(&mesh)?);
    let front = |sign: f64, is_failing: bool| {
        move |points: &[f64], values: &mut [f64]| {
            for (x, value) in points.chunks(dimension).zip(values) {
                *value = sign * (1.0 + 3.0 * (-20.0 * (x[0] - 0.4 * x[1] - 0.2).powi(2)).exp());
            }
            if is_failing { Err("it returned 7".to_owned()) } else { Ok(()) }
        }
    };

    let is_first = comm.rank() == 0;
    if is_first {
        mesh.add_boundary("bad", "vertex", 1, &[99999]);
    }
    let errors = [
        open(&mesh).unwrap_err(),
        first.adapt_to_function(front(if is_first { -1.0 } else { 1.0 }, false)).unwrap_err(),
        second.adapt_to_function(front(1.0, is_first)).unwrap_err(),
    ];
    assert!(errors.iter().all(|error| error.kind() == ErrorKind::Input));
    let mut lines: Vec<String> = errors.iter().map(ToString::to_string).collect();
    // This way of panicking prints nothing.
    let panicking = |_: &[f64], _: &mut [f64]| match is_first {
        true => std::panic::resume_unwind(Box::new(())),
        false => Ok(()),
    };
    assert!(second.adapt_to_function(panicking).unwrap_err().to_string().contains("panicked"));

    first.adapt_to_formula(formula)?;
    second.adapt_to_function(front(1.0, false))?;
    first.transfer(dimension, &mut points)?;
    let row = |values: &[f64]| values.iter().map(|value| format!(" {value:e}")).collect();
    lines.extend([first.summary().into(), row(first.points()), row(second.points()), row(&points)]);
    first.adapt_to_values(1, &vec![2.0; count], "")?;
    lines.push(row(first.points()));
    Ok(std::fs::write(format!("{stem}.rust"), lines.join("\n") + "\n")?)
}
