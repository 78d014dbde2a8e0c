//! Data paired with outputs, noise and priors by keys and headers, through the binary.

use kalinv_e2e::{Ended, Project, repository};

/// One analysis, which is exact for a linear model. The priors are too wide to matter.
const HEAD: &str = "[method]\ndynamics = 'transport'\nsafeguard = false\n[stop]\nmax_iterations = 1\n\
                    [model]\ncommand = ['cp', 'filled', 'output.json']\nretries = 0\n\
                    templates = { filled = 'model.in' }\n\
                    [parameters.a]\nmean = 0\nsd = 1e3\n[parameters.b]\nmean = 0\nsd = 1e3\n";
const OUTPUT: &str = "output = { file = 'out', column = 'h' }";
const BY_WELL: &str = "values = { file = 'obs', column = 'h', key = 'well' }";
const WELLS: &str = "well,h\nA,{{ a }}\nB,{{ b }}\n";

/// A model that writes this template as the file `out`, or as its answer if it is JSON.
fn project(template: &str, observation: &str, data: &str) -> Project {
    let project = Project::new(&format!("{HEAD}[observations.h]\n{observation}\n"));
    if !template.starts_with("{\"") {
        project.edit("'output.json'", "'out'");
    }
    project.write("model.in", template);
    project.write("obs", data);
    project
}

fn check(project: &Project) -> Ended {
    project.kalinv(&["check", "kalinv.toml"])
}

#[track_caller]
fn assert_finds(project: &Project, field: &str, expected: [f64; 2]) -> Ended {
    let ended = project.run(&[]).succeeds();
    for (name, expected) in ["a", "b"].into_iter().zip(expected) {
        let found = project.result()["parameters"][name][field].as_f64().unwrap();
        assert!((found / expected - 1.0).abs() < 1e-4, "{name} has the {field} {found}");
    }
    ended
}

#[test]
fn one_site_of_a_long_table_is_met_between_the_rows_of_the_model() {
    let template =
        "site,day,h\n{% for t in range(6) %}A,{{ t }},{{ a + b * t }}\nB,{{ t }},0\n{% endfor %}";
    let observation = "sd = 0.1\n\
        values = { file = 'obs', column = 'h', key = ['site', 'day'], missing = ['dry'], where = { Since = 2020-01-01 } }\n\
        output = { file = 'out', column = 'h', interpolate = 'linear' }";
    let data = "site,since,day,h\nA,1.1.2020,4.25,3.125\nC,2.1.2020,1,7\nA,1.1.2020,9,dry\nA,1.1.2020,1.5,1.75\n";
    let project = project(template, observation, data);
    assert_finds(&project, "mean", [1.0, 0.5]);
    check(&project).succeeds().prints(&["`where` keeps 3 of 4 rows", "interpolated", "A, 4.25"]);
    project.write("obs", data.replace("dry", "5"));
    check(&project).exits(1).logs(&["`9`", "never extrapolates"]);
}

#[test]
fn noise_follows_the_keys_of_its_values() {
    for (noise, file) in [
        ("sd = { file = 'noise', column = 'sd', key = 'id' }", "id,sd\nB,2\nC,9\nA,0.5\n"),
        ("sd = { file = 'noise', column = 'sd' }", "well,sd\nB,2\nA,0.5\n"),
        ("sd = { file = 'noise', column = 'sd', key = false }", "well,sd\nB,0.5\nA,2\n"),
        ("relative_sd = { file = 'noise', column = 'sd' }", "well,sd\nB,0.1\nA,0.05\n"),
        ("covariance = { file = 'noise' }", "B,A\n4,0\n0,0.25\n"),
    ] {
        let project =
            project(WELLS, &format!("{BY_WELL}\n{OUTPUT}\n{noise}"), "well,h\nA,10\nB,20\n");
        project.write("noise", file);
        assert_finds(&project, "sd", [0.5, 2.0]);
    }
}

