//! Structured grids on the image of the unit square. Each rank makes only its own cells.

use super::chain::{Edge, OuterFace};
use super::outline::Outline;
use super::overlap::{check_overlap, slit_warnings};
use super::partition::{PIECES_PER_RANK, partition};
use super::{Boundary, BoundaryOptions, Cell, Counts, Mesh, Numbers, Parent, Rule};
use crate::element::plane::{cross, minus, plus};
use crate::element::{MAX_DEGREE, Point, Shape};
use crate::error::{Result, place, refuse};
use crate::parallel::Comm;
use std::ops::Range;

/// The sides, anticlockwise on the unit square. A side's place here is its label.
pub const SIDE_NAMES: [&str; 4] = ["bottom", "right", "top", "left"];

/// A column and a row.
type Index = [u64; 2];

/// Maps points of the unit square in place.
pub type Map<'a> = Box<dyn Fn(&mut [Point]) + 'a>;

pub struct Grid<'a> {
    comm: Comm,
    map: Map<'a>,
    shape: Shape,
    /// The map turns the square over, so cells are listed backwards to stay anticlockwise.
    mirrored: bool,
    finest: Lines,
    outline: Option<Outline>,
    /// This rank's blocks, as ranges of the finest columns and rows.
    blocks: Vec<[Range<u64>; 2]>,
}

/// The grid lines that a level keeps, by their numbers on the finest level.
#[derive(Clone, PartialEq)]
pub struct Lines([Vec<u64>; 2]);

impl Lines {
    fn size(&self) -> Index {
        [0, 1].map(|axis| self.0[axis].len() as u64 - 1)
    }

    pub fn boxes(&self) -> u64 {
        self.size().iter().product()
    }

    /// Merges pairs of columns, and of rows, where at least `fewest` remain.
    pub fn coarsened(&self, fewest: u64) -> Option<Self> {
        let thin = |lines: &Vec<u64>| {
            let cells = lines.len() - 1;
            if (cells as u64) < 2 * fewest {
                return lines.clone();
            }
            // Of an odd number, the widest cell that can stay single does.
            let single = (0..cells).step_by(2).max_by_key(|&k| lines[k + 1] - lines[k]);
            let single = single.filter(|_| cells % 2 == 1).unwrap_or(cells);
            (0..=cells).filter(|&k| (k % 2 == 0) == (k <= single)).map(|k| lines[k]).collect()
        };
        Some(Self(self.0.each_ref().map(thin))).filter(|coarse| coarse != self)
    }

    /// The column or row that holds the finest one `fine`.
    fn containing(&self, axis: usize, fine: u64) -> u64 {
        self.0[axis].partition_point(|&line| line <= fine) as u64 - 1
    }

    pub fn counts(size: Index, shape: Shape) -> Counts {
        let ([nx, ny], split) = (size, u64::from(shape == Shape::Triangle));
        Counts {
            vertices: (nx + 1) * (ny + 1),
            faces: nx * (ny + 1) + (nx + 1) * ny + split * nx * ny,
            triangles: 2 * split * nx * ny,
            quads: (1 - split) * nx * ny,
        }
    }
}

/// The numbers around the polygon with these corners. Faces point right and up.
fn numbers([nx, ny]: Index, corners: &[Index]) -> Numbers {
    let mut numbers = Numbers::default();
    for (k, &from) in corners.iter().enumerate() {
        let to = corners[(k + 1) % corners.len()];
        let [i, j] = from.min(to);
        numbers.vertices[k] = from[1] * (nx + 1) + from[0];
        numbers.reversed[k] = to < from;
        numbers.faces[k] = match [from[0] == to[0], from[1] == to[1]] {
            [false, true] => j * nx + i,
            [true, false] => nx * (ny + 1) + j * (nx + 1) + i,
            _ => nx * (ny + 1) + (nx + 1) * ny + j * nx + i,
        };
    }
    numbers
}

/// The label of the side that two grid points share.
fn side_of([nx, ny]: Index, [from, to]: [Index; 2]) -> Option<usize> {
    let on = |(axis, line): (usize, u64)| from[axis] == line && to[axis] == line;
    [(1, 0), (0, nx), (1, ny), (0, 0)].into_iter().position(on)
}

impl<'a> Grid<'a> {
    /// Collective.
    pub fn new(
        comm: Comm,
        map: Map<'a>,
        size: Index,
        shape: Shape,
        options: &BoundaryOptions,
    ) -> Result<Self> {
        let mut probe = [[0.49, 0.49], [0.51, 0.49], [0.49, 0.51]];
        map(&mut probe);
        let mirrored = cross(minus(probe[1], probe[0]), minus(probe[2], probe[0])) < 0.0;
        let finest = Lines(size.map(|cells| (0..=cells).collect()));
        let mut grid =
            Self { comm, map, shape, mirrored, finest, outline: None, blocks: Vec::new() };
        let labels =
            SIDE_NAMES.iter().zip(1..).map(|(name, n)| vec![name.to_string(), format!("{n}")]);
        let faces = grid.outer_faces()?;
        check_overlap(&grid.map, &faces)?;
        grid.outline = Some(Outline::new(faces, labels.collect(), &[], false, options)?);
        grid.blocks = grid.own_blocks()?;
        Ok(grid)
    }

