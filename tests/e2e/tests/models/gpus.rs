//! `gpus` on one machine. The devices are only names here: kalinv never opens one.
#![cfg(target_os = "linux")]

use std::process::Command;

use kalinv_e2e::{Ended, Project, wait_until};

use crate::live::{Live, RUNS, assert_undisturbed, count_lines, scripted};

const CUDA: &str = "CUDA_VISIBLE_DEVICES";

/// `kalinv run` in eight slots, with only these lists of devices and the project's `bin` on PATH.
fn run_with(project: &Project, lists: &[(&str, &str)]) -> Command {
    let mut command = project.command(&["run", "kalinv.toml", "--jobs", "8"]);
    for name in [CUDA, "HIP_VISIBLE_DEVICES", "ROCR_VISIBLE_DEVICES", "ZE_AFFINITY_MASK"] {
        command.env_remove(name);
    }
    let path = format!("{}:{}", project.path("bin").display(), std::env::var("PATH").unwrap());
    command.envs(lists.iter().copied()).env("PATH", path);
    command
}

/// The distinct lines of the file `seen`, in order.
fn seen(project: &Project) -> Vec<String> {
    let mut lines: Vec<_> = project.read("seen").lines().map(str::to_owned).collect();
    lines.sort();
    lines.dedup();
    lines
}

#[test]
fn no_two_runs_have_a_device_at_the_same_time() {
    // A run fails if another holds its devices, and the first wait for each other.
    let work = r#"mkdir "$here/$CUDA_VISIBLE_DEVICES" || exit 1
echo "$CUDA_VISIBLE_DEVICES" >> "$here/seen"; until [ -e "$here/go" ]; do sleep 0.01; done
answer; rmdir "$here/$CUDA_VISIBLE_DEVICES""#;
    let serve = format!(
        r#"while read -r line; do cd "$(echo "$line" | sed 's/.*"folder":"\([^"]*\)".*/\1/')"
{work}; cat output.json; echo; done"#
    );
    for (body, keys) in [(work, "gpus = 2"), (&serve, "gpus = 2\npersistent = true")] {
        let project = scripted(body, keys);
        let live = Live::start(run_with(&project, &[(CUDA, "7,3,GPU-a,0,5")]));
        wait_until("two runs have started", || count_lines(&project, "seen") == 2);
        project.write("go", "");
        live.end().succeeds();
        assert_eq!(seen(&project), ["7,3", "GPU-a,0"]);
        assert_eq!(count_lines(&project, "seen"), RUNS);
        assert_eq!(project.result()["model_runs"]["failed"], 0);
        assert_undisturbed(&project);
    }
}

#[test]
fn the_devices_come_from_the_lists_that_are_set_or_else_from_nvidia_smi() {
    let rocr = "ROCR_VISIBLE_DEVICES";
    for (keys, lists, expected) in [
        ("gpus = 1", &[][..], &["GPU-a/", "GPU-b/"][..]),
        ("gpus = 1", &[(rocr, "4,5")], &["/4", "/5"]),
        ("gpus = 1", &[(rocr, "4,5"), (CUDA, "0,1")], &["0/4,5", "1/4,5"]),
        ("gpus = 1\nenv.CUDA_VISIBLE_DEVICES = '2,3'", &[(CUDA, "0")], &["2/", "3/"]),
        ("gpus = 1\n[model.low_fidelity]\ngpus = 0", &[(CUDA, "6")], &["-1/-1", "6/"]),
        ("", &[(CUDA, "0,1")], &["0,1/"]),
    ] {
        let body = r#"echo "$CUDA_VISIBLE_DEVICES/$ROCR_VISIBLE_DEVICES" >> "$here/seen"
until [ -e "$here/go" ]; do sleep 0.01; done; answer"#;
        let project = scripted(body, keys);
        project.script("bin/nvidia-smi", "#!/bin/sh\nprintf 'GPU-a\\nGPU-b\\n'");
        let live = Live::start(run_with(&project, lists));
        wait_until("two runs have started", || count_lines(&project, "seen") >= 2);
        project.write("go", "");
        live.end().succeeds();
        assert_eq!(seen(&project), expected, "{keys} {lists:?}");
    }
}

#[test]
fn gpus_that_cannot_be_had_are_refused() {
    for (keys, list, advice) in [
        ("gpus = 3", "0,1", "but kalinv finds 2"),
        ("gpus = 1", "", "but kalinv finds 0"),
        ("gpus = -1", "0", "gpus = -1"),
        ("gpus = 1\nlauncher = ['srun']", "0", "`srun = true`"),
        ("gpus = 1\npersistent = true\n[model.low_fidelity]", "0,1", "`gpus = 0`"),
        (
            "gpus = 1\n[model.low_fidelity]\nenv.CUDA_VISIBLE_DEVICES = 1",
            "0,1",
            "different devices",
        ),
    ] {
        let output = run_with(&scripted("answer", keys), &[(CUDA, list)]).output().unwrap();
        Ended::from(output).exits(2).logs(&[advice]);
    }
}