#[test]
fn one_sd_serves_all_the_dates_of_a_site() {
    let observation = "values = { file = 'obs', column = 'h', key = ['well', 't'] }\n\
                       sd = { file = 'noise', column = 'sd', key = 'well' }";
    let template = "well,t,h\nA,1,{{ a }}\nB,1,{{ b }}\nB,2,{{ b }}\n";
    let project =
        project(template, &format!("{observation}\n{OUTPUT}"), "well,t,h\nB,1,5\nA,1,5\nB,2,5\n");
    project.write("noise", "well,sd\nA,3\nB,2\n");
    assert_finds(&project, "sd", [3.0, 2_f64.sqrt()]);
}

#[test]
fn the_files_of_a_prior_follow_its_first_key() {
    let project = project(WELLS, &format!("{BY_WELL}\n{OUTPUT}\nsd = 1"), "well,h\nA,1\n");
    let prior = "[parameters.k]\nmean = { file = 'mean', column = 'k', key = 'zone' }\n\
                 sd = { file = 'sd', column = 'k', key = 'zone' }\n[parameters.b]";
    project.edit("[parameters.b]", prior);
    project.write("mean", "zone,k\nsand,5\nclay,7\n");
    project.write("sd", "zone,k\nclay,2\nsand,1\n");
    project.run(&[]).succeeds();
    let sd: Vec<f64> =
        serde_json::from_value(project.result()["parameters"]["k"]["sd"].clone()).unwrap();
    assert!((sd[0] - 1.0).abs() + (sd[1] - 2.0).abs() < 1e-6, "{sd:?}");
}

#[test]
fn the_key_of_an_sd_is_looked_for_in_the_file_of_its_values() {
    let observation = "values = { file = 'obs', column = 'h' }\n\
                       sd = { file = 'noise', column = 'sd', key = 'well' }";
    let project = project(WELLS, &format!("{observation}\n{OUTPUT}"), "well,h\nA,10\nB,20\n");
    project.write("noise", "well,sd\nB,2\nA,0.5\n");
    assert_finds(&project, "sd", [0.5, 2.0]);
}

#[test]
fn a_key_that_pairs_nothing_is_pointed_out() {
    let series = "{ file = 'series', column = 'x', key = 't' }";
    for setting in ["parameters.c.value", "parameters.b.mean", "observations.h.sd"] {
        let observation = format!("values = [10, 20]\n{OUTPUT}\nsd = 1");
        let project = project(&WELLS.replace("{{ b }}", "{{ a }}"), &observation, "");
        project.write("series", "t,x\n1,0.5\n2,2\n");
        let ended = project.run(&["--set", &format!("{setting}={series}")]).succeeds();
        ended.logs(&[&format!("{setting}.key: has no use")]);
    }
}

#[test]
fn an_option_with_nothing_to_act_on_is_refused_before_any_run() {
    let keyed = "{ file = 'obs', column = 'h', key = 'well' }";
    for (setting, phrase) in [
        ("parameters.c.value={ file = 'places', key = false }".into(), "value.key: has no use"),
        (format!("observations.g={{ values = [1, 2], sd = {keyed} }}"), "need one too"),
        (format!("observations.g={{ values = 1, sd = 1, output = {keyed} }}"), "need one too"),
        ("observations.h.coordinates={ file = 'places' }".into(), "row names"),
        ("observations.h.values.interpolate=linear".into(), "belongs in"),
        ("observations.h.values.sheet=A".into(), "for workbooks"),
        ("observations.h.values.header=0".into(), "counted from 1"),
    ] {
        let project = project(WELLS, &format!("{BY_WELL}\n{OUTPUT}\nsd = 1"), "well,h\nA,1\nB,2\n");
        project.write("places", ",x,y\n0,5,5\n1,6,6\n");
        project.run(&["--set", &setting]).exits(2).logs(&[phrase]);
    }
}

