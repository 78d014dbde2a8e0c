//! When to ask the scheduler, and for how much.

use std::time::{Duration, Instant};

/// The wait after failures stops doubling at this many polls.
const LONGEST_BACK_OFF: u32 = 16;

/// A timer that slows down while its calls fail.
pub(super) struct BackOff {
    interval: Duration,
    factor: u32,
    last_call: Option<Instant>,
    failing_since: Option<Instant>,
}

impl BackOff {
    pub fn new(interval: Duration) -> Self {
        Self { interval, factor: 1, last_call: None, failing_since: None }
    }

    pub fn is_due(&self) -> bool {
        self.last_call.is_none_or(|at| at.elapsed() >= self.interval.saturating_mul(self.factor))
    }

    pub fn succeeded(&mut self) {
        *self = Self { last_call: Some(Instant::now()), ..Self::new(self.interval) };
    }

    pub fn failed(&mut self) {
        self.factor = (self.factor * 2).min(LONGEST_BACK_OFF);
        self.last_call = Some(Instant::now());
        self.failing_since.get_or_insert_with(Instant::now);
    }

    /// For how long every call has failed.
    pub fn failing_for(&self) -> Option<Duration> {
        self.failing_since.map(|since| since.elapsed())
    }
}

/// Finds, from refusals, how many jobs the cluster takes at a time. Limits on submitted jobs hide
/// in QOS and associations, and the user's other jobs count towards them, so none is looked up.
pub(super) struct Room {
    /// The most jobs for one array.
    part: usize,
    /// How many of our jobs the queue held when it was last full, and when that was.
    full: Option<(usize, Instant)>,
    /// When to try again in any case, since other jobs may have left.
    forget_after: Duration,
}

impl Room {
    pub fn new(poll: Duration) -> Self {
        Self { part: usize::MAX, full: None, forget_after: poll.saturating_mul(LONGEST_BACK_OFF) }
    }

    /// How many of the `wanted` jobs to submit now, with `queued` of ours in the queue.
    pub fn allows(&self, wanted: usize, queued: usize) -> usize {
        let part = wanted.min(self.part);
        match self.full {
            Some((held, at)) if queued + part > held && at.elapsed() < self.forget_after => 0,
            _ => part,
        }
    }

    /// Notes that the queue had no room for `jobs` more. Returns whether to try fewer at once.
    pub fn refused(&mut self, jobs: usize, queued: usize) -> bool {
        // Parts of half the limit keep the queue busy without a call for every job that leaves it.
        let try_fewer = jobs > 1 && jobs * 2 > queued;
        if try_fewer {
            self.part = jobs / 2;
        }
        self.full = (!try_fewer && queued > 0).then(|| (queued, Instant::now()));
        try_fewer
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_submit_limit_costs_far_fewer_calls_than_jobs() {
        let (limit, mut waiting, mut queued, mut calls) = (100, 1000, 0, 0);
        let mut room = Room::new(Duration::from_secs(3600));
        while waiting > 0 {
            let jobs = room.allows(waiting, queued);
            calls += usize::from(jobs > 0);
            if jobs == 0 {
                queued -= 1;
            } else if queued + jobs <= limit {
                (waiting, queued) = (waiting - jobs, queued + jobs);
            } else {
                room.refused(jobs, queued);
            }
        }
        // Parts of a quarter to a half of the limit, and one refusal for each halving.
        assert!(calls <= 1000 / 25 + 6, "{calls}");
    }
}
