//! Makes one continuous patch of a file's cells, which may each have points of their own.

use super::patch::Patch;
use super::powers::linear_basis;
use super::{Array, Source, edge_lengths, plus, polygon_area};
use crate::element::Point;
use crate::error::{Result, refuse};
use rstar::RTree;
use rstar::primitives::GeomWithData;
use rustc_hash::{FxHashMap, FxHashSet};

/// Points closer than this fraction of the spacing of nodes are the same point.
const TOLERANCE: f64 = 1e-3;

/// The patch of `arrays`, their components side by side, and the source cell of each of its cells.
pub fn weld(source: &Source, arrays: &[&Array], periods: &[Point]) -> Result<(Patch, Vec<usize>)> {
    let mut same: Vec<u32> = (0..source.points.len() as u32).collect();
    let (mut patch, mut kept) = distinct_cells(source, &same);
    let rim = Rim::new(&patch);
    if rim.join(&mut same, [0.0; 2]) {
        (patch, kept) = distinct_cells(source, &same);
    }
    if patch.walls().next().is_none() {
        refuse!("the field has no cells with an area in the x-y plane; write it on a 2D mesh");
    }
    patch.ids = same.clone();
    for &period in periods {
        rim.join(&mut patch.ids, period);
    }
    patch.components = arrays.iter().map(|array| array.components).sum();
    patch.values = vec![0.0; patch.points.len() * patch.components];
    let mut column = 0;
    for array in arrays {
        let mut values = average(source, &patch, &kept, array);
        if array.on_cells {
            fill_between_corners(&patch, &mut values, array.components);
        }
        let rows = patch.values.chunks_mut(patch.components);
        for (row, part) in rows.zip(values.chunks(array.components)) {
            row[column..][..part.len()].copy_from_slice(part);
        }
        column += array.components;
    }
    Ok((patch, kept))
}

/// Leaves out cells that have no area or repeat another. `same` renames the points.
fn distinct_cells(source: &Source, same: &[u32]) -> (Patch, Vec<usize>) {
    let mut patch = Patch { points: source.points.clone(), ..Patch::default() };
    let (mut kept, mut seen) = (Vec::new(), FxHashSet::default());
    for (index, cell) in source.cells.iter().enumerate() {
        let corners = [0, 1, 2, cell.shape.face_count() - 1].map(|k| same[cell.nodes[k] as usize]);
        let corners = corners.map(|point| source.points[point as usize]);
        // By place, as pieces that overlap have points of their own. Adding zero turns -0 into 0.
        let mut key = corners.map(|corner| corner.map(|x| (x + 0.0).to_bits()));
        let longest = edge_lengths(&corners).fold(0.0, f64::max);
        key[cell.shape.face_count()..].fill([u64::MAX; 2]);
        key.sort_unstable();
        if polygon_area(&corners) > 1e-14 * longest * longest && seen.insert(key) {
            patch.push(
                cell.shape,
                cell.degree as u8,
                1,
                cell.nodes.iter().map(|&n| same[n as usize]),
            );
            kept.push(index);
        }
    }
    patch.link();
    (patch, kept)
}

/// The points on faces without a partner. Only they can have a twin.
pub(super) struct Rim {
    tree: RTree<GeomWithData<Point, u32>>,
    /// One point for each place, with its index and tolerance. A search from every point would
    /// take quadratic time where many cells meet.
    pub places: Vec<(Point, u32, f64)>,
}

impl Rim {
    pub fn new(patch: &Patch) -> Self {
        let mut tolerances = FxHashMap::<u32, f64>::default();
        for (index, face) in patch.walls() {
            let cell = &patch.cells[index];
            let corners = patch.corners(cell);
            let shortest = edge_lengths(&corners).filter(|&l| l > 0.0).fold(f64::MAX, f64::min);
            let tolerance = TOLERANCE * shortest / f64::from(cell.degree);
            for node in cell.shape.edge_nodes(cell.degree.into(), face) {
                let entry = tolerances.entry(patch.nodes_of(cell)[node]).or_insert(tolerance);
                *entry = entry.min(tolerance);
            }
        }
        let located = |(point, tolerance)| (patch.points[point as usize], point, tolerance);
        let mut places: Vec<(Point, u32, f64)> = tolerances.into_iter().map(located).collect();
        let entries = places.iter().map(|&(at, point, _)| GeomWithData::new(at, point));
        let tree = RTree::bulk_load(entries.collect());

        // The point with the widest tolerance stands for all that it reaches.
        places.sort_unstable_by(|a, b| b.2.total_cmp(&a.2).then(a.1.cmp(&b.1)));
        let mut reached = vec![false; patch.points.len()];
        places.retain(|&(at, point, tolerance)| {
            let is_first = !reached[point as usize];
            if is_first {
                let twins = tree.locate_within_distance(at, tolerance * tolerance);
                twins.for_each(|twin| reached[twin.data as usize] = true);
            }
            is_first
        });
        Self { tree, places }
    }

    /// Gives points that are `shift` apart the lowest of their names. Tells whether any were.
    fn join(&self, names: &mut [u32], shift: Point) -> bool {
        fn root(names: &mut [u32], mut point: u32) -> u32 {
            while names[point as usize] != point {
                names[point as usize] = names[names[point as usize] as usize];
                point = names[point as usize];
            }
            point
        }
        let mut joined = false;
        for &(at, point, tolerance) in &self.places {
            for twin in self.tree.locate_within_distance(plus(at, shift), tolerance * tolerance) {
                let (a, b) = (root(names, point), root(names, twin.data));
                names[a.max(b) as usize] = a.min(b);
                joined |= a != b;
            }
        }
        for point in 0..names.len() {
            names[point] = names[names[point] as usize];
        }
        joined
    }
}

/// `[point, component]`: the mean of what the cells at a point say, weighted by their areas.
fn average(source: &Source, patch: &Patch, kept: &[usize], array: &Array) -> Vec<f64> {
    let mut means = vec![0.0; patch.points.len() * array.components];
    let mut weights = vec![0.0; patch.points.len()];
    for (cell, &index) in patch.cells.iter().zip(kept) {
        let area = polygon_area(&patch.corners(cell));
        for (&point, &original) in patch.nodes_of(cell).iter().zip(&source.cells[index].nodes) {
            let point = point as usize;
            let row = array.row(if array.on_cells { index } else { original as usize });
            // A running mean leaves equal values exactly as they are.
            weights[point] += area;
            for (mean, value) in means[point * row.len()..].iter_mut().zip(row) {
                *mean += (value - *mean) * (area / weights[point]);
            }
        }
    }
    means
}

/// Makes `values` `[point, component]` linear in each cell. Steps between the nodes of one cell
/// would make its polynomial overshoot.
fn fill_between_corners(patch: &Patch, values: &mut [f64], components: usize) {
    let mut lattices = FxHashMap::default();
    for cell in &patch.cells {
        let (nodes, faces) = (patch.nodes_of(cell), cell.shape.face_count());
        let lattice = lattices.entry((cell.shape, cell.degree));
        let lattice = lattice.or_insert_with(|| cell.shape.nodes(cell.degree.into()));
        for (&node, &at) in nodes.iter().zip(&*lattice).skip(faces) {
            let weights = linear_basis(cell.shape, at);
            for component in 0..components {
                let entry = |point: u32| point as usize * components + component;
                values[entry(node)] =
                    (0..faces).map(|k| weights[k] * values[entry(nodes[k])]).sum();
            }
        }
    }
}
