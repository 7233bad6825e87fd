use super::*;
use crate::element::Shape;
use crate::error::Error;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde_json::Value;
use serde_json::json;

const PATH: &str = "my cases/düse.v2.json";

const SMALLEST: &str = r#"{"mesh": {"rectangle": {"cells": [4, 5]}}, "adapt": {"density": 2}}"#;

const ADAPT: &str = r#"{
  "$schema": "schema.json",
  "mesh": {"file": "wing ü.msh", "refine": 2, "periodic": [["in", "out"]], "corner_angle": 25},
  "degree": 3,
  "adapt": {
    "density": {"file": "/data/flow.vtu", "field": "p", "monitor": "hessian", "strength": 4,
                "smoothing": 0, "max_contrast": 20},
    "boundaries": {"7": "fixed", "far": "slide", "wall": {"curve": "x^2 + y^2 - 1"}},
    "start_from": "old.vtkhdf", "transfer": ["p", "u"], "conservative": true
  },
  "solver": {"method": "fixed-point", "tau": 0.5, "tolerance": 1e-4, "max_iterations": 50,
             "coarse_stages": false, "linear": {"method": "cg", "preconditioner": "block-jacobi"}},
  "output": {"hdf5": "a.h5", "summary": "a.json", "picture": "a.png", "gmsh": "a.msh",
             "gmsh_version": "2.2"},
  "checkpoint": {"file": "a.ckpt", "every_seconds": 0}
}"#;

const DIRICHLET: &str = r#"{
  "mesh": {"mapped": {"x": "2*s", "y": "s + t", "cells": [2, 3], "shape": "tri"}},
  "dirichlet": {"f": 4, "g": "x^2 + y^2", "exact": -1.5e-7},
  "time_limit_seconds": 60
}"#;

const SOLID: &str = r#"{
  "mesh": {"box": {"cells": [2, 3, 4], "shape": "tet"}},
  "adapt": {"density": 1, "boundaries": {"front": {"surface": "z - 1"}}}
}"#;

fn parse(bytes: impl AsRef<[u8]>) -> Result<Config> {
    Config::parse(bytes.as_ref(), Path::new(PATH))
}

/// The message, after the file name that it must start with.
fn refusal(bytes: impl AsRef<[u8]>) -> String {
    let Err(Error::Input(message)) = parse(bytes) else { panic!("it was not refused") };
    message.strip_prefix(&format!("{PATH}: ")).unwrap().to_owned()
}

#[test]
fn the_shipped_schema_is_current() {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("configs/schema.json");
    if std::env::var_os("UPDATE_SCHEMA").is_some() {
        std::fs::write(&path, schema()).unwrap();
    }
    let shipped = std::fs::read_to_string(path).unwrap();
    assert!(shipped == schema(), "run this test with UPDATE_SCHEMA=1 to rewrite the file");
}

#[test]
fn defaults_fill_the_smallest_config() {
    let Config { mesh, degree, solver, output, checkpoint, .. } = parse(SMALLEST).unwrap();
    let MeshSource::Grid { map: GridMap::Box { min, max }, cells, shape } = mesh.source else {
        panic!()
    };
    assert_eq!((min, max, cells, shape), (vec![0.0; 2], vec![1.0; 2], vec![4, 5], Shape::Quad));
    assert_eq!((mesh.refine, mesh.corner_angle, degree), (0, 40.0, None));
    assert_eq!((solver.method, solver.coarse_stages), (Method::Newton, true));
    assert_eq!(solver.linear.method, KrylovMethod::Auto);
    assert_eq!(solver.linear.preconditioner, Preconditioner::TwoLevel);
    assert_eq!(output.hdf5, Path::new("düse.v2.vtkhdf"));
    assert!(checkpoint.is_none());
}

