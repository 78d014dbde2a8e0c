use nalgebra::{DMatrix, DVector};

use super::tests::{matrix, problem_of, refusal};
use crate::{Correlation, Error, Estimate, Kernel, Parameter, Prior, Spread, Truncation};

fn standard(size: usize) -> Vec<Prior> {
    vec![Prior::normal(0.0, 1.0).unwrap(); size]
}

fn grid(side: usize) -> DMatrix<f64> {
    DMatrix::from_fn(side * side, 2, |i, axis| [i / side, i % side][axis] as f64 / side as f64)
}

fn exponential_covariance(points: &DMatrix<f64>, length: f64) -> DMatrix<f64> {
    let distance = |i: usize, j: usize| {
        (points[(i, 0)] - points[(j, 0)]).hypot(points[(i, 1)] - points[(j, 1)])
    };
    DMatrix::from_fn(points.nrows(), points.nrows(), |i, j| (-distance(i, j) / length).exp())
}

fn exponential_field(
    coordinates: DMatrix<f64>,
    length: f64,
    truncation: Option<Truncation>,
) -> Result<Parameter, Error> {
    let priors = standard(coordinates.nrows());
    let correlation = Correlation::Kernel { kernel: Kernel::Exponential, length, coordinates };
    Parameter::field("f", priors, correlation, truncation)
}

fn modes(parameter: &Parameter) -> &DMatrix<f64> {
    &parameter.field.as_ref().unwrap().modes
}

#[test]
fn matern_agrees_with_its_closed_forms_and_with_bessel_functions() {
    for smoothness in [0.5, 1.5, 2.5] {
        let closed = Kernel::Matern(smoothness).function().unwrap();
        let general = Kernel::Matern(smoothness + 1e-12).function().unwrap();
        for r in [0.0, 1e-3, 0.3, 1.0, 4.0, 1e200] {
            assert!((closed(r * r) - general(r * r)).abs() < 1e-9, "{smoothness} at {r}");
        }
    }
    // For smoothness 1 the function is x K₁(x) at x = √2 r; K₁(1) is from Abramowitz and Stegun.
    assert!((Kernel::Matern(1.0).function().unwrap()(0.5) - 0.6019072302).abs() < 1e-9);
    assert!((Kernel::SquaredExponential.function().unwrap()(1.0) - 0.6065306597).abs() < 1e-9);
}

#[test]
fn all_modes_give_back_the_covariance_in_any_units() {
    let units = DVector::from_fn(25, |i, _| 10_f64.powi(i as i32 - 12));
    let correlation = exponential_covariance(&grid(5), 0.4);
    let covariance = correlation.component_mul(&(&units * units.transpose()));
    let field =
        Parameter::field("f", standard(25), Correlation::Covariance(covariance), None).unwrap();
    let scaled = DMatrix::from_diagonal(&units.map(f64::recip)) * modes(&field);
    assert!((&scaled * scaled.transpose() - correlation).amax() < 1e-12);
}

#[test]
fn a_singular_covariance_keeps_its_rank_even_when_rounded() {
    let basis = DMatrix::from_fn(30, 3, |i, j| ((i + 1) as f64 * (j + 1) as f64 / 7.0).sin());
    let exact = &basis * basis.transpose();
    let field = |covariance| {
        Parameter::field("f", standard(30), Correlation::Covariance(covariance), None).unwrap()
    };
    assert_eq!(field(exact.clone()).dimension(), 3);
    let rounded = field(exact.map(|entry| format!("{entry:.5e}").parse().unwrap()));
    assert!((modes(&rounded) * modes(&rounded).transpose() - exact).amax() < 1e-3);
}

#[test]
fn truncation_keeps_the_leading_eigenvalues() {
    // 144 values are factored in full; of 900, only 500 columns are read.
    for (side, tolerance) in [(12, 1e-6), (30, 5e-3)] {
        let covariance = exponential_covariance(&grid(side), 0.3);
        let exact = kalinv_linalg::symmetric_eigen(&covariance).unwrap().values;
        let share = |rank| exact.rows(0, rank).sum() / exact.sum();
        let field = exponential_field(grid(side), 0.3, Some(Truncation::Rank(20))).unwrap();
        let shortfall = share(20) - field.kept_variance().unwrap();
        assert!((-1e-12..tolerance).contains(&shortfall), "{shortfall}");

        let wanted = Truncation::Variance(share(10) - 2.0 * tolerance);
        let field = exponential_field(grid(side), 0.3, Some(wanted)).unwrap();
        assert_eq!(field.dimension(), 10);
    }
}

