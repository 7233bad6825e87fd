use super::*;
use crate::element::Shape;
use crate::field::Source;
use crate::parallel::Comm;
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use std::io::Write;

/// A line, a pixel and a triangle: (section, name, components, values).
const ARRAYS: [(&str, &str, usize, &[f64]); 6] = [
    ("Points", "", 3, &[0., 0., 7., 1., 0., 7., 0., 1., 7., 1., 1., 7., 2., 0., 7.]),
    ("Cells", "connectivity", 1, &[0., 1., 0., 1., 2., 3., 1., 4., 3.]),
    ("Cells", "offsets", 1, &[2., 6., 9.]),
    ("Cells", "types", 1, &[3., 8., 5.]),
    ("PointData", "pressure", 1, &[0.5, 1.5, 2.5, 3.5, 4.5]),
    ("CellData", "flux", 2, &[9., 9., 1., 2., 3., 4.]),
];

const FORMATS: [&str; 4] = ["ascii", "binary", "raw", "base64"];

/// `wide` chooses 64-bit headers and big-endian bytes.
fn vtu(format: &str, zlib: bool, wide: bool, pieces: usize) -> Vec<u8> {
    let word =
        |n: usize| if wide { n.to_be_bytes().to_vec() } else { (n as u32).to_le_bytes().to_vec() };
    let (mut body, mut appended) = (String::new(), Vec::new());
    for (section, name, components, values) in ARRAYS {
        let bytes = |x: &f64| if wide { x.to_be_bytes() } else { x.to_le_bytes() };
        let data: Vec<u8> = values.iter().flat_map(bytes).collect();
        let mut parts = vec![[word(data.len()), data.clone()].concat()];
        if zlib {
            let pack = |block: &[u8]| {
                let mut encoder = flate2::write::ZlibEncoder::new(Vec::new(), Default::default());
                encoder.write_all(block).unwrap();
                encoder.finish().unwrap()
            };
            let blocks: Vec<_> = data.chunks(32).map(pack).collect();
            let header = [blocks.len(), 32, data.len() % 32].into_iter();
            let header = header.chain(blocks.iter().map(Vec::len)).flat_map(word).collect();
            parts = vec![header, blocks.concat()];
        }
        let encoded: String = parts.iter().map(|part| STANDARD.encode(part)).collect();
        let (offset, kind) =
            (appended.len(), if FORMATS[2..].contains(&format) { "appended" } else { format });
        appended.extend(if format == "raw" {
            parts.concat()
        } else {
            encoded.clone().into_bytes()
        });
        let text = match format {
            "ascii" => values.iter().map(|x| format!("{x} ")).collect(),
            "binary" => encoded,
            _ => String::new(),
        };
        body += &format!(
            "<{section}><DataArray type='Float64' Name='{name}' format='{kind}' offset='{offset}' \
             NumberOfComponents='{components}'>\n {text}\n</DataArray></{section}>"
        );
    }
    let head = format!(
        "<VTKFile type='UnstructuredGrid' {} {}><UnstructuredGrid>{}</UnstructuredGrid>\
         <AppendedData encoding='{format}'>\n _",
        if wide { "header_type='UInt64' byte_order='BigEndian'" } else { "" },
        if zlib { "compressor='vtkZLibDataCompressor'" } else { "" },
        format!("<Piece NumberOfPoints='5' NumberOfCells='3'>{body}</Piece>").repeat(pieces),
    );
    [head.as_bytes(), &appended, b"\n</AppendedData></VTKFile>"].concat()
}

fn read_vtu(bytes: &[u8], names: &[&str]) -> Result<Source<2>> {
    let mut assembly = Assembly::new(2, Comm::alone());
    xml::read_vtu(bytes, &Request::new(names), &mut assembly)?;
    assembly.finish(Comm::alone())
}

fn assert_is_two_pieces(source: &Source<2>) {
    let cells: Vec<_> = source.cells.iter().map(|cell| (cell.shape, &cell.nodes[..])).collect();
    let (quad, triangle) = (Shape::Quad, Shape::Triangle);
    let expected: [(_, &[u32]); 4] = [
        (quad, &[0, 1, 3, 2]),
        (triangle, &[1, 4, 3]),
        (quad, &[5, 6, 8, 7]),
        (triangle, &[6, 9, 8]),
    ];
    assert_eq!(cells, expected);
    assert_eq!(source.points[9], [2.0, 0.0]);
    assert_eq!(source.arrays[0].values, ARRAYS[4].3.repeat(2));
    assert_eq!(source.arrays[1].values, [1.0, 2.0, 3.0, 4.0].repeat(2));
    assert!(source.arrays[1].on_cells && source.arrays[1].components == 2);
}

#[test]
fn every_encoding_gives_the_same_source() {
    for format in FORMATS {
        for (zlib, wide) in [(false, false), (false, true), (true, false), (true, true)] {
            let source = read_vtu(&vtu(format, zlib, wide, 2), &["pressure", "flux", "flux"]);
            assert_is_two_pieces(&source.unwrap());
        }
    }
}

/// `copies` of one cell.
fn eight_node_quadrilaterals(copies: u32) -> piece::Piece {
    let points = &Shape::Quad.nodes(2)[..8];
    let values = points.iter().map(|[x, y]| x * x * y + 3.0 * y * y).collect();
    piece::Piece {
        points: points.iter().flat_map(|&[x, y]| [x, y, 0.0]).collect(),
        connectivity: (0..8 * copies).map(|k| f64::from(k % 8)).collect(),
        ends: (1..=copies).map(|k| f64::from(8 * k)).collect(),
        types: vec![23.0; copies as usize],
        ghosts: Vec::new(),
        arrays: vec![crate::field::Array {
            name: "u".into(),
            components: 1,
            on_cells: false,
            values,
        }],
    }
}

