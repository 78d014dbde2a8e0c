//! What the samplers refuse.

use nalgebra::DMatrix;

use super::support::{Case, normal, settings};
use crate::MethodName::{Cbs, Eks, Pce, Pcn, Rwm, Smc, Stretch, Uks};
use crate::parameters::tests::refusal;
use crate::{BiFidelity, Dynamics, Inversion, Prior, Settings};

fn refused(prior: Prior, size: usize, settings: Settings) -> (&'static str, String) {
    refusal(Inversion::new(&Case::new(vec![prior; size], &[0.0], 1.0, |_| None).problem, settings))
}

#[test]
fn options_without_a_use_or_out_of_range_are_refused() {
    let on_a_line = DMatrix::from_fn(3, 12, |row, member| (row + member) as f64);
    for (key, settings) in [
        ("dynamics", Settings { dynamics: Some(Dynamics::Optimize), ..settings(Eks) }),
        ("members", Settings { members: Some(10), ..settings(Uks) }),
        ("members", Settings { members: Some(4), ..settings(Eks) }),
        ("members", Settings { members: Some(0), ..settings(Rwm) }),
        ("members", Settings { members: Some(6), ..settings(Stretch) }),
        ("step", Settings { step: Some(0.5), ..settings(Cbs) }),
        ("step", Settings { step: Some(1.0), ..settings(Stretch) }),
        ("step", Settings { step: Some(1.5), ..settings(Pcn) }),
        ("step", Settings { step: Some(f64::NAN), ..settings(Rwm) }),
        ("alpha", Settings { alpha: Some(1.0), ..settings(Cbs) }),
        ("safeguard", Settings { safeguard: Some(false), ..settings(Uks) }),
        ("order", Settings { order: Some(0), ..settings(Pce) }),
        ("order", Settings { order: Some(usize::MAX), ..settings(Pce) }),
        ("name", Settings { bi_fidelity: Some(BiFidelity::Anchored), ..settings(Smc) }),
        ("initial_ensemble", Settings { initial_ensemble: Some(on_a_line), ..settings(Stretch) }),
        ("anchor", Settings { bi_fidelity: Some(BiFidelity::Published), ..settings(Eks) }),
    ] {
        assert_eq!(refused(normal(0.0, 1.0), 3, settings).0, key);
    }
}

#[test]
fn a_quadrature_that_explodes_is_refused_with_the_order_that_fits() {
    // Order 2 takes 2n² + 2n + 1 runs.
    let (_, message) = refused(normal(0.0, 1.0), 50, Settings { order: Some(8), ..settings(Pce) });
    assert!(message.contains("the highest order that fits is 2"), "{message}");
}

#[test]
fn methods_that_draw_from_the_prior_need_one() {
    let flat = Prior::flat(1.0, None, 0.0, 2.0).unwrap();
    for name in [Pcn, Smc, Pce] {
        assert!(refused(flat.clone(), 1, settings(name)).1.contains("`u[0]` is flat"));
    }
    let started = normal(0.0, 1.0).starting_at(Some(0.5), None).unwrap();
    assert!(refused(started, 1, settings(Smc)).1.contains("`start`"));
}
