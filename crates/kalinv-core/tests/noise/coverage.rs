//! How often the 95% intervals hold the truth, and at what cost. tests/benchmarks/noise.py does
//! the same through the binary, on another model and more data sets.

use crate::kinds::{KINDS, decay, priors};
use crate::support::{calibrate, problem};

const SETS: u64 = 60;

#[test]
fn intervals_hold_the_truth_for_every_kind_of_noise_at_little_more_cost() {
    for kind in KINDS {
        let (mut held, mut costs) = (0, Vec::new());
        for seed in 0..SETS {
            let set = kind.data_set(seed);
            let answer = calibrate(&problem(&priors(), &set.data, set.unknown), decay);
            assert!(answer.converged, "{kind:?}, seed {seed}");
            let [low, _, high] = &answer.parameters.quantiles;
            held += (0..3).filter(|&i| low[i] < set.truth[i] && set.truth[i] < high[i]).count();
            let with_known = calibrate(&problem(&priors(), &set.data, set.known), decay);
            costs.push(answer.runs as f64 / with_known.runs as f64);
        }
        costs.sort_by(f64::total_cmp);
        let (coverage, cost) = (held as f64 / (3 * SETS) as f64, costs[costs.len() / 2]);
        // So few intervals give 95% to within 2%, and this is two and a half times that.
        assert!((0.9..1.0).contains(&coverage), "{kind:?}: {coverage}");
        assert!(cost <= 1.3 && costs[costs.len() - 1] <= 2.5, "{kind:?}: {costs:?}");
    }
}
