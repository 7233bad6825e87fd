use super::*;
use crate::io::Request;
use crate::io::gmsh::{fields::parse_fields, kind::node_orders};
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

#[test]
fn cells_are_merged_sorted_and_turned_anticlockwise() {
    let (raw, _) = parsed(format!("\u{feff}{}", PLATE.replace('\n', "\r\n")));
    let cells: Vec<_> = raw.cells.iter().map(|c| (c.tag, c.region, &c.nodes[..])).collect();
    assert_eq!(cells, [(21, 0, &[2, 3, 0][..]), (22, 0, &[2, 0, 5]), (11, 1, &[1, 2, 5, 4])]);
    assert_eq!(raw.labels, [&["far field", "1", "2"][..], &["far field", "1"], &["3"]]);
    assert_eq!(raw.faces, [(vec![3, 0], 0), (vec![1, 4], 1), (vec![5, 2], 2)]);
}

#[test]
fn link_ends_come_from_the_transform_or_from_point_links() {
    let by_points = "$Periodic\n3\n0 2 1\n1\n30 10\n0 3 4\n1\n60 40\n1 2 4\n0\n$EndPeriodic\n";
    let by_points = PLATE.split("$Periodic").next().unwrap().to_owned() + by_points;
    for file in [PLATE, &by_points] {
        assert_eq!(parsed(file).0.links[0].pairs, [[0, 4], [3, 1]]);
    }
}

#[test]
fn link_ends_are_found_without_lines_or_a_transform() {
    let file = "$MeshFormat\n2.2 0 8\n$EndMeshFormat
        $Nodes\n6\n0 0 0 0\n1 1 0 0\n2 0 1 0\n3 1 1 0\n4 0 2 0\n5 1 2 0\n$EndNodes
        $Elements\n2\n1 3 0 0 1 3 2\n2 3 0 2 3 5 4\n$EndElements
        $Periodic\n1\n1 2 4\n1\n3 2\n$EndPeriodic";
    assert_eq!(parsed(file).0.links[0].pairs, [[1, 0], [3, 2], [5, 4]]);
}

#[test]
fn interior_nodes_spiral_inwards() {
    let [quad, mirrored] = node_orders(Shape::Quad, 4);
    assert_eq!(quad[16..], [16, 18, 24, 22, 17, 21, 23, 19, 20]);
    assert_eq!(mirrored[..7], [0, 3, 2, 1, 15, 14, 13]);
    assert_eq!(node_orders(Shape::Triangle, 5)[0][15..], [15, 17, 20, 16, 19, 18]);
    // From Gmsh's getElementProperties.
    let ends = [
        (Shape::Tetrahedron, 4, "103 202 301 110 120 210 101 201 102 011 012 021 112 211 121 111"),
        (
            Shape::Hexahedron,
            4,
            "113 313 333 133 211 121 112 321 312 231 332 132 213 123 323 233 221 212 122 322 232 223 222",
        ),
        (Shape::Prism, 2, "100 010 001 110 201 021 102 012 112 101 011 111"),
        (Shape::Pyramid, 2, "100 010 001 210 101 120 111 011 110"),
    ];
    for (shape, degree, end) in ends {
        let spelled = crate::io::node_order::spelled(shape, degree, &node_orders(shape, degree)[0]);
        assert!(spelled.ends_with(end), "{shape:?}");
    }
}

#[test]
fn a_thin_curved_cell_is_oriented_by_its_curves() {
    // The corners run clockwise, but the first face bulges past the third corner.
    let file = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n1 0 0 0\n2 2 0 0\n3 1 -0.8 0
        4 1 -1 0\n5 1.5 -0.6 0\n6 0.5 -0.6 0\n$EndNodes\n$Elements\n1\n1 9 0 1 2 3 4 5 6\n$EndElements";
    assert_eq!(parsed(file).0.cells[0].nodes[..], [0, 1, 2, 3, 4, 5]);
}

#[test]
fn partitions_ghosts_and_parameters_leave_no_trace() {
    let file = "$MeshFormat\n4.1 0 8\n$EndMeshFormat
        $Entities\n0 0 1 0\n1 0 0 0 1 1 0 1 7 0\n$EndEntities
        $PartitionedEntities\n2\n1\n4 1\n0 1 2 0\n9 2 1 2 1 2 0 0 0 1 1 0 1 7 0
        2 2 1 1 1 0 0 0 1 1 0 1 7 0\n3 2 1 1 2 0 0 0 1 1 0 1 7 0\n$EndPartitionedEntities
        $Nodes\n2 4 1 4\n1 9 1 2\n1\n3\n0 0 0 0\n1 1 0 1\n2 2 1 2\n2\n4\n1 0 0 1 0\n0 1 0 0 1\n$EndNodes
        $Elements\n4 4 1 4\n1 9 1 1\n1 1 3\n2 4 2 1\n4 1 2 4\n2 2 2 1\n2 1 2 3\n2 3 2 1\n3 1 3 4
        $EndElements";
    let (raw, provenance) = parsed(file);
    assert_eq!(raw.cells.iter().map(|cell| cell.tag).collect::<Vec<_>>(), [2, 3]);
    assert!(raw.faces.is_empty());
    let entities: Vec<_> =
        provenance.model.entities.iter().map(|(id, e)| (*id, &e.groups)).collect();
    assert_eq!(entities, [((2, 1), &vec![7])]);
}

