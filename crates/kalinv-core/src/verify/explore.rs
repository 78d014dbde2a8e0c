//! Looks for other modes. A narrow one gets no weight until a sample lands in it, but a sample
//! that is better than all of its neighbours shows where to look.

use nalgebra::DMatrix;

use super::student::Student;

const MOST_CANDIDATES: usize = 2;
/// Bounds the search, whose cost is this times the number of samples.
const MOST_EXAMINED: usize = 400;

/// A component on each of the best local peaks of `log_target` away from the estimate.
pub fn explorers(points: &DMatrix<f64>, log_target: &[f64]) -> Vec<Student> {
    let dimension = points.nrows();
    let neighbours = 2 * dimension + 2;
    let home = (dimension as f64).sqrt() + 4.0;
    let mut distant: Vec<usize> = (0..points.ncols())
        .filter(|&sample| log_target[sample].is_finite() && points.column(sample).norm() > home)
        .collect();
    distant.sort_by(|&left, &right| log_target[right].total_cmp(&log_target[left]));

    let peak = |sample: usize| {
        let centre = points.column(sample);
        let mut others: Vec<(f64, usize)> = (0..points.ncols())
            .filter(|&other| other != sample)
            .map(|other| (centre.metric_distance(&points.column(other)), other))
            .collect();
        others.get(neighbours)?;
        let (nearest, &mut (reach, _), _) =
            others.select_nth_unstable_by(neighbours, |left, right| left.0.total_cmp(&right.0));
        let is_peak =
            reach > 0.0 && nearest.iter().all(|&(_, other)| log_target[other] < log_target[sample]);
        is_peak
            .then(|| Student::round(centre.into_owned(), reach / (3.0 * (dimension as f64).sqrt())))
    };
    distant.into_iter().take(MOST_EXAMINED).filter_map(peak).take(MOST_CANDIDATES).collect()
}
