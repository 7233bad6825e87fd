//! What libFuzzer runs when `scripts/fuzz` builds this crate as a fuzzer.
//!
//! Any bytes may be refused. A finding is a panic, a hang, or a large allocation, in a reader or in
//! the first code to trust what it accepted.

use crate::config::Config;
use crate::element::Shape;
use crate::error::Result;
use crate::field::{AutoMonitor, Field, Monitor, MonitorOptions, Source, SourceCell, transfer};
use crate::formula::Formula;
use crate::io::gmsh::{self, Content, Origin, Version};
use crate::io::{Request, read_source, su2};
use crate::mesh::{Boundary, BoundaryOptions, Mesh, RawCell, RawMesh, import};
use crate::parallel::Comm;
use crate::quality::assess;
use std::ffi::c_int;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

type Reader = fn(&[u8]) -> Result<()>;

static READER: LazyLock<Reader> = LazyLock::new(|| match std::env::var("FUZZ_READER").as_deref() {
    Ok("formula") => formula,
    Ok("config") => config,
    Ok("gmsh") => gmsh,
    Ok("su2") => su2_mesh,
    Ok("restart") => restart,
    Ok("vtu" | "collection" | "legacy" | "xdmf") => field_file,
    Ok("vtkhdf") => vtkhdf,
    _ => panic!("set FUZZ_READER to one of the readers in scripts/fuzz"),
});

/// # Safety
///
/// `data` must point to `size` bytes, and is not null even if there are none.
#[unsafe(export_name = "LLVMFuzzerTestOneInput")]
unsafe extern "C" fn test_one_input(data: *const u8, size: usize) -> c_int {
    _ = READER(unsafe { std::slice::from_raw_parts(data, size) });
    0
}

/// Also checks that a batch and a single point give the same numbers.
fn formula(bytes: &[u8]) -> Result<()> {
    const X: [f64; 7] = [0.0, 0.3, -2.0, 1e-310, 750.0, -1e300, f64::NAN];
    const Y: [f64; 7] = [0.0, -0.7, 3.0, 1.0, -750.0, f64::INFINITY, 0.5];
    let formula = Formula::parse(&String::from_utf8_lossy(bytes), &["x", "y"])?;
    let [mut alone, mut value, mut along_x, mut along_y] = [[0.0; X.len()]; 4];
    formula.evaluate([&X, &Y], &mut alone, None);
    formula.evaluate([&X, &Y], &mut value, Some([&mut along_x, &mut along_y]));
    for k in 0..X.len() {
        let (single, slope) = formula.at([X[k], Y[k]]);
        for (a, b) in
            [(single, alone[k]), (single, value[k]), (slope[0], along_x[k]), (slope[1], along_y[k])]
        {
            assert!(a == b || a.is_nan() && b.is_nan(), "{a} and {b} at ({}, {})", X[k], Y[k]);
        }
    }
    Ok(())
}

fn config(bytes: &[u8]) -> Result<()> {
    Config::parse(bytes, Path::new("folder/case.json")).map(drop)
}

/// Reads the file as a solution and as a mesh, and writes a valid mesh in both formats.
fn gmsh(bytes: &[u8]) -> Result<()> {
    _ = gmsh_field::<2>(bytes);
    _ = gmsh_field::<3>(bytes);
    let (raw, provenance) = gmsh::parse(bytes, "case.msh")?;
    match raw.dimension() {
        2 => write_gmsh::<2>(&raw, &provenance),
        _ => write_gmsh::<3>(&raw, &provenance),
    }
}

fn gmsh_field<const D: usize>(bytes: &[u8]) -> Result<()> {
    use_field(gmsh::parse_fields::<D>(bytes, "case.msh", &request(bytes))?.0, bytes.len())
}

fn write_gmsh<const D: usize>(raw: &RawMesh, provenance: &gmsh::Provenance) -> Result<()> {
    let (mesh, _) = connect::<D>(raw)?;
    if assess(&mesh, &mesh.points).iter().any(|quality| quality.min_jacobian <= 0.0) {
        return Ok(());
    }
    let origin = Origin::File { provenance: Some(provenance), refine: 0 };
    for version in [Version::V2, Version::V4].map(Some) {
        let content = Content { mesh: &mesh, points: &mesh.points, origin, version, fields: &[] };
        _ = gmsh::write(Some(&mut std::io::sink()), &content);
    }
    Ok(())
}

/// Also checks that a mesh whose points have moved reads back with them there.
fn su2_mesh(bytes: &[u8]) -> Result<()> {
    let file = su2::MeshFile::parse(bytes.to_vec())?;
    let (raw, provenance) = file.raw_mesh()?;
    match raw.dimension() {
        2 => write_su2::<2>(file, &raw, provenance),
        _ => write_su2::<3>(file, &raw, provenance),
    }
}