#[test]
fn refusals_name_the_file_the_cause_and_the_remedy() {
    let cases = [
        ("2.2 0 8", "3 0 8", "`gmsh plate.msh -save -format msh41 -o converted.msh`"),
        ("$MeshFormat", "Point(1)", "not a Gmsh mesh"),
        ("11 3 2", "11 31 2", "tetrahedra of order above 4"),
        ("11 3 2", "11 39 2", "Mesh.SecondOrderIncomplete = 0"),
        ("11 3 2", "11 43 2", "order above 6"),
        ("21 2 2 7 1 20 30 60", "21 9 2 7 1 20 30 60 10 40 50", "element 21 has order 2"),
        ("50 1 1 3", "50 1 1 3.001", "node 50 has z = 3.001"),
        ("50 1 1 3", "50 nan 1 3", "node 50 has the coordinate NaN"),
        ("99 9 9 9", "50 9 9 3", "node 50 is listed at both (1, 1) and (9, 9)"),
        ("20 60 50", "20 60 51", "element 22 uses node 51"),
        ("20 60 50", "20 60 60", "node 60 at (2, 1) twice"),
        ("Elements", "Other", "add a Physical Surface"),
        ("$Nodes\n7", "$Nodes\n4000000000", "line 14, in $Nodes: 4000000000 entries cannot fit"),
        ("30 2 0 3", "30 2 O 3", "line 18, in $Nodes: expected a number, found \"O\""),
    ];
    for (old, new, expected) in cases {
        let error = parse(PLATE.replace(old, new).as_bytes(), "plate.msh").unwrap_err().to_string();
        assert!(error.starts_with("plate.msh: ") && error.contains(expected), "{error}");
    }
}

#[test]
fn links_cannot_cover_the_same_curves_without_end() {
    let links = |count: usize| {
        let (mesh, _) = PLATE.split_once("$Periodic").unwrap();
        let links = "1 2 4\n2\n30 10\n60 40\n".repeat(count);
        let file = format!("{mesh}$Periodic\n{count}\n{links}$EndPeriodic\n");
        parse(file.as_bytes(), "plate.msh").map(|(raw, _)| raw.links.len())
    };
    assert_eq!(links(10), Ok(10));
    assert!(links(1000).unwrap_err().to_string().contains("list each periodic curve once"));
}

#[test]
fn fields_keep_the_last_step_and_join_partitions() {
    let section = |kind, step, row| {
        format!("${kind}Data\n1\n\"a b\"\n1\n0.5\n4\n{step}\n1\n1\n1\n{row}\n$End{kind}Data\n")
    };
    let sections =
        [("Node", 0, "20 1"), ("Node", 1, "60 2"), ("Node", 1, "10 3"), ("Element", 0, "12 4")];
    let file =
        PLATE.to_owned() + &sections.map(|(kind, step, row)| section(kind, step, row)).concat();
    let values = |step| {
        let request = Request { step, ..Request::new(&["a b"]) };
        let (source, _) = parse_fields::<2>(file.as_bytes(), "", &request).unwrap();
        format!("{:?}", &source.arrays[0].values[..3])
    };
    assert_eq!([values(-1), values(0)], ["[2.0, 3.0, NaN]", "[NaN, NaN, 1.0]"]);
}

fn write_refined<const D: usize>(raw: &RawMesh, provenance: &Provenance, version: Version) {
    if let Ok(mesh) = imported::<D>(raw, 2, 1) {
        written(&mesh, Origin::File { provenance: Some(provenance), refine: 1 }, version, &[]);
    }
}

proptest! {
    #![proptest_config(Config {
        cases: 4000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn damaged_files_never_panic(
        format in 0..4usize,
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 0..4),
        cut in prop::option::weighted(0.2, any::<prop::sample::Index>()),
    ) {
        let (version, binary) = FORMATS[format];
        let mut bytes = plate_as(version, binary, 2, 0);
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = if binary { byte } else { b"0123456789 -e\n$\xff"[byte as usize % 16] };
        }
        bytes.truncate(cut.map_or(bytes.len(), |at| at.index(bytes.len())));
        let _ = parse_fields::<2>(&bytes, "damaged.msh", &Request::new(&["place"]));
        if let Ok((raw, provenance)) = parse(&bytes, "damaged.msh") {
            match raw.dimension() {
                2 => write_refined::<2>(&raw, &provenance, version),
                _ => write_refined::<3>(&raw, &provenance, version),
            }
        }
    }
}
