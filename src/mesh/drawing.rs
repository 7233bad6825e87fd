//! A whole mesh as a file gives it, before it has faces or a partition.

use crate::element::{Point, Shape};

/// Lives on rank 0 until the cells are dealt out.
#[derive(Clone, Debug, Default)]
pub struct Drawing {
    /// The geometry order of every cell.
    pub degree: usize,
    /// The quadrilaterals came with 8 nodes, so their centre nodes follow from the others.
    pub serendipity: bool,
    /// May include points that no cell uses.
    pub points: Vec<Point>,
    /// All triangles, then all quadrilaterals. A cell's place here is its global id.
    pub cells: Vec<DrawnCell>,
    /// Each set of names that some edge carries. A group answers to its name, listed first, and
    /// to its number.
    pub labels: Vec<Vec<String>>,
    /// The two end points and the label of each named edge, inside the mesh or on its boundary.
    pub edges: Vec<([u32; 2], u32)>,
    pub links: Vec<Link>,
    /// The points that belong to a physical group.
    pub marked_points: Vec<u32>,
    /// What was odd about the file.
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct DrawnCell {
    pub shape: Shape,
    /// Indices of points, anticlockwise, in the order of [`Shape::lattice`].
    pub nodes: Vec<u32>,
    /// Cells of the same physical surfaces have the same region.
    pub region: u32,
    /// The file's own number for the cell, for messages.
    pub tag: u64,
}

/// Two boundary curves that the file declares periodic.
#[derive(Clone, Debug)]
pub struct Link {
    /// Each point of one curve with its partner on the other. The vertices, ends included, are
    /// all there; other nodes may be.
    pub pairs: Vec<[u32; 2]>,
}
