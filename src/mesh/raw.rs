//! A whole mesh as a file gives it, before it has faces or a partition.

use crate::element::{Point, Shape};
use smallvec::SmallVec;

/// Lives on rank 0 until the cells are dealt out.
#[derive(Clone, Debug, Default)]
pub struct RawMesh {
    /// The geometry order of every cell.
    pub degree: usize,
    /// The cells came with nodes at their corners and edges only; the others follow from those.
    pub serendipity: bool,
    /// May include points that no cell uses. In the plane, z is not looked at.
    pub points: Vec<Point<3>>,
    /// Sorted by shape, and never empty. A cell's place here is its global id.
    pub cells: Vec<RawCell>,
    /// Each set of names that some face carries. A group answers to its name, listed first, and
    /// to its number.
    pub labels: Vec<Vec<String>>,
    /// The corners and the label of each named face, inside the mesh or on its boundary.
    pub faces: Vec<(Vec<u32>, u32)>,
    /// In three dimensions, the ends of each edge that belongs to physical groups, and their names.
    pub marked_edges: Vec<([u32; 2], Vec<String>)>,
    /// The points that belong to a physical group.
    pub marked_points: Vec<u32>,
    pub links: Vec<Link>,
    /// What was odd about the file.
    pub warnings: Vec<String>,
}

impl RawMesh {
    pub fn dimension(&self) -> usize {
        self.cells[0].shape.dimension()
    }
}

#[derive(Clone, Debug)]
pub struct RawCell {
    pub shape: Shape,
    /// Indices of points, in the order of [`Shape::lattice`], so that the Jacobian is positive.
    pub nodes: SmallVec<[u32; 4]>,
    /// Cells of the same physical groups have the same region.
    pub region: u32,
    /// The file's own number for the cell, for messages.
    pub tag: u64,
}

/// Two parts of the boundary that the file declares periodic.
#[derive(Clone, Debug)]
pub struct Link {
    /// Each point of one with its partner on the other. The vertices, those on the rim included,
    /// are all there; other nodes may be.
    pub pairs: Vec<[u32; 2]>,
}
