//! The library, in this process and in a host program of its own.
#![cfg(target_os = "linux")]

use std::num::NonZeroUsize;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::Command;
use std::{fs, thread};

use kalinv::{Calibration, ErrorKind, Event, Outcome, Status};
use kalinv_e2e::{Ended, Linear, Project, binary, python, wait_until};
use rustix::process::Signal;

use crate::live::{
    Live, RUNS, assert_undisturbed, config, count_lines, scripted, wait_until_deserted,
};

/// In the second iteration, member 2 hangs until the file `go` exists.
const HANGS: &str = r#"if is 2 2 0 && [ ! -e "$here/go" ]; then
    setsid sleep 600 & env -i sleep 600 & echo >> "$here/hanging"; wait
fi; answer"#;

/// The project's config from memory, with no file left of it.
fn from_memory(project: &Project) -> Calibration {
    let toml = project.read("kalinv.toml");
    fs::remove_file(project.path("kalinv.toml")).unwrap();
    Calibration::from_toml(toml, project.root(), project.path("kalinv.run")).jobs(NonZeroUsize::MIN)
}

fn wait_for_hang(project: &Project) {
    wait_until("a run hangs", || count_lines(project, "hanging") == 1);
}

/// The host program, from a shell that first runs `setup`.
fn host(project: &Project, setup: &str, arguments: &[&str]) -> Command {
    let mut command = Command::new("sh");
    command.args(["-c", &format!("{setup}; exec \"$@\""), "sh"]).arg(binary("library-host"));
    command.args(arguments).current_dir(project.root());
    command
}

#[test]
fn a_config_in_memory_gives_the_commands_result_and_its_events() {
    let project = scripted("if is 1 3 0; then exit 3; fi; answer", "");
    let command = project.run(&["--out", "command", "--set", "stop.max_iterations=3"]).succeeds();
    let mut events = Vec::new();
    let calibration = from_memory(&project).set("stop.max_iterations=3");
    let outcome = calibration.run_with(|event| events.push(event)).unwrap();

    let result = project.json("command/result.json");
    assert_eq!(serde_json::to_value(&outcome).unwrap(), result);
    assert_eq!(
        (outcome.status(), outcome.iterations(), outcome.model_runs()),
        (Status::MaxIterations, 3, 15)
    );
    assert_eq!(outcome.misfit(), result["misfit"].as_f64());
    assert_eq!(
        outcome.parameter("theta").unwrap().sd,
        kalinv_e2e::numbers(&result["parameters"]["theta"]["sd"])
    );
    assert_eq!(outcome.warnings().len(), result["warnings"].as_array().unwrap().len());
    assert!(outcome.to_string().lines().take(5).eq(command.stdout.lines().take(5)));

    let steps = events.iter().filter_map(|event| match event {
        Event::BatchStarted { iteration, runs, .. } => Some(format!("batch {iteration} {runs}")),
        Event::AttemptFailed { member, reason, retried: true, log, .. } if log.is_file() => {
            Some(format!("{reason} {member}"))
        }
        Event::IterationFinished { iteration, model_runs, .. } => {
            Some(format!("end {iteration} {model_runs}"))
        }
        _ => None,
    });
    let expected = "batch 1 5, exit_status 3, end 1 5, batch 2 5, end 2 10, batch 3 5, end 3 15";
    assert_eq!(steps.collect::<Vec<_>>().join(", "), expected);
}

#[test]
fn every_command_works_on_a_folder_begun_from_memory() {
    let (project, elsewhere) = (scripted("answer", ""), Project::empty());
    let unbroken = project.calibrate("unbroken", &["stop.max_iterations=3"]);
    from_memory(&project).run().unwrap();
    fs::rename(project.path("kalinv.run"), elsewhere.path("moved")).unwrap();
    elsewhere.kalinv(&["resume", "moved", "--set", "stop.max_iterations=3"]).succeeds();
    assert_eq!(elsewhere.json("moved/result.json"), unbroken);

    fs::rename(elsewhere.path("moved"), project.path("kalinv.run")).unwrap();
    Calibration::resume(project.path("kalinv.run")).run().unwrap();
    fs::rename(project.root(), elsewhere.path("project")).unwrap();
    for command in
        ["verify --runs 50", "status", "report", "export --runs", "export --templates best"]
    {
        let arguments: Vec<&str> = command.split(' ').chain(["project/kalinv.run"]).collect();
        elsewhere.kalinv(&arguments).succeeds();
    }
    let read = Outcome::read(elsewhere.path("project/kalinv.run")).unwrap();
    assert_eq!(serde_json::to_value(read).unwrap()["verification"]["runs"], 50);
}

