//! The `cachemu` program.

fn main() -> std::process::ExitCode {
    cachemu::cli::main(&cachemu::Registry::default())
}