#[test]
fn adapt_settings_arrive_with_inputs_beside_the_config() {
    let Config { mesh, problem, solver, output, checkpoint, .. } = parse(ADAPT).unwrap();
    assert!(matches!(mesh.source, MeshSource::File(file) if file == *"my cases/wing ü.msh"));
    assert_eq!((mesh.refine, mesh.corner_angle), (2, 25.0));
    assert_eq!(mesh.periodic, [["in", "out"]]);
    let Problem::Adapt(adapt) = problem else { panic!() };
    let DensitySource::Field(field) = adapt.density else { panic!() };
    assert_eq!((field.files, field.monitor), (vec!["/data/flow.vtu".into()], Monitor::Hessian));
    assert_eq!(
        (field.strength, field.smoothing, field.max_contrast),
        (Some(4.0), Some(0.0), Some(20.0))
    );
    assert_eq!(
        format!("{:?}", adapt.boundaries),
        r#"[("7", Fixed), ("far", Slide), ("wall", Curve(Formula("x^2 + y^2 - 1")))]"#
    );
    assert_eq!(adapt.start_from, Some("my cases/old.vtkhdf".into()));
    assert!(adapt.transfer == ["p", "u"] && adapt.conservative);
    assert_eq!((solver.tau, solver.tolerance), (Some(0.5), Some(1e-4)));
    assert_eq!((solver.method, solver.max_iterations), (Method::FixedPoint, Some(50)));
    assert_eq!((output.gmsh, output.gmsh_version), (Some("a.msh".into()), Some(GmshVersion::V2)));
    assert_eq!(checkpoint.unwrap().every_seconds, 0.0);
}

