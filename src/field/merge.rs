//! Makes one continuous mesh of a file's cells, which may each have points of their own.

use super::field_mesh::FieldMesh;
use super::reference::{MOST_CORNERS, corner_weights, edge_lengths};
use super::source::{Array, Source};
use crate::element::Point;
use crate::element::point::plus;
use crate::error::{Result, refuse};
use rstar::RTree;
use rstar::primitives::GeomWithData;
use rustc_hash::{FxHashMap, FxHashSet};

/// Points closer than this fraction of the spacing of nodes are the same point.
const TOLERANCE: f64 = 1e-3;

/// The mesh of `arrays`, their components side by side, and the source cell of each of its cells.
pub fn merge<const D: usize>(
    source: &Source<D>,
    arrays: &[&Array],
    periods: &[Point<D>],
) -> Result<(FieldMesh<D>, Vec<usize>)> {
    let mut same = first_copies(&source.points);
    let (mut mesh, mut kept) = distinct_cells(source, &same);
    let boundary = BoundaryPoints::new(&mesh);
    if boundary.join(&mut same, [0.0; D]) {
        (mesh, kept) = distinct_cells(source, &same);
    }
    if mesh.boundary_faces().next().is_none() {
        let measure = if D == 2 { "an area in the x-y plane" } else { "a volume" };
        refuse!("the field has no cells with {measure}; write it on a {D}D mesh");
    }
    mesh.ids = same;
    for &period in periods {
        boundary.join(&mut mesh.ids, period);
    }
    mesh.components = arrays.iter().map(|array| array.components).sum();
    mesh.values = vec![0.0; mesh.ids.len() * mesh.components];
    let mut column = 0;
    for array in arrays {
        let mut values = average(source, &mesh, &kept, array);
        if array.on_cells {
            fill_between_corners(&mesh, &mut values, array.components);
        }
        let rows = mesh.values.chunks_mut(mesh.components);
        for (row, part) in rows.zip(values.chunks(array.components)) {
            row[column..][..part.len()].copy_from_slice(part);
        }
        column += array.components;
    }
    Ok((mesh, kept))
}

/// For each point, the first with the very same coordinates.
fn first_copies<const D: usize>(points: &[Point<D>]) -> Vec<u32> {
    let mut first = FxHashMap::default();
    // Adding zero turns -0 into 0. Round numbers end in zeros, which this hash mixes badly.
    let key = |point: &Point<D>| point.map(|x| (x + 0.0).to_bits()).map(|bits| bits ^ bits >> 32);
    points.iter().zip(0..).map(|(point, index)| *first.entry(key(point)).or_insert(index)).collect()
}

/// Leaves out cells that are flat or repeat another. `same` renames the points.
fn distinct_cells<const D: usize>(source: &Source<D>, same: &[u32]) -> (FieldMesh<D>, Vec<usize>) {
    let mut mesh =
        FieldMesh { coordinates: source.points.as_flattened().to_vec(), ..FieldMesh::default() };
    let (mut kept, mut seen) = (Vec::new(), FxHashSet::default());
    for (index, cell) in source.cells.iter().enumerate() {
        let (nodes, count) =
            (cell.nodes.iter().map(|&node| same[node as usize]), cell.shape.corner_count());
        let (mut key, mut corners) = ([u32::MAX; MOST_CORNERS], [[0.0; D]; MOST_CORNERS]);
        for (k, node) in nodes.clone().take(count).enumerate() {
            (key[k], corners[k]) = (node, mesh.point(node));
        }
        key[..count].sort_unstable();
        let longest = edge_lengths(cell.shape, &corners).fold(0.0, f64::max);
        if cell.shape.signed_volume(&corners).abs() > 1e-14 * longest.powi(D as i32)
            && seen.insert(key)
        {
            mesh.push(cell.shape, cell.degree as u8, 1, nodes);
            kept.push(index);
        }
    }
    mesh.find_neighbours();
    (mesh, kept)
}

