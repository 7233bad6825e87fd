//! Checks that HDF5 is parallel, finds hypre, and tells the linker of both.

use std::path::{Path, PathBuf};
use std::{env, fs, process};

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    if env::var_os("DEP_HDF5_HAVE_PARALLEL").is_none() {
        let found = env::var("DEP_HDF5_INCLUDE").unwrap_or_default();
        fail(&format!(
            "the HDF5 in {found} is serial. Set HDF5_DIR to a parallel build made with your MPI \
             (on Debian, /usr/lib/x86_64-linux-gnu/hdf5/openmpi from libhdf5-openmpi-dev)"
        ));
    }
    let mut link_args = variable("HDF5_DIR").map_or(Vec::new(), |prefix| search(&prefix));
    warn_if_mpicc_is_ignored();
    if env::var("TARGET").is_ok_and(|target| target.contains("-linux-gnu")) {
        // See src/mesh/partition/signals.rs.
        link_args.push("-Wl,--wrap=__sysv_signal,--wrap=raise".to_owned());
    }
    if env::var_os("CARGO_FEATURE_HYPRE").is_some() {
        link_args.extend(link_hypre());
    }
    link_args.iter().for_each(|argument| println!("cargo::rustc-link-arg={argument}"));
    // The build script of a crate that uses this one finds them in DEP_MAHDG_LINK_ARGS.
    println!("cargo::metadata=link_args={}", link_args.join("\t"));
}

fn variable(name: &str) -> Option<PathBuf> {
    println!("cargo::rerun-if-env-changed={name}");
    env::var_os(name).map(PathBuf::from)
}

/// Has the linker look for libraries under a prefix. With the arguments that this returns, so does
/// the program when it starts.
fn search(prefix: &Path) -> Vec<String> {
    let mut link_args = Vec::new();
    let folders = ["lib", "lib64"].map(|name| prefix.join(name).canonicalize());
    for folder in folders.into_iter().flatten().filter(|_| prefix != Path::new("/usr")) {
        println!("cargo::rustc-link-search=native={}", folder.display());
        link_args.push(format!("-Wl,-rpath,{}", folder.display()));
    }
    link_args
}

/// The `mpi` crate looks in two other places first.
fn warn_if_mpicc_is_ignored() {
    let cray = variable("CRAY_MPICH_DIR").filter(|dir| dir.join("lib/pkgconfig/mpich.pc").exists());
    let chosen = variable("MPI_PKG_CONFIG").map(|_| "MPI_PKG_CONFIG");
    if let Some((name, mpicc)) = chosen.or(cray.map(|_| "CRAY_MPICH_DIR")).zip(variable("MPICC")) {
        println!(
            "cargo::warning={name} chooses the MPI, and MPICC is ignored. To use {}, unset {name} \
             and run cargo clean",
            mpicc.display()
        );
    }
}

fn link_hypre() -> Vec<String> {
    let chosen = variable("HYPRE_DIR");
    let prefixes = chosen.map_or(vec!["/usr".into(), "/usr/local".into()], |prefix| vec![prefix]);
    let config_under = |prefix: &Path| {
        let read = |folder| fs::read_to_string(prefix.join(folder).join("HYPRE_config.h")).ok();
        read("include").or_else(|| read("include/hypre"))
    };
    let Some((prefix, config)) = prefixes.iter().find_map(|p| Some((p, config_under(p)?))) else {
        fail(&format!(
            "HYPRE_config.h is not under {prefixes:?}. Install hypre (libhypre-dev), set HYPRE_DIR \
             to its prefix, or build with --no-default-features"
        ));
    };
    let defines =
        |name| config.lines().any(|line| line.split_whitespace().take(2).eq(["#define", name]));
    let unusable = [
        "HYPRE_SINGLE",
        "HYPRE_LONG_DOUBLE",
        "HYPRE_COMPLEX",
        "HYPRE_SEQUENTIAL",
        "HYPRE_USING_GPU",
        // Older releases define only the name of their kind of device.
        "HYPRE_USE_GPU",
        "HYPRE_USING_CUDA",
        "HYPRE_USING_HIP",
        "HYPRE_USING_SYCL",
        "HYPRE_USING_DEVICE_OPENMP",
        "HYPRE_USING_OPENMP_OFFLOAD",
    ];
    if let Some(option) = unusable.into_iter().find(|option| defines(option)) {
        fail(&format!(
            "this hypre was built with {option}. Set HYPRE_DIR to a real, double-precision MPI \
             build for CPUs, or build with --no-default-features"
        ));
    }
    let width = |wide| if wide { "i64" } else { "i32" };
    let int = width(defines("HYPRE_BIGINT"));
    let big_int = width(defines("HYPRE_BIGINT") || defines("HYPRE_MIXEDINT"));
    let release = config.lines().find_map(|line| line.strip_prefix("#define HYPRE_RELEASE_NUMBER"));
    let release: u32 = release.and_then(|number| number.trim().parse().ok()).unwrap_or(0);
    let start = if release >= 22900 { "HYPRE_Initialize" } else { "HYPRE_Init" };
    let declarations = format!(
        "type Int = {int};
         type BigInt = {big_int};
         unsafe extern \"C\" {{ #[link_name = \"{start}\"] fn HYPRE_Initialize() -> Int; }}"
    );
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("set by Cargo"));
    fs::write(out.join("hypre_build.rs"), declarations).expect("OUT_DIR is writable");
    println!("cargo::rustc-link-lib=HYPRE");
    search(prefix)
}

fn fail(message: &str) -> ! {
    eprintln!("mahdg-mpi: {message}");
    process::exit(1)
}
