//! A mesh from another format, as if Gmsh had saved it.

use super::kind::{Kind, node_orders};
use super::provenance::{Provenance, Version};
use super::read::interpret;
use super::sections::{Node, Sections};
use crate::element::{Point, Shape};
use crate::error::Result;
use crate::mesh::RawMesh;
use rustc_hash::{FxHashMap, FxHashSet};

/// `coordinates` are `[point, dimension]`. The number of an element's points tells its shape. Each
/// of the named lists of `faces` becomes a physical group. Messages count the `cells` from 0.
pub fn adopt<'a>(
    (dimension, coordinates): (usize, &[f64]),
    cells: impl Iterator<Item = &'a [u32]>,
    faces: Vec<(&str, impl Iterator<Item = &'a [u32]>)>,
) -> Result<(RawMesh, Provenance)> {
    let mut file = Sections::default();
    let node = |(tag, point): (u64, &[f64])| {
        let at = std::array::from_fn(|axis| point.get(axis).copied().unwrap_or(0.0));
        Node { tag, at, entity: None }
    };
    file.nodes = (1..).zip(coordinates.chunks(dimension)).map(node).collect();
    let tags = |points: &'a [u32]| points.iter().map(|&point| u64::from(point) + 1);
    let kind = |dimension: usize, points: &[u32]| {
        let mut shapes = Shape::of_dimension(dimension).iter();
        let shape = shapes.find(|shape| shape.corner_count() == points.len());
        Kind::of(*shape.expect("a linear element"), 1, false)
    };

    // A group also answers to its number, so a name that is a number must be its own.
    let numbers: FxHashSet<i32> = faces.iter().filter_map(|list| list.0.parse().ok()).collect();
    let mut free = (1..).filter(|number| !numbers.contains(number));
    let mut groups = FxHashMap::default();
    for (name, _) in &faces {
        let own = name.parse().ok().filter(|&own: &i32| own > 0 && own.to_string() == *name);
        groups.entry(*name).or_insert_with(|| own.or_else(|| free.next()).unwrap_or_default());
    }
    let domain = free.next().unwrap_or_default();
    file.model.names.insert((dimension as u8, domain), "domain".to_owned());
    for cell in cells {
        file.push(kind(dimension, cell), 1, domain, tags(cell));
    }
    for (name, list) in faces {
        let group = groups[name];
        file.model.names.insert((dimension as u8 - 1, group), name.to_owned());
        for face in list {
            file.push(kind(dimension - 1, face), group, group, tags(face));
        }
    }
    file.model.version = Version::V4;
    let (mut raw, mut provenance) = interpret(file)?;
    raw.cells.iter_mut().for_each(|cell| cell.tag -= 1);
    // Gmsh takes a plane cell either way up, but a solid only with a positive volume.
    provenance.sources.mirrored.iter_mut().for_each(|mirrored| *mirrored &= dimension == 2);
    Ok((raw, provenance))
}

/// An element of any degree, or the start of one that is a serendipity element.
pub struct Listing {
    pub shape: Shape,
    pub degree: usize,
    pub group: i32,
    /// Indices of points, in the order of [`Shape::lattice`].
    pub nodes: Vec<u32>,
}

/// `points` come with their tags, and `names` with the dimension and the number of their groups.
pub fn adopt_listed<'a>(
    points: &[(u64, Point<3>)],
    elements: impl Iterator<Item = &'a Listing>,
    names: impl Iterator<Item = ((u8, i32), String)>,
) -> Result<RawMesh> {
    let (mut file, mut orders) = (Sections::default(), FxHashMap::default());
    file.nodes = points.iter().map(|&(tag, at)| Node { tag, at, entity: None }).collect();
    file.model.names.extend(names);
    file.model.version = Version::V4;
    for &Listing { shape, degree, group, ref nodes } in elements {
        let [order, _] =
            orders.entry((shape, degree)).or_insert_with(|| node_orders(shape, degree));
        let tags = order[..nodes.len()].iter().map(|&node| points[nodes[node] as usize].0);
        file.push(Kind::of(shape, degree, nodes.len() < order.len()), group, group, tags);
    }
    Ok(interpret(file)?.0)
}