#[test]
fn it_is_cancelled_from_another_thread_and_resumes() {
    let project = scripted(HANGS, "");
    let (calibration, folder) = (from_memory(&project), project.path("kalinv.run"));
    let canceller = calibration.canceller();
    let running = thread::spawn(|| calibration.run());
    wait_for_hang(&project);
    assert_eq!(Outcome::read(&folder).unwrap().status(), Status::Running);
    assert_eq!(Calibration::resume(&folder).run().unwrap_err().kind(), ErrorKind::InUse);
    canceller.cancel();
    assert_eq!(running.join().unwrap().unwrap_err().kind(), ErrorKind::Cancelled);
    wait_until_deserted(&project);
    let stopped = Outcome::read(&folder).unwrap();
    assert_eq!((stopped.status(), stopped.model_runs()), (Status::Interrupted, 7));

    let cancelled_first = Calibration::resume(&folder);
    cancelled_first.canceller().suspend();
    assert_eq!(cancelled_first.run().unwrap_err().kind(), ErrorKind::Cancelled);
    project.write("go", "");
    let mut events = Vec::new();
    Calibration::resume(&folder).run_with(|event| events.push(event)).unwrap();
    assert!(matches!(&events[0], Event::Note(note) if note.ends_with("after iteration 1")));
    assert_eq!(count_lines(&project, "answered"), RUNS);
    assert_undisturbed(&project);
}

#[test]
fn a_panic_in_the_callback_kills_the_runs_and_frees_the_folder() {
    let project = scripted(&format!("trap '' TERM\n{HANGS}"), "");
    let calibration = from_memory(&project).set("executor.grace=\"1h\"");
    let callback = |event| {
        let is_hanging =
            matches!(event, Event::Progress { iteration: 2, finished: 2, running: 1, .. });
        assert!(!is_hanging, "the caller has a bug");
    };
    assert!(catch_unwind(AssertUnwindSafe(|| calibration.run_with(callback))).is_err());
    wait_until_deserted(&project);
    project.write("go", "");
    Calibration::resume(project.path("kalinv.run")).run().unwrap();
    assert_undisturbed(&project);
}

