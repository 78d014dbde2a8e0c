//! The folders in fixtures/format-1. Each was written by the first release, and stopped with some
//! runs of an iteration in its journal. Never write them again: a later release must take them as
//! they are.

use std::fs;

use kalinv_e2e::{Gaussian, Linear, Project, binary};

use crate::archive::runs;

fn fixtures() -> Project {
    let project = Project::copy_of("tests/e2e/fixtures/format-1");
    fs::copy(binary("test-model"), project.path("test-model")).unwrap();
    project
}

#[test]
fn folders_of_format_1_resume() {
    let project = fixtures();
    let folders = fs::read_dir(project.root())
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.is_dir());
    let names: Vec<String> =
        folders.map(|path| path.file_name().unwrap().to_str().unwrap().to_owned()).collect();
    assert!(names.contains(&"default".to_owned()));
    for name in names {
        let verified =
            project.kalinv(&["status", &name]).succeeds().stdout.contains("Verification");
        assert_eq!(verified, name == "default");
        let runs = project.kalinv(&["export", &name, "--runs"]).succeeds().stdout;
        // The rows of a verification come last, and go when the calibration moves on.
        let runs = runs.split("\n-").next().unwrap();
        let resumed = project.kalinv(&["resume", &name]).succeeds().logs(&["after iteration 2"]);
        assert!(!resumed.stderr.contains("damaged"), "{name}: {}", resumed.stderr);
        // The fixture has no run folders, so one that appears was run again.
        assert!(
            !project.path(&format!("{name}/runs/iteration-0003/member-0000")).exists(),
            "{name}"
        );
        assert!(
            project.kalinv(&["export", &name, "--runs"]).succeeds().stdout.starts_with(runs),
            "{name}"
        );
        let result = project.json(&format!("{name}/result.json"));
        match project.path(&format!("{name}.json")).exists() {
            true => Gaussian::of_result(&result)
                .assert_near(&Gaussian::from_json(&project.json(&format!("{name}.json"))), 1e-8),
            false => Gaussian::of_result(&result).assert_near(&Linear::over().posterior(), 1e-8),
        }
    }
}

#[test]
fn only_a_command_that_runs_the_model_migrates() {
    let project = fixtures();
    let before = project.contents("default");
    for command in ["status", "status --json", "export --runs", "export --history", "report"] {
        let arguments: Vec<&str> = command.split(' ').chain(["default"]).collect();
        project.kalinv(&arguments).succeeds();
    }
    fs::remove_file(project.path("default/report.html")).unwrap();
    assert!(project.contents("default") == before);

    let mut manifest = project.json("default/kalinv.json");
    project.kalinv(&["verify", "default", "--runs", "60", "--jobs", "3"]).succeeds();
    (manifest["format"], manifest["config_is_kept"]) = (2.into(), false.into());
    // The test model has been built anew since.
    let (migrated, program) = (project.json("default/kalinv.json"), "the file ./test-model");
    manifest["model"][program] = migrated["model"][program].clone();
    (manifest["model_changed_after"], manifest["model_changes"]) = (2.into(), [program].into());
    assert_eq!(migrated, manifest);
    assert_eq!(project.json("default/result.json")["format"], 1);
}

#[test]
fn runs_of_both_formats_are_read_alike() {
    let project = fixtures();
    project.kalinv(&["resume", "priors"]).succeeds();
    let runs = runs(&project, "priors");
    let (old, new): (Vec<_>, Vec<_>) = runs.iter().partition(|run| run.record.model.is_none());
    assert!(!old.is_empty() && !new.is_empty());
    for run in &runs {
        assert!(run.parameters.keys().eq(new[0].parameters.keys()));
        assert!(run.outputs.keys().eq(new[0].outputs.keys()));
    }

    assert!(old[0].outputs["y"][1].is_nan() && new[0].outputs["y"][1].is_finite());

    // What format 1 lacks is derived, and is what a new calibration sends to the model.
    project.kalinv(&["run", "priors.toml", "--out", "fresh"]).succeeds();
    let request = project.json("fresh/runs/iteration-0001/member-0000/input.json");
    assert_eq!(serde_json::to_value(&old[0].parameters).unwrap(), request["parameters"]);
}

#[test]
#[cfg_attr(not(target_os = "linux"), ignore = "needs LD_PRELOAD")]
fn a_kill_at_any_moment_of_a_migration_changes_nothing() {
    let resume = ["resume", "uks", "--jobs", "1"];
    let unbroken = fixtures();
    unbroken.kalinv(&resume).succeeds();
    let project = fixtures();
    let original = project.contents("uks");
    let mut has_new_checkpoint = false;
    for change in 1.. {
        fs::remove_dir_all(project.path("uks")).unwrap();
        for (path, bytes) in &original {
            project.write(path.to_str().unwrap(), bytes);
        }
        project.crash_at(change, project.command(&resume)).exits(-libc::SIGKILL);
        let was_last = has_new_checkpoint;
        has_new_checkpoint = project.path("uks/checkpoints/000003.bin").exists();
        project.kalinv(&["status", "uks"]).succeeds();
        project.kalinv(&resume).succeeds();
        assert_eq!(project.read("uks/result.json"), unbroken.read("uks/result.json"), "{change}");
        if was_last {
            break;
        }
    }
}
