//! The size of the background mesh's cells, as seen from the field's points.
//!
//! Each cell speaks for an ellipsoid around it, with a weight that falls to zero at the rim. Unlike
//! the width of the nearest cell, that is continuous, so round-off cannot tip it.

use super::locator::CellLocator;
use super::reference::cells_per_cube;
use super::vectors::{add_square, apply, eigenvectors};
use crate::element::Point;
use crate::element::point::{dot, length, minus, plus};
use crate::mesh::Mesh;
use crate::parallel::Mail;
use bytemuck::{Pod, Zeroable};
use std::array::from_fn;

/// The weight of the whole mesh's mean width, which holds where no cell is near.
const FAR_WEIGHT: f64 = 1e-6;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, packed)]
struct Sample<const D: usize> {
    centre: Point<D>,
    /// The half extents of the ellipsoid.
    half: Point<D>,
    /// The map that takes the ellipsoid to the unit ball.
    form: [Point<D>; D],
    log_width: f64,
    /// The logarithm of the cell's stretch. In this form the stretches of neighbours can be averaged.
    stretch: [Point<D>; D],
}

#[derive(Clone, Copy)]
pub struct CellSize<const D: usize> {
    /// The side of a square or cube of the same volume.
    pub width: f64,
    /// The length along the long axis.
    pub longest: f64,
    /// Each axis over the length along it.
    metric: [Point<D>; D],
    /// Near 1 on the background mesh, and 0 away from it.
    pub cover: f64,
}

impl<const D: usize> CellSize<D> {
    /// How many cells a step spans.
    pub fn cells_along(&self, step: Point<D>) -> f64 {
        length(apply(&self.metric, step))
    }
}

/// One size for each point of each block of this rank's share. Collective.
pub fn background_sizes<const D: usize>(
    locator: &CellLocator<D>,
    mesh: &Mesh<D>,
) -> Vec<CellSize<D>> {
    let (mut outgoing, mut total, mut homes) = (Mail::<Sample<D>>::new(), 0.0, Vec::new());
    for cell in 0..mesh.cells.len() {
        let sample = Sample::new(mesh, cell);
        homes.extend(sample.blocks(locator).map(|block| locator.home(block)));
        homes.sort_unstable();
        homes.dedup();
        homes.drain(..).for_each(|home| outgoing.entry(home).or_default().push(sample));
        total += sample.log_width;
    }
    let mean = mesh.comm.sum(total) / mesh.counts.cells() as f64;
    let (local, share) = (locator.local(), locator.share());
    let points: Vec<&[Point<D>]> = local.meshes().map(|block| block.points()).collect();
    let mut sums: Vec<_> =
        points.iter().map(|points| vec![(FAR_WEIGHT, 0.0, [[0.0; D]; D]); points.len()]).collect();
    for sample in mesh.comm.exchange(outgoing).into_values().flatten() {
        let Sample { centre, form, log_width, stretch, .. } = sample;
        for block in sample.blocks(locator).filter(|block| share.contains(block)) {
            for (&point, sum) in
                points[block - share.start].iter().zip(&mut sums[block - share.start])
            {
                let offset = apply(&form, minus(point, centre));
                let weight = 1.0 - dot(offset, offset);
                if weight > 0.0 {
                    *sum = (
                        sum.0 + weight,
                        sum.1 + weight * (log_width - mean),
                        from_fn(|r| plus(sum.2[r], weight, stretch[r])),
                    );
                }
            }
        }
    }
    let size = |(weights, log_width, stretch): (f64, f64, [Point<D>; D])| {
        let (width, axes) = ((mean + log_width / weights).exp(), eigenvectors(&stretch));
        let lengths = axes.map(|axis| width * (dot(axis, apply(&stretch, axis)) / weights).exp());
        CellSize {
            width,
            longest: lengths.into_iter().fold(0.0, f64::max),
            metric: from_fn(|r| axes[r].map(|x| x / lengths[r])),
            cover: (weights - FAR_WEIGHT).min(1.0),
        }
    };
    sums.into_iter().flatten().map(size).collect()
}

impl<const D: usize> Sample<D> {
    fn new(mesh: &Mesh<D>, cell: usize) -> Self {
        let (shape, nodes) = (mesh.cells[cell].shape, &mesh.points[mesh.span(cell)]);
        let sum = nodes.iter().fold([0.0; D], |sum, &node| plus(sum, 1.0, minus(node, nodes[0])));
        let centre = plus(nodes[0], 1.0 / nodes.len() as f64, sum);
        let offsets = nodes.iter().map(|&node| minus(node, centre));

        // An ellipsoid of the nodes' shape, with room to spare.
        let (axes, spreads) = principal_axes(offsets.clone());
        let form = from_fn(|r| axes[r].map(|x| x / spreads[r]));
        let rim =
            offsets.map(|offset| length(apply(&form, offset))).fold(0.0, f64::max) * 2f64.sqrt();
        let half = from_fn(|d| rim * length::<D>(from_fn(|r| spreads[r] * axes[r][d])));

        let edges = shape.parts(1).map(|edge| minus(nodes[edge.corner(1)], nodes[edge.corner(0)]));
        let (axes, spreads) = principal_axes(edges);
        let logarithms = spreads.map(f64::ln);
        let mean = logarithms.iter().sum::<f64>() / D as f64;
        Self {
            centre,
            half,
            form: form.map(|row| row.map(|x| x / rim)),
            log_width: (cells_per_cube(shape) * mesh.rough_volume(cell)).ln() / D as f64,
            stretch: (0..D)
                .fold([[0.0; D]; D], |sum, r| add_square(&sum, logarithms[r] - mean, axes[r])),
        }
    }

    fn blocks(self, locator: &CellLocator<D>) -> impl Iterator<Item = usize> {
        locator.blocks_meeting([minus(self.centre, self.half), plus(self.centre, 1.0, self.half)])
    }
}

/// Of the second moments of some `vectors`, and the root of the moment along each.
fn principal_axes<const D: usize>(
    vectors: impl Iterator<Item = Point<D>> + Clone,
) -> ([Point<D>; D], Point<D>) {
    let axes = eigenvectors(
        &vectors.clone().fold([[0.0; D]; D], |sum, vector| add_square(&sum, 1.0, vector)),
    );
    // Unlike the eigenvalues, these keep their digits on a thin cell.
    (
        axes,
        axes.map(|axis| {
            vectors.clone().map(|vector| dot(axis, vector).powi(2)).sum::<f64>().sqrt()
        }),
    )
}