    fn outline(&self) -> &Outline {
        self.outline.as_ref().expect("set on construction")
    }

    pub fn boundary(&self) -> Boundary {
        let mut boundary = Boundary { compartments: 1, ..self.outline().boundary.clone() };
        boundary.warnings.extend(slit_warnings(&self.map, self.wraps()));
        boundary
    }

    pub fn finest(&self) -> Lines {
        self.finest.clone()
    }

    /// A point of the unit square, from its position in units of the finest cells.
    fn in_square(&self, position: Point) -> Point {
        [0, 1].map(|axis| position[axis] / self.finest.size()[axis] as f64)
    }

    fn outer_faces(&self) -> Result<Vec<OuterFace>> {
        let size @ [nx, ny] = self.finest.size();
        let mut path: Vec<Index> = (0..nx).map(|i| [i, 0]).collect();
        path.extend((0..ny).map(|j| [nx, j]).chain((1..=nx).rev().map(|i| [i, ny])));
        path.extend((0..=ny).rev().map(|j| [0, j]));
        if self.mirrored {
            path.reverse();
        }
        let face = |ends: &[Index]| {
            let [from, to] = [ends[0], ends[1]].map(|end| end.map(|k| k as f64));
            let node =
                |k| self.in_square(plus(from, k as f64 / MAX_DEGREE as f64, minus(to, from)));
            let square: Vec<Point> = (0..=MAX_DEGREE).map(node).collect();
            let mut points = square.clone();
            (self.map)(&mut points);
            if let Some(k) = points.iter().position(|point| !(point[0] + point[1]).is_finite()) {
                refuse!("the map is not finite at (s, t) = {}", place(square[k]));
            }
            let Numbers { vertices, faces, reversed } = numbers(size, ends);
            let label =
                side_of(size, [ends[0], ends[1]]).expect("the path follows the sides") as u32;
            let edge = Edge::new(points, label, Rule::Slide);
            Ok(OuterFace {
                id: faces[0],
                reversed: reversed[0],
                vertices: [vertices[0], vertices[1]],
                edge,
            })
        };
        path.windows(2).map(face).collect()
    }

    /// METIS sees only a grid of blocks, whose size follows the number of ranks, not of cells.
    fn own_blocks(&self) -> Result<Vec<[Range<u64>; 2]>> {
        let size = self.finest.size();
        let enough = PIECES_PER_RANK * self.comm.size().max(8) as u64;
        let count = |width: u64| size.map(|cells| cells.div_ceil(width));
        let widths = (1..u64::BITS).map(|power| 1 << power);
        let width =
            widths.take_while(|&w| count(w).iter().product::<u64>() >= enough).last().unwrap_or(1);
        let [columns, rows] = count(width);
        let block = |id: u64| {
            let at = [id % columns, id / columns];
            [0, 1].map(|axis| at[axis] * width..((at[axis] + 1) * width).min(size[axis]))
        };
        let parts = self.comm.on_root(|| {
            let ids = 0..columns * rows;
            let area =
                |id| block(id).iter().map(|r| (r.end - r.start) as f64 / width as f64).product();
            let weights: Vec<i32> =
                ids.clone().map(|id| f64::ceil(64.0 * f64::max(area(id), 0.0)) as i32).collect();
            let across = ids.clone().filter(|id| id % columns > 0).map(|id| [id - 1, id]);
            let links = across.chain(ids.skip(columns as usize).map(|id| [id - columns, id]));
            partition(
                &weights,
                links.map(|[a, b]| [a as i32, b as i32, 1]).collect(),
                self.comm.size(),
            )
        })?;
        let parts = self.comm.broadcast(0, parts).into_iter().zip(0..);
        Ok(parts
            .filter(|&(part, _)| part as usize == self.comm.rank())
            .map(|(_, id)| block(id))
            .collect())
    }

    /// How many cells a box of the grid has.
    fn pieces(&self) -> u64 {
        if self.shape == Shape::Triangle { 2 } else { 1 }
    }

    fn corners(&self, lines: &Lines, id: u64) -> [Index; 4] {
        let (square, columns) = (id / self.pieces(), lines.size()[0]);
        let mut corners = match (self.shape, id % 2) {
            (Shape::Triangle, 1) => [[0, 0], [1, 1], [0, 1], [0, 0]],
            _ => [[0, 0], [1, 0], [1, 1], [0, 1]],
        };
        if self.mirrored {
            corners[1..self.shape.faces()].reverse();
        }
        corners.map(|[i, j]| [square % columns + i, square / columns + j])
    }

    /// A cell's reference points (0, 0), (1, 0) and (0, 1), in units of the finest cells.
    fn frame(&self, lines: &Lines, id: u64) -> [Point; 3] {
        let corners = self.corners(lines, id);
        let position =
            |k: usize| [0, 1].map(|axis| lines.0[axis][corners[k][axis] as usize] as f64);
        [position(0), position(1), position(self.shape.faces() - 1)]
    }

