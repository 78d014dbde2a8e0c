//! What reaches a terminal, a log file or a closed pipe.

use std::process::{Command, Stdio};

use kalinv_e2e::{Ended, Linear, Project, binary, python};

fn short(arguments: &[&str]) -> Project {
    Project::new(&(Linear::over().config(arguments) + "[stop]\nmax_iterations = 2\n"))
}

#[test]
fn the_log_is_plain_lines_json_or_nothing() {
    let project = short(&["--fail", "iteration=1,member=1,attempt=0"]);
    let plain = project
        .run(&["--out", "plain"])
        .succeeds()
        .logs(&["iteration 2: misfit", "warning: iteration 1, member 1 failed"]);
    assert!(!plain.stderr.contains(['\x1b', '\r']));
    assert_eq!(
        project.run(&["--out", "quiet", "--quiet"]).succeeds().prints(&["theta[0]"]).stderr,
        ""
    );
    let json = project.run(&["--out", "json", "--log-format", "json"]).succeeds().stderr;
    let levels: Vec<String> = json
        .lines()
        .map(|line| {
            serde_json::from_str::<serde_json::Value>(line).unwrap()["level"]
                .as_str()
                .unwrap()
                .to_owned()
        })
        .collect();
    assert_eq!(levels, ["WARN", "INFO", "INFO"]);
}

#[test]
fn verbose_logs_the_decisions_of_step_control_in_either_form() {
    let project = Project::copy_of("examples/elliptic");
    let mut decisions = Vec::new();
    let calibration =
        kalinv::Calibration::from_file(project.path("kalinv.toml"), project.path("own"));
    let note = |event| {
        decisions.extend(matches!(event, kalinv::Event::Decision { .. }).then(|| event.to_string()))
    };
    calibration.run_with(note).unwrap();
    assert!(!decisions.is_empty());
    let decisions: Vec<&str> = decisions.iter().map(String::as_str).collect();

    project.run(&["--out", "text", "--verbose"]).succeeds().logs(&decisions);
    let json = project.run(&["--out", "json", "-v", "--log-format", "json"]).succeeds().stderr;
    let lines = json.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap());
    let details: Vec<_> = lines.filter(|line| line["level"] == "DEBUG").collect();
    assert!(decisions.iter().all(|text| details.iter().any(|line| line["message"] == *text)));
    assert!(!project.run(&["--out", "plain"]).succeeds().stderr.contains(decisions[0]));
    for both in [["--quiet", "schema", "--verbose"], ["schema", "-v", "-q"]] {
        project.kalinv(&both).exits(2).logs(&["--verbose", "--quiet"]);
    }
}

#[test]
fn a_terminal_gets_a_progress_bar_and_colour_unless_no_color_is_set() {
    let project = short(&["--sleep", "0.2", "--fail", "iteration=1,member=1,attempt=0"]);
    let on_terminal = |out: &str, no_color: &str| {
        let mut terminal = Command::new(python());
        terminal
            .args(["-c", "import pty, sys; pty.spawn(sys.argv[1:])"])
            .arg(binary("kalinv"))
            .args(["run", "kalinv.toml", "--jobs", "2", "--out", out]);
        Ended::from(
            terminal
                .env("TERM", "xterm")
                .env("NO_COLOR", no_color)
                .current_dir(project.root())
                .stdin(Stdio::null())
                .output()
                .unwrap(),
        )
    };
    on_terminal("colour", "").prints(&["/5 runs", " left", "\x1b[1;33mwarning", "theta[0]"]);
    assert!(!on_terminal("plain", "1").prints(&["/5 runs"]).stdout.contains("\x1b[1;33m"));
}

#[test]
fn a_closed_pipe_is_no_error() {
    let project = short(&[]);
    let commands: [&[&str]; 6] = [
        &["run", "kalinv.toml"],
        &["status", "kalinv.run", "--json"],
        &["export", "kalinv.run", "--samples", "100000"],
        &["export", "kalinv.run", "--runs", "--format", "npy"],
        &["schema"],
        &["completions", "bash"],
    ];
    for arguments in commands {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let status = project
            .command(arguments)
            .stderr(writer.try_clone().unwrap())
            .stdout(writer)
            .status()
            .unwrap();
        assert_eq!(status.code(), Some(0), "{arguments:?}");
    }
}

#[test]
fn every_command_has_help_with_an_example_and_is_completed() {
    let project = Project::empty();
    let completions = project.kalinv(&["completions", "bash"]).succeeds().stdout;
    for command in [
        "init",
        "check",
        "run",
        "resume",
        "status",
        "verify",
        "report",
        "export",
        "ask",
        "tell",
        "cancel",
        "schema",
        "completions",
    ] {
        project
            .kalinv(&[command, "--help"])
            .succeeds()
            .prints(&[&format!("  kalinv {command}")
                .replace("  kalinv completions", "<(kalinv completions")]);
        assert!(completions.contains(&format!("kalinv,{command})")));
    }
    project.kalinv(&["calibrate"]).exits(2);
}
