//! The model of examples/lorenz96.

fn main() -> std::process::ExitCode {
    kalinv_solvers::main(&kalinv_solvers::Lorenz96)
}
