//! The outputs of a batch are held once. This test has its process, and so its peak, to itself.
#![cfg(target_os = "linux")]

use kalinv_core::{Inversion, Noise, Observation, Parameter, Prior, Problem, Settings};

fn peak_bytes() -> usize {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let kilobytes = status.split("VmHWM:").nth(1).unwrap().split_whitespace().next().unwrap();
    1024 * kilobytes.parse::<usize>().unwrap()
}

#[test]
fn the_default_method_never_copies_the_outputs_of_a_batch() {
    let (parameters, outputs) = (25, 250_000);
    let prior = || Prior::normal(0.0, 1.0).unwrap();
    let problem = Problem::new(
        (0..parameters).map(|index| Parameter::scalar(format!("x{index}"), prior())).collect(),
        vec![Observation::new("y", vec![0.5; outputs], Noise::Sd(vec![10.0; outputs])).unwrap()],
    )
    .unwrap();
    let mut inversion = Inversion::new(&problem, Settings::default()).unwrap();
    let before = peak_bytes();
    while inversion.iterations() < 2 {
        let batch = inversion.ask();
        let mut outcomes = batch.outcomes(&problem);
        for run in 0..batch.len() {
            let answer = batch.point(run).repeat(outputs / parameters);
            outcomes.record(&problem, run, &answer).unwrap();
        }
        inversion.tell(&problem, outcomes).unwrap();
    }
    let batches = (peak_bytes() - before) as f64 / (8 * outputs * (2 * parameters + 1)) as f64;
    assert!((1.0..1.5).contains(&batches), "the peak is {batches} times a batch's outputs");
}
