//! SIGKILL at any moment, with and without damage to the files, changes nothing in the answer.

use std::collections::HashSet;
use std::fs;
use std::path::PathBuf;
use std::process::Stdio;

use kalinv_e2e::{Project, model_table, wait_until};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

/// Nonlinear, noisy and bi-fidelity, with a member that fails once and one that fails for good.
fn eventful(iterations: u32) -> Project {
    let project = Project::empty();
    let log = project.path("log").display().to_string();
    let model = model_table(&[
        "elliptic",
        "[0.25, 0.75]",
        "--noise",
        "0.01",
        "--low-offset",
        "1",
        "--log",
        &log,
        "--fail",
        "iteration=1,member=3,attempt=0",
        "--fail",
        "iteration=2,member=2",
    ]);
    let rest = format!(
        "[model.low_fidelity]\n[parameters.t]\nmean = [0, 100]\nsd = 1\n[observations.y]\nvalues = [27.5, 79.7]\nsd = 0.1\n[stop]\ntolerance = 0\nmax_iterations = {iterations}\n"
    );
    project.write("kalinv.toml", model + &rest);
    project.calibrate("unbroken", &[]);
    project
}

#[test]
fn sigkill_repeats_only_the_runs_in_flight() {
    let project = eventful(12);
    let needed = project.requests("log").len();
    let mut rng = ChaCha8Rng::seed_from_u64(1);
    for jobs in [1, 2, 5] {
        fs::remove_file(project.path("log")).unwrap();
        let (out, mut kills) = (format!("jobs-{jobs}"), 0);
        loop {
            let target = project.requests("log").len() + rng.random_range(1..15);
            let mut child = project
                .command(&[
                    "run",
                    "kalinv.toml",
                    "--out",
                    &out,
                    "--jobs",
                    &jobs.to_string(),
                    "--quiet",
                ])
                .stdout(Stdio::null())
                .spawn()
                .unwrap();
            wait_until("more runs have started", || {
                project.requests("log").len() >= target || child.try_wait().unwrap().is_some()
            });
            child.kill().unwrap();
            match child.wait().unwrap().code() {
                Some(status) => break assert_eq!(status, 0),
                None => kills += 1,
            }
        }
        assert_eq!(
            project.read(&format!("{out}/result.json")),
            project.read("unbroken/result.json")
        );
        let requests = project.requests("log");
        let distinct: HashSet<String> = requests
            .iter()
            .map(|request| {
                ["iteration", "member", "fidelity", "attempt"]
                    .map(|field| request[field].to_string())
                    .join(" ")
            })
            .collect();
        assert_eq!(distinct.len(), needed);
        assert!(
            kills > 0 && requests.len() - needed <= kills * jobs,
            "{} repeats in {kills} kills",
            requests.len() - needed
        );
    }
}

/// Runs to the end through as many kills as it takes, calling `between` after each. Gives their number.
fn through_crashes(
    project: &Project,
    out: &str,
    rng: &mut ChaCha8Rng,
    mut between: impl FnMut(&mut ChaCha8Rng),
) -> usize {
    let keep = ["keep=all", "keep=last", "keep=failed"][rng.random_range(0..3)];
    for kills in 0.. {
        let command = project.command(&[
            "run",
            "kalinv.toml",
            "--out",
            out,
            "--set",
            keep,
            "--jobs",
            ["1", "3"][kills % 2],
        ]);
        // The window widens, so that the calibration is sure to end.
        let ended = project.crash_at(rng.random_range(1..40 + 2 * kills), command);
        if ended.status != -libc::SIGKILL {
            ended.succeeds();
            assert!(kills > 0, "the shim did not kill");
            return kills;
        }
        between(rng);
    }
    unreachable!()
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs LD_PRELOAD")]
fn a_kill_inside_any_write_or_rename_changes_nothing() {
    let (project, mut rng) = (eventful(4), ChaCha8Rng::seed_from_u64(2));
    let mut kills = 0;
    while kills < 200 {
        let out = format!("after-{kills}");
        kills += through_crashes(&project, &out, &mut rng, |_| {
            // A reader must never see half of it.
            if let Ok(text) = fs::read_to_string(project.path(&out).join("result.json")) {
                serde_json::from_str::<serde_json::Value>(&text).unwrap();
            }
        });
        assert_eq!(
            project.read(&format!("{out}/result.json")),
            project.read("unbroken/result.json")
        );
    }
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs LD_PRELOAD")]
fn torn_and_damaged_files_change_nothing() {
    let (project, mut rng) = (eventful(4), ChaCha8Rng::seed_from_u64(3));
    let mut kills = 0;
    while kills < 150 {
        let out = format!("after-{kills}");
        // A folder needs one of these two to say what it is.
        let description = ["kalinv.json", "problem.bin"][rng.random_range(0..2)];
        kills += through_crashes(&project, &out, &mut rng, |rng| {
            let folder = project.path(&out);
            let mut checkpoints: Vec<PathBuf> = fs::read_dir(folder.join("checkpoints"))
                .into_iter()
                .flatten()
                .map(|entry| entry.unwrap().path())
                .collect();
            checkpoints.sort();
            let Some(newest) = checkpoints.pop() else { return };
            let targets = [
                folder.join("journal.bin"),
                folder.join("journal.bin"),
                newest,
                folder.join(description),
                folder.join("result.json"),
            ];
            let target = &targets[rng.random_range(0..targets.len())];
            let Some(mut bytes) = fs::read(target).ok().filter(|bytes| !bytes.is_empty()) else {
                return;
            };
            let at = bytes.len() - 1 - rng.random_range(0..bytes.len().min(1500));
            match rng.random_range(0..3) {
                0 => bytes.truncate(at),
                1 => bytes[at] ^= 1 << rng.random_range(0..8),
                _ => bytes[at..].fill(0),
            }
            fs::write(target, bytes).unwrap();
        });
        // A lost record of a failed attempt changes the count of those, and nothing else.
        let answer = |out: &str| {
            let mut result = project.json(&format!("{out}/result.json"));
            result["failed_attempts"].take();
            result
        };
        assert_eq!(answer(&out), answer("unbroken"), "{out}");
    }
}
