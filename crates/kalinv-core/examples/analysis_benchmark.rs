//! Times one analysis: `analysis_benchmark METHOD PARAMETERS OBSERVATIONS MEMBERS PATTERN REPEATS`.
//!
//! The outputs are random, with an sd of one noise sd. Each run adds a random multiple of one
//! pattern, whose sd is PATTERN; a strong one makes the Gram matrix unsafe.
//!
//! What is timed is all of `Inversion::tell`: the update, the fit, the next batch, and freeing the
//! outputs. It prints the best wall and CPU seconds as JSON. tests/benchmarks/analysis.py runs it
//! beside its peers.
//!
//! METHOD is `uki`, which fixes the number of members itself, or `FILTER/DYNAMICS`.

use std::error::Error;
use std::time::Instant;

use kalinv_core::{Dynamics, Inversion, Noise, Observation, Parameter, Prior, Problem, Settings};
use rand::{RngExt, SeedableRng};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [method, parameters, observations, members, pattern, repeats] = arguments.as_slice() else {
        return Err("expected METHOD PARAMETERS OBSERVATIONS MEMBERS PATTERN REPEATS".into());
    };
    let problem = Problem::new(
        vec![Parameter::vector("x", vec![Prior::normal(0.0, 1.0)?; parameters.parse()?])],
        vec![Observation::new("y", vec![0.5; observations.parse()?], Noise::Sd(vec![1.0]))?],
    )?;
    let mut settings = Settings::default();
    if let Some((name, dynamics)) = method.split_once('/') {
        settings.name = serde_json::from_value(name.into())?;
        settings.dynamics = serde_json::from_value(dynamics.into())?;
        settings.members = Some(members.parse()?);
        settings.transport_steps = (settings.dynamics == Some(Dynamics::Transport)).then_some(4);
    }

    let mut rng = rand_chacha::ChaCha8Rng::seed_from_u64(0);
    let mut draw = || 12.0_f64.sqrt() * (rng.random::<f64>() - 0.5);
    let strength: f64 = pattern.parse()?;
    let pattern: Vec<f64> = (0..problem.outputs()).map(|_| strength * draw()).collect();
    let mut outputs = vec![0.0; problem.outputs()];
    let (mut wall, mut cpu) = (f64::INFINITY, f64::INFINITY);
    for _ in 0..repeats.parse()? {
        let mut inversion = Inversion::new(&problem, settings.clone())?;
        let mut outcomes = inversion.ask().outcomes(&problem);
        for run in 0..inversion.ask().len() {
            let multiple = draw();
            for (output, pattern) in outputs.iter_mut().zip(&pattern) {
                *output = draw() + multiple * pattern;
            }
            outcomes.record(&problem, run, &outputs)?;
        }
        let (started, cpu_before) = (Instant::now(), cpu_seconds());
        inversion.tell(&problem, outcomes)?;
        wall = wall.min(started.elapsed().as_secs_f64());
        cpu = cpu.min(cpu_seconds() - cpu_before);
    }
    println!("{}", serde_json::json!({ "wall": wall, "cpu": cpu }));
    Ok(())
}

/// Of all threads, as Linux counts it; NaN elsewhere.
fn cpu_seconds() -> f64 {
    let of_thread = |thread: std::io::Result<std::fs::DirEntry>| {
        let counts = std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()?;
        counts.split(' ').next()?.parse::<f64>().ok()
    };
    // The count of a running thread is brought up to date only when it gives way.
    std::thread::yield_now();
    let threads = std::fs::read_dir("/proc/self/task").ok();
    threads.and_then(|threads| threads.map(of_thread).sum::<Option<f64>>()).unwrap_or(f64::NAN)
        / 1e9
}