#[test]
fn the_monitor_auto_needs_only_files_and_keeps_sizes_in_place() {
    let adapt = |density: &str| match parse(SMALLEST.replace('2', density)).unwrap().problem {
        Problem::Adapt(adapt) => adapt,
        Problem::Dirichlet(_) => panic!(),
    };
    let auto = adapt(r#"{"file": ["a", "b"], "monitor": "auto", "step": [0, -1]}"#);
    assert_eq!((auto.sizes, adapt("2").sizes), (Sizes::InPlace, Sizes::Carried));
    let DensitySource::Field(FieldSettings { files, fields, steps, .. }) = auto.density else {
        panic!()
    };
    assert_eq!(files, ["my cases/a", "my cases/b"].map(Path::new));
    assert_eq!((fields.len(), steps), (0, vec![0, -1]));
}

#[test]
fn dirichlet_settings_arrive_and_a_time_limit_brings_a_checkpoint() {
    let Config { mesh, problem, checkpoint, .. } = parse(DIRICHLET).unwrap();
    let MeshSource::Grid { map: GridMap::Formulas(map), shape: Shape::Triangle, .. } = mesh.source
    else {
        panic!()
    };
    assert_eq!(map[1].at([1.0, 2.0]), (3.0, [1.0, 1.0]));
    let Problem::Dirichlet(DirichletSettings { f, g, exact }) = problem else { panic!() };
    assert_eq!([f, g, exact.unwrap()].map(|each| each.at([1.0, 2.0]).0), [4.0, 5.0, -1.5e-7]);
    let CheckpointSettings { file, every_seconds } = checkpoint.unwrap();
    assert_eq!((file, every_seconds), ("düse.v2.ckpt".into(), 600.0));
}

#[test]
fn a_box_is_read_and_only_a_solid_mesh_takes_z() {
    let config = parse(SOLID).unwrap();
    let MeshSource::Grid { map: GridMap::Box { max, .. }, cells, shape } = &config.mesh.source
    else {
        panic!()
    };
    assert_eq!((&max[..], &cells[..], *shape), (&[1.0; 3][..], &[2, 3, 4][..], Shape::Tetrahedron));
    assert!(config.check_dimension(3).is_ok());
    assert!(config.check_dimension(2).unwrap_err().to_string().contains("front uses z"));
}

#[test]
fn configs_as_people_save_them_give_the_same_settings() {
    let expected = parse(ADAPT).unwrap().json;
    let typed = format!("// A wing\n{ADAPT} /* end */\n")
        .replace("\"degree\": 3,", "degree: 3.0, // cubic\n 'time_limit_seconds': null,")
        .replace("\"u\"]", "\"u\",]")
        .replace("0}\n", "0,},\n")
        .replace("fixed-point", "Fixed-Point")
        .replace("\"fixed\"", "\"FIXED\"")
        .replace("\"2.2\"", "2.2")
        .replace("0.5", "+.5");
    for ending in ["\n", "\r\n", "\r"] {
        for mark in ["", "\u{feff}"] {
            let text = format!("{mark}{}", typed.replace('\n', ending));
            let little = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big = text.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [little, big, text.into_bytes()] {
                assert_eq!(parse(bytes).unwrap().json, expected);
            }
        }
    }
}

#[test]
fn errors_name_the_place_the_value_and_the_fix() {
    let check = |config: &str, cases: &[[&str; 3]]| {
        for [old, new, expected] in cases {
            let message = refusal(config.replacen(old, new, 1));
            assert!(message.contains(expected), "{new}: {message}");
        }
    };
    check(
        ADAPT,
        &[
            [
                "3,",
                "7,",
                "line 4: degree is 7; it must be a whole number, at least 1 and at most 6",
            ],
            ["3,", "2.5,", "degree is 2.5; it must be a whole number"],
            ["3,", "\"3\",", "without quotes"],
            ["3,", "3", "line 4, column 14: expected comma"],
            ["3,", "3,\n\"degree\": 3,", "line 5: degree is given twice, first on line 4"],
            ["\"far\"", "\"7\"", "adapt.boundaries.7 is given twice"],
            ["tolerance", "tolerence", "key \"solver.tolerence\"; did you mean \"tolerance\"?"],
            ["hessian", "hesian", "monitor is \"hesian\"; did you mean \"hessian\"?"],
            [
                "\"slide\"",
                "1",
                "be \"slide\" or \"fixed\" or \"free\", or an object {\"curve\": ...}",
            ],
            ["\"field\": \"p\",", "", "adapt.density lacks the key \"field\""],
            ["\"file\": \"/data/flow.vtu\",", "", "line 6: adapt.density lacks the key \"file\""],
            ["\"p\",", "[\"p\", \"q\"],", "adapt.density.field asks for several"],
            ["\"p\",", "[],", "adapt.density.field is an empty list"],
            ["\"p\",", "[\"\"],", "adapt.density.field[0] is \"\"; it must be a name"],
            ["\"p\",", "\"p\", \"step\": \"All\",", "adapt.density.step asks for several"],
            ["\"refine\": 2", "\"refine\": 13", "mesh.refine is 13"],
            ["\"refine\": 2", "\"refine\": -1", "mesh.refine is -1"],
            ["0.5", "0", "solver.tau is 0; it must be a finite number, above 0"],
            ["0.5", "NaN", "solver.tau is NaN"],
            ["1e-4", "1e999", "solver.tolerance is 1e999"],
            ["20}", "1}", "max_contrast is 1; it must be a finite number, above 1"],
            ["\"2.2\"", "3", "gmsh_version is 3; the choices are \"2.2\", \"4.1\""],
            ["a.h5", "", "output.hdf5 is \"\"; it must be a name"],
            ["a.h5", "a\\u0000", "control character"],
            ["a.h5", "C:\\temp\\new.h5", "control character; remove it, and write / in paths"],
            ["a.h5", "out\\a.h5", "write / in paths"],
            ["\"a.h5\"", "“a.h5”", "use straight quotes"],
            ["\"out\"", "\"in\"", "mesh.periodic names \"in\" twice"],
            ["\"out\"", "2", "mesh.periodic[0][1] is 2; it must be text in quotes"],
            ["\"u\"", "\"p\"", "adapt.transfer names \"p\" twice"],
            ["y^2", "w^2", "adapt.boundaries.wall.curve: unknown variable \"w\" at column 7"],
            ["\"curve\"", "\"surface\": 1, \"curve\"", "wall has \"curve\" and \"surface\""],
            [
                "\"file\": \"wing ü.msh\",",
                "",
                "needs one of \"rectangle\" or \"box\" or \"mapped\" or \"file\"",
            ],
        ],
    );
    check(
        SMALLEST,
        &[
            ["5]", "0]", "mesh.rectangle.cells[1] is 0"],
            ["5]", "5, 6]", "cells is [4, 5, 6]; it must be a list [...] of 2 items"],
            ["[4, 5]}", "[40, 50]}, \"refine\": 12", "3.35544e10 cells; the limit is 17179869184"],
            ["5]", "5], \"min\": [0, 1]", "min is (0, 1) and max is (1, 1)"],
            ["5]}", "5]}, \"file\": \"a\"", "mesh has \"rectangle\" and \"file\"; keep only one"],
            ["2}", "2, \"transfer\": [\"p\"]}", "adapt.density is a formula"],
            ["{\"density\": 2}", "null", "the config needs one of \"adapt\" or \"dirichlet\""],
        ],
    );
    check(
        DIRICHLET,
        &[
            ["2*s", "2*w", "mesh.mapped.x: unknown variable \"w\""],
            ["3]", "3, 4]", "lacks the key \"z\", so its cells must be 2 numbers"],
            ["3]", "3, 4, 5]", "it must be a list [...] of 2 or 3 items"],
            ["3]", "3, 4], \"z\": \"w\"", "its shape must be \"hex\" or \"tet\", not \"tri\""],
            ["2*s", "2*x", "mesh.mapped.x: unknown variable \"x\""],
            ["60", "60, \"adapt\": {\"density\": 1}", "has \"adapt\" and \"dirichlet\""],
            ["60", "60, \"output\": {\"gmsh\": \"a\"}", "output.gmsh needs \"adapt\""],
            ["}},", "}, \"periodic\": [[\"a\", \"b\"]]},", "mesh.periodic needs \"adapt\""],
        ],
    );
}

#[test]
fn files_that_are_no_config_are_refused() {
    assert!(refusal(" // nothing").contains("empty"));
    assert!(refusal("[1]").contains("the config is [1]; it must be an object"));
    assert!(refusal(b"{\n\"d\xfcse\": 1}").contains("line 2: the byte 0xfc is not UTF-8"));
    assert!(refusal(b"\xff\xfe{\0}").contains("UTF-16"));
    assert!(refusal(b"\xff\xfe\0\0{\0\0\0").contains("UTF-32"));
    assert!(refusal("[".repeat(100_000)).contains("nesting"));
    assert!(refusal("{\"a\":".repeat(100_000)).contains("nesting"));
    assert!(refusal(" ".repeat(text::MAX_BYTES + 1)).contains("1 MiB"));
    let missing = read_bytes(Path::new("no such.json")).unwrap_err();
    assert!(missing.exit_code() == 2 && missing.to_string().starts_with("no such.json: cannot"));
}

/// Either the refusal names the file, or the config as run reads back as itself.
fn check_outcome(bytes: &[u8]) {
    match parse(bytes) {
        Ok(config) => {
            assert_eq!(format!("{:?}", parse(&config.json).unwrap()), format!("{config:?}"))
        }
        Err(error) => assert!(error.exit_code() == 2 && error.to_string().starts_with(PATH)),
    }
}

/// The JSON pointer of every value.
fn pointers(value: &Value, prefix: String) -> Vec<String> {
    let children: Vec<(String, &Value)> = match value {
        Value::Object(map) => map.iter().map(|(key, child)| (key.clone(), child)).collect(),
        Value::Array(list) => (0..list.len()).map(|i| (i.to_string(), &list[i])).collect(),
        _ => Vec::new(),
    };
    let below = children.iter().flat_map(|(key, child)| pointers(child, format!("{prefix}/{key}")));
    below.chain([prefix.clone()]).collect()
}

#[test]
fn any_value_in_any_place_is_read_or_refused() {
    let oddities = json!([null, true, -1, 0, 0.5, 1e10, 1e308, "", "x", [], [1, 1], [[]], {}]);
    for text in [SMALLEST, ADAPT, DIRICHLET, SOLID] {
        let original: Value = serde_json::from_str(text).unwrap();
        for pointer in pointers(&original, String::new()) {
            for oddity in oddities.as_array().unwrap() {
                let mut changed = original.clone();
                *changed.pointer_mut(&pointer).unwrap() = oddity.clone();
                check_outcome(changed.to_string().as_bytes());
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 5000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn mutated_bytes_are_read_or_refused(
        text in select(&[SMALLEST, ADAPT, DIRICHLET][..]),
        edits in prop::collection::vec(
            (any::<Index>(), 0..3_usize, prop_oneof![
                r#"[-{}\[\]",:/*\\u0-9e.'é\n]{0,3}"#.prop_map(String::into_bytes),
                prop::collection::vec(any::<u8>(), 0..3),
            ]),
            1..4,
        ),
    ) {
        let mut bytes = text.as_bytes().to_vec();
        for (place, length, replacement) in edits {
            let start = place.index(bytes.len() - length);
            bytes.splice(start..start + length, replacement);
        }
        check_outcome(&bytes);
    }
}
