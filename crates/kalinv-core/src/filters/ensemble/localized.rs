//! The analysis step with a tapered gain, formed one tile at a time.

use std::ops::Range;

use kalinv_linalg::{self as linalg, transposed};
use nalgebra::DMatrix;
use rayon::prelude::*;

use super::members::{anomalies_of, normalizer, translate};
use super::taper::{Block, Taper};
use super::update::perturbations;
use crate::kernel::{Gain, Mixing};
use crate::method::Context;
use crate::{Error, MethodName};

/// The side of a tile of the n × m gain.
const TILE: usize = 512;

fn tiles(length: usize) -> impl Iterator<Item = Range<usize>> {
    (0..length).step_by(TILE).map(move |start| start..length.min(start + TILE))
}

/// One analysis whose gain K = weight Z A⁻¹ Yᵀ is multiplied entry by entry by a taper ρ.
pub(super) struct Localized<'a> {
    pub context: &'a Context<'a>,
    pub taper: Taper<'a>,
    /// n × k.
    pub predicted: &'a DMatrix<f64>,
    /// m × k.
    pub residuals: &'a DMatrix<f64>,
    pub weight: f64,
}

impl Localized<'_> {
    /// The members after the analysis.
    pub fn update(&self, gain: &Gain) -> Result<DMatrix<f64>, Error> {
        let inverse = gain.inverse();
        // Z A^-½ = Z - Z (A + A^½)⁻¹ Yᵀ Y: the transform as a gain, which can then be tapered.
        let reduced = (self.context.settings.name != MethodName::Eki)
            .then(|| gain.of_inverse_root(|root| root * root / (1.0 + root)))
            .transpose()?;
        let all: Vec<Range<usize>> = tiles(self.predicted.nrows()).collect();
        let update = |rows: &Range<usize>| self.moves(rows.clone(), &inverse, reduced.as_ref());
        let moves: Vec<DMatrix<f64>> = match all.as_slice() {
            [only] => vec![update(only)],
            _ => all.par_iter().map(update).collect(),
        };
        let mut members = self.predicted.clone();
        for (rows, moves) in all.into_iter().zip(moves) {
            let mut part = members.rows_range_mut(rows);
            part += moves;
        }
        Ok(members)
    }

    /// How every member moves in these rows.
    fn moves(
        &self,
        rows: Range<usize>,
        inverse: &Mixing,
        reduced: Option<&Mixing>,
    ) -> DMatrix<f64> {
        let parameters = Block { anomalies: anomalies_of(self.predicted, rows.clone()).1, rows };
        let for_mean = inverse.apply(&parameters.anomalies);
        let for_spread = reduced.map(|reduced| reduced.apply(&parameters.anomalies));
        let mut moves = DMatrix::zeros(parameters.rows.len(), self.predicted.ncols());
        for (index, rows) in tiles(self.residuals.nrows()).enumerate() {
            let (mean, anomalies) = anomalies_of(self.residuals, rows.clone());
            let residuals = Block { rows, anomalies };
            let taper = self.taper.between(&parameters, &residuals);
            let tapered = |factor: &DMatrix<f64>| {
                linalg::product(factor, transposed(&residuals.anomalies)).component_mul(&taper)
            };
            let gain = tapered(&for_mean);
            translate(&mut moves, &(linalg::apply(&gain, mean.as_slice()) * -self.weight));

            let scale = -self.weight / normalizer(self.predicted);
            if let Some(for_spread) = &for_spread {
                linalg::add_product(&mut moves, scale, &tapered(for_spread), &residuals.anomalies);
            } else {
                let noise = perturbations(self.context, index, mean.len(), moves.ncols());
                linalg::add_product(&mut moves, scale, &gain, &residuals.anomalies);
                linalg::add_product(&mut moves, -self.weight.sqrt(), &gain, &noise);
            }
        }
        moves
    }
}
