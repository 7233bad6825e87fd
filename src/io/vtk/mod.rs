//! The file formats of VTK.

mod order;

pub use order::node_order;
