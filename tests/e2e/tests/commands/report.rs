use std::process::Command;

use kalinv_e2e::{Ended, Linear, Project, model_table, python};

const HOSTILE: &str = "</text></svg></td><script>document.title=\"run\"</script><img src=x>&amp;";

#[test]
fn a_calibration_ends_with_a_report_that_opens_with_its_verdict() {
    let project = Project::new(&Linear::over().config(&["--fail", "iteration=1,member=2"]));
    project.run(&[]).succeeds().prints(&["Report: kalinv.run/report.html"]);
    let page = project.read("kalinv.run/report.html");
    let parts = [
        "Converged after",
        "95% interval",
        "<h2>Convergence",
        "<h2>Paths",
        "<h2>Prior and posterior",
        "<h2>Correlations",
        "<h2>Model and data",
        "<h2>Runs",
        "runs/iteration-0001/member-0002-attempt-1/stderr.log",
    ];
    let places = parts.map(|part| page.find(part).unwrap_or_else(|| panic!("no {part}")));
    assert!(places.is_sorted());
    assert!(!["NaN", "http://", "https://", "<script"].iter().any(|text| page.contains(text)));
    project.kalinv(&["report", "kalinv.run"]).succeeds();
    assert_eq!(project.read("kalinv.run/report.html"), page);
}

#[test]
fn a_thousand_parameters_and_a_million_observations_stay_under_5_mb() {
    let parameters: String =
        (0..1000).map(|index| format!("[parameters.p{index}]\nmean = 0\nsd = 1\n")).collect();
    let project = Project::new(&format!(
        "[model]\ncommand = [{:?}, \"-S\", \"model.py\"]\n{parameters}[observations.y]\nvalues = {{ file = \"y.txt\" }}\nsd = 1\n\
         [method]\nname = \"etki\"\nmembers = 3\n[stop]\nmax_iterations = 1\n",
        python()
    ));
    project.write("y.txt", "1\n-2\n".repeat(500_000));
    project.write("model.py", "import json\nt = json.load(open('input.json'))['parameters']['p0']\nopen('output.json', 'w').write('{\"outputs\": {\"y\": [' + ','.join([f'{t:.2f}'] * 10**6) + ']}}')\n");
    project.run(&[]).succeeds();
    let page = project.read("kalinv.run/report.html");
    assert!(
        page.len() < 5_000_000 && page.contains("p999") && page.contains("<h2>Model and data"),
        "{} bytes",
        page.len()
    );
}

#[test]
#[ignore = "needs chromium"]
fn a_browser_shows_hostile_names_as_text_and_logs_no_error() {
    let project = Project::new(
        &(model_table(&[
            "linear",
            "[[1, 2, 0, 0, 0, 0], [3, 4, 0, 0, 0, 0]]",
            "--fail",
            &format!("fidelity={HOSTILE}"),
            "--fail",
            "member=1",
        ]) + &format!(
            "[parameters.'{HOSTILE}']\nmean = 0\nsd = 1\n[parameters.'{HOSTILE} 2']\nsize = 5\nmean = 0\nsd = 1\n[observations.y]\nvalues = [1, 2]\nsd = 0.1\n"
        )),
    );
    project.calibrate("<b>out", &["stop.max_iterations=2"]);

    let mut browser = Command::new("chromium");
    browser.args([
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--enable-logging=stderr",
        "--dump-dom",
    ]);
    browser.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    browser
        .arg(format!("--user-data-dir={}", project.path("profile").display()))
        .arg(format!("file://{}", project.path("<b>out/report.html").display()));
    let shown = Ended::from(browser.output().unwrap()).succeeds().prints(&[
        "<svg",
        "<td>&lt;/text&gt;&lt;/svg&gt;&lt;/td&gt;&lt;script&gt;",
        "&lt;b&gt;out</h1>",
    ]);
    // Older browsers leave `<` as it is within an attribute's value, where it is harmless.
    let outside_attributes: String = shown
        .stdout
        .split(" aria-label=\"")
        .map(|piece| piece.split_once('"').map_or(piece, |(_, rest)| rest))
        .collect();
    assert!(!["<script", "<img", "<b>"].iter().any(|tag| outside_attributes.contains(tag)));
    assert!(!shown.stderr.contains("CONSOLE"), "{}", shown.stderr);
}
