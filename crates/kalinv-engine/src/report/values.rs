//! Which of the parameters' values get charts of their own, and the profiles of the vectors.

use kalinv_core::Parameter;

use super::axis::{Axis, Scale};
use super::chart::{Chart, WIDE};
use super::html::{legend, section};
use super::{Subject, series};

const MOST_VALUES: usize = 24;
/// Of a longer vector, this many values get charts.
const PER_VECTOR: usize = 4;
const MOST_PROFILES: usize = 12;

/// One value of one parameter.
pub struct Shown<'a> {
    pub name: String,
    pub parameter: &'a Parameter,
    /// The parameter's place among the calibrated ones.
    pub position: usize,
    /// The value's place in the parameter.
    pub index: usize,
}

/// The first few values, and a sentence if there are more.
pub fn shown<'a>(subject: &Subject<'a>) -> (Vec<Shown<'a>>, String) {
    let (mut shown, mut total) = (Vec::new(), 0);
    for (position, parameter) in subject.problem.parameters().iter().enumerate() {
        let size = parameter.priors().len();
        let own = (0..size.min(PER_VECTOR)).map(|index| Shown {
            name: parameter.value_name(index),
            parameter,
            position,
            index,
        });
        shown.extend(own.take(MOST_VALUES - shown.len()));
        total += size;
    }
    let note = if shown.len() < total {
        format!(" {} of the {total} values are shown.", shown.len())
    } else {
        String::new()
    };
    (shown, note)
}

pub fn profiles(subject: &Subject) -> String {
    let summaries =
        subject.result.correction().map_or(subject.result.summaries(), |found| &found.parameters);
    let vectors = subject
        .problem
        .parameters()
        .iter()
        .zip(summaries)
        .filter(|(parameter, _)| parameter.priors().len() > PER_VECTOR);
    let figures = vectors.take(MOST_PROFILES).map(|(parameter, summary)| {
        let spans = |span: &dyn Fn(usize) -> (f64, f64)| {
            series::envelope(
                (0..summary.sd.len())
                    .map(|index| (index, span(index)))
                    .map(|(index, (low, high))| (index as f64, low, high)),
            )
        };
        let quantile = |index: usize, probability| {
            parameter.priors()[index].quantile(probability).unwrap_or(f64::NAN)
        };
        let prior = spans(&|index| (quantile(index, 0.025), quantile(index, 0.975)));
        let posterior = spans(&|index| (summary.quantiles[0][index], summary.quantiles[2][index]));
        let x = Axis::covering(Scale::Count, posterior.iter().map(|span| span.0)).labelled("index");
        let mut chart = Chart::new(
            WIDE,
            x,
            Axis::suiting(series::extent(&posterior).chain(series::extent(&prior))),
        );
        series::intervals(&mut chart, "prior", &prior);
        series::intervals(&mut chart, "posterior", &posterior);
        series::values(
            &mut chart,
            "posterior",
            &spans(&|index| (summary.estimate[index], summary.estimate[index])),
            true,
        );
        let modes = parameter.kept_variance().map_or_else(String::new, |share| {
            format!(
                " ({} modes, with {:.1}% of the prior variance)",
                parameter.dimension(),
                100.0 * share
            )
        });
        chart.figure(&format!("{}{modes}", parameter.name()))
    });
    let figures: String = figures.collect();
    let key = if figures.is_empty() {
        String::new()
    } else {
        legend(&[("prior", "prior"), ("posterior", "estimate")])
    };
    section("Vector parameters", "Each value with its 95% interval.", &(key + &figures))
}
