use super::exponential::{exp, sech_and_tanh};
use super::parser::{MAX_LENGTH, MAX_NESTING};
use super::*;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use std::f64::consts::PI;

const RING: &str = "1 + 20*sech(200*(x^2 + y^2 - 0.25^2))^2";

fn formula(text: &str) -> Formula {
    Formula::parse(text, &["x", "y"]).unwrap()
}

fn refusal(text: &str) -> String {
    Formula::parse(text, &["x", "y"]).unwrap_err().to_string()
}

#[test]
fn operators_and_functions_mean_what_they_do_on_paper() {
    let (x, y) = (3.0_f64, -2.0_f64);
    for (text, expected) in [
        ("-x^2", -9.0),
        ("2^x^2", 512.0),
        ("2**-x*4", 0.5),
        ("x - y - 1", 4.0),
        ("12/x/y", -2.0),
        ("1 - --x * +y", 7.0),
        ("y^3 + y^-2 + y^0 + y^1", -8.75),
        ("y^x", -8.0),
        ("y^65", -(2.0_f64.powi(65))),
        ("1e-3 + .5 + 2. + 1E+1", 12.501),
        (" pi\t*\n(y) ", -2.0 * PI),
        ("min(x, y, 0) + 10*max(x, y)", 28.0),
        ("atan2(y, x)", y.atan2(x)),
        ("sin(x) + 2*cos(x) + 3*tan(x)", x.sin() + 2.0 * x.cos() + 3.0 * x.tan()),
        ("sinh(y) + 2*cosh(y) + 3*tanh(y)", y.sinh() + 2.0 * y.cosh() + 3.0 * y.tanh()),
        ("exp(y) + 2*log(x) + 3*sech(y)", y.exp() + 2.0 * x.ln() + 3.0 / y.cosh()),
        ("sqrt(x)*abs(y) + x^1.5 + x^0.5", 6.0 * x.sqrt()),
        ("y", y),
    ] {
        let value = formula(text).at([x, y]).0;
        assert!((value - expected).abs() <= 1e-14 * expected.abs(), "{text} = {value}");
    }
    assert_eq!(Formula::parse("s*t^2", &["s", "t"]).unwrap().at([2.0, 3.0]), (18.0, [9.0, 12.0]));
}

#[test]
fn gradients_stay_finite_at_tips_and_overflows() {
    for (text, value, gradient) in [
        ("x + sqrt(x^2 + y^2)", 0.0, [1.0, 0.0]),
        ("(x^2 + y^2)^0.25", 0.0, [0.0, 0.0]),
        ("atan2(y, x)", 0.0, [0.0, 0.0]),
        ("abs(x) + y", 0.0, [0.0, 1.0]),
        ("sqrt(max(x - 1, 0))", 0.0, [0.0, 0.0]),
        ("(x - 2)^3", -8.0, [12.0, 0.0]),
        ("(x - 1)^101", -1.0, [101.0, 0.0]),
        ("x^(y + 1)", 0.0, [1.0, 0.0]),
        ("1/(1 + exp(1000*(x + 1)))", 0.0, [0.0, 0.0]),
        ("exp(-1/x^2)", 0.0, [0.0, 0.0]),
        ("sech(1e6*(x + 1)) + tanh(1e6*(y - 1))", -1.0, [0.0, 0.0]),
        ("min(1/x, 5)", 5.0, [0.0, 0.0]),
    ] {
        assert_eq!(formula(text).at([0.0, 0.0]), (value, gradient), "{text}");
    }
}

#[test]
fn not_a_number_reaches_the_result() {
    for text in ["min(@, 1)", "min(1, @)", "max(@, 1)", "max(1, @)", "exp(@)", "sech(@)", "tanh(@)"]
    {
        assert!(formula(&text.replace('@', "sqrt(x)")).at([-1.0, 0.0]).0.is_nan(), "{text}");
    }
}

#[test]
fn exponentials_agree_with_the_standard_library() {
    let ulps = |a: f64, b: f64| a.to_bits().abs_diff(b.to_bits());
    let wide = (0..30_000).map(|i| 0.025_003 * f64::from(i));
    let narrow = (0..30_000).map(|i| 30.0 * 0.999_f64.powi(i));
    let edges = [1e-300, 709.78, 709.79, 745.13, 745.14, 1e300, f64::INFINITY];
    for x in wide.chain(narrow).chain(edges).flat_map(|x| [x, -x]) {
        let (sech, tanh) = sech_and_tanh(x);
        assert!(ulps(exp(x), x.exp()) <= 1, "exp({x})");
        assert!(ulps(tanh, x.tanh()) <= 5 && tanh.abs() <= 1.0, "tanh({x})");
        let expected = if x.abs() < 700.0 { 1.0 / x.cosh() } else { 2.0 * (-x.abs()).exp() };
        assert!(ulps(sech, expected) <= 5, "sech({x})");
    }
}

#[test]
fn constants_fold_and_repeated_parts_are_computed_once() {
    assert_eq!(formula(RING).tape.steps.len(), 9);
    assert_eq!(formula("sin(x + 2*pi) / sin(x + 2*pi)").tape.steps.len(), 3);
}

