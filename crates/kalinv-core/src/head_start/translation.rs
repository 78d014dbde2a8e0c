//! From one problem's latent space to another's, through the parameters' names and physical values.

use std::ops::Range;

use nalgebra::{DMatrix, DVector};

use crate::filters::Gaussian;
use crate::{Estimate, Parameter, Problem, Spread};

/// Of a finite difference, in sds.
const STEP: f64 = 1e-4;
/// Values that a round trip changes by less than this share are the same.
const ROUNDING: f64 = 1e-7;
/// A field with more values times squared modes is too slow to project many points onto.
const MOST_PROJECTED: usize = 10_000_000;

pub(super) struct Translation<'a> {
    from: &'a Problem,
    to: &'a Problem,
    shared: Vec<Shared<'a>>,
}

/// A parameter that both problems have, with its rows in each.
struct Shared<'a> {
    old: (&'a Parameter, Range<usize>),
    new: (&'a Parameter, Range<usize>),
    /// Whether a latent value means the same in both.
    is_same: bool,
}

impl Shared<'_> {
    /// NaN where the new prior does not allow the values.
    fn latent(&self, old: &[f64]) -> Vec<f64> {
        match self.is_same {
            true => old.to_vec(),
            false => (self.new.0.latent(&self.old.0.physical(old)))
                .unwrap_or_else(|_| vec![f64::NAN; self.new.1.len()]),
        }
    }

    /// Whether a whole distribution can be taken over, and not just a point.
    fn takes_spread(&self) -> bool {
        let (new, rows) = &self.new;
        let work = new.priors().len().saturating_mul(rows.len().pow(2));
        let is_cheap = new.kept_variance().is_none() || work <= MOST_PROJECTED;
        self.is_same || is_cheap && rows.len() <= self.old.1.len()
    }
}

impl<'a> Translation<'a> {
    pub fn new(from: &'a Problem, to: &'a Problem) -> Self {
        let earlier: Vec<_> = from.latent_blocks().collect();
        let pair = |new: (&'a Parameter, Range<usize>)| {
            let old = earlier.iter().find(|old| old.0.name() == new.0.name())?.clone();
            let is_renamed = [old.0, new.0].iter().all(|own| !own.names().is_empty())
                && old.0.names() != new.0.names();
            let is_same = old.1.len() == new.1.len()
                && [0.37, -1.3].iter().all(|scale| {
                    let probe: Vec<f64> = (1..=old.1.len()).map(|at| scale / at as f64).collect();
                    old.0.physical(&probe) == new.0.physical(&probe)
                });
            (old.0.priors().len() == new.0.priors().len() && !is_renamed).then_some(Shared {
                old,
                new,
                is_same,
            })
        };
        Self { from, to, shared: to.latent_blocks().filter_map(pair).collect() }
    }

    pub fn shares(&self, name: &str) -> bool {
        self.shared.iter().any(|own| own.new.0.name() == name)
    }

    /// Whether the two have the same parameters, so that old runs can be placed among the new.
    pub fn is_whole(&self) -> bool {
        [self.from, self.to].iter().all(|own| own.parameters().len() == self.shared.len())
            && self.shared.iter().all(Shared::takes_spread)
    }

    /// A new parameter is at its start. One that its new prior does not allow is NaN.
    pub fn point(&self, old: &[f64]) -> DVector<f64> {
        let mut point = self.to.prior().start.clone();
        for own in &self.shared {
            let latent = own.latent(&old[own.old.1.clone()]);
            point.as_mut_slice()[own.new.1.clone()].copy_from_slice(&latent);
        }
        point
    }

    /// The same, only if it stands for the very same values, as a field with other modes may not.
    pub fn exact_point(&self, old: &[f64]) -> Option<DVector<f64>> {
        let point = self.point(old);
        let is_exact = |own: &Shared| {
            let before = own.old.0.physical(&old[own.old.1.clone()]);
            let after = own.new.0.physical(&point.as_slice()[own.new.1.clone()]);
            let [before, after] = [before, after].map(DVector::from_vec);
            after.metric_distance(&before) <= ROUNDING * before.norm()
        };
        let mut fields = self.shared.iter().filter(|own| own.new.0.kept_variance().is_some());
        (point.sum().is_finite() && fields.all(|own| own.is_same || is_exact(own))).then_some(point)
    }

    /// Each shared dimension's distance from the old prior's mean, in its sds. Other ones have zero,
    /// and a field with other modes has its largest throughout.
    pub fn old_scores(&self, old: &DVector<f64>) -> DVector<f64> {
        let scores = self.from.prior().residual(old).abs();
        let mut moved = DVector::zeros(self.to.dimension());
        for Shared { old, new, .. } in &self.shared {
            let own = scores.rows_range(old.1.clone());
            match old.1.len() == new.1.len() {
                true => moved.rows_range_mut(new.1.clone()).copy_from(&own),
                false => moved.rows_range_mut(new.1.clone()).fill(own.max()),
            }
        }
        moved
    }

    /// The old estimate's spread about `mean`. A new parameter has `width` times its start_sd. Where
    /// the estimate has no spread to give, that of the start stands in.
    pub fn spread(&self, estimate: &Estimate, mean: DVector<f64>, width: f64) -> Gaussian {
        let (prior, old) = (self.to.prior(), &estimate.factor);
        if old.ncols() < old.nrows() || estimate.spread == Spread::Search {
            return Gaussian::independent(&mean, &prior.start_sd);
        }
        let (n, columns) = (mean.len(), old.ncols());
        let mut factor = DMatrix::zeros(n, columns + n);
        factor.columns_mut(columns, n).set_diagonal(&(&prior.start_sd * width));
        for own in self.shared.iter().filter(|own| own.takes_spread()) {
            let (old_rows, rows) = (own.old.1.clone(), own.new.1.clone());
            let (centre, old) =
                (estimate.mean.rows_range(old_rows.clone()), old.rows_range(old_rows));
            let mut block = factor.rows_range_mut(rows.clone());
            block.fill(0.0);
            for (mut column, axis) in block.column_iter_mut().zip(old.column_iter()) {
                if own.is_same {
                    column.copy_from(&axis);
                } else {
                    let ahead = DVector::from_vec(own.latent((centre + axis * STEP).as_slice()));
                    column.copy_from(&((ahead - mean.rows_range(rows.clone())) / STEP));
                }
            }
        }
        // Beside a new bound, a latent value changes without limit.
        for (row, mut own) in factor.row_iter_mut().enumerate().filter(|(row, _)| !prior.flat[*row])
        {
            own /= (own.norm() / prior.sd[row].max(prior.start_sd[row])).max(1.0);
        }
        let gaussian = Gaussian::from_wide_factor(mean, &factor);
        let spreads = |axis: usize| {
            let row = gaussian.factor.row(axis);
            row[axis] > 1e-10 * row.norm() && row.norm().is_finite()
        };
        match (0..n).all(spreads) {
            true => gaussian,
            false => Gaussian::independent(&gaussian.mean, &prior.start_sd),
        }
    }
}
