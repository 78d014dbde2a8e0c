//! The model of examples/navier-stokes.

fn main() -> std::process::ExitCode {
    kalinv_solvers::main(&kalinv_solvers::NavierStokes)
}
