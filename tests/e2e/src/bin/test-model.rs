//! A quick model for the tests: `test-model MAP [ARGUMENT] [OPTION VALUE]...`.
//!
//! It joins all parameters into one vector t, and answers with the output `y`.
//!
//! | Map | y |
//! |---|---|
//! | `linear G` | G t, with G as rows in JSON. Only this map gives its Jacobian when asked |
//! | `elliptic X` | `t[1] x + exp(-t[0]) (x - x^2) / 2` at each x of the JSON list (BKI 4.3) |
//! | `logistic` | `1 / (1 + exp(t[0] + t[1] / 2))` |
//! | `power P` | each t to the power P |
//!
//! | Option | Effect |
//! |---|---|
//! | `--log FILE` | Appends the request, before anything else |
//! | `--low-offset C`, `--low-scale C` | At low fidelity, adds C to y, or multiplies y by C |
//! | `--noise SD` | Adds uniform noise of this sd, drawn from the request's seed |
//! | `--sleep SECONDS` | Takes this long |
//! | `--wait WHEN` | Does not answer while the condition holds |
//! | `--fail WHEN` | Exits with status 3 if the condition holds; may be repeated |
//!
//! A condition is a comma-separated list of clauses that must all hold. A clause is `exists:FILE`,
//! or `NAME=V`, `NAME<V` or `NAME>V`, where NAME is a field of the request or `t0`, `t1`, ...

use std::io::Write;
use std::path::Path;
use std::time::Duration;

use rand::{RngExt, SeedableRng};
use serde_json::{Value, json};

fn main() {
    let words: Vec<String> = std::env::args().skip(1).collect();
    let options = |name: &'static str| {
        words.windows(2).filter(move |pair| pair[0] == name).map(|pair| pair[1].as_str())
    };
    let number = |name| options(name).next().map(|value| value.parse::<f64>().unwrap());
    let request: Value = serde_json::from_reader(std::io::stdin()).unwrap();
    let t: Vec<f64> =
        request["parameters"].as_object().unwrap().values().flat_map(flatten).collect();

    for log in options("--log") {
        let mut file = std::fs::File::options().append(true).create(true).open(log).unwrap();
        file.write_all(format!("{request}\n").as_bytes()).unwrap();
    }
    std::thread::sleep(Duration::from_secs_f64(number("--sleep").unwrap_or(0.0)));
    while options("--wait").any(|condition| holds(condition, &request, &t)) {
        std::thread::sleep(Duration::from_millis(10));
    }
    if let Some(condition) = options("--fail").find(|condition| holds(condition, &request, &t)) {
        eprintln!("the test model fails when {condition}");
        std::process::exit(3);
    }

    let mut y = evaluate(&words, &t);
    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(request["seed"].as_u64().unwrap());
    for value in &mut y {
        if request["fidelity"] == "low" {
            *value = *value * number("--low-scale").unwrap_or(1.0)
                + number("--low-offset").unwrap_or(0.0);
        }
        if let Some(sd) = number("--noise") {
            *value += sd * 3.0_f64.sqrt() * rng.random_range(-1.0..1.0);
        }
    }
    let mut answer = json!({ "outputs": { "y": y } });
    if request["jacobian"] == true {
        answer["jacobian"] = json!({ "y": serde_json::from_str::<Value>(&words[1]).unwrap() });
    }
    std::fs::write("output.json", answer.to_string()).unwrap();
}

fn evaluate(words: &[String], t: &[f64]) -> Vec<f64> {
    let argument = || flatten(&serde_json::from_str(&words[1]).unwrap());
    match words[0].as_str() {
        "linear" => argument()
            .chunks(t.len())
            .map(|row| row.iter().zip(t).map(|(g, t)| g * t).sum())
            .collect(),
        "elliptic" => {
            argument().iter().map(|x| t[1] * x + (-t[0]).exp() * (x - x * x) / 2.0).collect()
        }
        "logistic" => vec![1.0 / (1.0 + (t[0] + t[1] / 2.0).exp())],
        "power" => t.iter().map(|t| t.powf(argument()[0])).collect(),
        other => panic!("no map is named {other}"),
    }
}

fn flatten(value: &Value) -> Vec<f64> {
    value.as_array().map_or_else(
        || vec![value.as_f64().unwrap()],
        |items| items.iter().flat_map(flatten).collect(),
    )
}

fn holds(condition: &str, request: &Value, t: &[f64]) -> bool {
    condition.split(',').all(|clause| {
        if let Some(file) = clause.strip_prefix("exists:") {
            return Path::new(file).exists();
        }
        let (name, rest) = clause.split_at(clause.find(['=', '<', '>']).unwrap());
        let (relation, wanted) = rest.split_at(1);
        let coordinate = name.strip_prefix('t').and_then(|index| index.parse::<usize>().ok());
        match (coordinate.map(|index| t[index]).or(request[name].as_f64()), relation) {
            (None, _) => request[name] == wanted,
            (Some(value), "<") => value < wanted.parse().unwrap(),
            (Some(value), ">") => value > wanted.parse().unwrap(),
            (Some(value), _) => value == wanted.parse::<f64>().unwrap(),
        }
    })
}
