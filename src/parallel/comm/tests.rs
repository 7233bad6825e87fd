use super::Comm;
use serde::{Deserialize, Serialize};
use std::process::Command;

/// A number that takes a mebibyte, but only in a message.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(into = "String", from = "String")]
struct Padded(u32);

impl From<Padded> for String {
    fn from(number: Padded) -> Self {
        format!("{:08}", number.0).repeat(1 << 17)
    }
}

impl From<String> for Padded {
    fn from(text: String) -> Self {
        let number = Self(text[..8].parse().unwrap());
        assert!(text == String::from(number.clone()));
        number
    }
}

/// Runs itself under `mpirun`.
#[test]
fn scatter_sends_more_than_2_gib_on_2_ranks() {
    const INSIDE: &str = "MAHDG_TEST_RANK";
    if std::env::var_os(INSIDE).is_some() {
        let (_session, comm) = Comm::start();
        let part_for = |rank: usize| (0..2100 * rank as u32).map(Padded).collect::<Vec<_>>();
        assert_eq!(comm.scatter(part_for), part_for(comm.rank()));
        return println!("rank {} of {} has its part", comm.rank(), comm.size());
    }
    let launcher = std::env::var("MPIRUN").unwrap_or("mpirun".to_owned());
    let run = Command::new("env")
        .args(launcher.split_whitespace())
        .args(["-n", "2"])
        .arg(std::env::current_exe().unwrap())
        .args(["--nocapture", "scatter_sends_more_than_2_gib"])
        .envs(
            [INSIDE, "OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM"]
                .map(|name| (name, "1")),
        )
        .envs([("OMPI_MCA_rmaps_base_oversubscribe", "1"), ("MPIEXEC_TIMEOUT", "120")])
        .output()
        .unwrap();
    let (output, errors) =
        (String::from_utf8_lossy(&run.stdout), String::from_utf8_lossy(&run.stderr));
    assert!(
        run.status.success() && output.contains("rank 1 of 2 has its part"),
        "{output}{errors}"
    );
}
