//! The ensemble that a method starts from.

use nalgebra::DMatrix;

use super::members::{centre, normalizer, row_basis, translate};
use crate::method::Context;
use crate::random::standard_normal;
use crate::{Error, Problem};

/// The user's ensemble if there is one, else `count` members about the start: n × count.
///
/// With more members than dimensions they have exactly the start's mean and covariance (BKI B.2).
/// With fewer, that holds for the leading `count` - 1 dimensions.
pub(crate) fn initial_ensemble(context: &Context, count: usize) -> Result<DMatrix<f64>, Error> {
    if let Some(given) = &context.settings.initial_ensemble {
        check_given(context, given)?;
        return Ok(given.clone());
    }
    if count < 2 {
        let message = format!("an ensemble needs at least 2 members, found {count}");
        return Err(Error::invalid("members", message));
    }
    let problem = context.problem;
    let (n, Ranking { mut order, independent }) = (problem.dimension(), rank(problem));
    let (leading, trailing) = order.split_at_mut(n.min(count - 1));
    // The draws are made orthogonal in turn, and that order must not depend on units.
    leading.sort_unstable();

    let mut members = standard_normal(&mut context.stream("initial", 0), n, count);
    centre(&mut members);
    let exact = row_basis(&members.select_rows(&*leading));
    for (&dimension, row) in leading.iter().zip(exact.column_iter()) {
        members.row_mut(dimension).tr_copy_from(&row);
    }
    // Dropping a field's fine modes leaves each of its values a spread, while an independent value
    // with none would stay at its start and be reported as certain.
    let only_modes_trail = trailing.iter().all(|&dimension| !independent[dimension]);
    let mut scale = members.map(|value| value * value).column_sum();
    scale.zip_apply(&problem.prior().start_sd, |scale, sd| *scale = sd / scale.sqrt());
    scale /= normalizer(&members);
    if only_modes_trail {
        trailing.iter().for_each(|&dimension| scale[dimension] = 0.0);
    }
    members.column_iter_mut().for_each(|mut member| member.component_mul_assign(&scale));
    translate(&mut members, &problem.prior().start);
    Ok(members)
}

struct Ranking {
    /// The latent dimensions, leading ones first.
    order: Vec<usize>,
    /// Whether each is a value of its own, not a field's mode.
    independent: Vec<bool>,
}

/// Independent values by their sd beside the largest of the same parameter, since two parameters
/// have different units; then the fields' modes in turn.
fn rank(problem: &Problem) -> Ranking {
    let (mut importance, mut independent) = (Vec::new(), Vec::new());
    for parameter in problem.parameters() {
        let sd = problem.prior().start_sd.rows(importance.len(), parameter.dimension());
        let (is_field, largest) = (parameter.kept_variance().is_some(), sd.max());
        for (index, sd) in sd.iter().enumerate() {
            importance.push(if is_field { -(index as f64) } else { sd / largest });
            independent.push(!is_field);
        }
    }
    let mut order: Vec<usize> = (0..importance.len()).collect();
    order.sort_by(|&a, &b| importance[b].total_cmp(&importance[a]));
    Ranking { order, independent }
}

fn check_given(context: &Context, given: &DMatrix<f64>) -> Result<(), Error> {
    let ((rows, count), n) = (given.shape(), context.problem.dimension());
    let fault = if rows != n {
        format!("has {rows} values a member, but there are {n} latent dimensions")
    } else if count < 2 {
        format!("needs at least 2 members, found {count}")
    } else if !given.iter().all(|value| value.is_finite()) {
        "has a value that is not finite, or lies on a bound".into()
    } else if given.column_iter().all(|member| member == given.column(0)) {
        "has members that are all the same, and could never move; spread them out".into()
    } else if let Some(members) = context.settings.members.filter(|&members| members != count) {
        format!("has {count} members, but `members` is {members}; remove `members`")
    } else {
        return Ok(());
    };
    Err(Error::invalid("initial_ensemble", format!("the initial ensemble {fault}")))
}
