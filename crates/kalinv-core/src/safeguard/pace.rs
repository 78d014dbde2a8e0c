//! The time step: long while the model behaves as predicted, and short once steps turn back.

use nalgebra::DVector;
use serde::{Deserialize, Serialize};

/// The papers' time step.
const PUBLISHED: f64 = 0.5;

/// The time step of a noisy model while its mean is still on its way.
const TRAVELLING: f64 = 0.75;

/// What is left of the time step's distance from one after a step that went as predicted.
const CONFIDENCE: f64 = 0.2;

/// After this many reversals the mean is an average of enough noisy answers.
const REVERSALS_AT_FLOOR: u32 = 4;

/// A step that keeps less than this share of the last one's length is converging.
const CONTRACTION: f64 = 0.5;

/// Steps with more than this cosine between them lead the same way.
const SAME_WAY: f64 = 0.3;

/// The full step of this iteration beside that of the last.
pub(super) struct Heading {
    /// Both in this iteration's posterior sds.
    pub now: DVector<f64>,
    pub before: DVector<f64>,
    /// Whether this one stays among the sigma points, or within what the noise explains.
    pub near: bool,
    /// Whether misfits of the model are too rough to judge steps by.
    pub rough: bool,
}

/// What sets the time step.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Pace {
    /// The time step, but for reversals.
    longest: f64,
    /// How often the step has turned back without shrinking, since the mean last travelled.
    reversals: u32,
    travelling: bool,
    near: bool,
}

impl Pace {
    pub fn new() -> Self {
        Self { longest: PUBLISHED, reversals: 0, travelling: false, near: false }
    }

    /// Whether the model has yet to earn more trust than the published iteration gives it.
    pub fn is_wary(&self) -> bool {
        self.longest == PUBLISHED
    }

    /// For a noisy model.
    pub fn be_wary(&mut self) {
        self.longest = PUBLISHED;
    }

    /// After a step that went as predicted.
    pub fn lengthen(&mut self) {
        self.longest = 1.0 - (1.0 - self.longest) * CONFIDENCE;
    }

    /// Leaves all damping to the search.
    pub fn release(&mut self) {
        self.longest = 1.0;
    }

    /// Kesten's rule. `unchecked` says that no misfit judged the last step.
    pub fn note(&mut self, heading: &Heading, unchecked: bool) {
        let (now, before) = (heading.now.norm(), heading.before.norm());
        let agreement = heading.now.dot(&heading.before) / now.max(before).powi(2);
        let converging = now <= CONTRACTION * before;
        if agreement < 0.0 && !converging && (unchecked || heading.rough) {
            self.reversals = self.reversals.saturating_add(1);
        } else if agreement > 0.0 {
            // A smooth model that goes on the same way after one reversal did not need it.
            let needless =
                !heading.rough && self.reversals == 1 && now < 1.2 * CONTRACTION * before;
            if needless || !heading.near {
                self.reversals = 0;
            }
        }
        self.near = heading.near;
        self.travelling = agreement > SAME_WAY && !heading.near;
    }

    /// With 1 / (1 + reversals), the mean is the running average of what each iteration finds.
    pub fn time_step(&self) -> f64 {
        let longest = if self.travelling { self.longest.max(TRAVELLING) } else { self.longest };
        longest.min(1.0 / (1.0 + f64::from(self.reversals)))
    }

    pub fn at_noise_floor(&self) -> bool {
        self.near && self.reversals >= REVERSALS_AT_FLOOR
    }
}
