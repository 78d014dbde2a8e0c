//! The batches of a verification: each is drawn from a mixture fitted to those before it, and all
//! samples are weighed against the mixture of all proposals.

use nalgebra::{DMatrix, DVector};

use super::draws::draw;
use super::explore::Leads;
use super::refit::refit;
use super::student::Student;
use super::verdict::{Samples, Verification, judge};
use super::weights::{log_sum_exp, tempered};
use crate::likelihood::Conditional;
use crate::method::{Anchor, Points};
use crate::{Batch, Error, Estimate, Outcomes, Problem, fidelity};

/// Each later batch is as large as all before it.
const FIRST_BATCH: usize = 50;
/// Past this many dimensions, no number of runs that anyone can afford gives a verdict.
const MOST_DIMENSIONS: usize = 1000;
/// A flat prior's stand-in is this many times as wide as the estimate.
const FLAT_WIDTH: f64 = 10.0;

/// Shares of the estimate with heavy tails, the estimate three times as wide, and the prior.
const FIRST_SHARES: [f64; 3] = [0.5, 0.2, 0.3];
const UNFITTED_SHARES: [f64; 3] = [0.8, 0.1, 0.1];
/// The rest goes to the fitted mixture.
const FITTED_SHARES: [f64; 3] = [0.1, 0.03, 0.07];
/// Added for each possible other mode.
const EXPLORER_SHARE: f64 = 0.2;

/// Asks for high-fidelity runs, and weighs them into a [`Verification`].
///
/// Problem, estimate and seed fix its points, and more runs only add to those of fewer.
#[derive(Clone, Debug)]
pub struct Verifier {
    seed: u64,
    runs: usize,
    /// latent = mean + root × standard.
    mean: DVector<f64>,
    root: DMatrix<f64>,
    /// The three standing ones first. Each has the number of samples expected to have come from it.
    components: Vec<(f64, Student)>,
    /// n × samples, with those of the batch in hand last.
    standard: DMatrix<f64>,
    /// For each sample that has been run; minus infinity where the run failed.
    log_target: Vec<f64>,
    /// What each of them says of the noise.
    conditionals: Vec<Conditional>,
    batch: Option<Batch>,
}

impl Verifier {
    /// Plans `runs` runs in all.
    ///
    /// # Errors
    ///
    /// If no verdict is possible: the estimate has no spread in some direction, or too many dimensions.
    pub fn new(
        problem: &Problem,
        estimate: &Estimate,
        runs: usize,
        seed: u64,
    ) -> Result<Self, Error> {
        let dimension = problem.dimension();
        if runs == 0 {
            return Err(Error::invalid("runs", "a verification takes at least one run"));
        }
        if dimension > MOST_DIMENSIONS {
            return Err(Error::invalid(
                "estimate",
                format!(
                    "importance sampling cannot test {dimension} dimensions; the limit is {MOST_DIMENSIONS}"
                ),
            ));
        }
        let root = kalinv_linalg::qr_r(kalinv_linalg::transposed(&estimate.factor)).transpose();
        let sd = estimate.sd();
        if !root.is_square() || (0..dimension).any(|axis| root[(axis, axis)] <= 1e-13 * sd[axis]) {
            return Err(Error::invalid(
                "estimate",
                "the estimate has no spread in some directions, so there is no Gaussian to test; calibrate with more members than parameters, or with uki",
            ));
        }
        let origin = DVector::zeros(dimension);
        let standing = [
            Student::round(origin.clone(), 1.0),
            Student::round(origin, 3.0),
            prior_component(problem, estimate, &root),
        ];
        let mut verifier = Self {
            seed,
            runs,
            mean: estimate.mean.clone(),
            root,
            components: standing.map(|student| (0.0, student)).to_vec(),
            standard: DMatrix::zeros(dimension, 0),
            log_target: Vec::new(),
            conditionals: Vec::new(),
            batch: None,
        };
        verifier.draw_batch(FIRST_SHARES, Vec::new());
        Ok(verifier)
    }

    /// The runs wanted next, or `None` when all have been told.
    pub fn ask(&self) -> Option<&Batch> {
        self.batch.as_ref()
    }

    /// Takes the outcomes of the batch. Where a run failed, the posterior is taken to be zero.
    ///
    /// # Errors
    ///
    /// If no run has worked.
    pub fn tell(&mut self, problem: &Problem, outcomes: &Outcomes) -> Result<(), Error> {
        let batch = self
            .batch
            .as_ref()
            .ok_or_else(|| Error::invalid("outcomes", "all runs have been told"))?;
        batch.check_own(problem, outcomes)?;
        if self.log_target.is_empty() && outcomes.failed.iter().all(|failed| *failed) {
            return Err(Error::TooManyFailures(
                "every run of the verification's first batch failed".into(),
            ));
        }
        let prior = problem.prior();
        for run in 0..batch.len() {
            let informative =
                batch.point(run).iter().enumerate().filter(|(axis, _)| !prior.flat[*axis]);
            let prior_misfit: f64 = informative
                .map(|(axis, value)| ((value - prior.mean[axis]) / prior.sd[axis]).powi(2))
                .sum();
            let conditional = match outcomes.failed[run] {
                true => Conditional::IMPOSSIBLE,
                false => Conditional::new(problem, outcomes.residuals.column(run)),
            };
            self.log_target.push(-(conditional.cost + prior_misfit / 2.0));
            self.conditionals.push(conditional);
        }
        self.batch = None;
        if self.log_target.len() < self.runs {
            self.adapt();
        }
        Ok(())
    }

