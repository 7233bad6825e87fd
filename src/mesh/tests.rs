use super::*;
use crate::element::point::distance;
use crate::element::{Point, Shape};
use crate::parallel::Comm;
use rustc_hash::FxHashMap;

fn sheared_grid<'a>(shape: Shape, size: [u64; 3], is_mirrored: bool) -> Grid<'a, 3> {
    let sign = if is_mirrored { -1.0 } else { 1.0 };
    let shear = move |[s, t, w]: Point<3>| [sign * (s + 0.3 * t), t + 0.2 * w, 2.0 * w];
    let map =
        Box::new(move |points: &mut [Point<3>]| points.iter_mut().for_each(|x| *x = shear(*x)));
    let options = BoundaryOptions { corner_angle: 0.7, ..Default::default() };
    Grid::new(Comm::alone(), (map, 1), size, shape, &options).unwrap()
}

/// Each number names one place, each place has one number, and the cells fill the box.
fn assert_conforming(mesh: &Mesh<3>) {
    let mut places = FxHashMap::default();
    for (id, &x) in mesh.node_ids().into_iter().zip(&mesh.points) {
        assert!(distance(*places.entry(id).or_insert(x), x) < 1e-13);
    }
    let mut distinct: Vec<_> =
        places.values().map(|x| x.map(|x| (x * 1e7).round() as i64)).collect();
    distinct.sort_unstable();
    distinct.dedup();
    assert_eq!(distinct.len() as u64, mesh.counts.nodes(mesh.degree));
    assert!(places.keys().all(|&id| id < distinct.len() as u64));

    let volumes = (0..mesh.cells.len()).map(|k| mesh.cells[k].shape.signed_volume(mesh.corners(k)));
    assert!(volumes.clone().all(|volume| volume > 0.0));
    assert!((volumes.sum::<f64>() - 2.0).abs() < 1e-12);
    let sides = mesh.cells.iter().map(|cell| cell.shape.face_count()).sum::<usize>();
    assert_eq!((sides + mesh.boundary_faces().count()) as u64, 2 * mesh.counts.faces());
}

#[test]
fn solid_grids_and_their_refinements_conform() {
    for shape in [Shape::Tetrahedron, Shape::Hexahedron] {
        for (degree, is_mirrored) in [(1, false), (2, true), (3, false), (4, true)] {
            let grid = sheared_grid(shape, [2, 1, 3], is_mirrored);
            let mesh = grid.mesh(&grid.finest(), degree);
            assert_conforming(&mesh);
            assert_conforming(&mesh.refined().unwrap().refined().unwrap());
        }
    }
}

#[test]
fn a_refined_grid_of_tetrahedra_is_the_finer_grid() {
    let centres = |mesh: Mesh<3>| {
        let centre = |cell| crate::element::point::centroid(mesh.corners(cell));
        let mut all: Vec<_> =
            (0..mesh.cells.len()).map(|k| centre(k).map(|x| (x * 1e7).round() as i64)).collect();
        all.sort_unstable();
        all
    };
    let [coarse, fine] = [1, 4].map(|n| sheared_grid(Shape::Tetrahedron, [n; 3], false));
    let refined = coarse.mesh(&coarse.finest(), 1).refined().unwrap().refined().unwrap();
    assert_eq!(centres(refined), centres(fine.mesh(&fine.finest(), 1)));
}
