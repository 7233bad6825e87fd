//! A linear mesh from another format, as if Gmsh had saved it.

use super::kind::{CELLS, Kind, LINES};
use super::provenance::{Provenance, Version};
use super::read::draw;
use super::sections::{Node, Sections};
use crate::element::Point;
use crate::error::Result;
use crate::mesh::RawMesh;
use rustc_hash::{FxHashMap, FxHashSet};

/// Each of the named `curves` becomes a physical group. The `cells` have three or four points, and
/// messages count them from 0.
pub fn adopt<'a>(
    points: &[Point],
    cells: impl Iterator<Item = &'a [u32]>,
    curves: Vec<(&str, impl Iterator<Item = &'a [u32]>)>,
) -> Result<(RawMesh, Provenance)> {
    let mut file = Sections::default();
    let node = |(tag, &[x, y]): (u64, &Point)| Node { tag, at: [x, y, 0.0], entity: None };
    file.nodes = (1..).zip(points).map(node).collect();
    let tags = |points: &'a [u32]| points.iter().map(|&point| u64::from(point) + 1);

    // A group also answers to its number, so a name that is a number must be its own.
    let numbers: FxHashSet<i32> = curves.iter().filter_map(|curve| curve.0.parse().ok()).collect();
    let mut free = (1..).filter(|number| !numbers.contains(number));
    let mut groups = FxHashMap::default();
    for (name, _) in &curves {
        let own = name.parse().ok().filter(|&own: &i32| own > 0 && own.to_string() == *name);
        groups.entry(*name).or_insert_with(|| own.or_else(|| free.next()).unwrap_or_default());
    }
    let domain = free.next().unwrap_or_default();
    file.model.names.insert((2, domain), "domain".to_owned());
    for cell in cells {
        file.push(Kind::new(CELLS[cell.len() - 3][0])?, 1, domain, tags(cell));
    }
    for (name, edges) in curves {
        let group = groups[name];
        file.model.names.insert((1, group), name.to_owned());
        for edge in edges {
            file.push(Kind::new(LINES[0])?, group, group, tags(edge));
        }
    }
    file.model.version = Version::V4;
    let (mut drawing, provenance) = draw(file)?;
    drawing.cells.iter_mut().for_each(|cell| cell.tag -= 1);
    Ok((drawing, provenance))
}
