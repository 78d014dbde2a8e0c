//! The model of examples/darcy-1d.

fn main() -> std::process::ExitCode {
    kalinv_solvers::main(&kalinv_solvers::Darcy1d)
}
