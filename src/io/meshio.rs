//! meshio's names of cell types, and the orders of their nodes.

use super::{gmsh, vtk};
use crate::element::Point;
use crate::element::Shape::{self, *};
use crate::element::point::{centroid, distance};
use crate::error::{Result, refuse, suggestion};

/// The name of the linear cell, to which others add their number of nodes; and that of cells of any
/// degree in VTK's order.
const NAMES: [(Shape, &str, Option<&str>); Shape::COUNT] = [
    (Vertex, "vertex", None),
    (Line, "line", Some("VTK_LAGRANGE_CURVE")),
    (Triangle, "triangle", Some("VTK_LAGRANGE_TRIANGLE")),
    (Quad, "quad", Some("VTK_LAGRANGE_QUADRILATERAL")),
    (Tetrahedron, "tetra", Some("VTK_LAGRANGE_TETRAHEDRON")),
    (Hexahedron, "hexahedron", Some("VTK_LAGRANGE_HEXAHEDRON")),
    (Prism, "wedge", Some("VTK_LAGRANGE_WEDGE")),
    (Pyramid, "pyramid", None),
];

pub struct CellType {
    pub shape: Shape,
    pub degree: usize,
    /// Fewer than the degree has, for a serendipity cell.
    nodes: usize,
    name: String,
}

/// Every type, under every name.
fn all() -> impl Iterator<Item = CellType> {
    NAMES.into_iter().flat_map(|(shape, stem, lagrange)| {
        let most = if shape == Vertex { 1 } else { shape.max_degree() };
        let complete = (1..=most).map(move |degree| (degree, shape.node_count(degree)));
        let reduced = (!shape.is_simplex()).then(|| (2, shape.serendipity_node_count()));
        let numbered = complete.clone().chain(reduced).map(move |(degree, nodes)| {
            let name = if degree == 1 { stem.into() } else { format!("{stem}{nodes}") };
            CellType { shape, degree, nodes, name }
        });
        numbered.chain(complete.filter_map(move |(degree, nodes)| {
            Some(CellType { shape, degree, nodes, name: lagrange?.into() })
        }))
    })
}

impl CellType {
    pub fn new(name: &str, nodes: usize) -> Result<Self> {
        let mut names: Vec<String> = all().map(|known| known.name).collect();
        names.dedup();
        match all().find(|known| known.name == name && known.nodes == nodes) {
            Some(found) => Ok(found),
            None if names.iter().any(|known| known == name) => {
                refuse!("each has {} nodes, which does not fit that type", nodes as isize)
            }
            None => {
                refuse!("there is no such type; {}", suggestion(name, names.iter().map(|n| &**n)))
            }
        }
    }

    /// For each of meshio's nodes, its place in [`Shape::lattice`]. The corners come first.
    ///
    /// meshio turns Gmsh's quadratic cells into VTK's order, but for `wedge18` and `pyramid14`. Those
    /// stay as their file had them, which the points of an `example` must tell.
    pub fn order(&self, example: &[Point<3>]) -> Vec<usize> {
        let Self { shape, degree, nodes, .. } = *self;
        let (of_vtk, [of_gmsh, _]) =
            (vtk::node_order(shape, degree), gmsh::node_orders(shape, degree));
        let bend = |order: &[usize]| -> f64 {
            let at = |node: usize| example[order.iter().position(|&k| k == node).unwrap_or(0)];
            let edges = shape.parts(1).map(|edge| shape.part_nodes(2, &edge, 0));
            edges.map(|edge| distance(centroid(&[at(edge[0]), at(edge[1])]), at(edge[2]))).sum()
        };
        let is_gmshs = match &*self.name {
            "wedge18" | "pyramid14" => bend(&of_gmsh) < bend(&of_vtk),
            name => degree > 2 && !name.starts_with("VTK"),
        };
        (if is_gmshs { of_gmsh } else { of_vtk })[..nodes].to_vec()
    }
}
