//! Structured grids on the image of the unit square or cube. Each rank makes only its own cells.

mod cube;
mod lines;
mod overlap;
mod stencil;

pub use cube::{Map, SIDE_NAMES};
pub use lines::Lines;

use super::outline::{Features, Outline};
use super::partition::{PIECES_PER_RANK, partition};
use super::{Boundary, BoundaryOptions, Cell, Counts, Facet, Mesh, Parent};
use crate::element::point::{minus, resize};
use crate::element::tensor::{cofactor, determinant};
use crate::element::{Matrix, Point, Shape, Vector, product};
use crate::error::{Result, place, refuse};
use crate::parallel::Comm;
use cube::{SIDES, sides, steps_of};
use lines::{Index, flatten, unflatten};
use overlap::{check_overlap, slit_warnings};
use std::array::from_fn;
use std::ops::Range;
use stencil::Stencil;

pub struct Grid<'a, const D: usize> {
    comm: Comm,
    map: Map<'a, D>,
    stencil: Stencil<D>,
    finest: Lines<D>,
    outline: Option<Outline>,
    /// This rank's blocks, as ranges of the finest boxes.
    blocks: Vec<[Range<u64>; D]>,
}

impl<'a, const D: usize> Grid<'a, D> {
    pub fn counts(size: Index<D>, shape: Shape) -> Counts {
        Stencil::new(shape, false).numbering(size).counts
    }

