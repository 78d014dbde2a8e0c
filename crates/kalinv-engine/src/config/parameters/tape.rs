//! One value of a derived parameter, as a function of the calibrated values behind it.

use std::collections::HashMap;

use kalinv_core::{Estimate, Problem, Summary, Verification};

use super::Layout;
use super::derived::element;
use super::formula::{Step, evaluate};
use super::layout::Role;

#[derive(Clone, Copy)]
enum Slot {
    Constant(f64),
    Argument(usize),
    /// The result of an earlier line.
    Line(usize),
}

struct Tape<'a> {
    layout: &'a Layout,
    /// The place of each calibrated parameter in the problem.
    positions: &'a HashMap<&'a str, usize>,
    arguments: Vec<(usize, usize)>,
    /// Each expression on the way, once, with where its operands come from.
    lines: Vec<(&'a [Step], Vec<Slot>)>,
    slots: HashMap<(&'a str, usize), Slot>,
}

impl Layout {
    /// Each derived parameter: from the samples of `verification` if there is one.
    pub fn summarize_derived(
        &self,
        problem: &Problem,
        estimate: &Estimate,
        verification: Option<&Verification>,
    ) -> Vec<Summary> {
        let positions = problem.parameters().iter().map(|one| one.name()).zip(0..).collect();
        let summaries = self.derived().map(|(name, derived)| {
            let functions = (0..derived.count()).map(|index| {
                let (arguments, lines, slots) = Default::default();
                let mut tape =
                    Tape { layout: self, positions: &positions, arguments, lines, slots };
                tape.record(name, index);
                (tape.arguments.clone(), move |arguments: &[f64]| tape.play(arguments))
            });
            problem.summarize_functions(estimate, verification, functions)
        });
        summaries.collect()
    }
}

impl<'a> Tape<'a> {
    fn record(&mut self, name: &'a str, index: usize) -> Slot {
        if let Some(&slot) = self.slots.get(&(name, index)) {
            return slot;
        }
        let slot = match &self.layout.0[name] {
            Role::Fixed(value) => Slot::Constant(element(Some(value), index)),
            Role::Calibrated => {
                self.arguments.push((self.positions[name], index));
                Slot::Argument(self.arguments.len() - 1)
            }
            Role::Derived(derived) => {
                let (steps, operands) = derived.formula_at(index);
                let slots = operands
                    .iter()
                    .map(|one| self.record(&one.name, one.index_for(index)))
                    .collect();
                self.lines.push((steps, slots));
                Slot::Line(self.lines.len() - 1)
            }
        };
        self.slots.insert((name, index), slot);
        slot
    }

    fn play(&self, arguments: &[f64]) -> f64 {
        let mut results: Vec<f64> = Vec::with_capacity(self.lines.len());
        for (steps, slots) in &self.lines {
            let result = evaluate(steps, |place| match slots[place] {
                Slot::Constant(number) => number,
                Slot::Argument(at) => arguments[at],
                Slot::Line(line) => results[line],
            });
            // Such a point is never run, even if a later line would be finite.
            if !result.is_finite() {
                return f64::NAN;
            }
            results.push(result);
        }
        results.pop().unwrap_or(f64::NAN)
    }
}
