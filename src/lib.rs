//! Moves the nodes of a high-order mesh to where a density asks for them, by optimal transport.
//!
//! This is the `mahdg-mpi` program, and a library for solvers: make a [`Mesh`] of your arrays, and a
//! [`Mover`] of that. The method is that of Nguyen and Peraire, *Hybridizable discontinuous Galerkin
//! methods for the Monge-Ampère equation*.
//!
//! Each module uses only those after it in this list: `run` and `library`; `config` and `io`;
//! `engine`; `mover` and `dirichlet`; `transport` and `shape`; `quality`; `density`; `field`;
//! `nonlinear`; `hdg`; `linear`; `mesh`; `element`, `formula`, `parallel`, `stopwatch` and `error`.

#![cfg_attr(fuzzing, no_main)]

mod config;
mod density;
mod dirichlet;
mod element;
mod engine;
mod error;
mod field;
mod formula;
#[cfg(fuzzing)]
mod fuzz;
mod hdg;
mod io;
mod library;
mod linear;
mod mesh;
mod mover;
mod nonlinear;
mod parallel;
mod quality;
mod run;
mod shape;
mod stopwatch;
mod transport;

pub use library::{Error, ErrorKind, Mesh, Mover};
pub use run::main;

#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
struct Manual;