#[test]
fn rounding_does_not_turn_the_equal_modes_of_a_square_grid() {
    // Modes 2 and 3 have one eigenvalue, and so have 7 and 8, between which the rank cuts.
    let field = |coordinates| exponential_field(coordinates, 0.3, Some(Truncation::Rank(7)));
    let moved = grid(12).map(|x| (x + 0.7) - 0.7);
    assert_ne!(moved, grid(12));
    let (first, second) = (field(grid(12)).unwrap(), field(moved).unwrap());
    assert!((modes(&first) - modes(&second)).amax() < 1e-7);
}

#[test]
fn a_field_is_its_transform_of_mean_plus_modes() {
    let shapes = matrix![0.6, 0.8; 1.0, 0.0; 0.0, -1.0];
    let priors = vec![Prior::lognormal(2.0, 1.0).unwrap(); 3];
    let field = Parameter::field("f", priors, Correlation::Modes(shapes), None).unwrap();
    let problem = problem_of(field);
    assert_eq!(problem.latent_names(), ["f.mode[0]", "f.mode[1]"]);

    let (sd, median) = (1.25_f64.ln().sqrt(), 2.0 / 1.25_f64.sqrt());
    let physical = problem.physical(&[1.0, 2.0]);
    for (found, latent) in physical.iter().zip([2.2, 1.0, -2.0]) {
        assert!((found - median * (sd * latent).exp()).abs() < 1e-12);
    }
    let back = problem.latent(&physical).unwrap();
    assert!((back[0] - 1.0).abs() < 1e-12 && (back[1] - 2.0).abs() < 1e-12);

    let prior = Estimate::gaussian(DVector::zeros(2), DMatrix::identity(2, 2), Spread::Posterior);
    let summary = &problem.summarize(&prior)[0];
    assert!(summary.mean.iter().all(|mean| (mean - 2.0).abs() < 1e-12));
    assert!(summary.sd.iter().all(|sd| (sd - 1.0).abs() < 1e-12));

    // The output is the first value, so its derivatives are that value times its row of modes.
    let jacobian = problem.latent_jacobian(&[1.0, 2.0], &[0.0], matrix![1.0, 0.0, 0.0]).unwrap();
    assert!((jacobian - matrix![0.6, 0.8] * sd * physical[0]).amax() < 1e-12);
}

#[test]
fn a_start_is_projected_onto_the_modes() {
    let start = |value| Prior::normal(0.0, 1.0).unwrap().starting_at(Some(value), Some(0.1));
    let priors = vec![start(1.0).unwrap(), start(3.0).unwrap()];
    let field = Parameter::field("f", priors, Correlation::Modes(matrix![4.0; 4.0]), None);
    let problem = problem_of(field.unwrap());
    assert!((problem.start()[0] - 0.5).abs() < 1e-14);
    assert_eq!(problem.prior().start_sd[0], 0.1);
}

#[test]
fn senseless_fields_are_refused() {
    let key = |correlation, truncation| {
        refusal(Parameter::field("f", standard(2), correlation, truncation)).0
    };
    let one_mode = || Correlation::Modes(matrix![1.0; 1.0]);
    assert_eq!(key(Correlation::Covariance(matrix![1.0, 2.0; 2.0, 1.0]), None), "covariance");
    assert_eq!(key(Correlation::Covariance(DMatrix::zeros(2, 2)), None), "covariance");
    assert_eq!(key(Correlation::Modes(matrix![1.0, 1.0]), None), "modes");
    assert_eq!(key(Correlation::Modes(matrix![1.0; f64::NAN]), None), "modes");
    assert_eq!(key(one_mode(), Some(Truncation::Rank(2))), "rank");
    assert_eq!(key(one_mode(), Some(Truncation::Variance(95.0))), "variance");
    assert_eq!(refusal(exponential_field(grid(2), 0.0, None)).0, "length");
    assert_eq!(refusal(exponential_field(grid(100), 0.3, None)).0, "rank");
}
