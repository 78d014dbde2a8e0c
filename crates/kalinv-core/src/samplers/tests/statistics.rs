//! Effective sample size, R-hat and thinning.

use nalgebra::DMatrix;

use crate::random::{standard_normal, stream};
use crate::samplers::history::History;
use crate::samplers::mixing::quality;

/// Stationary AR(1) chains of unit variance: steps × chains.
fn autoregression(correlation: f64, steps: usize, chains: usize) -> DMatrix<f64> {
    let mut draws = standard_normal(&mut stream(1, 0, "ar", 0), steps, chains);
    for chain in draws.as_mut_slice().chunks_mut(steps) {
        for step in 1..steps {
            let fresh = (1.0 - correlation * correlation).sqrt() * chain[step];
            chain[step] = correlation * chain[step - 1] + fresh;
        }
    }
    draws
}

#[test]
fn the_effective_size_of_an_autoregression_is_its_closed_form() {
    for correlation in [0.0, 0.5, 0.8] {
        let found = quality(&autoregression(correlation, 100_000, 4));
        let expected = 400_000.0 * (1.0 - correlation) / (1.0 + correlation);
        assert!((found.effective_samples / expected - 1.0).abs() < 0.2, "{found:?} {expected}");
        assert!((found.r_hat - 1.0).abs() < 0.005);
    }
}

#[test]
fn chains_that_move_as_one_count_as_one() {
    let one = autoregression(0.0, 2000, 1);
    let found = quality(&DMatrix::from_fn(2000, 8, |step, _| one[step]));
    assert!((found.effective_samples / 2000.0 - 1.0).abs() < 0.2, "{found:?}");
}

#[test]
fn r_hat_sees_an_offset_and_a_trend() {
    let draws = autoregression(0.0, 1000, 2);
    // Of four halves, two are 2 higher: their means have a variance of 4/3.
    let offset = draws.map_with_location(|_, chain, draw| draw + 2.0 * chain as f64);
    let trend = draws.map_with_location(|step, _, draw| draw + 2.0 * (step / 500) as f64);
    for draws in [offset, trend] {
        assert!((quality(&draws).r_hat - (7.0_f64 / 3.0).sqrt()).abs() < 0.05);
    }
}

#[test]
fn a_history_stays_bounded_and_spans_the_whole_chain() {
    let mut history = History::new(DMatrix::zeros(1, 400), 1);
    for step in 1..=20_000 {
        history.record(&DMatrix::from_element(1, 400, f64::from(step)));
        if step % 50 == 0 {
            history.close(100);
            assert!(history.states().len() * 400 <= 40_000);
        }
    }
    let samples = history.samples();
    assert!(samples.len() >= 20_000 && samples.min() > 100.0);
    assert!((samples.mean() / 10_050.0 - 1.0).abs() < 0.02);
}