    /// This rank's cells of a level: those whose first finest cell is in one of its blocks.
    pub fn mesh(&self, lines: &Lines, degree: usize) -> Mesh {
        let (size, pieces) = (lines.size(), self.pieces());
        let mut ids = Vec::new();
        for block in &self.blocks {
            let first =
                |axis: usize, fine| lines.0[axis].partition_point(|&line| line < fine) as u64;
            let [columns, rows] = [0, 1].map(|a| first(a, block[a].start)..first(a, block[a].end));
            for row in rows.map(|row| row * size[0]) {
                ids.extend((row + columns.start) * pieces..(row + columns.end) * pieces);
            }
        }
        ids.sort_unstable();
        let nodes = self.shape.nodes(degree);
        let mut points = Vec::with_capacity(ids.len() * nodes.len());
        for &id in &ids {
            let cell = Parent { id, frame: self.frame(lines, id) };
            points.extend(nodes.iter().map(|&node| self.in_square(cell.locate(node))));
        }
        (self.map)(&mut points);
        let wraps = self.wraps();
        Mesh {
            comm: self.comm,
            degree,
            serendipity: false,
            counts: Lines::counts(size, self.shape),
            triangles: if self.shape == Shape::Triangle { ids.len() } else { 0 },
            cells: ids.into_iter().map(|id| self.cell(lines, id, wraps)).collect(),
            points,
        }
    }

    /// Whether the last column, and the last row, is glued to a shifted first.
    fn wraps(&self) -> [bool; 2] {
        if self.outline().boundary.has_rotations() {
            return [false; 2];
        }
        let [nx, ny] = self.finest.size();
        let glued = |a, b| self.outline().gluing.vertex(a) == self.outline().gluing.vertex(b);
        [glued(0, nx), glued(0, ny * (nx + 1))]
    }

    /// The labels of each pair of glued sides, and the shift from the first to the second.
    pub fn periodic_sides(&self) -> Vec<([u32; 2], Point)> {
        let mut corners = [[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]];
        (self.map)(&mut corners);
        let pairs =
            [([3, 1], minus(corners[1], corners[0])), ([0, 2], minus(corners[2], corners[0]))];
        pairs
            .into_iter()
            .zip(self.wraps())
            .filter_map(|(pair, glued)| glued.then_some(pair))
            .collect()
    }

    fn cell(&self, lines: &Lines, id: u64, wraps: [bool; 2]) -> Cell {
        let (size, corners) = (lines.size(), self.corners(lines, id));
        let corners = &corners[..self.shape.faces()];
        let drawn = numbers(size, corners);
        let mut cell = Cell::new(id, self.shape, drawn);
        for (face, &from) in corners.iter().enumerate() {
            let to = corners[(face + 1) % corners.len()];
            let wrap = |axis: usize, k| if wraps[axis] && k == size[axis] { 0 } else { k };
            cell.glued.vertices[face] = wrap(1, from[1]) * (size[0] + 1) + wrap(0, from[0]);
            let Some(side) = side_of(size, [from, to]) else { continue };
            let (along, across) = (side % 2, 1 - side % 2);
            let mut image = [from, to];
            image.iter_mut().for_each(|end| end[across] = wrap(across, end[across]));
            cell.glued.faces[face] = numbers(size, &image).faces[0];

            let [from, to] = [from, to].map(|end| [0, 1].map(|a| lines.0[a][end[a] as usize]));
            let mut middle = [from; 2];
            middle[0][along] = (from[along] + to[along] - 1) / 2;
            middle[1][along] = middle[0][along] + 1;
            cell.sides[face] =
                Some(self.outline().sides[&numbers(self.finest.size(), &middle).faces[0]]);
        }
        // No coarser level is used where sides are rotated.
        if size == self.finest.size() && self.outline().boundary.has_rotations() {
            cell.glued = self.outline().gluing.apply(drawn);
        }
        cell
    }

    /// The cell of a `coarse` level that holds the centre of a cell of a `fine` one.
    pub fn parent(&self, coarse: &Lines, fine: &Lines, cell: &Cell) -> Parent {
        let own = Parent { id: cell.id, frame: self.frame(fine, cell.id) };
        let centre = own.locate(self.shape.centre());
        let [column, row] = [0, 1].map(|axis| coarse.containing(axis, centre[axis] as u64));
        let within = |id: u64, x: Point| {
            let [origin, first, second] = self.frame(coarse, id);
            let [a, b, x] = [first, second, x].map(|point| minus(point, origin));
            [cross(x, b) / cross(a, b), cross(a, x) / cross(a, b)]
        };
        let first = (row * coarse.size()[0] + column) * self.pieces();
        let is_outside = self.pieces() == 2 && within(first, centre).iter().any(|&x| x < 0.0);
        let id = first + u64::from(is_outside);
        Parent { id, frame: own.frame.map(|corner| within(id, corner)) }
    }
}