#[test]
fn an_eight_node_quadrilateral_gains_its_centre() {
    let mut assembly = Assembly::new(2, Comm::alone());
    assembly.add(eight_node_quadrilaterals(1)).unwrap();
    let source = assembly.finish::<2>(Comm::alone()).unwrap();
    assert_eq!((source.points[8], source.arrays[0].values[8]), ([0.5, 0.5], 0.875));
}

#[test]
fn centres_at_most_double_the_points() {
    let add = |copies| Assembly::new(2, Comm::alone()).add(eight_node_quadrilaterals(copies));
    assert_eq!(add(8), Ok(()));
    assert!(add(9).unwrap_err().to_string().contains("than its 8 points"));
}

#[test]
fn refusals_name_the_cause() {
    for (format, from, to, expected) in [
        ("ascii", "pressure", "Pressure", "did you mean \"Pressure\"? The choices are"),
        ("ascii", "3 8 5", "3 10 5", "cell 1 is three-dimensional"),
        ("ascii", "3 8 5", "3 8 70", "cell 2 has 3 points"),
        ("ascii", "2 0 7", "2 0 8", "z is 8 at (2, 0)"),
        ("ascii", "1 4 3", "1 5 3", "uses point 5 of 5"),
        ("ascii", "2.5", "2,5", "\"2,5\" is not a number"),
        ("ascii", "'UnstructuredGrid'", "'PolyData'", "not an UnstructuredGrid"),
        ("ascii", "VTKFile", "html", "meshio convert"),
        ("binary", "ZLib", "Zstd", "with ZLib, LZ4, LZMA or no compressor"),
        ("binary", "Points='5'", "Points='4000000000'", "32000000000 are needed"),
    ] {
        let text = String::from_utf8(vtu(format, true, false, 1)).unwrap().replace(from, to);
        let message = read_vtu(text.as_bytes(), &["pressure"]).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
    let cut = read_vtu(&vtu("raw", false, false, 1)[..900], &["pressure"]);
    assert!(cut.unwrap_err().to_string().contains("again"));
}

#[test]
fn vtkhdf_gives_all_partitions_of_the_last_step() {
    let path = std::env::temp_dir().join(format!("mahdg-steps-{}.vtkhdf", std::process::id()));
    let file = hdf5::File::create(&path).unwrap();
    let write = |name: &str, columns: usize, values: &[f64]| {
        let shape =
            if columns == 1 { vec![values.len()] } else { vec![values.len() / columns, columns] };
        let dataset = file.new_dataset::<f64>().shape(shape).create(&*format!("VTKHDF/{name}"));
        dataset.unwrap().write_raw(values).unwrap();
    };
    // The first step has one partition, of zeros, and the second has two.
    let steps = |values: &[f64]| [&vec![0.0; values.len()], values, values].concat();
    let names = ["Points", "Connectivity", "", "Types", "PointData/pressure", "CellData/flux"];
    for (name, (_, _, columns, values)) in names.into_iter().zip(ARRAYS).filter(|a| !a.0.is_empty())
    {
        write(name, columns, &steps(values));
    }
    write("Offsets", 1, &steps(&[0.0, 2.0, 6.0, 9.0]));
    for (name, count) in [("Points", 5.0), ("Cells", 3.0), ("ConnectivityIds", 9.0)] {
        write(&format!("NumberOf{name}"), 1, &[count; 3]);
    }
    for (name, start) in [("Part", 1.0), ("Point", 5.0), ("Cell", 3.0), ("ConnectivityId", 9.0)] {
        write(&format!("Steps/{name}Offsets"), 1, &[0.0, start]);
    }
    write("Steps/PointDataOffsets/pressure", 1, &[0.0, 5.0]);
    write("Steps/NumberOfParts", 1, &[1.0, 2.0]);
    write("Steps/Values", 1, &[0.0, 0.1]);
    file.close().unwrap();
    let read = |path, names| {
        crate::io::read_source(Comm::alone(), path, &Request::new(names)).map(|read| read.0)
    };
    let (source, missing) = (read(&path, &["pressure", "flux"]), read(&path, &["speed"]));
    std::fs::remove_file(&path).unwrap();
    assert_is_two_pieces(&source.unwrap());
    assert!(missing.unwrap_err().to_string().ends_with("the choices are \"pressure\", \"flux\""));
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 4000,
        rng_seed: RngSeed::Fixed(5),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn mutated_files_are_read_or_refused(
        (format, zlib, wide) in (0..4usize, any::<bool>(), any::<bool>()),
        edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>(), 0..4), 1..4),
    ) {
        let mut bytes = vtu(FORMATS[format], zlib, wide, 2);
        for (at, byte, kind) in edits {
            let at = at.index(bytes.len());
            match kind {
                0 => bytes[at] = byte,
                1 => bytes[at] = b'0' + byte % 10,
                2 => bytes.insert(at, b"9-e <>'/"[usize::from(byte % 8)]),
                _ => bytes.truncate(at + 1),
            }
        }
        if let Ok(source) = read_vtu(&bytes, &["pressure", "flux"]) {
            let mut nodes = source.cells.iter().flat_map(|cell| &cell.nodes);
            prop_assert!(nodes.all(|&node| (node as usize) < source.points.len()));
        }
    }
}
