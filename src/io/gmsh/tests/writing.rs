use super::*;
use crate::io::Request;
use crate::io::gmsh::fields::parse_fields;
use crate::mesh::Side;

fn rewritten(bytes: impl AsRef<[u8]>, version: Version) -> String {
    let (raw, provenance) = parsed(bytes);
    let origin = Origin::File { provenance: Some(&provenance), refine: 0 };
    String::from_utf8(written(&mesh_of(&raw, raw.degree, 0), origin, version, &[])).unwrap()
}

fn section<'a>(file: &'a str, name: &str) -> &'a str {
    let rest = file.split_once(&format!("${name}\n")).unwrap().1;
    rest.split_once("$End").unwrap().0
}

fn assert_close(a: Point<2>, b: Point<2>) {
    assert!((a[0] - b[0]).hypot(a[1] - b[1]) < 1e-12, "{a:?} is not {b:?}");
}

#[test]
fn an_unchanged_mesh_keeps_its_tags_groups_and_directions() {
    let file = rewritten(PLATE, Version::V2);
    for name in ["PhysicalNames", "Elements"] {
        assert_eq!(section(&file, name), section(PLATE, name));
    }
    assert!(section(&file, "Nodes").starts_with("6\n10 0.0 0.0 3.0\n20 1.0 0.0 3.0\n"));
    assert!(section(&file, "Periodic").ends_with("\n2\n30 10\n60 40\n"));
}

#[test]
fn format_4_splits_an_entity_whose_cells_differ_in_their_groups() {
    let file = rewritten(PLATE, Version::V4);
    let surfaces = "1 0.0 0.0 3.0 1.0 1.0 3.0 2 7 8 0\n2 1.0 0.0 3.0 2.0 1.0 3.0 1 7 0\n";
    assert!(section(&file, "Entities").ends_with(surfaces), "{file}");
    assert!(section(&file, "Entities").contains("\n2 2.0 0.0 3.0 2.0 1.0 3.0 2 1 -2 0\n"));
    assert_eq!(rewritten(&file, Version::V4), file);
    let back = rewritten(&file, Version::V2);
    assert!(back.contains("\n23 1 2 2 2 60 30\n"), "{back}");
}

#[test]
fn every_format_degree_and_refinement_reads_back() {
    let original = parsed(PLATE).0;
    for (version, binary) in FORMATS {
        for (degree, refine) in (1..=6).flat_map(|degree| (0..3).map(move |r| (degree, r))) {
            let bytes = plate_as(version, binary, degree, refine);
            let fields = parse_fields::<2>(&bytes, "", &Request::new(&["place"])).unwrap().0.arrays;
            let raw = parsed(&bytes).0;
            let mesh = mesh_of(&original, degree, refine);
            assert_eq!(raw.points.len() as u64, mesh.counts.nodes(degree));
            assert_eq!(raw.cells.len(), mesh.cells.len());
            let nodes = mesh.cells.iter().flat_map(|cell| &raw.cells[cell.id as usize].nodes);
            nodes.zip(&mesh.points).for_each(|(&n, &p)| {
                assert_close(crate::element::point::resize(raw.points[n as usize]), p)
            });
            let padded = raw.points.iter().flat_map(|&[x, y, _]| [x, y, 0.0]);
            assert_eq!(fields[0].values, padded.collect::<Vec<_>>());

            assert_eq!(raw.faces.len(), 3 << refine);
            for (ends, label) in &raw.faces {
                let names = &raw.labels[*label as usize];
                let x = [2.0, 0.0, 1.0][original.labels.iter().position(|l| l == names).unwrap()];
                assert!(ends.iter().all(|&end| (raw.points[end as usize][0] - x).abs() < 1e-12));
            }
            let clockwise = parsed(&bytes).1.sources.mirrored.iter().filter(|&&is| is).count();
            assert_eq!(clockwise, 1 << (2 * refine));
            assert_links(&bytes, (degree << refine) + 1);
        }
    }
}

