//! Gmsh's MSH formats 2.2 and 4.1, in ASCII and binary.
//!
//! Rank 0 reads a file into a [`RawMesh`](crate::mesh::RawMesh) for the solver and a
//! [`Provenance`], which holds all else that the output needs to take the input's place.

mod adopt;
mod cells;
mod classify;
mod cursor;
mod elements;

mod fields;
mod grid;
mod kind;
mod lineage;
mod number;
mod output;
mod parts;
mod periodic;
mod provenance;
mod read;
mod sections;
mod sort;
#[cfg(test)]
mod tests;
mod write;

pub use adopt::{Listing, adopt, adopt_listed};
pub use fields::parse_fields;
pub use kind::node_orders;
pub use lineage::Origin;
pub use output::{Encoder, Output};
pub use provenance::{Provenance, Version};
#[cfg(fuzzing)]
pub use read::parse;
pub use read::read;
pub use write::{Content, NodeField, physical_faces, write};
