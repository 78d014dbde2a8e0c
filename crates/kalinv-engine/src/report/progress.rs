//! The misfit and the parameters, iteration by iteration.

use super::axis::{Axis, Scale};
use super::chart::{Chart, HALF, SMALL};
use super::html::{grid, section};
use super::{Subject, series, values};
use crate::store::{Archive, IterationRecord};

fn iteration_axis(archive: &Archive) -> Axis {
    Axis::covering(Scale::Count, archive.iterations.keys().map(|iteration| *iteration as f64))
        .labelled("iteration")
}

fn spans(archive: &Archive, span: impl Fn(&IterationRecord) -> (f64, f64)) -> Vec<series::Span> {
    series::envelope(
        archive
            .iterations
            .values()
            .map(|record| (record.iteration, span(record)))
            .map(|(iteration, (low, high))| (iteration as f64, low, high)),
    )
}

fn draw_path(chart: &mut Chart, path: &[series::Span]) {
    chart.line("posterior", path.iter().map(|span| (span.0, span.1.midpoint(span.2))));
    series::values(chart, "posterior", path, true);
}

pub fn convergence(archive: &Archive) -> String {
    let figure = |caption: &str, value: fn(&IterationRecord) -> f64, level: Option<f64>| {
        let path = spans(archive, |record| (value(record), value(record)));
        let mut chart = Chart::new(
            HALF,
            iteration_axis(archive),
            Axis::covering(Scale::Log, series::extent(&path).chain(level)),
        );
        if let Some(level) = level {
            chart.level(level);
        }
        draw_path(&mut chart, &path);
        chart.figure(caption)
    };
    let figures = (!archive.iterations.is_empty()).then(|| {
        [
            figure("Misfit", |record| record.misfit, Some(1.0)),
            figure("Change of the estimate, in sds", |record| record.change, None),
        ]
    });
    section(
        "Convergence",
        "The misfit is the mean squared residual in noise sds. At the dashed line, the model fits to within the noise.",
        &grid("half", figures.into_iter().flatten()),
    )
}

pub fn paths(subject: &Subject, archive: &Archive) -> String {
    let (shown, note) = values::shown(subject);
    let figures = shown.iter().filter(|_| !archive.iterations.is_empty()).map(|value| {
        let (position, index) = (value.position, value.index);
        let band = spans(archive, |record| {
            (
                record.parameters[position].quantiles[0][index],
                record.parameters[position].quantiles[2][index],
            )
        });
        let path = spans(archive, |record| {
            (
                record.parameters[position].estimate[index],
                record.parameters[position].estimate[index],
            )
        });
        let mut chart =
            Chart::new(SMALL, iteration_axis(archive), Axis::suiting(series::extent(&band)));
        if band.len() > 1 {
            chart.band("posterior", &band);
        } else {
            series::intervals(&mut chart, "posterior", &band);
        }
        draw_path(&mut chart, &path);
        chart.figure(&value.name)
    });
    section(
        "Paths of the parameters",
        &format!("The estimate after each iteration, with its 95% interval.{note}"),
        &grid("small", figures),
    )
}
