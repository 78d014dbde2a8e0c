//! The programs under test.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::LazyLock;

pub fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .ancestors()
        .nth(2)
        .expect("the crate lies two folders deep")
}

/// A binary of the workspace. All are brought up to date first: Cargo does that only within one package.
pub fn binary(name: &str) -> PathBuf {
    static BUILT: LazyLock<Result<PathBuf, String>> = LazyLock::new(|| {
        let test = std::env::current_exe().expect("a test has a path");
        let profile = test.ancestors().nth(2).expect("a test lies in target/PROFILE/deps");
        let mut cargo = Command::new(env!("CARGO"));
        cargo.args(["build", "--quiet", "--workspace", "--bins"]).current_dir(repository());
        cargo.args(profile.ends_with("release").then_some("--release"));
        let output =
            cargo.arg("--target-dir").arg(profile.join("..")).output().expect("cargo runs");
        let errors = || String::from_utf8_lossy(&output.stderr).into_owned();
        output.status.success().then(|| profile.to_owned()).ok_or_else(errors)
    });
    BUILT
        .as_ref()
        .unwrap_or_else(|errors| panic!("the binaries do not build:\n{errors}"))
        .join(name)
}

/// The `kalinv` command, with no input and nothing that the tester's shell might change it by.
pub fn kalinv() -> Command {
    isolated(binary("kalinv"))
}

/// The same of the last release that wrote format 1, which `.ci/format-1` builds.
pub fn format_1_kalinv() -> Command {
    let path = std::env::var_os("KALINV_FORMAT_1");
    isolated(path.expect("KALINV_FORMAT_1 names the binary that .ci/format-1 builds").into())
}

fn isolated(program: PathBuf) -> Command {
    let mut command = Command::new(program);
    command.stdin(Stdio::null()).env_remove("OMP_NUM_THREADS").env_remove("OPENBLAS_NUM_THREADS");
    command
}

/// The interpreter behind `python3`, which may itself be a slow wrapper script.
pub fn python() -> &'static str {
    static PYTHON: LazyLock<String> = LazyLock::new(|| {
        let output =
            Command::new("python3").args(["-c", "import sys; print(sys.executable)"]).output();
        String::from_utf8_lossy(&output.expect("the tests need python3").stdout).trim().to_owned()
    });
    &PYTHON
}
