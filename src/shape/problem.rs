//! What is optimised: cells, nodes with their freedom, and what they must respect.

use super::basis::Reference;
use crate::element::{Matrix, Vector};
use crate::mesh::{Entities, Side};

use std::ops::Range;
use std::rc::Rc;

pub trait Density<const D: usize> {
    /// Positive everywhere, with its gradient if that is wanted.
    fn evaluate(&self, at: [&[f64]; D], value: &mut [f64], gradient: Option<[&mut [f64]; D]>);

    /// Whether the values since the last call must be asked for again. Collective.
    fn must_repeat(&self) -> bool;
}

/// The place on a wall that is nearest to some point.
pub struct Contact<const D: usize> {
    pub point: Vector<D>,
    /// Projects onto the directions along the wall.
    pub along: Matrix<D>,
    /// Where the next search for a point near this one should begin.
    pub hint: i32,
}

pub trait Walls<const D: usize> {
    /// Searches from `hint`, and farther if that finds nothing `within` some distance.
    fn contact(&self, side: Side, hint: i32, x: Vector<D>, within: f64) -> Contact<D>;
}

pub struct Cell<const D: usize> {
    /// Index into [`Problem::references`].
    pub reference: usize,
    /// Where its nodes lie in the arrays by cell and node.
    pub nodes: Range<usize>,
    /// The mass that it should hold.
    pub due: f64,
    /// In the background: of the cell, and of the straight cell through its corners. The second is
    /// 1 or more if that straight cell is not valid.
    pub skew: [f64; 2],
    pub layer: Option<Layer<D>>,
    pub probes: Range<usize>,
}

/// A cell of a wall layer.
#[derive(Clone, Copy)]
pub struct Layer<const D: usize> {
    /// In the reference cell, of the face that is towards the wall.
    pub normal: Vector<D>,
    /// From 0 for a cell that is like any other to 1 for a very thin one.
    pub thinness: f64,
    /// Then its height is limited.
    pub is_first: bool,
}

/// A point of a face that must stay near its wall.
pub struct Probe {
    pub side: Side,
    /// (node of the cell, weight)
    pub terms: Vec<(usize, f64)>,
    /// The distance in the background, and the most that is allowed.
    pub gap: f64,
    pub allowed: f64,
}

#[derive(Clone, Copy)]
pub enum Freedom {
    Free,
    Slides(Side),
    /// Stays where it is.
    Held,
    /// Belongs where it is in the background.
    Fixed,
}

#[derive(Clone, Copy)]
pub struct Limits {
    pub stretch: f64,
    pub skew: Option<f64>,
    /// The factor by which a first height may change.
    pub height: f64,
}

/// Against the error in size, which has the weight 1.
#[derive(Clone, Copy, Default)]
pub struct Weights {
    /// Of s + 1/s for a stretch s.
    pub distortion: f64,
    /// A stretch that the density should not need, and the weight of exceeding it.
    pub ample_stretch: f64,
    pub overstretch: f64,
    /// Of the angle by which a cell turns.
    pub rotation: f64,
    /// Of the variance of ρ det F within a curved cell, over its due.
    pub grading: f64,
    /// Of the variance of log det F within a cell.
    pub evenness: f64,
    /// Of the variance of F within a cell, relative to F.
    pub bending: f64,
    /// A gain in the mean energy that is not worth a step.
    pub negligible: f64,
}

/// Factors on a cell's weights. They grow where they prove too weak.
#[derive(Clone, Copy, PartialEq)]
pub struct Stiffness {
    pub limits: f64,
    pub shape: f64,
    /// Resists a step's strain without changing the energy: a trust region for one cell.
    pub damping: f64,
}

impl Stiffness {
    pub const PLIANT: Self = Self { limits: 1.0, shape: 1.0, damping: 0.0 };

    /// A cell that breaks a limit against this much is stuck in a local minimum. Further growth
    /// draws it back to the background instead, where it breaks none.
    pub const MOST: f64 = 1e3;

    pub fn is_tethered(&self) -> bool {
        self.limits > Self::MOST
    }
}

/// The unknown is each node's displacement. Periodic partners and twins are one node.
pub struct Problem<'a, const D: usize> {
    pub references: Vec<Reference<D>>,
    pub cells: Vec<Cell<D>>,
    pub probes: Vec<Probe>,
    /// `[cell, node]`: the node, where it is in the background, and the index of the rotation
    /// from the node's displacement to this copy's.
    pub connectivity: Vec<u32>,
    pub background: Vec<Vector<D>>,
    pub turns: Vec<u16>,
    /// The first is the identity.
    pub rotations: Vec<Matrix<D>>,
    pub nodes: Rc<Entities>,
    /// By node. All ranks agree on these. A home is where a copy that is not turned lies.
    pub freedoms: Vec<Freedom>,
    pub homes: Vec<Vector<D>>,
    /// The length of the domain.
    pub size: f64,
    pub walls: &'a dyn Walls<D>,
}

impl<const D: usize> Problem<'_, D> {
    /// Of one copy of a node, by its place in the arrays by cell and node.
    pub fn displacement_of(&self, copy: usize, displacement: &[Vector<D>]) -> Vector<D> {
        let shared = displacement[self.connectivity[copy] as usize];
        match self.turns[copy] {
            0 => shared,
            turn => self.rotations[usize::from(turn)] * shared,
        }
    }
}
