//! The model of examples/damage.

fn main() -> std::process::ExitCode {
    kalinv_solvers::main(&kalinv_solvers::Damage)
}
