//! Joins the ranks' parts into the mesh that a file would have given.

use super::agreement::on_rank;
use super::mesh::{Block, Part};
use crate::error::{Error, Result, place, refuse};
use crate::io::gmsh::{self, Listing};
use crate::io::meshio::CellType;
use crate::mesh::{RawMesh, corner_key};
use crate::parallel::{Comm, Mail};
use rustc_hash::{FxHashMap, FxHashSet};
use std::collections::BTreeMap;

/// Ranks may differ on a shared point by this fraction of the largest coordinate.
const ROUND_OFF: f64 = 1e-13;

pub struct Whole {
    pub mesh: RawMesh,
    /// By rank: the index in the mesh of each of its points.
    pub indices: Vec<Vec<u32>>,
}

/// Rank 0 gets it. Collective.
pub fn gather(comm: Comm, part: &Part) -> Result<Option<Whole>> {
    let parts = comm.exchange_objects(Mail::from([(0, vec![part.clone()])]));
    comm.on_root(|| join(&parts.into_values().flatten().collect::<Vec<_>>()))
}

fn join(parts: &[Part]) -> Result<Whole> {
    let (points, indices) = join_points(parts)?;
    let mut blocks = Vec::new();
    for (rank, part) in parts.iter().enumerate() {
        for block in part.blocks.iter().filter(|block| !block.nodes.is_empty()) {
            blocks.push((rank, block, CellType::new(&block.cell_type, block.width)?));
        }
    }
    let unnamed = blocks.iter().filter(|(_, block, _)| block.name.is_none());
    let Some(dimension @ 2..) = unnamed.map(|(.., kind)| kind.shape.dimension()).max() else {
        refuse!("there are no cells with an area or a volume");
    };
    if dimension > parts[0].width {
        refuse!("the cells are three-dimensional, but the points have 2 coordinates");
    }

    let (mut cells, mut named, mut holders) = (Vec::new(), Vec::new(), FxHashSet::default());
    let (mut groups, mut names) = (BTreeMap::new(), BTreeMap::new());
    for (rank, block, kind) in blocks {
        let CellType { shape, degree, .. } = kind;
        if block.name.is_some() && shape.dimension() >= dimension {
            refuse!("{}: these are not faces of a {dimension}D mesh", block.subject());
        }
        let index = |&node: &usize| indices[rank][node];
        let first = block.nodes[..block.width].iter().map(|node| points[index(node) as usize].1);
        let order = kind.order(&first.collect::<Vec<_>>());
        for (row, listed) in block.rows().enumerate() {
            let given = block.groups.as_ref().map_or(0, |groups| groups[row]);
            if shape.dimension() == dimension {
                let next = groups.len() as i32 + 1;
                let (group, mut nodes) =
                    (*groups.entry(given).or_insert(next), vec![0; order.len()]);
                order.iter().zip(listed).for_each(|(&place, node)| nodes[place] = index(node));
                cells.push(Listing { shape, degree, group, nodes });
                holders.insert(rank);
            } else if let Some(name) = name_of(block, given) {
                let next = names.len() as i32 + 1;
                let group = *names.entry((shape.dimension() as u8, name)).or_insert(next);
                let nodes = listed[..shape.corner_count()].iter().map(index).collect();
                named.push((Listing { shape, degree: 1, group, nodes }, (rank, block, row)));
            }
        }
    }
    if holders.len() > 1 {
        // The result must not depend on who had which cell.
        cells.sort_by(|a, b| a.nodes.cmp(&b.nodes));
    }
    let names = names.into_iter().map(|((dimension, name), group)| ((dimension, group), name));
    let elements = cells.iter().chain(named.iter().map(|face| &face.0));
    let mut mesh = gmsh::adopt_listed(&points, elements, names)?;
    // A file's group also answers to its number, but these numbers are not the caller's.
    mesh.labels.iter_mut().for_each(|names| names.truncate(names.len() / 2));
    if mesh.points.len() > points.len() && !mesh.serendipity {
        refuse!(
            "some quadratic cells have nodes at their centres and others have none; give all one kind"
        );
    }

    let key = |corners: &[u32]| corner_key(corners.iter().copied());
    let found: FxHashSet<_> = mesh.faces.iter().map(|face| key(&face.0)).collect();
    let is_lost = |face: &Listing| {
        face.shape.dimension() + 1 == dimension && !found.contains(&key(&face.nodes))
    };
    if let Some((_, (rank, block, row))) = named.iter().find(|face| is_lost(&face.0)) {
        let message = format!("{}: row {row} is not a face of any cell", block.subject());
        return Err(on_rank(Error::Input(message), *rank, parts.len()));
    }
    Ok(Whole { mesh, indices })
}

/// Faces among the cells go by the number of their group, as in a file without names.
fn name_of(block: &Block, group: i64) -> Option<String> {
    block.name.clone().or_else(|| (group != 0).then(|| group.to_string()))
}

type Points = Vec<(u64, [f64; 3])>;

/// Each id with its place, in ascending order; and the index there of each point of each part.
fn join_points(parts: &[Part]) -> Result<(Points, Vec<Vec<u32>>)> {
    let width = parts[0].width;
    let largest = parts.iter().flat_map(|part| &part.points).fold(0.0, |most, x| x.abs().max(most));
    let mut first = FxHashMap::default();
    for (rank, part) in parts.iter().enumerate() {
        for (point, here) in part.points.chunks(width).enumerate() {
            let id = part.id(point);
            let (other, there) = *first.entry(id).or_insert((rank, here));
            if here.iter().zip(there).any(|(a, b)| (a - b).abs() > ROUND_OFF * largest) {
                refuse!(
                    "node {id} is at {} on rank {other} and at {} on rank {rank}; give node_ids, \
                     with one number for each node of the whole mesh",
                    place(there),
                    place(here)
                );
            }
        }
    }
    if first.len() > u32::MAX as usize / 2 {
        refuse!("the mesh has {} points, and the limit is {}", first.len(), u32::MAX / 2);
    }
    let padded = |x: &[f64]| std::array::from_fn(|axis| x.get(axis).copied().unwrap_or(0.0));
    let mut points: Points = first.into_iter().map(|(id, (_, x))| (id, padded(x))).collect();
    points.sort_unstable_by_key(|point| point.0);
    let index = |id: u64| points.partition_point(|point| point.0 < id) as u32;
    let of_part = |part: &Part| (0..part.point_count()).map(|k| index(part.id(k))).collect();
    let indices = parts.iter().map(of_part).collect();
    Ok((points, indices))
}