/// The file itself lists `count` pairs, two units apart.
fn assert_links(bytes: &[u8], count: usize) {
    let file = sections::Sections::parse(bytes, "", |_, _, _| Ok(false)).unwrap();
    assert_eq!(file.links[0].pairs.len(), count);
    for pair in &file.links[0].pairs {
        let [a, b] = pair.map(|tag| file.nodes.iter().find(|node| node.tag == tag).unwrap().at);
        assert_close([a[0] - b[0], a[1] - b[1]], [2.0, 0.0]);
    }
}

#[test]
fn eight_node_quadrilaterals_gain_a_centre_and_lose_it_again() {
    let file = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n8\n1 0 0 0\n2 2 0 0\n3 2 2 0\n4 0 2 0
        5 1 -0.5 0\n6 2 1 0\n7 1 2 0\n8 0 1 0\n$EndNodes
        $Elements\n1\n5 16 2 0 1 1 2 3 4 5 6 7 8\n$EndElements";
    let (raw, _) = parsed(file);
    assert!(raw.serendipity);
    assert_eq!(raw.points[raw.cells[0].nodes[8] as usize], [1.0, 0.75, 0.0]);
    let output = rewritten(file, Version::V2);
    assert!(section(&output, "Nodes").starts_with("8\n"));
    assert_eq!(section(&output, "Elements"), "1\n5 16 2 0 1 1 2 3 4 5 6 7 8\n");
}

/// The plate with the walls of a grid, its right side glued to its left.
fn grid(degree: usize, refine: u32) -> Mesh<2> {
    let mut mesh = mesh_of(&parsed(PLATE).0, degree, refine);
    let mut glued = BTreeMap::new();
    for index in 0..mesh.cells.len() {
        let (points, cell) = (&mesh.points[mesh.span(index)], &mut mesh.cells[index]);
        for face in 0..cell.shape.corner_count() {
            let (a, b) = (points[face], points[(face + 1) % cell.shape.corner_count()]);
            let middle = [0, 1].map(|i| (500.0 * (a[i] + b[i])).round() as i32);
            let walls = [(1, 0), (0, 2000), (1, 1000), (0, 0)];
            let wall = walls.iter().position(|&(axis, value)| middle[axis] == value);
            cell.sides[face] = wall.map(|wall| Side { wall: wall as u32, segment: 0 });
            let mut numbers = *cell.glued();
            let next = glued.len() as u64;
            numbers.ids[cell.shape.face(face).slot] =
                *glued.entry((middle[0] % 2000, middle[1])).or_insert(next);
            numbers.orientations[cell.shape.face(face).slot] = (a[1] > b[1]).into();
            cell.glue(numbers);
        }
    }
    mesh
}

#[test]
fn a_grid_has_named_sides_and_periodic_links() {
    for version in [Version::V2, Version::V4] {
        let origin = Origin::Grid { labels: &[0, 1, 2, 3], periodic: &[([3, 1], [2.0, 0.0])] };
        let bytes = written(&grid(3, 1), origin, version, &[]);
        assert_links(&bytes, 7);
        let (raw, provenance) = parsed(&bytes);
        assert_eq!(provenance.model.names[&(2, 5)], "domain");
        let mut sides = BTreeMap::new();
        for (_, label) in &raw.faces {
            *sides.entry(raw.labels[*label as usize].join(" ")).or_insert(0) += 1;
        }
        assert_eq!(
            format!("{sides:?}"),
            r#"{"bottom 1": 4, "left 4": 2, "right 2": 2, "top 3": 4}"#
        );
    }
}

#[test]
fn a_full_disk_is_reported() {
    let (mesh, origin) = (&grid(1, 0), Origin::Grid { labels: &[0, 1, 2, 3], periodic: &[] });
    let content = Content { mesh, points: &mesh.points, origin, version: None, fields: &[] };
    let error = write(Some(&mut &mut [0u8; 300][..]), &content).unwrap_err();
    assert_eq!(error.kind(), std::io::ErrorKind::WriteZero);
}
