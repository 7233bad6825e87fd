//! Makes one continuous mesh of a file's cells, which may each have points of their own, and may
//! be spread over the ranks.

use super::boundary_points::{BoundaryPoint, Twins, boundary_points, match_across_ranks};
use super::field_mesh::FieldMesh;
use super::matching::{key_of, partners};
use super::reference::{MOST_CORNERS, corner_weights, edge_lengths};
use super::source::{Array, Source};
use crate::element::Point;
use crate::error::{Result, refuse};
use crate::parallel::{Comm, Halo};
use rustc_hash::{FxHashMap, FxHashSet};

/// This rank's part of the mesh of `arrays`, their components side by side, and the source cell of
/// each of its cells. Points that ranks share get the very same coordinates. Collective.
pub fn merge<const D: usize>(
    comm: Comm,
    source: &Source<D>,
    arrays: &[&Array],
    periods: &[Point<D>],
) -> Result<(FieldMesh<D>, Vec<usize>)> {
    let is_spread = comm.sum(usize::from(!source.cells.is_empty())) > 1;
    let repeats = if is_spread {
        repeats_of_lower_ranks(comm, source)
    } else {
        vec![false; source.cells.len()]
    };
    let mut same = first_copies(&source.points);
    let (mut mesh, mut kept) = distinct_cells(source, &same, &repeats);
    let mut boundary = boundary_points(&mesh);
    let mut twins = Twins::new(&boundary);
    if twins.join([0.0; D]) {
        boundary.iter().zip(twins.first).for_each(|(point, first)| {
            same[point.number as usize] = boundary[first as usize].number
        });
        (0..same.len()).for_each(|point| same[point] = same[same[point] as usize]);
        (mesh, kept) = distinct_cells(source, &same, &repeats);
        boundary = boundary_points(&mesh);
    }
    let (start, count) = (comm.offset(same.len() as u64), comm.sum(same.len() as u64));
    if !comm.any(!boundary.is_empty()) {
        let measure = if D == 2 { "an area in the x-y plane" } else { "a volume" };
        refuse!("the field has no cells with {measure}; write it on a {D}D mesh");
    } else if count > u32::MAX.into() {
        refuse!("has more than 2^32 points; write the field on a coarser mesh");
    }
    mesh.ids = same.into_iter().map(|point| start as u32 + point).collect();
    let mut shared = Vec::new();
    if is_spread || !periods.is_empty() {
        let numbered = boundary
            .iter()
            .map(|&point| BoundaryPoint { number: start as u32 + point.number, ..point });
        for (point, (first, id)) in
            boundary.iter().zip(match_across_ranks(comm, numbered.collect(), periods))
        {
            mesh.coordinates[point.number as usize * D..][..D].copy_from_slice(&{ first.at });
            mesh.ids[point.number as usize] = id;
            shared.push((point.number, first.number.into()));
        }
    }
    let halo = Halo::new(comm, shared.into_iter());
    mesh.components = arrays.iter().map(|array| array.components).sum();
    mesh.values = vec![0.0; mesh.ids.len() * mesh.components];
    let mut column = 0;
    for array in arrays {
        let mut values = average(&halo, source, &mesh, &kept, array);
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

/// Which cells a lower rank has too. Collective.
fn repeats_of_lower_ranks<const D: usize>(comm: Comm, source: &Source<D>) -> Vec<bool> {
    let keys = source.cells.iter().map(|cell| {
        key_of(
            cell.nodes[..cell.shape.corner_count()]
                .iter()
                .map(|&node| source.points[node as usize]),
        )
    });
    let ranks = partners(comm, keys.map(|key| (key, comm.rank() as u32)));
    ranks.into_iter().map(|rank| rank.is_some_and(|rank| rank < comm.rank() as u32)).collect()
}

/// Leaves out the `repeats`, and cells that are flat or repeat another. `same` renames the points.
fn distinct_cells<const D: usize>(
    source: &Source<D>,
    same: &[u32],
    repeats: &[bool],
) -> (FieldMesh<D>, Vec<usize>) {
    let mut mesh =
        FieldMesh { coordinates: source.points.as_flattened().to_vec(), ..FieldMesh::default() };
    let (mut kept, mut seen) = (Vec::new(), FxHashSet::default());
    for (index, cell) in source.cells.iter().enumerate().filter(|&(index, _)| !repeats[index]) {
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

/// `[point, component]`: the mean of what the cells at a point say, weighted by their volumes. Collective.
fn average<const D: usize>(
    halo: &Halo,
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
    if halo.comm().size() > 1 {
        // Measured from the greatest, for the same reason.
        let width = array.components;
        let mut greatest = means.clone();
        halo.max(&mut greatest, width);
        (0..means.len()).for_each(|k| means[k] = (means[k] - greatest[k]) * weights[k / width]);
        halo.sum(&mut means, width);
        halo.sum(&mut weights, 1);
        (0..means.len()).for_each(|k| {
            means[k] = greatest[k] + means[k] / weights[k / width].max(f64::MIN_POSITIVE)
        });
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
