//! Gmsh's element types and the order of their nodes.

use crate::element::MAX_DEGREE;
use crate::element::Shape::{self, *};
use crate::error::{Result, refuse};
use crate::io::node_order::{Convention, Lists};

/// Each shape with the types of its complete elements from order 1, and its serendipity type.
const TYPES: [(Shape, &[i32], Option<i32>); Shape::COUNT] = [
    (Triangle, &[2, 9, 21, 23, 25, 42], None),
    (Quad, &[3, 10, 36, 37, 38, 47], Some(16)),
    (Tetrahedron, &[4, 11, 29, 30], None),
    (Hexahedron, &[5, 12, 92, 93], Some(17)),
    (Prism, &[6, 13], Some(18)),
    (Pyramid, &[7, 14], Some(19)),
    (Line, &[1, 8, 26, 27, 28, 62], None),
    (Vertex, &[15; MAX_DEGREE], None),
];

#[derive(Clone, Copy)]
pub struct Kind {
    pub shape: Shape,
    pub degree: u8,
    pub nodes: u8,
}

impl Kind {
    pub fn new(code: i32) -> Result<Self> {
        for (shape, complete, serendipity) in TYPES {
            if let Some(index) = complete.iter().position(|&known| known == code) {
                return Ok(Self::of(shape, index + 1, false));
            } else if serendipity == Some(code) {
                return Ok(Self::of(shape, 2, true));
            }
        }
        let too_high = |elements: &str, shape: Shape| {
            let most = shape.max_degree();
            refuse!(
                "the mesh has {elements} of order above {most} (element type {code}); \
                 mesh again with Gmsh's `-order {most}` or lower"
            )
        };
        match code {
            20 | 22 | 24 | 32 | 33 | 39..=41 | 52..=61 | 79..=83 | 99..=105 | 137 => refuse!(
                "the mesh has incomplete elements of order 3 or more (element type {code}); \
                 mesh again with Mesh.SecondOrderIncomplete = 0"
            ),
            43..=46 | 48..=51 | 63..=66 => too_high("elements", Line),
            31 | 71..=75 => too_high("tetrahedra", Tetrahedron),
            94..=98 => too_high("hexahedra", Hexahedron),
            90 | 91 | 106..=117 => too_high("prisms", Prism),
            118..=131 => too_high("pyramids", Pyramid),
            _ => refuse!(
                "element type {code} is not a point, line, triangle, quadrilateral, tetrahedron, \
                 hexahedron, prism or pyramid; save the mesh with only those"
            ),
        }
    }

    /// `serendipity` is for degree 2.
    pub fn of(shape: Shape, degree: usize, serendipity: bool) -> Self {
        let is_reduced = serendipity && !shape.is_simplex();
        let nodes =
            if is_reduced { shape.serendipity_node_count() } else { shape.node_count(degree) };
        Self { shape, degree: degree as u8, nodes: nodes as u8 }
    }

    pub fn is_complete(self) -> bool {
        usize::from(self.nodes) == self.shape.node_count(self.degree.into())
    }

    pub fn code(self) -> i32 {
        let (_, complete, serendipity) = TYPES[self.shape as usize];
        serendipity
            .filter(|_| !self.is_complete())
            .unwrap_or(complete[usize::from(self.degree) - 1])
    }

    pub fn dimension(self) -> u8 {
        self.shape.dimension() as u8
    }
}

/// For each node in Gmsh's order, its place in [`Shape::lattice`]: `[mirrored][node]`.
/// A serendipity element is the start of it.
pub fn node_orders(shape: Shape, degree: usize) -> [Vec<usize>; 2] {
    let is_nested = |shape| matches!(shape, Triangle | Quad | Tetrahedron | Hexahedron);
    let order = Convention { parts, is_nested }.order(shape, degree);
    let mirror = match shape {
        Line => [1, 0].into_iter().chain((2..=degree).rev()).collect(),
        _ => shape.mirror(degree),
    };
    let mirrored = order.iter().map(|&node| mirror[node]).collect();
    [order, mirrored]
}

#[rustfmt::skip]
fn parts(shape: Shape) -> Lists {
    match shape {
        Vertex | Line => &[],
        Triangle => &[&[0, 1], &[1, 2], &[2, 0]],
        Quad => &[&[0, 1], &[1, 2], &[2, 3], &[3, 0]],
        Tetrahedron => &[
            &[0, 1], &[1, 2], &[2, 0], &[3, 0], &[3, 2], &[3, 1],
            &[0, 2, 1], &[0, 1, 3], &[0, 3, 2], &[3, 1, 2],
        ],
        Hexahedron => &[
            &[0, 1], &[0, 3], &[0, 4], &[1, 2], &[1, 5], &[2, 3],
            &[2, 6], &[3, 7], &[4, 5], &[4, 7], &[5, 6], &[6, 7],
            &[0, 3, 2, 1], &[0, 1, 5, 4], &[0, 4, 7, 3], &[1, 2, 6, 5], &[2, 3, 7, 6], &[4, 5, 6, 7],
        ],
        Prism => &[
            &[0, 1], &[0, 2], &[0, 3], &[1, 2], &[1, 4], &[2, 5], &[3, 4], &[3, 5], &[4, 5],
            &[0, 2, 1], &[3, 4, 5], &[0, 1, 4, 3], &[0, 3, 5, 2], &[1, 2, 5, 4],
        ],
        Pyramid => &[
            &[0, 1], &[0, 3], &[0, 4], &[1, 2], &[1, 4], &[2, 3], &[2, 4], &[3, 4],
            &[0, 1, 4], &[3, 0, 4], &[1, 2, 4], &[2, 3, 4], &[0, 3, 2, 1],
        ],
    }
}
