//! The model of examples/darcy.

fn main() -> std::process::ExitCode {
    kalinv_solvers::main(&kalinv_solvers::Darcy)
}
