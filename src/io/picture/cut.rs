//! Cuts a solid mesh open, and gives the polygons that can then be seen.
//!
//! The cut is plane in the background and moves with the nodes, so it follows the layers of a
//! structured mesh, which a plane through the moved one would cross.

use super::sheet::Contour;
use crate::element::point::{minus, plus, resize};
use crate::element::{Lagrange, Part, Point, Shape};
use crate::mesh::Mesh;
use crate::parallel::Mail;
use serde::{Deserialize, Serialize};

/// The planes that are tried across each axis lie in so many steps to either side of the middle of
/// the refined cells, up to twice their standard deviation.
const STEPS: usize = 16;

/// Gains are counted in whole steps of this size, so that their sums do not depend on the ranks.
const GAIN_STEP: f64 = 1.0 / 64.0;

/// In widths of a cell. The plane passes a vertex this closely, and so runs along faces if it can.
const OFFSET: f64 = 1e-4;

pub struct Plane {
    axis: usize,
    position: f64,
}

#[derive(Serialize, Deserialize)]
pub struct Polygon {
    pub cell: u64,
    /// Otherwise it is part of the boundary, and runs anticlockwise from outside.
    pub is_cut: bool,
    pub shade: f64,
    /// As [`Plane::view`] gives them.
    pub points: Vec<Point<3>>,
}

impl Plane {
    /// The plane across an axis on which the cells' `gains` vary most, summed over those that it
    /// cuts. That crosses the finest cells, and does not run along a front. Collective.
    pub fn through_finest<const D: usize>(mesh: &Mesh<D>, gains: &[f64]) -> Self {
        let range = |cell: usize, axis: usize| {
            let widen = |[low, high]: [f64; 2], x: &Point<D>| [low.min(x[axis]), high.max(x[axis])];
            mesh.corners(cell).iter().fold([f64::MAX, f64::MIN], widen)
        };
        let gains: Vec<f64> = gains.iter().map(|gain| (gain / GAIN_STEP).round()).collect();
        let mean = |value: &dyn Fn(usize) -> f64| {
            let weights = gains.iter().map(|gain| gain.max(0.0).powi(2) + 1e-3);
            let terms = weights.enumerate().map(|(cell, weight)| [weight * value(cell), weight]);
            let mut sums = terms.fold([0.0; 2], |sums, term| plus(sums, 1.0, term));
            mesh.comm.sum_each(&mut sums);
            sums[0] / sums[1]
        };
        let mut best = (f64::NEG_INFINITY, 0, 0.0);
        for axis in (0..D).rev() {
            let centre = |cell| range(cell, axis).iter().sum::<f64>() / 2.0;

            let middle = mean(&centre);
            let spread = mean(&|cell| (centre(cell) - middle).powi(2)).sqrt();
            let away = |step: usize| step as f64 / STEPS as f64 - 1.0;
            let positions: Vec<f64> =
                (0..=2 * STEPS).map(|step| middle + 2.0 * spread * away(step)).collect();
            let mut moments = vec![[0.0; 3]; positions.len()];
            for (cell, &gain) in gains.iter().enumerate() {
                let [first, end] =
                    range(cell, axis).map(|x| positions.partition_point(|&at| at < x));
                moments[first..end]
                    .iter_mut()
                    .for_each(|sums| *sums = plus(*sums, 1.0, [1.0, gain, gain * gain]));
            }
            mesh.comm.sum_each(moments.as_flattened_mut());
            for (step, &[count, sum, squares]) in moments.iter().enumerate() {
                // Among planes that are nearly as good, a central one across z is preferred.
                let preference = (1.0 + 0.02 * axis as f64) / (1.0 + 5.0 * away(step).abs());
                let score = (count + squares - sum * sum / count) * preference;
                if score > best.0 {
                    best = (score, axis, positions[step]);
                }
            }
        }
        let (_, axis, position) = best;
        let vertices =
            (0..gains.len()).flat_map(|cell| mesh.corners(cell)).map(|vertex| vertex[axis]);
        let below = mesh.comm.range(vertices.clone().filter(|&x| x < position))[1];
        let above = mesh.comm.range(vertices.filter(|&x| x >= position))[0];
        let offset = OFFSET * mean(&|cell| mesh.width(cell).max(f64::MIN_POSITIVE).ln()).exp();
        // Halfway between two vertices, round-off would choose.
        let is_lower = 1.01 * (position - below) < above - position;
        Self { axis, position: if is_lower { below + offset } else { above - offset } }
    }

