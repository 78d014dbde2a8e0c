//! Looks for other modes. A narrow one gets no weight until a sample lands in it, but a distant
//! sample that is far more probable than the estimate allows shows where to look.

use nalgebra::DMatrix;

use super::student::Student;

/// A lead falls short of the best sample by less than this share of what the estimate predicts.
const SURPRISE: f64 = 0.2;
/// The least drop in log density that makes a valley.
const VALLEY: f64 = 5.0;
/// Bounds the search for peaks, whose cost is this times the number of samples.
const MOST_EXAMINED: usize = 100;

/// The samples that hint at another mode. A linear problem has none.
pub struct Leads<'a> {
    points: &'a DMatrix<f64>,
    log_target: &'a [f64],
    /// Each with how far its log density is below the best sample's, the least first.
    leads: Vec<(usize, f64)>,
}

impl<'a> Leads<'a> {
    pub fn find(points: &'a DMatrix<f64>, log_target: &'a [f64]) -> Self {
        let best = log_target.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let home = (points.nrows() as f64).sqrt() + 4.0;
        let is_lead = |&(sample, deficit): &(usize, f64)| {
            let distance = points.column(sample).norm();
            distance > home && deficit < SURPRISE * distance * distance / 2.0
        };
        let mut leads: Vec<(usize, f64)> =
            log_target.iter().map(|log| best - log).enumerate().filter(is_lead).collect();
        leads.sort_by(|left, right| left.1.total_cmp(&right.1));
        Self { points, log_target, leads }
    }

    /// A component around the best lead, and around the best other that beats all its neighbours.
    /// Batch after batch, they climb to the mode.
    pub fn explorers(&self) -> Vec<Student> {
        let mut around =
            self.leads.iter().take(MOST_EXAMINED).filter_map(|&(sample, _)| self.around(sample));
        let best = around.next();
        best.into_iter()
            .chain(around.find(|(_, is_peak)| *is_peak))
            .map(|(student, _)| student)
            .collect()
    }

    /// A component that fills the space between a sample and its neighbours, and whether it beats them.
    fn around(&self, sample: usize) -> Option<(Student, bool)> {
        let (centre, dimension) = (self.points.column(sample), self.points.nrows());
        let others = (0..self.points.ncols()).filter(|&other| other != sample);
        let mut others: Vec<(f64, usize)> = others
            .map(|other| (centre.metric_distance(&self.points.column(other)), other))
            .collect();
        let neighbours = 2 * dimension + 1;
        others.get(neighbours)?;
        let (nearest, &mut (reach, _), _) =
            others.select_nth_unstable_by(neighbours, |left, right| left.0.total_cmp(&right.0));
        let is_peak =
            nearest.iter().all(|&(_, other)| self.log_target[other] < self.log_target[sample]);
        (reach > 0.0).then(|| {
            (
                Student::round(centre.into_owned(), reach / (2.0 * (dimension as f64).sqrt())),
                is_peak,
            )
        })
    }

    /// Whether the later half of the samples came nearer to another mode than the earlier
    /// half, so that more runs may yet reach it.
    pub fn is_still_climbing(&self) -> bool {
        let earlier = self.leads.iter().find(|(sample, _)| *sample < self.log_target.len() / 2);
        self.leads.first().is_some_and(|best| {
            earlier.is_none_or(|earlier| best.1 < 0.75 * earlier.1)
                && self.is_across_a_valley(best.0)
        })
    }

    /// Whether a less probable sample lies on the way from the estimate. Without one, a lead may
    /// only be on a long tail.
    fn is_across_a_valley(&self, lead: usize) -> bool {
        let end = self.points.column(lead);
        self.points.column_iter().zip(self.log_target).any(|(point, log)| {
            let along = point.dot(&end) / end.norm_squared();
            *log < self.log_target[lead] - VALLEY
                && 0.0 < along
                && along < 1.0
                && (point - end * along).norm() < 0.5
        })
    }
}
