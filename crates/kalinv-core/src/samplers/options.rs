//! Refusing options and priors that a sampler has no use for, and the size of its ensemble.

use crate::MethodName::{Cbs, Eks, Pce, Pcn, Rwm, Smc, Stretch, Uks};
use crate::{BiFidelity, Error, MethodName, Problem, Settings};

/// Beyond this many dimensions a method that carries a full covariance is out of reach.
const MOST_DIMENSIONS: usize = 5000;

pub(super) fn check_options(problem: &Problem, settings: &Settings) -> Result<(), Error> {
    check_unused(settings)?;
    check_ranges(settings)?;
    check_size(settings, problem.dimension())?;
    check_fidelity(settings)?;
    check_prior(problem, settings.name)
}

/// The members, chains or particles of a sampler that has them.
pub(super) fn members(settings: &Settings, dimension: usize) -> usize {
    let (least, per_dimension) = match settings.name {
        Eks => (40, 8),
        Cbs => (200, 50),
        Stretch => (16, 4),
        Smc => (500, 20),
        _ => (16, 0),
    };
    let supplied = settings.initial_ensemble.as_ref().map(|members| members.ncols());
    settings.members.or(supplied).unwrap_or(dimension.saturating_mul(per_dimension).max(least))
}

fn check_unused(settings: &Settings) -> Result<(), Error> {
    let name = settings.name;
    let options: [(_, _, &[MethodName]); 17] = [
        ("dynamics", settings.dynamics.is_some(), &[]),
        ("sigma_points", settings.sigma_points.is_some(), &[Uks]),
        ("safeguard", settings.safeguard.is_some(), &[Uks]),
        ("prefer", settings.prefer.is_some(), &[]),
        ("starts", settings.starts.is_some(), &[]),
        ("step", settings.step.is_some(), &[Eks, Uks, Rwm, Pcn, Stretch, Smc]),
        ("members", settings.members.is_some(), &[Eks, Cbs, Rwm, Pcn, Stretch, Smc]),
        ("initial_ensemble", settings.initial_ensemble.is_some(), &[Eks, Cbs, Rwm, Pcn, Stretch]),
        ("alpha", settings.alpha.is_some(), &[Cbs]),
        ("order", settings.order.is_some(), &[Pce]),
        ("transport_steps", settings.transport_steps.is_some(), &[]),
        ("adaptive", settings.adaptive, &[]),
        ("jacobian", settings.jacobian, &[]),
        ("inflation", settings.inflation.is_some(), &[]),
        ("localization", settings.localization.is_some(), &[]),
        ("randomized_search", settings.randomized_search.is_some(), &[]),
        ("discrepancy", settings.discrepancy.is_some(), &[]),
    ];
    let Some((key, ..)) = options.iter().find(|(_, given, users)| *given && !users.contains(&name))
    else {
        return Ok(());
    };
    let taken: Vec<_> =
        options.iter().filter(|option| option.2.contains(&name)).map(|option| option.0).collect();
    let message = format!(
        "{name} has no use for `{key}`; remove it. Its options are `{}`",
        taken.join("`, `")
    );
    Err(Error::invalid(key, message))
}

fn check_ranges(settings: &Settings) -> Result<(), Error> {
    let published = settings.safeguard == Some(false);
    let (low, high) = match settings.name {
        Stretch => (1.0, 100.0),
        Rwm => (0.0, 1e6),
        Uks if published => (0.0, 0.25),
        Uks => (0.0, 10.0),
        _ => (0.0, 1.0),
    };
    match (settings.step, settings.alpha) {
        (Some(step), _) if !(low < step && step <= high) => Err(Error::invalid(
            "step",
            format!(
                "the `step` of {} must be above {low} and at most {high}, found {step}",
                settings.name
            ),
        )),
        (None, _) if published && settings.name == Uks => Err(Error::invalid(
            "safeguard",
            "the published scheme of uks has a fixed step, which must be short; add one, such as step = 0.002",
        )),
        (_, Some(alpha)) if !(0.0..1.0).contains(&alpha) => Err(Error::invalid(
            "alpha",
            format!("the `alpha` of cbs must be at least 0 and below 1, found {alpha}"),
        )),
        _ => Ok(()),
    }
}

fn check_size(settings: &Settings, dimension: usize) -> Result<(), Error> {
    let name = settings.name;
    if name != Pcn && dimension > MOST_DIMENSIONS {
        let message = format!(
            "{name} carries a full covariance, and has a limit of {MOST_DIMENSIONS} dimensions, found {dimension}; use pcn or etki, or cut a field to a `rank`"
        );
        return Err(Error::invalid("name", message));
    }
    let (least, reason) = match name {
        Eks => (dimension + 2, "to leave the plane of its first members"),
        Cbs => (2 * dimension + 4, "since half of them give the next covariance"),
        Stretch | Smc => (2 * dimension + 4, "since each half moves by the other"),
        Rwm | Pcn => (2, "to compare its chains"),
        _ => return Ok(()),
    };
    let found = members(settings, dimension);
    if found < least {
        let message = format!("{name} needs at least {least} members {reason}, found {found}");
        return Err(Error::invalid("members", message));
    }
    Ok(())
}

fn check_fidelity(settings: &Settings) -> Result<(), Error> {
    let name = settings.name;
    match (settings.bi_fidelity, name) {
        (Some(_), Rwm | Pcn | Stretch | Smc) => Err(Error::invalid(
            "name",
            format!(
                "{name} must judge every proposal by the real model, so it has no use for a low-fidelity one; remove that, or use uki"
            ),
        )),
        (Some(BiFidelity::Published), Eks | Cbs | Pce) => Err(Error::invalid(
            "anchor",
            format!(
                "without the anchor {name} would fit the low-fidelity model alone; set anchor = true"
            ),
        )),
        _ => Ok(()),
    }
}

fn check_prior(problem: &Problem, name: MethodName) -> Result<(), Error> {
    let prior = problem.prior();
    let (reason, from_prior) = match name {
        Pcn => ("proposes from the prior", false),
        Smc => ("starts from the prior", true),
        Pce => ("expands the model over the prior", true),
        _ => return Ok(()),
    };
    let faulty = |&index: &usize| prior.flat[index] || (from_prior && prior.has_own_start(index));
    let Some(index) = (0..problem.dimension()).find(faulty) else { return Ok(()) };
    let remedy = if prior.flat[index] {
        "is flat; give it a mean and an sd"
    } else {
        "has a `start` or `start_sd`; remove that"
    };
    let parameter = &problem.latent_names()[index];
    Err(Error::invalid(
        "name",
        format!("{name} {reason}, but `{parameter}` {remedy}, or use rwm or uki"),
    ))
}
