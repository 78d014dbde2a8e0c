//! The model against the data.

use kalinv_core::{Comparison, Observation};

use super::axis::{Axis, Scale};
use super::chart::{Chart, HALF};
use super::html::{grid, legend, section};
use super::{Subject, series};
use crate::output::number::brief;

const MOST_OBSERVATIONS: usize = 12;
const MOST_SPECKS: usize = 4000;
/// Sds to either side for 95%.
const WIDTH: f64 = 1.96;

/// One observation's part of a fit.
struct Block<'a> {
    observation: &'a Observation,
    compared: Comparison,
    misfit: f64,
}

pub fn section_of(subject: &Subject) -> String {
    let Some(fit) = subject.fit else { return String::new() };
    let (observations, results) =
        (subject.problem.observations(), subject.result.observations.values());
    let all = observations.iter().zip(fit.comparisons(subject.problem)).zip(results);
    let mut blocks: Vec<Block> = all
        .filter_map(|((observation, compared), result)| {
            Some(Block { observation, compared, misfit: result.misfit? })
        })
        .collect();
    let mut explanation = "The band is where 95% of the data should lie, given the noise and the spread of the parameters.".to_owned();
    if blocks.iter().any(|block| !block.observation.censoring().is_empty()) {
        explanation +=
            " A censored value is drawn at its limit, and misses only a model beyond that.";
    }
    if blocks.len() > MOST_OBSERVATIONS {
        explanation += &format!(
            " Of {} observations, the {MOST_OBSERVATIONS} that fit worst are shown.",
            blocks.len()
        );
        blocks.sort_by(|left, right| right.misfit.total_cmp(&left.misfit));
    }
    let figures = grid("half", blocks.iter().take(MOST_OBSERVATIONS).flat_map(Block::figures));
    section(
        "Model and data",
        &explanation,
        &(legend(&[("data", "data"), ("posterior", "model")]) + &figures),
    )
}

/// Where each value is drawn, and the axis that covers those of `shown`: at its key if those are
/// numbers in order, else at its index, under its label if it has one.
pub fn abscissa(
    labels: Option<(&str, &[String])>,
    count: usize,
    shown: &[usize],
) -> (Vec<f64>, Axis) {
    let labels = labels.filter(|(_, labels)| labels.len() == count);
    let (title, labels) = labels.unwrap_or(("index", &[]));
    let number = |label: &String| label.parse().ok().filter(|number: &f64| number.abs() < 1e15);
    let numbers: Option<Vec<f64>> = labels.iter().map(number).collect();
    let (places, scale, names) =
        match numbers.filter(|numbers| numbers.len() > 1 && numbers.is_sorted()) {
            Some(numbers) => (numbers, Scale::Linear, &[][..]),
            None => ((0..count).map(|index| index as f64).collect(), Scale::Count, labels),
        };
    let axis = Axis::covering(scale, shown.iter().map(|&index| places[index]));
    (places, axis.labelled(title).named(names.into()))
}

impl Block<'_> {
    fn figures(&self) -> [String; 2] {
        let (values, name) = (self.observation.values(), self.observation.name());
        let Comparison { fitted, band, errors, .. } = &self.compared;
        let indices: Vec<usize> =
            (0..values.len()).filter(|&index| !values[index].is_nan()).collect();
        let (places, x) = abscissa(self.observation.labels(), values.len(), &indices);
        let spans = |span: &dyn Fn(usize) -> (f64, f64)| {
            let rows = indices.iter().enumerate();
            series::envelope(rows.map(|(row, &index)| (places[index], span(row).0, span(row).1)))
        };
        let datum = |row: usize| values[indices[row]];
        let miss = |row: usize| -errors[row];
        let data = spans(&|row| (datum(row), datum(row)));
        let model = spans(&|row| (fitted[row], fitted[row]));
        let band = spans(&|row| band[row]);
        let residuals = spans(&|row| (miss(row), miss(row)));

        let mut comparison = Chart::new(
            HALF,
            x.clone(),
            Axis::covering(Scale::Linear, series::extent(&band).chain(series::extent(&data))),
        );
        // Too many for a dot each, but few enough that specks show more than their envelope.
        let draw = |chart: &mut Chart, spans: &[series::Span], value: &dyn Fn(usize) -> f64| {
            if (spans.len() + 1..=MOST_SPECKS).contains(&indices.len()) {
                chart.dots(
                    "data speck",
                    indices.iter().enumerate().map(|(row, &index)| (places[index], value(row))),
                );
            } else {
                series::values(chart, "data", spans, false);
            }
        };
        series::intervals(&mut comparison, "posterior", &band);
        draw(&mut comparison, &data, &datum);
        series::values(&mut comparison, "posterior model", &model, true);

        let mut misses = Chart::new(
            HALF,
            x,
            Axis::covering(Scale::Linear, series::extent(&residuals).chain([-3.0, 3.0])),
        );
        misses.level(-WIDTH).level(WIDTH);
        draw(&mut misses, &residuals, &miss);
        [
            comparison.figure(name),
            misses
                .figure(&format!("Data less model, in noise sds (misfit {})", brief(self.misfit))),
        ]
    }
}