#[test]
fn the_header_of_an_initial_ensemble_orders_its_columns() {
    let project = project(WELLS, &format!("{BY_WELL}\n{OUTPUT}\nsd = 1"), "well,h\nA,1\nB,2\n");
    project.edit(
        "[method]",
        "keep = 'all'\n[method]\nname = 'etki'\ninitial_ensemble = { file = 'start' }",
    );
    project.write("start", "member,b,a\n0,0.25,2\n1,0.5,3\n2,0.75,5\n");
    project.run(&[]).succeeds();
    let request = project.json("kalinv.run/runs/iteration-0001/member-0000/input.json");
    let [a, b] = ["a", "b"].map(|name| request["parameters"][name].as_f64().unwrap());
    assert!((a - 2.0).abs() + (b - 0.25).abs() < 1e-9, "{a} {b}");

    project.write("start", "b,c\n1,2\n3,5\n4,4\n");
    check(&project).exits(2).logs(&["`b` out of its place", "no `a`"]);
    project.write("start", "V1,V2\n1,2\n3,5\n4,4\n");
    check(&project).succeeds().prints(&["`V1, V2`", "order of [parameters]"]);
}

#[test]
fn likely_slips_in_the_data_are_pointed_out_by_check_and_by_run() {
    let json = r#"{"outputs": {"h": [{{ a }}, {{ b }}] } }"#;
    for (template, output, data, phrase) in [
        (json, "", "well,h\n2,1\n1,2\n", "paired by position, though 1 comes after 2"),
        (WELLS, OUTPUT, "well,h\nA,1\nA,2\n", "the key A repeats"),
        (WELLS, OUTPUT, "well,h\nA,1\nB,-9999\n", "missing = [-9999]"),
    ] {
        let project = project(template, &format!("{BY_WELL}\n{output}\nsd = 1"), data);
        check(&project).succeeds().prints(&[phrase]);
        project.run(&[]).succeeds().logs(&[phrase]);
    }
}

#[test]
fn check_shows_how_each_file_was_read() {
    let data = "Wells of the valley\nwell,h (m)\nA,1\n# redrilled\nB,2\n";
    let project =
        project(&format!("Run 1\n\n{WELLS}"), &format!("{BY_WELL}\n{OUTPUT}\nsd = 1"), data);
    check(&project).succeeds().prints(&[
        "observations.h.values: obs, column `h (m)` (header on line 2), key `well`, \
         skipped line 1 (above the table), line 4 (comment)",
        "from out, column `h` (header on line 3), key `well`, skipped lines 1-2 (above the table)",
    ]);
}

#[test]
fn keys_label_warnings_and_plots_and_stay_text() {
    let template = "well,h\nA,{{ a }}\n<b>,{{ a }}\nC,{{ a }}\nD,{{ b }}\n";
    let project = project(
        template,
        &format!("{BY_WELL}\n{OUTPUT}\nsd = 1"),
        "well,h\nA,0\n<b>,50\nC,0\nD,0\n",
    );
    project.run(&[]).succeeds().prints(&["worst at well <b>"]);
    let report = project.read("kalinv.run/report.html");
    assert!(report.contains(">&lt;b&gt;</text>") && report.contains(">well</text>"));
    assert!(!report.contains("well <b>") && !report.contains("><b></text>"));
}

#[test]
fn a_workbook_is_observed_and_a_flipped_field_is_aligned() {
    let fixtures = repository().join("crates/kalinv-data/tests/fixtures");
    let observations = "sd = 1\nvalues = { file = 'gauges.xlsx', sheet = '2024', column = 'H' }\n\
        output = { file = 'out' }\n[observations.T]\nsd = 1\n\
        values = { file = 'grids.nc', variable = 'plain/T' }\n\
        output = { file = 'field.nc', variable = 'flipped/T' }";
    let project = project("{{ a }} {{ b }}", observations, "");
    for name in ["gauges.xlsx", "grids.nc"] {
        project.write(name, std::fs::read(fixtures.join(name)).unwrap());
    }
    project.edit(
        "['cp', 'filled', 'out']",
        "['sh', '-c', 'cp filled out; cp grids.nc field.nc']\nlink = ['grids.nc']",
    );
    assert_finds(&project, "mean", [8.0, 9.5]);
    assert_eq!(project.result()["observations"]["T"]["misfit"], 0.0);
}

