fn main() -> std::process::ExitCode {
    mahdg_mpi::main()
}