#[test]
fn errors_give_the_column_and_the_fix() {
    assert_eq!(
        refusal("1 + 2x"),
        "unexpected \"x\" at column 6; an operator is missing, such as * to multiply\n    \
         1 + 2x\n         ^"
    );
    for (text, expected) in [
        ("1 + sehc(x)", "unknown function \"sehc\" at column 5; did you mean \"sech\"?"),
        ("2*X", "unknown variable \"X\" at column 3; did you mean \"x\"?"),
        ("ln(x)", "write log(a)"),
        ("sin x", "write sin(...)"),
        ("sin(x, y)", "it takes 1, not 2"),
        ("atan2(x)", "it takes 2, not 1"),
        ("2*(x + (y)", "unclosed \"(\" at column 3"),
        ("x)", "unexpected \")\" at column 2"),
        ("x +", "ends too early at column 4"),
        ("0,5", "decimals take a point"),
        ("1.2.3", "bad number \"1.2.3\" at column 1"),
        ("1e999", "the largest is"),
        ("x − 1", "(U+2212) at column 3"),
        (" ", "empty"),
    ] {
        assert!(refusal(text).contains(expected), "{text}: {}", refusal(text));
    }
}

#[test]
fn long_chains_are_read_and_deep_ones_refused() {
    let chain = formula(&format!("x{}", "+y".repeat(40_000)));
    assert_eq!(chain.at([1.0, 2.0]), (80_001.0, [1.0, 40_000.0]));
    assert_eq!(chain.tape.slot_count, super::tape::VARIABLES + 2);
    assert_eq!(formula(&format!("{}x", "-".repeat(90_001))).at([1.0, 0.0]).0, -1.0);
    let nested = |depth| format!("{}x{}", "abs(".repeat(depth), ")".repeat(depth));
    assert_eq!(formula(&nested(MAX_NESTING)).at([-2.0, 0.0]).0, 2.0);
    for text in [nested(MAX_NESTING + 1), "(".repeat(90_000), "x^".repeat(40_000)] {
        assert!(refusal(&text).starts_with("more than 200 levels"));
    }
    assert!(refusal(&"1".repeat(MAX_LENGTH + 1)).contains("the limit is 100000"));
}

/// Formulas that are smooth and of moderate size everywhere, and together use every operation.
fn smooth_formulas() -> impl Strategy<Value = String> {
    const PATTERNS: &[&str] = &[
        "A + B",
        "A - B",
        "A*B",
        "-A - 1",
        "0.5*A/(2 + B^2)",
        "sin(A)^3*cos(B)",
        "tan(tanh(A))",
        "sinh(sech(A)) + cosh(sin(B))",
        "exp(-A^2)",
        "log(1 + A^2)",
        "sqrt(1 + A^2)",
        "(2 + sin(A))^cos(B)",
        "(1 + A^2)^-0.3",
        "atan2(A, 1 + B^2)",
        "abs(sin(A) - 2)",
        "min(sin(A), 3 + sin(B)) + max(sin(A), 3 + sin(B))/2",
    ];
    let leaves = select(&["x", "y", "x", "y", "0.7"][..]).prop_map(str::to_owned);
    leaves.prop_recursive(3, 16, 2, |part| {
        (select(PATTERNS), part.clone(), part).prop_map(|(pattern, a, b)| {
            pattern.replace('A', &format!("({a})")).replace('B', &format!("({b})"))
        })
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 1000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn gradients_match_finite_differences(text in smooth_formulas(), x in -1.0..1.0, y in -1.0..1.0) {
        let (formula, step) = (formula(&text), 1e-6);
        let (value, gradient) = formula.at([x, y]);
        for (slope, [dx, dy]) in gradient.into_iter().zip([[step, 0.0], [0.0, step]]) {
            let rise = formula.at([x + dx, y + dy]).0 - formula.at([x - dx, y - dy]).0;
            let tolerance = 1e-7 * (1.0 + value.abs() + slope.abs());
            prop_assert!((rise / (2.0 * step) - slope).abs() < tolerance);
        }
    }

    #[test]
    fn batches_of_any_length_match_single_points(text in smooth_formulas(), count in 0..200_usize) {
        let formula = formula(&text);
        let (x, y): (Vec<f64>, Vec<f64>) = (0..count).map(|i| (i as f64).sin_cos()).unzip();
        let [mut alone, mut value, mut by_x, mut by_y] = [(); 4].map(|()| vec![0.0; count]);
        formula.evaluate([&x, &y], &mut alone, None);
        formula.evaluate([&x, &y], &mut value, Some([&mut by_x, &mut by_y]));
        prop_assert_eq!(&alone, &value);
        for i in 0..count {
            prop_assert_eq!(formula.at([x[i], y[i]]), (value[i], [by_x[i], by_y[i]]));
        }
    }

    #[test]
    fn mutated_text_is_read_or_refused(
        text in smooth_formulas(),
        edits in prop::collection::vec((any::<Index>(), "[-+*/^(),.0-9exy ]{0,2}|(?s:.)"), 1..4),
    ) {
        let mut pieces: Vec<String> = text.chars().map(String::from).collect();
        for (place, replacement) in edits {
            *place.get_mut(&mut pieces) = replacement;
        }
        match Formula::parse(&pieces.concat(), &["x", "y"]) {
            Ok(formula) => _ = formula.at([0.3, -0.4]),
            Err(error) => {
                let message = error.to_string();
                prop_assert!(message.contains("at column") || message.contains("empty"));
            }
        }
    }
}
