//! Distinct draws from a verification's weighted samples.

use std::collections::{HashMap, HashSet};

use kalinv_core::Verification;
use nalgebra::DVector;
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

/// A sample that is drawn again moves toward its neighbour, or away, by up to this share of their
/// distance. That keeps it on its ridge and in its mode, and widens an sd by under 1%.
const REACH: f64 = 0.15;
/// The neighbour is the nearest of this many draws.
const CANDIDATES: usize = 200;

pub(super) struct Resampler<'a> {
    samples: Vec<&'a [f64]>,
    /// The running sum of their weights.
    sums: Vec<f64>,
    /// The first coordinates of those drawn so far. A chain that did not move has a sample twice.
    drawn: HashSet<u64>,
    neighbours: HashMap<usize, usize>,
    /// Of each axis, for distances.
    scales: Vec<f64>,
}

impl<'a> Resampler<'a> {
    pub fn new(found: &'a Verification) -> Self {
        let sums = found.weights.iter().scan(0.0, |sum, weight| {
            *sum += weight;
            Some(*sum)
        });
        Self {
            samples: found.samples.as_slice().chunks(found.samples.nrows()).collect(),
            sums: sums.collect(),
            drawn: HashSet::new(),
            neighbours: HashMap::new(),
            scales: found.latent_moments().1.iter().map(|sd| sd.max(f64::MIN_POSITIVE)).collect(),
        }
    }

    pub fn draw(&mut self, rng: &mut ChaCha8Rng) -> Option<DVector<f64>> {
        let index = self.pick(rng)?;
        let sample = DVector::from_column_slice(self.samples[index]);
        if self.drawn.insert(sample[0].to_bits()) {
            return Some(sample);
        }
        let known = self.neighbours.get(&index).copied();
        let neighbour = known.or_else(|| self.neighbour(index, rng)).unwrap_or(index);
        self.neighbours.insert(index, neighbour);
        Some(sample.lerp(
            &DVector::from_column_slice(self.samples[neighbour]),
            rng.random_range(-REACH..REACH),
        ))
    }

    fn pick(&self, rng: &mut ChaCha8Rng) -> Option<usize> {
        let drawn = rng.random::<f64>() * self.sums.last()?;
        Some(self.sums.partition_point(|&sum| sum <= drawn).min(self.sums.len() - 1))
    }

    fn neighbour(&self, index: usize, rng: &mut ChaCha8Rng) -> Option<usize> {
        let distance = |other: usize| -> f64 {
            let pairs = self.samples[index].iter().zip(self.samples[other]).zip(&self.scales);
            pairs.map(|((own, other), scale)| ((own - other) / scale).powi(2)).sum()
        };
        let others =
            (0..CANDIDATES).filter_map(|_| self.pick(rng)).map(|other| (distance(other), other));
        others
            .filter(|other| other.0 > 0.0)
            .min_by(|left, right| left.0.total_cmp(&right.0))
            .map(|other| other.1)
    }
}
