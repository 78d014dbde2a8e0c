//! The model of examples/lorenz63.

fn main() -> std::process::ExitCode {
    kalinv_solvers::main(&kalinv_solvers::Lorenz63)
}