    /// The walls are polynomials of `wall_degree` on each face. Collective.
    pub fn new(
        comm: Comm,
        (map, wall_degree): (Map<'a, D>, usize),
        size: Index<D>,
        shape: Shape,
        options: &BoundaryOptions,
    ) -> Result<Self> {
        let steps = steps_of(&map, 0.49, 0.51);
        let stencil =
            Stencil::new(shape, determinant(&Matrix::<D>::from_fn(|i, j| steps[j][i])) < 0.0);
        let finest = Lines(size.map(|cells| (0..=cells).collect()));
        let mut grid = Self { comm, map, stencil, finest, outline: None, blocks: Vec::new() };
        let labels = SIDE_NAMES[..2 * D]
            .iter()
            .zip(1..)
            .map(|(name, n)| vec![name.to_string(), format!("{n}")]);
        let facets = grid.facets(wall_degree)?;
        check_overlap(&grid.map, &facets)?;
        let features = Features {
            outer: facets,
            labels: labels.collect(),
            is_exact: true,
            ..Features::default()
        };
        grid.outline = Some(Outline::new(features, grid.stencil.numbering(size).counts, options)?);
        grid.blocks = grid.own_blocks()?;
        Ok(grid)
    }

    fn outline(&self) -> &Outline {
        self.outline.as_ref().expect("set on construction")
    }

    pub fn boundary(&self) -> Boundary {
        let mut boundary = self.outline().boundary.clone();
        boundary.compartments = 1;
        boundary.warnings.extend(slit_warnings(&self.map, self.wraps()));
        boundary
    }

    pub fn finest(&self) -> Lines<D> {
        self.finest.clone()
    }

    /// A node of a cell with this [`Grid::frame`]. Counting whole steps puts it exactly on any side, and at one
    /// place for all its cells.
    fn in_unit_cube(&self, frame: &Parent<D>, degree: usize, node: [usize; D]) -> Point<D> {
        let origin = frame.origin.map(|x| x * degree as f64);
        let steps = Parent { origin, ..*frame }.locate(node.map(|step| step as f64));
        from_fn(|axis| steps[axis] / (degree * (self.finest.0[axis].len() - 1)) as f64)
    }

    fn facets(&self, degree: usize) -> Result<Vec<Facet>> {
        let (size, shape, mut facets) = (self.finest.size(), self.stencil.shape, Vec::new());
        let (numbering, nodes) = (self.stencil.numbering(size), shape.lattice::<D>(degree));
        for (label, side @ (axis, high)) in (0..).zip(sides::<D>()) {
            let mut boxes = size.map(|count| (0..count).collect::<Vec<_>>());
            boxes[axis] = vec![if high { size[axis] - 1 } else { 0 }];
            let faces = self.faces_on(side);
            for at in product(boxes.each_ref().map(Vec::as_slice)) {
                for &(piece, face) in &faces {
                    let frame = self.frame(&self.finest, at, piece);
                    let on_face = shape.face_nodes(degree, face).iter();
                    let unmapped: Vec<_> = on_face
                        .map(|&node| self.in_unit_cube(&frame, degree, nodes[node]))
                        .collect();
                    let mut points = unmapped.clone();
                    (self.map)(&mut points);
                    if let Some(k) = points.iter().position(|x| !x.iter().sum::<f64>().is_finite())
                    {
                        refuse!(
                            "the map is not finite at ({}) = {}",
                            ["s", "t", "w"][..D].join(", "),
                            place(unmapped[k])
                        );
                    }
                    let cell = Cell::new(0, shape, numbering.numbers(at, piece, [u64::MAX; D]));
                    facets.push(Facet::new(
                        &cell,
                        shape.face(face),
                        label,
                        degree,
                        points.into_iter().map(resize).collect(),
                    ));
                }
            }
        }
        Ok(facets)
    }

    /// The piece and the face of each that lies on a side of its box.
    fn faces_on(&self, side: (usize, bool)) -> Vec<(usize, usize)> {
        let faces = |piece| (0..self.stencil.shape.face_count()).map(move |face| (piece, face));
        let all = (0..self.stencil.pieces.len()).flat_map(faces);
        all.filter(|&(piece, face)| self.stencil.is_on(piece, face, side)).collect()
    }

    /// METIS sees only a grid of blocks, whose size follows the number of ranks, not of cells.
    fn own_blocks(&self) -> Result<Vec<[Range<u64>; D]>> {
        let size = self.finest.size();
        let enough = PIECES_PER_RANK * self.comm.size().max(8) as u64;
        let count = |width: u64| size.map(|cells| cells.div_ceil(width));
        let widths = (1..u64::BITS).map(|power| 1 << power);
        let width =
            widths.take_while(|&w| count(w).iter().product::<u64>() >= enough).last().unwrap_or(1);
        let blocks = count(width);
        let block = |id: u64| {
            let at = unflatten(id, blocks);
            from_fn::<_, D, _>(|axis| at[axis] * width..((at[axis] + 1) * width).min(size[axis]))
        };
        let parts = self.comm.on_root(|| {
            let ids = 0..blocks.iter().product();
            let volume = |id| {
                block(id).iter().map(|r| (r.end - r.start) as f64 / width as f64).product::<f64>()
            };
            let weights: Vec<i32> =
                ids.clone().map(|id| (64.0 * volume(id)).ceil() as i32).collect();
            let along = |axis: usize| {
                let stride: u64 = blocks[..axis].iter().product();
                let later = ids.clone().filter(move |&id| unflatten(id, blocks)[axis] > 0);
                later.map(move |id| [(id - stride) as i32, id as i32, 1])
            };
            partition(&weights, (0..D).flat_map(along).collect(), self.comm.size())
        })?;
        let parts = self.comm.broadcast(0, parts).into_iter().zip(0..);
        Ok(parts
            .filter(|&(part, _)| part as usize == self.comm.rank())
            .map(|(_, id)| block(id))
            .collect())
    }

    /// The box and the piece of a cell.
    fn place_of(&self, lines: &Lines<D>, id: u64) -> (Index<D>, usize) {
        let pieces = self.stencil.pieces.len() as u64;
        (unflatten(id / pieces, lines.size()), (id % pieces) as usize)
    }

    /// A cell, with its frame in units of the finest boxes.
    fn frame(&self, lines: &Lines<D>, at: Index<D>, piece: usize) -> Parent<D> {
        let position = |corner: usize| {
            let bits = self.stencil.pieces[piece][corner];
            from_fn(|axis| lines.0[axis][at[axis] as usize + usize::from(bits >> axis & 1)] as f64)
        };
        let axes =
            from_fn(|axis| minus(position(self.stencil.shape.corner_on_axis(axis)), position(0)));
        let id = flatten(at, lines.size()) * self.stencil.pieces.len() as u64 + piece as u64;
        Parent { id, origin: position(0), axes }
    }

    /// This rank's cells of a level: those whose first finest box is in one of its blocks.
    pub fn mesh(&self, lines: &Lines<D>, degree: usize) -> Mesh<D> {
        let (size, shape) = (lines.size(), self.stencil.shape);
        let mut boxes = Vec::new();
        for block in &self.blocks {
            let first =
                |axis: usize, fine| lines.0[axis].partition_point(|&line| line < fine) as u64;
            let own: [Vec<u64>; D] =
                from_fn(|a| (first(a, block[a].start)..first(a, block[a].end)).collect());
            boxes.extend(product(own.each_ref().map(Vec::as_slice)).map(|at| flatten(at, size)));
        }
        boxes.sort_unstable();

        let (nodes, count) = (shape.lattice(degree), boxes.len() * self.stencil.pieces.len());
        let (mut cells, mut points) =
            (Vec::with_capacity(count), Vec::with_capacity(count * nodes.len()));
        let [numbering, finest] =
            [size, self.finest.size()].map(|size| self.stencil.numbering(size));
        let (wraps, faces): (_, Vec<_>) =
            (self.wraps(), sides::<D>().map(|side| (side, self.faces_on(side))).collect());
        let (whole, seam) =
            ([u64::MAX; D], from_fn(|axis| if wraps[axis] { size[axis] } else { u64::MAX }));
        // No coarser level is used where sides are rotated.
        let is_rotated = size == self.finest.size() && self.outline().boundary.has_rotations();
        for at in boxes.into_iter().map(|number| unflatten(number, size)) {
            let touches =
                |(axis, high): (usize, bool)| at[axis] == if high { size[axis] - 1 } else { 0 };
            for piece in 0..self.stencil.pieces.len() {
                let frame = self.frame(lines, at, piece);
                points.extend(nodes.iter().map(|&node| self.in_unit_cube(&frame, degree, node)));
                let mut cell = Cell::new(frame.id, shape, numbering.numbers(at, piece, whole));
                for &((across, high), ref faces) in faces.iter().filter(|side| touches(side.0)) {
                    let middle = from_fn(|axis| {
                        let [from, to] = [0, 1].map(|end| lines.0[axis][at[axis] as usize + end]);
                        if axis != across {
                            (from + to - 1) / 2
                        } else if high {
                            to - 1
                        } else {
                            from
                        }
                    });
                    for &(_, face) in faces.iter().filter(|face| face.0 == piece) {
                        cell.sides[face] = Some(
                            self.outline().sides[&finest.numbers(middle, piece, whole).face(face)],
                        );
                    }
                    cell.glue(match is_rotated {
                        true => self.outline().gluing.apply(shape, cell.numbers),
                        false => numbering.numbers(at, piece, seam),
                    });
                }
                cells.push(cell);
            }
        }
        (self.map)(&mut points);
        Mesh::new(self.comm, numbering.counts, degree, cells, points)
    }

    /// Whether the high side along each axis is glued to a shifted low one.
    fn wraps(&self) -> [bool; D] {
        let (size, Outline { boundary, gluing, .. }) = (self.finest.size(), self.outline());
        let far = |axis: usize| {
            flatten(from_fn(|d| if d == axis { size[d] } else { 0 }), size.map(|n| n + 1))
        };
        from_fn(|axis| !boundary.has_rotations() && gluing.vertex(0) == gluing.vertex(far(axis)))
    }

    /// The labels of each pair of glued sides, and the shift from the first to the second.
    pub fn periodic_sides(&self) -> Vec<([u32; 2], Point<3>)> {
        let (shifts, wraps) = (steps_of(&self.map, 0.0, 1.0), self.wraps());
        (0..D).filter(|&axis| wraps[axis]).map(|axis| (SIDES[axis], resize(shifts[axis]))).collect()
    }

    /// The cell of a `coarse` level that holds the centre of a cell of a `fine` one.
    pub fn parent(&self, coarse: &Lines<D>, fine: &Lines<D>, cell: &Cell) -> Parent<D> {
        let (at, piece) = self.place_of(fine, cell.id);
        let own = self.frame(fine, at, piece);
        let at = from_fn(|axis| coarse.containing(axis, fine.0[axis][at[axis] as usize]));
        let within = |piece: usize| {
            let outer = self.frame(coarse, at, piece);
            let axes = Matrix::<D>::from_fn(|i, j| outer.axes[j][i]);
            let solve = |x: Point<D>| {
                (cofactor(&axes).transpose() * Vector::from(x) / determinant(&axes)).into()
            };
            Parent {
                id: outer.id,
                origin: solve(minus(own.origin, outer.origin)),
                axes: own.axes.map(solve),
            }
        };
        let outside = |parent: &Parent<D>| {
            let centre = parent.locate(self.stencil.shape.centre());
            centre.iter().fold(centre.iter().sum::<f64>() - 1.0, |most, x| most.max(-x)).max(0.0)
        };
        let candidates = (0..self.stencil.pieces.len()).map(within);
        candidates.min_by(|a, b| outside(a).total_cmp(&outside(b))).expect("a box has cells")
    }
}
