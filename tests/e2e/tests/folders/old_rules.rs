//! Calibrations that the release of format 1 began on files which are now read otherwise.

use kalinv_e2e::{Ended, Gaussian, Project, format_1_kalinv, repository};

const HEAD: &str = "[method]\nsafeguard = false\n[stop]\ntolerance = 0\nmax_iterations = 3\n\
    [model]\ncommand = ['cp', 'filled', 'out']\ntemplates = { filled = 'model.in' }\nretries = 0\n\
    [parameters.a]\nmean = 0\nsd = 9\n[parameters.b]\nmean = 0\nsd = 9\n[observations.h]\n";
const OUTPUT: &str = "output = { file = 'out', column = 'h' }";
const EARLIER: &str = "an earlier release began this calibration";

fn project(tables: &str) -> Project {
    let project = Project::new(&format!("{HEAD}{tables}\n"));
    project.write("model.in", "well,h\nA,{{ a }}\nB,{{ b }}\n");
    project.write("obs", "well,h\nA,10\nB,20\n");
    project.write("noise", "well,sd\nB,2\nA,0.5\n");
    project
}

/// Finishes what the release began, in two goes, and expects the release's own result.
#[track_caller]
fn take_over(project: &Project) -> Ended {
    for line in ["--out whole", "--set stop.max_iterations=1"] {
        let mut old = format_1_kalinv();
        old.args(["run", "kalinv.toml"]).args(line.split(' ')).current_dir(project.root());
        Ended::from(old.output().unwrap()).succeeds();
    }
    project.kalinv(&["resume", "kalinv.run", "--set", "stop.max_iterations=2"]).succeeds();
    let ended = project.run(&[]).succeeds();
    project.kalinv(&["export", "kalinv.run", "--templates", "best"]).succeeds();
    let expected = Gaussian::of_result(&project.json("whole/result.json"));
    Gaussian::of_result(&project.result()).assert_near(&expected, 1e-12);
    ended
}

#[test]
#[ignore = "needs KALINV_FORMAT_1"]
fn format_1_release_with_keys_that_it_ignored() {
    let sd = "sd = { file = 'noise', column = 'sd', key = 'well' }";
    for (values, phrase) in [
        ("[10, 20]", "would stop at observations.h.sd"),
        ("{ file = 'obs', column = 'h' }", "would pair the numbers of observations.h.sd"),
        ("{ file = 'obs', column = 'h', key = 'well' }", "would pair the numbers"),
    ] {
        let project = project(&format!("values = {values}\n{sd}\n{OUTPUT}"));
        take_over(&project).logs(&[EARLIER, phrase]);
        project.write("noise", "well,sd\nB,2\nA,0.6\n");
        project.run(&[]).exits(2);
    }
    let fixed = "[parameters.c]\nvalue = { file = 'noise', column = 'sd', key = 'well' }";
    let ended = take_over(&project(&format!("values = [10, 20]\nsd = 1\n{OUTPUT}\n{fixed}")));
    assert!(!ended.logs(&["value.key: has no use"]).stderr.contains(EARLIER));
}

#[test]
#[ignore = "needs KALINV_FORMAT_1"]
fn format_1_release_with_tables_of_two_readings() {
    let project = project(&format!("values = {{ file = 'obs', column = 'h' }}\nsd = 1\n{OUTPUT}"));
    project.write("obs", "t,h\n1,10\nharvest,20\n");
    project.write("model.in", "t,h\n1,{{ a }}\nharvest,{{ b }}\n");
    take_over(&project).logs(&["its files are read as", "its outputs are read as", "skip_footer"]);
    project.run(&["--out", "new"]).exits(2).logs(&["skip_footer"]);
}

#[test]
#[ignore = "needs KALINV_FORMAT_1"]
fn format_1_release_with_an_output_on_other_coordinates() {
    let file = repository().join("crates/kalinv-data/tests/fixtures/grids.nc");
    let project = project(
        "values = { file = 'obs', column = 'h', key = 'well' }\nsd = 1\n\
         output = { file = 'out', variable = 'h', index = '0' }",
    );
    project.edit("'filled', 'out'", &format!("{file:?}, 'out'"));
    project.write("obs", "well,h\nP,10\nQ,20\n");
    take_over(&project).logs(&["its outputs are read as", "key = false"]);
}