#[test]
fn an_array_past_the_limit_is_refused_from_its_header() {
    let project = project("{{ a }}", "values = { file = 'obs' }\nsd = 1", "");
    let header = "{'descr': '<f8', 'fortran_order': False, 'shape': (100000001,), }";
    project.write("obs", [b"\x93NUMPY\x01\0\x76\0", format!("{header:117}\n").as_bytes()].concat());
    check(&project).exits(2).logs(&["limit of 100000000 for all observations"]);
}

#[test]
fn a_covariance_may_name_its_rows_and_number_its_columns() {
    for (wells, file) in [
        (["A", "B"], ",B,A\nB,4,0\nA,0,0.25\n"),
        (["A", "B"], "well,B,A\nA,0,0.25\nB,4,0\n"),
        (["A", "B"], "\"B\" \"A\"\n\"B\" 4 0\n\"A\" 0 0.25\n"),
        (["7", "8"], ",8,7\n8,4,0\n7,0,0.25\n"),
        (["7", "8"], "8,7\n4.0,0.0\n0.0,0.25\n"),
    ] {
        let named = |text: &str| text.replace('A', wells[0]).replace('B', wells[1]);
        let observation = format!("{BY_WELL}\n{OUTPUT}\ncovariance = {{ file = 'noise' }}");
        let project = project(&named(WELLS), &observation, &named("well,h\nA,10\nB,20\n"));
        project.write("noise", file);
        assert_finds(&project, "sd", [0.5, 2.0]);
    }
}

#[test]
fn an_sd_follows_the_columns_that_its_file_shares_with_the_values() {
    let (template, data) =
        ("well,t,h\nA,1,{{ a }}\nB,2,{{ b }}\n", "well,t,layer,h\nA,1,2,5\nB,2,1,5\n");
    for (key, own, file) in [
        ("'t'", ", key = 'layer'", "layer,sd\n1,2\n2,0.5\n"),
        ("'well'", ", key = 'layer'", "layer,sd\nB,2\nA,0.5\n"),
        ("['well', 't']", "", "well,time,sd\nB,2,2\nA,1,0.5\n"),
    ] {
        let observation = format!(
            "values = {{ file = 'obs', column = 'h', key = {key} }}\n{OUTPUT}\n\
             sd = {{ file = 'noise', column = 'sd'{own} }}"
        );
        let project = project(template, &observation, data);
        project.write("noise", file);
        assert_finds(&project, "sd", [0.5, 2.0]);
    }
}

#[test]
fn samples_keep_their_header_and_their_axes() {
    let samples = "samples = { file = 'noise' }\nshrinkage = 1";
    let numbered = "well,h\n101,{{ a }}\n102,{{ b }}\n";
    let keyed =
        project(numbered, &format!("{BY_WELL}\n{OUTPUT}\n{samples}"), "well,h\n101,1\n102,2\n");
    keyed.write("noise", "102,101\n0.0,0.5\n2.0,1.0\n4.0,1.5\n");
    assert_finds(&keyed, "sd", [0.5, 2.0]).logs(&["taken as its header"]);

    let alone =
        project("A,B\n{{ a }},{{ b }}\n", &format!("{samples}\noutput = {{ file = 'out' }}"), "");
    alone.write("noise", "B,A\n0.0,0.5\n2.0,1.0\n4.0,1.5\n");
    assert_finds(&alone, "mean", [1.0, 2.0]);

    for values in ["", "values = { file = 'places.nc', variable = 'signed/T' }"] {
        let fields = format!(
            "sd = 1\nvalues = [1, 2]\noutput = {{ file = 'out' }}\n[observations.T]\n{values}\n\
             samples = {{ file = 'places.nc', variable = 'replicates/T' }}\nshrinkage = 1\n\
             output = {{ file = 'field.nc', variable = 'eastward/T' }}"
        );
        let project = project("{{ a }} {{ b }}", &fields, "");
        project.write("places.nc", places());
        project.edit(
            "['cp', 'filled', 'out']",
            "['sh', '-c', 'cp filled out; cp places.nc field.nc']\nlink = ['places.nc']",
        );
        project.run(&[]).succeeds();
        assert_eq!(project.result()["observations"]["T"]["misfit"], 0.0);
    }
}