    /// The verdict, once all runs have been told.
    pub fn verification(&self, problem: &Problem) -> Option<Verification> {
        self.batch.is_none().then(|| {
            let (latent, log_proposal) = (self.latent(&self.standard), self.log_proposal());
            judge(
                problem,
                Samples {
                    standard: &self.standard,
                    latent,
                    log_target: &self.log_target,
                    log_proposal: &log_proposal,
                    conditionals: &self.conditionals,
                },
            )
        })
    }

    fn adapt(&mut self) {
        let log_weights: Vec<f64> = self
            .log_target
            .iter()
            .zip(self.log_proposal())
            .map(|(target, proposal)| target - proposal)
            .collect();
        let wanted = (log_weights.len() as f64 / 4.0).min(25.0 * self.mean.len() as f64);
        let mut adapted = refit(&self.standard, &tempered(&log_weights, wanted));
        let standing = if adapted.is_empty() { UNFITTED_SHARES } else { FITTED_SHARES };
        adapted.iter_mut().for_each(|(share, _)| *share *= 1.0 - standing.iter().sum::<f64>());
        adapted.extend(
            Leads::find(&self.standard, &self.log_target)
                .explorers()
                .into_iter()
                .map(|student| (EXPLORER_SHARE, student)),
        );
        self.draw_batch(standing, adapted);
    }

    fn draw_batch(&mut self, standing: [f64; 3], adapted: Vec<(f64, Student)>) {
        let (drawn, dimension) = (self.log_target.len(), self.mean.len());
        let size = drawn.max(FIRST_BATCH).min(self.runs - drawn);
        let mut mixture: Vec<(usize, f64)> = standing.into_iter().enumerate().collect();
        for (share, student) in adapted {
            mixture.push((self.components.len(), share));
            self.components.push((0.0, student));
        }
        let total: f64 = mixture.iter().map(|(_, share)| share).sum();
        for &(component, share) in &mixture {
            self.components[component].0 += size as f64 * share / total;
        }

        self.standard.resize_horizontally_mut(drawn + size, 0.0);
        for sample in drawn..drawn + size {
            let draw = draw(self.seed, sample, dimension);
            let mut left = draw.choice * total;
            let chosen = mixture.iter().find(|(_, share)| {
                left -= share;
                left < 0.0
            });
            let student = &self.components[chosen.map_or(0, |(component, _)| *component)].1;
            self.standard.set_column(sample, &student.point(&draw.normal, draw.chi_squared));
        }
        let latent = self.latent(&self.standard.columns(drawn, size).into_owned());
        self.batch = Some(fidelity::plan(
            Points { latent, accurate: size, anchor: Anchor::Unchanged, jacobian: false },
            None,
            drawn as u64,
        ));
    }

    /// Column by column, so that a sample does not depend on how many others its batch has.
    fn latent(&self, standard: &DMatrix<f64>) -> DMatrix<f64> {
        DMatrix::from_columns(
            &standard
                .column_iter()
                .map(|point| &self.mean + &self.root * point)
                .collect::<Vec<_>>(),
        )
    }

    /// The log density of the mixture of all proposals at each sample, less a constant.
    fn log_proposal(&self) -> Vec<f64> {
        let terms: Vec<(f64, Vec<f64>)> = self
            .components
            .iter()
            .map(|(count, student)| (count.ln(), student.log_densities(&self.standard)))
            .collect();
        (0..self.standard.ncols())
            .map(|sample| log_sum_exp(terms.iter().map(|(count, logs)| count + logs[sample])))
            .collect()
    }
}

/// The prior in standard coordinates.
fn prior_component(problem: &Problem, estimate: &Estimate, root: &DMatrix<f64>) -> Student {
    let (prior, sd) = (problem.prior(), estimate.sd());
    let dimension = sd.len();
    let mut offset_and_scale = DMatrix::zeros(dimension, 1 + dimension);
    for axis in 0..dimension {
        if prior.flat[axis] {
            offset_and_scale[(axis, 1 + axis)] = prior.start_sd[axis].max(FLAT_WIDTH * sd[axis]);
        } else {
            offset_and_scale[(axis, 0)] = prior.mean[axis] - estimate.mean[axis];
            offset_and_scale[(axis, 1 + axis)] = prior.sd[axis];
        }
    }
    kalinv_linalg::solve_lower(root, &mut offset_and_scale);
    Student::new(
        offset_and_scale.column(0).into_owned(),
        offset_and_scale.columns(1, dimension).into_owned(),
    )
}