    /// To the right, upwards, and from the plane towards the viewer.
    pub fn view<const D: usize>(&self, point: Point<D>) -> Point<3> {
        let [x, y, z] = resize(point);
        match self.axis {
            0 => [y, z, x - self.position],
            1 => [x, z, self.position - y],
            _ => [x, y, z - self.position],
        }
    }

    /// The sections of the cells, and the boundary behind the plane. Only rank 0 gets any.
    /// Collective.
    pub fn cut<const D: usize>(
        &self,
        mesh: &Mesh<D>,
        points: &[Point<D>],
        shades: &[f64],
    ) -> Vec<Polygon> {
        let bases = mesh.per_shape(|shape| Lagrange::new(shape, mesh.degree));
        let mut polygons = Vec::new();
        for (index, cell) in mesh.cells.iter().enumerate() {
            let nodes: Vec<_> =
                points[mesh.span(index)].iter().map(|&node| self.view(node)).collect();
            let mut add = |corners: &[Point<3>], is_cut| {
                if corners.len() > 2 {
                    let points = Contour::new(&bases[cell.shape], corners).points(&nodes).collect();
                    polygons.push(Polygon { cell: cell.id, is_cut, shade: shades[index], points });
                }
            };
            let heights: Vec<_> =
                mesh.corners(index).iter().map(|&corner| self.view(corner)[2]).collect();
            let mut segments = Vec::new();
            for (face, side) in cell.shape.parts(2).zip(cell.sides) {
                let behind = clip(cell.shape, face, &heights, &mut segments);
                side.inspect(|_| add(&behind, false));
            }
            while let Some([start, mut end]) = segments.pop() {
                let mut section = vec![start];
                while let Some(next) = segments.iter().position(|segment| segment[0] == end) {
                    section.push(end);
                    end = segments.swap_remove(next)[1];
                }
                add(&section, true);
            }
        }
        mesh.comm.exchange_objects(Mail::from([(0, polygons)])).into_values().flatten().collect()
    }
}

/// The part of a face that is behind the plane, in the reference cell. Its sides along the plane
/// are added to the `segments`. Neighbours agree on them, as only the corners' heights count.
fn clip(
    shape: Shape,
    face: Part,
    heights: &[f64],
    segments: &mut Vec<[Point<3>; 2]>,
) -> Vec<Point<3>> {
    let (count, height) = (face.shape.corner_count(), |corner: usize| heights[corner]);
    let crossing = |behind: usize, ahead: usize| {
        let (from, to) = (shape.corner(behind), shape.corner(ahead));
        plus(from, height(behind) / (height(behind) - height(ahead)), minus(to, from))
    };
    let mut kept = Vec::new();
    let Some(first) = face.corners().position(|corner| height(corner) <= 0.0) else { return kept };
    for [a, b] in (first..first + count).map(|k| [k, k + 1].map(|k| face.corner(k % count))) {
        match (height(a) <= 0.0, height(b) <= 0.0) {
            (true, true) => kept.push(shape.corner(a)),
            (true, false) => kept.extend([shape.corner(a), crossing(a, b)]),
            (false, true) => {
                segments.push([kept[kept.len() - 1], crossing(b, a)]);
                kept.push(crossing(b, a));
            }
            (false, false) => {}
        }
    }
    kept
}