/// With a vector `k` of this prior, which no observation informs.
fn with_vector(prior: &str) -> Project {
    let project = project(WELLS, &format!("{BY_WELL}\n{OUTPUT}\nsd = 1"), "well,h\nA,1\n");
    project.edit("[parameters.b]", &format!("[parameters.k]\n{prior}\n[parameters.b]"));
    project.write("mean", "zone,k\nsand,5\nclay,7\n");
    project
}

const KEYED_MEAN: &str = "mean = { file = 'mean', column = 'k', key = 'zone' }";

#[test]
fn the_header_of_a_prior_covariance_follows_names_or_keys() {
    for order in ["mean = 1\nnames = { file = 'zones', column = 'zone' }", KEYED_MEAN] {
        let project = with_vector(&format!("{order}\ncovariance = {{ file = 'spread' }}"));
        project.write("zones", "colour,zone\nyellow,sand\ngrey,clay\n");
        project.write("spread", "clay,sand\n4,0\n0,1\n");
        project.run(&[]).succeeds();
        let sd: Vec<f64> =
            serde_json::from_value(project.result()["parameters"]["k"]["sd"].clone()).unwrap();
        assert!((sd[0] - 1.0).abs() + (sd[1] - 2.0).abs() < 1e-6, "{sd:?}");
    }
}

#[test]
fn names_may_not_be_the_keys_in_another_order() {
    let project = with_vector(&format!("{KEYED_MEAN}\nsd = 1\nnames = ['clay', 'sand']"));
    check(&project).exits(2).logs(&["\"clay\" where the values have the key \"sand\""]);
    project.edit("'clay', 'sand'", "'sand', 'clay'");
    check(&project).succeeds();
}

#[test]
fn an_ensemble_may_name_its_members_and_spell_its_values_in_several_ways() {
    for header in ["k[1],A,k[0]", "clay,a (m),k.sand"] {
        let project = with_vector("mean = 1\nsd = 1\nnames = ['sand', 'clay']");
        project.edit(
            "[method]",
            "keep = 'all'\n[method]\nname = 'etki'\ninitial_ensemble = { file = 'start' }",
        );
        project
            .write("start", format!("real_name,{header},b\n0,3,1,2,4\n1,5,2,1,1\nbase,1,4,4,2\n"));
        project.run(&[]).succeeds();
        let request = project.json("kalinv.run/runs/iteration-0001/member-0000/input.json");
        let k: Vec<f64> = serde_json::from_value(request["parameters"]["k"].clone()).unwrap();
        assert!((k[0] - 2.0).abs() + (k[1] - 3.0).abs() < 1e-9, "{k:?}");
    }
}

#[test]
fn a_run_warns_of_doubts_about_outputs_and_templates() {
    let template = "t,h\n2024-01-01,{{ -a**1 }}\n2024-01-02,{{ b }}\n";
    let observation =
        format!("values = {{ file = 'obs', column = 'h', key = 't' }}\n{OUTPUT}\nsd = 1");
    let project = project(template, &observation, "t,h\n2024-01,1\n");
    project.run(&[]).succeeds().logs(&["only the first is compared", "negates before it raises"]);
}

#[test]
fn a_netcdf_covariance_follows_the_axis_of_its_values() {
    let observation = "values = { file = 'places.nc', variable = 'north/T' }\noutput = { file = 'out' }\n\
                       covariance = { file = 'places.nc', variable = 'south/spread' }";
    let project = project("{{ a }} {{ b }}", observation, "");
    project.write("places.nc", places());
    assert_finds(&project, "sd", [0.5, 2.0]);
}

fn places() -> Vec<u8> {
    std::fs::read(repository().join("crates/kalinv-data/tests/fixtures/places.nc")).unwrap()
}
