//! Seeded truths, noise, and the CSV files that hold synthetic observations.

use std::fs;
use std::path::Path;

use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;
use rand_distr::{Distribution, StandardNormal};

use crate::experiment::Result;

/// The seed of every truth.
pub(crate) const TRUTH_SEED: u64 = 1;
/// The seed of the noise that is added to observations.
pub(crate) const NOISE_SEED: u64 = 2;

/// Standard normal draws. A longer list starts with the shorter one of the same seed.
pub(crate) fn normals(seed: u64, count: usize) -> Vec<f64> {
    StandardNormal.sample_iter(ChaCha8Rng::seed_from_u64(seed)).take(count).collect()
}

/// `exact` plus noise whose sd is a function of the value.
pub(crate) fn with_noise(exact: &[f64], sd: impl Fn(f64) -> f64) -> Vec<f64> {
    exact.iter().zip(normals(NOISE_SEED, exact.len())).map(|(&y, draw)| y + sd(y) * draw).collect()
}

/// A CSV file of numbers.
pub struct Table {
    file: &'static str,
    columns: Vec<(String, Vec<f64>)>,
}

impl Table {
    pub(crate) fn new(file: &'static str) -> Self {
        Self { file, columns: Vec::new() }
    }

    pub(crate) fn column(mut self, name: &str, values: impl IntoIterator<Item = f64>) -> Self {
        self.columns.push((name.to_owned(), values.into_iter().collect()));
        self
    }

    /// Adds the columns `exact` and, for each level N, `noise_N` with N% of noise: UKI (43).
    pub(crate) fn noise_levels(self, exact: &[f64], percents: &[u8]) -> Self {
        percents.iter().fold(self.column("exact", exact.to_vec()), |table, &percent| {
            let noisy = with_noise(exact, |y| y * f64::from(percent) / 100.0);
            table.column(&format!("noise_{percent}"), noisy)
        })
    }

    pub(crate) fn write(&self, folder: &Path) -> Result<()> {
        let names: Vec<&str> = self.columns.iter().map(|(name, _)| name.as_str()).collect();
        let mut text = names.join(",") + "\n";
        for row in 0..self.columns[0].1.len() {
            let round = |value: f64| ((value * 1e6).round() / 1e6).to_string();
            let cells: Vec<String> = self.columns.iter().map(|(_, all)| round(all[row])).collect();
            text += &(cells.join(",") + "\n");
        }
        let path = folder.join(self.file);
        fs::write(&path, text).map_err(|error| format!("{}: {error}", path.display()).into())
    }
}