fn write_su2<const D: usize>(
    file: su2::MeshFile,
    raw: &RawMesh,
    provenance: gmsh::Provenance,
) -> Result<()> {
    let (mesh, _) = connect::<D>(raw)?;
    let moved: Vec<_> = mesh.points.iter().map(|point| point.map(|x| x / 2.0)).collect();
    let (vertices, mut written) = (su2::Vertices::new(&mesh, &moved), Vec::new());
    let markers = su2::Markers::new(
        &mesh,
        &moved,
        Origin::File { provenance: Some(&provenance), refine: 0 },
        |_| true,
    );
    _ = su2::write(Some(&mut std::io::sink()), &mesh, &vertices, &markers, Some(&file));
    let coordinates = vertices.place_in(&mesh, Some(&file)).expect("this is rank 0");
    file.stale_ffd_markers(Some(&coordinates));
    _ = su2::rewrite(&mut written, &file, &coordinates);
    let (again, _) = su2::MeshFile::parse(written).expect("it was read before").raw_mesh()?;
    assert!(again.points.iter().flat_map(|point| &point[..D]).eq(&coordinates));
    Ok(())
}

fn restart(bytes: &[u8]) -> Result<()> {
    restart_field::<2>(bytes).and(restart_field::<3>(bytes))
}

fn restart_field<const D: usize>(bytes: &[u8]) -> Result<()> {
    let restart = su2::Restart::<D>::parse(bytes, &request(bytes))?;
    if restart.points.len() < 1 << D {
        return Ok(());
    }
    let cell = SourceCell { shape: Shape::cube(D), degree: 1, nodes: (0..1 << D).collect() };
    use_field(restart.on(vec![cell])?, bytes.len())
}

/// In `FUZZ_FOLDER`, among the data files that the seeds name.
fn input_path() -> PathBuf {
    Path::new(&std::env::var("FUZZ_FOLDER").expect("scripts/fuzz sets it")).join("input")
}

fn field_file(bytes: &[u8]) -> Result<()> {
    std::fs::write(input_path(), bytes).expect("the folder can be written");
    written_field::<2>(bytes).and(written_field::<3>(bytes))
}

/// Each line gives a dataset's name, shape and numbers, as in `Points 1x3 0 0 0`. Damaged bytes
/// would mostly stop in the HDF5 library, short of our reader.
fn vtkhdf(bytes: &[u8]) -> Result<()> {
    let file = hdf5::File::create(input_path()).expect("the folder can be written");
    for line in String::from_utf8_lossy(bytes).lines() {
        let [name, shape, numbers @ ..] = &line.split(' ').collect::<Vec<_>>()[..] else {
            continue;
        };
        let shape = shape.split('x').map_while(|size| size.parse::<u32>().ok()).take(3);
        let shape: Vec<usize> = shape.map(|size| size as usize).collect();
        let numbers: Vec<f64> = numbers.iter().map_while(|word| word.parse().ok()).collect();
        // With too few numbers, a dataset claims its shape and stores nothing.
        if shape.iter().map(|&size| size as u128).product::<u128>() < 1 << 50 {
            let dataset = file.new_dataset::<f64>().shape(shape).create(&*format!("VTKHDF/{name}"));
            _ = dataset.and_then(|dataset| dataset.write_raw(&numbers));
        }
    }
    drop(file);
    written_field::<2>(bytes).and(written_field::<3>(bytes))
}

fn written_field<const D: usize>(bytes: &[u8]) -> Result<()> {
    use_field(read_source::<D>(Comm::alone(), &input_path(), &request(bytes))?.0, bytes.len())
}

/// The file's length picks the options, so that every input stays a plain file of its format.
fn request(bytes: &[u8]) -> Request<'static> {
    let step = if bytes.len().is_multiple_of(5) { 0 } else { -1 };
    Request { step, defaults: bytes.len().is_multiple_of(7), ..Request::new(&["f"]) }
}

/// Carries the field "f" to the unit cell, which the seeds cover, and makes a density of it.
fn use_field<const D: usize>(source: Source<D>, choice: usize) -> Result<()> {
    let shape = Shape::cube(D);
    let (mesh, _) = connect::<D>(&RawMesh {
        degree: 1,
        points: shape.nodes(1),
        cells: vec![RawCell { shape, nodes: (0..1 << D).collect(), region: 0, tag: 1 }],
        ..RawMesh::default()
    })?;
    let (names, conservative) = (["f".to_owned()], choice.is_multiple_of(2));
    let monitor =
        [Monitor::Value, Monitor::Gradient, Monitor::Hessian, Monitor::Auto][choice / 2 % 4];
    transfer(source.clone(), &names, &mesh, &mesh.points, &[], conservative)?;
    let options = MonitorOptions { monitor, strength: 10.0, smoothing: None, max_contrast: None };
    let field = if monitor == Monitor::Auto {
        let mut auto = AutoMonitor::new(options, &mesh, &[]);
        auto.add(source, &names)?;
        auto.finish()?.0
    } else {
        Field::density(source, "f", &options, &mesh, &[])?
    };
    let places = [[0.0, 0.4, 1.5], [1.0, 0.7, -0.2], [0.5, 0.1, 1.0]];
    let (mut value, mut slopes) = ([0.0; 3], [[0.0; 3]; D]);
    let gradient = Some(slopes.each_mut().map(|slope| &mut slope[..]));
    field.evaluate(std::array::from_fn(|axis| &places[axis][..]), &mut value, gradient);
    Ok(())
}

fn connect<const D: usize>(raw: &RawMesh) -> Result<(Mesh<D>, Boundary)> {
    let options = BoundaryOptions { corner_angle: 0.7, ..Default::default() };
    import(Comm::alone(), Some(raw), &options)
}
