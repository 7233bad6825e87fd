//! A rank's part of the caller's mesh.

use crate::error::{Result, number, refuse};
use crate::io::meshio::CellType;
use serde::{Deserialize, Serialize};

/// Squares of distances must not overflow.
const FARTHEST: f64 = 1e100;

/// The cells that one rank holds, which may be none. They are copied, and checked when a
/// [`Mover`](crate::Mover) is made of them.
#[derive(Clone, Debug)]
pub struct Mesh(pub(super) Part);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Part {
    /// The coordinates of each point.
    pub width: usize,
    pub points: Vec<f64>,
    pub ids: Option<Vec<u64>>,
    pub blocks: Vec<Block>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Block {
    /// Of the boundary. Cells have none.
    pub name: Option<String>,
    pub cell_type: String,
    pub width: usize,
    /// `[cell, node]`
    pub nodes: Vec<usize>,
    pub groups: Option<Vec<i64>>,
}

impl Mesh {
    /// `points` is `[point, coordinate]`, with a `dimension` of 2 or 3. Triangles and
    /// quadrilaterals may have three coordinates, if z is constant.
    ///
    /// `node_ids` has a number for each point, by which ranks know a point that they share. Without
    /// them a point's number is its index.
    pub fn new(dimension: usize, points: &[f64], node_ids: Option<&[u64]>) -> Self {
        let (points, ids) = (points.to_vec(), node_ids.map(<[u64]>::to_vec));
        Self(Part { width: dimension, points, ids, blocks: Vec::new() })
    }

    /// `nodes` is `[cell, node]`: indices of this rank's points. The names of cell types, such as
    /// `"triangle"`, `"quad9"` or `"tetra10"`, and the orders of their nodes are meshio's.
    ///
    /// `groups` has a number for each cell. Where it changes there is an interface.
    pub fn add_cells(
        &mut self,
        cell_type: &str,
        nodes_per_cell: usize,
        nodes: &[usize],
        groups: Option<&[i64]>,
    ) -> &mut Self {
        let groups = groups.map(<[i64]>::to_vec);
        self.add(Block { groups, ..Block::new(cell_type, nodes_per_cell, nodes) })
    }

    /// Names some faces, on the boundary or inside the mesh, for the settings to refer to. They are
    /// given as cells are, and by any of the ranks that have their points.
    pub fn add_boundary(
        &mut self,
        name: &str,
        cell_type: &str,
        nodes_per_face: usize,
        nodes: &[usize],
    ) -> &mut Self {
        let name = Some(name.to_owned());
        self.add(Block { name, ..Block::new(cell_type, nodes_per_face, nodes) })
    }

    fn add(&mut self, block: Block) -> &mut Self {
        self.0.blocks.push(block);
        self
    }
}

impl Part {
    pub fn point_count(&self) -> usize {
        self.points.len() / self.width
    }

    pub fn id(&self, point: usize) -> u64 {
        self.ids.as_ref().map_or(point as u64, |ids| ids[point])
    }

    /// All that can be checked without the other ranks.
    pub fn check(&self) -> Result<()> {
        let (width, length) = (self.width, self.points.len());
        if !(2..=3).contains(&width) {
            refuse!("points have {} coordinates each; they must have 2 or 3", width as isize);
        } else if length % width != 0 {
            refuse!("points has {length} numbers, which is not {width} for each point");
        }
        let count = self.point_count();
        if let Some(bad) = self.points.iter().position(|x| x.is_nan() || x.abs() > FARTHEST) {
            let (point, value) = (bad / width, number(self.points[bad]));
            refuse!("point {point} has the coordinate {value}; it must be finite and below 1e100");
        } else if let Some(ids) = self.ids.as_ref().filter(|ids| ids.len() != count) {
            refuse!("there are {} node_ids for {count} points; give one for each", ids.len());
        } else if let Some(id) = self.ids.iter().flatten().map(|&id| id as i64).find(|&id| id < 0) {
            refuse!("node_ids has {id}; they must be from 0 to 2^63 - 1");
        }
        self.blocks
            .iter()
            .try_for_each(|block| block.check(count).map_err(|error| error.about(block.subject())))
    }
}

impl Block {
    fn new(cell_type: &str, width: usize, nodes: &[usize]) -> Self {
        let (cell_type, nodes) = (cell_type.to_owned(), nodes.to_vec());
        Self { name: None, cell_type, width, nodes, groups: None }
    }

    /// For messages.
    pub fn subject(&self) -> String {
        match &self.name {
            Some(name) => format!("boundary {name:?}, {:?}", self.cell_type),
            None => format!("cells {:?}", self.cell_type),
        }
    }

    pub fn rows(&self) -> impl Iterator<Item = &[usize]> {
        self.nodes.chunks(self.width.max(1))
    }

    fn check(&self, points: usize) -> Result<()> {
        let (width, length) = (self.width, self.nodes.len());
        if self.name.as_ref().is_some_and(|name| name.trim().is_empty()) {
            refuse!("the name is empty");
        } else if length > 0 {
            CellType::new(&self.cell_type, width)?;
        }
        let count = self.rows().count();
        if count * width != length {
            refuse!("there are {length} indices, which is not {width} for each");
        } else if let Some(groups) = self.groups.as_ref().filter(|groups| groups.len() != count) {
            refuse!("there are {} groups for {count} cells; give one for each", groups.len());
        }
        for (row, nodes) in self.rows().enumerate() {
            if let Some(&node) = nodes.iter().find(|&&node| node >= points) {
                refuse!(
                    "row {row} uses point {}, counting from 0, but there are {points}; give indices \
                     of this rank's own points, not node ids",
                    node as isize
                );
            } else if let Some(k) = (1..width).find(|&k| nodes[..k].contains(&nodes[k])) {
                refuse!("row {row} uses point {} twice; remove the collapsed cell", nodes[k]);
            }
        }
        Ok(())
    }
}