/// The points on faces without a neighbour. Only they can have a twin.
pub(super) struct BoundaryPoints<const D: usize> {
    tree: RTree<GeomWithData<Point<D>, u32>>,
    /// One point for each place, with its index and tolerance. A search from every point would
    /// take quadratic time where many cells meet.
    pub places: Vec<(Point<D>, u32, f64)>,
}

impl<const D: usize> BoundaryPoints<D> {
    pub fn new(mesh: &FieldMesh<D>) -> Self {
        let mut tolerances = FxHashMap::<u32, f64>::default();
        for (index, face) in mesh.boundary_faces() {
            let cell = &mesh.cells[index];
            let corners = mesh.corners(cell);
            let shortest =
                edge_lengths(cell.shape, &corners).filter(|&l| l > 0.0).fold(f64::MAX, f64::min);
            let tolerance = TOLERANCE * shortest / f64::from(cell.degree);
            for &node in cell.shape.face_nodes(cell.degree.into(), face) {
                let entry = tolerances.entry(mesh.nodes_of(cell)[node]).or_insert(tolerance);
                *entry = entry.min(tolerance);
            }
        }
        let located = |(point, tolerance)| (mesh.point(point), point, tolerance);
        let mut places: Vec<(Point<D>, u32, f64)> = tolerances.into_iter().map(located).collect();
        let entries = places.iter().map(|&(at, point, _)| GeomWithData::new(at, point));
        let tree = RTree::bulk_load(entries.collect());

        // The point with the widest tolerance stands for all that it reaches.
        places.sort_unstable_by(|a, b| b.2.total_cmp(&a.2).then(a.1.cmp(&b.1)));
        let mut reached = vec![false; mesh.points().len()];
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
    fn join(&self, names: &mut [u32], shift: Point<D>) -> bool {
        fn root(names: &mut [u32], mut point: u32) -> u32 {
            while names[point as usize] != point {
                names[point as usize] = names[names[point as usize] as usize];
                point = names[point as usize];
            }
            point
        }
        let mut joined = false;
        for &(at, point, tolerance) in &self.places {
            for twin in
                self.tree.locate_within_distance(plus(at, 1.0, shift), tolerance * tolerance)
            {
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

/// `[point, component]`: the mean of what the cells at a point say, weighted by their volumes.
fn average<const D: usize>(
    source: &Source<D>,
    mesh: &FieldMesh<D>,
    kept: &[usize],
    array: &Array,
) -> Vec<f64> {
    let mut means = vec![0.0; mesh.ids.len() * array.components];
    let mut weights = vec![0.0; mesh.ids.len()];
    for (cell, &index) in mesh.cells.iter().zip(kept) {
        let volume = cell.shape.signed_volume(&mesh.corners(cell)).abs();
        for (&point, &original) in mesh.nodes_of(cell).iter().zip(&source.cells[index].nodes) {
            let point = point as usize;
            let row = array.row(if array.on_cells { index } else { original as usize });
            // A running mean leaves equal values exactly as they are.
            weights[point] += volume;
            for (mean, value) in means[point * row.len()..].iter_mut().zip(row) {
                *mean += (value - *mean) * (volume / weights[point]);
            }
        }
    }
    means
}

/// Makes `values` `[point, component]` linear in each cell. Steps between the nodes of one cell
/// would make its polynomial overshoot.
fn fill_between_corners<const D: usize>(
    mesh: &FieldMesh<D>,
    values: &mut [f64],
    components: usize,
) {
    let mut tables = FxHashMap::default();
    for cell in mesh.cells.iter().filter(|cell| cell.degree > 1) {
        let (nodes, corners) = (mesh.nodes_of(cell), cell.shape.corner_count());
        let table = tables.entry((cell.shape, cell.degree));
        let table = table.or_insert_with(|| corner_weights(cell.shape, cell.degree.into()));
        for (&node, weights) in nodes.iter().zip(table.chunks(corners)).skip(corners) {
            for component in 0..components {
                let entry = |point: u32| point as usize * components + component;
                values[entry(node)] =
                    (0..corners).map(|k| weights[k] * values[entry(nodes[k])]).sum();
            }
        }
    }
}