#[test]
fn errors_have_their_kinds() {
    let project =
        scripted(r#"[ -e "$here/slow" ] && sleep 600; echo 'no licence' >&2; exit 1"#, "");
    let (toml, folder) = (project.read("kalinv.toml"), project.path("kalinv.run"));
    let fails = |calibration: Calibration, kind, words: &str| {
        let error = calibration.run().unwrap_err();
        assert_eq!(error.kind(), kind, "{error}");
        assert!(error.to_string().contains(words), "{error}");
    };
    let start = |toml: &str| Calibration::from_toml(toml, project.root(), &folder);
    fails(start(&format!("seed = 1\nsede = 2\n{toml}")), ErrorKind::Input, "<config>:2:1");
    fails(start(&toml).set("stop"), ErrorKind::Input, "write key=value");
    fails(
        Calibration::from_toml(&toml, project.path("absent"), &folder),
        ErrorKind::Input,
        "is no folder",
    );
    fails(Calibration::resume(&folder), ErrorKind::Input, "holds no calibration");
    assert_eq!(Outcome::read(&folder).unwrap_err().kind(), ErrorKind::Input);
    assert!(!folder.exists());

    fails(start(&toml), ErrorKind::Stuck, "no licence");
    fails(start(&format!("seed = 1\n{toml}")), ErrorKind::Input, "seed: was not set");
    assert_eq!(project.read("kalinv.run/config.toml"), toml);
    project.write("slow", "");
    fails(start(&toml).set("stop.walltime=1"), ErrorKind::Walltime, "wall-time limit");
    fs::remove_dir_all(folder.join("runs")).unwrap();
    project.write("kalinv.run/runs", "");
    fails(start(&toml), ErrorKind::System, "cannot create");
}

#[test]
fn calibrations_side_by_side_and_inside_a_runtime_keep_to_themselves() {
    let (held, quick) = (scripted(HANGS, ""), scripted("if is 1 1 0; then exit 3; fi; answer", ""));
    let calibration = from_memory(&held);
    let canceller = calibration.canceller();
    let running = thread::spawn(|| {
        let mut failures = 0;
        let ended = calibration.run_with(|event| {
            failures += usize::from(matches!(event, Event::AttemptFailed { .. }))
        });
        (ended.unwrap_err().kind(), failures)
    });
    wait_for_hang(&held);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(async { from_memory(&quick).run() }).unwrap();
    assert_undisturbed(&quick);
    canceller.kill();
    assert_eq!(running.join().unwrap(), (ErrorKind::Cancelled, 0));
    wait_until_deserted(&held);
}

#[test]
fn the_host_is_left_as_it_was_and_hears_nothing() {
    let program = "import kalinv; kalinv.serve(lambda p: {'y': [1, 2, p['theta'][0]]})";
    let persistent = format!("command = [{:?}, '-c', {program:?}]\npersistent = true", python());
    let failing = "if is 1 1 0; then exit 3; fi; sleep 0.03; answer";
    for project in [scripted(failing, ""), Project::new(&config(&persistent))] {
        // A text that stayed in memory would show.
        project.edit("[model]", &format!("# {}\n[model]", "x".repeat(1 << 19)));
        // The limit is too low for a hundred persistent models, and stays so.
        let ended =
            Ended::from(host(&project, "ulimit -Sn 256", &["3"]).output().unwrap()).succeeds();
        assert_eq!(ended.stdout + &ended.stderr, "");
        assert_eq!(project.read("host.log").matches("main").count(), 1);
        let states = project.requests("host.log");
        assert_eq!(states.len(), 4);
        assert!(
            states.iter().all(|state| state["settings"] == states[0]["settings"]),
            "{states:#?}"
        );
        assert_eq!(states[3]["files"], states[1]["files"]);
        let [first, last] = [1, 3].map(|index| states[index]["heap"].as_u64().unwrap_or(0));
        assert!(last < first + (1 << 16), "{first} bytes, then {last}");
    }
}

#[test]
fn no_model_outlives_a_killed_host() {
    let project = scripted(HANGS, "");
    let live = Live::start(host(&project, ":", &["1"]));
    wait_for_hang(&project);
    live.signal_group(Signal::KILL);
    live.end().exits(-9);
    wait_until_deserted(&project);
    assert_eq!(project.read("host.log").matches("main").count(), 1);
}

#[test]
fn a_hosts_blocked_signals_stay_blocked_there_and_not_in_its_models() {
    let project = Project::new(&Linear::over().config(&[]));
    let launcher = "import os, signal, sys; assert not signal.pthread_sigmask(signal.SIG_BLOCK, []); \
        os.kill(os.getppid(), signal.SIGTERM); os.execv(sys.argv[1], sys.argv[1:])";
    let keys = format!(
        "[stop]\nmax_iterations = 1\n[model]\nlauncher = [{:?}, '-c', {launcher:?}]",
        python()
    );
    project.edit("[model]", &keys);
    Live::start(host(&project, ":", &["1", "block"])).end().succeeds();
    assert_eq!(project.json("0/result.json")["failed_attempts"], serde_json::json!({}));
}

#[test]
fn an_ignored_sigchld_is_refused_by_the_library_and_undone_by_the_command() {
    let project = scripted("answer", "");
    Live::start(host(&project, ":", &["1", "ignore"])).end().exits(1).logs(&["ignores SIGCHLD"]);
    let mut parent = Command::new(python());
    let program = "import os, signal, sys; signal.signal(signal.SIGCHLD, signal.SIG_IGN); os.execv(sys.argv[1], sys.argv[1:])";
    parent
        .args(["-c", program])
        .arg(binary("kalinv"))
        .args(["run", "kalinv.toml"])
        .current_dir(project.root());
    Live::start(parent).end().succeeds();
    assert_undisturbed(&project);
}
