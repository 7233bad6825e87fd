//! The topology and the geometry of a uniform grid, as VTK's cells and points.

use super::document::keyword;
use super::items::{Items, dimensions};
use crate::error::{Result, refuse};
use crate::io::hdf5_input::count;
use crate::io::input::damaged;
use crate::io::vtk::{Piece, whole};
use crate::io::xml::Element;

/// The names of a topology, its code in a mixed one, its VTK type, and its number of points
/// if that is fixed.
const TOPOLOGIES: [(&[&str], usize, u8, Option<usize>); 19] = [
    (&["polyvertex"], 1, 2, None),
    (&["polyline"], 2, 4, None),
    (&["polygon"], 3, 7, None),
    (&["triangle"], 4, 5, Some(3)),
    (&["quadrilateral"], 5, 9, Some(4)),
    (&["tetrahedron"], 6, 10, Some(4)),
    (&["pyramid"], 7, 14, Some(5)),
    (&["wedge"], 8, 13, Some(6)),
    (&["hexahedron"], 9, 12, Some(8)),
    (&["edge_3"], 34, 21, Some(3)),
    (&["quadrilateral_9", "quad_9"], 35, 28, Some(9)),
    (&["triangle_6", "tri_6"], 36, 22, Some(6)),
    (&["quadrilateral_8", "quad_8"], 37, 23, Some(8)),
    (&["tetrahedron_10", "tet_10"], 38, 24, Some(10)),
    (&["pyramid_13"], 39, 27, Some(13)),
    (&["wedge_15"], 40, 26, Some(15)),
    (&["wedge_18"], 41, 32, Some(18)),
    (&["hexahedron_20", "hex_20"], 48, 25, Some(20)),
    (&["hexahedron_27", "hex_27"], 50, 29, Some(27)),
];

pub fn piece<'a>(
    items: &mut Items<'a>,
    topology: &'a Element,
    geometry: &'a Element,
    dimension: usize,
) -> Result<Piece> {
    let mut piece = Piece { points: points(items, geometry)?, ..Piece::default() };
    let name = keyword(topology, &["TopologyType", "Type"], "");
    if ["2dsmesh", "3dsmesh", "2drectmesh", "3drectmesh"].contains(&name.as_str()) {
        let sizes = dimensions(topology)?;
        if sizes.len() > 3 || count(&sizes) != piece.points.len() / 3 {
            return Err(damaged(format!("its geometry does not have {sizes:?} points")));
        }
        let size = |axis: usize| sizes.iter().rev().nth(axis).copied().unwrap_or(1);
        piece.push_lattice(dimension, [0, 1, 2].map(size))?;
        return Ok(piece);
    }
    let uniform = TOPOLOGIES.iter().find(|known| known.0.contains(&name.as_str()));
    if uniform.is_none() && name != "mixed" {
        refuse!(
            "has the topology \"{name:.40}\", which is not read; open the file in ParaView, apply \
             Append Datasets, and save it as .vtu"
        );
    }
    let stated = |key| topology.get(key).and_then(|text| text.parse::<u32>().ok());
    let (entries, base) = (items.only(topology)?, f64::from(stated("BaseOffset").unwrap_or(0)));
    let mut rest = &entries[..];
    let next = |rest: &mut &[f64]| whole(*rest.split_off_first().unwrap_or(&-1.0), "a cell's code");
    while !rest.is_empty() {
        let (kind, length) = match uniform {
            Some(&(_, _, kind, length)) => {
                (kind, length.or(stated("NodesPerElement").map(|length| length as usize)))
            }
            None => {
                let code = next(&mut rest)?;
                let Some(&(_, _, kind, length)) = TOPOLOGIES.iter().find(|known| known.1 == code)
                else {
                    refuse!("has cells of the XDMF type {code}, which is not read");
                };
                (kind, Some(length.map_or_else(|| next(&mut rest), Ok)?))
            }
        };
        let points =
            length.filter(|&length| length > 0).and_then(|length| rest.split_off(..length));
        let points = points.ok_or_else(|| damaged("its topology ends within a cell"))?;
        piece.push(kind, points.iter().map(|point| point - base));
    }
    Ok(piece)
}

/// `[point, 3]`
fn points<'a>(items: &mut Items<'a>, geometry: &'a Element) -> Result<Vec<f64>> {
    let (name, lists) =
        (keyword(geometry, &["GeometryType", "Type"], "xyz"), items.below(geometry)?);
    let height = |k: usize| lists.get(2).map_or(0.0, |z| z[k]);
    Ok(match (name.as_str(), &lists[..]) {
        ("xyz", [all]) => all.as_chunks::<3>().0.as_flattened().to_vec(),
        ("xy", [all]) => all.as_chunks().0.iter().flat_map(|&[x, y]| [x, y, 0.0]).collect(),
        ("x_y" | "x_y_z", [x, y, ..]) if lists.iter().all(|list| list.len() == x.len()) => {
            (0..x.len()).flat_map(|k| [x[k], y[k], height(k)]).collect()
        }
        ("vxvy" | "vxvyvz", [x, y, ..]) => {
            let sizes = [x.len(), y.len(), lists.get(2).map_or(1, Vec::len)];
            items.spend(count(&sizes))?;
            let point = |k: usize| {
                [x[k % x.len()], y[k / x.len() % y.len()], height(k / x.len() / y.len())]
            };
            (0..count(&sizes)).flat_map(point).collect()
        }
        _ => refuse!(
            "has a geometry \"{name:.40}\" with {} DataItems, which is not read; write the \
             coordinates as XY or XYZ",
            lists.len()
        ),
    })
}
