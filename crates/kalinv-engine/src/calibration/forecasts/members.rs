//! The points at which the model has worked, and what it gave there.

use std::collections::HashMap;

use kalinv_data::{Surplus, read_answer, read_predicted};
use kalinv_protocol::Fidelity;

use crate::calibration::staged_request;
use crate::config::Setup;
use crate::error::Result;
use crate::store::{Archive, AttemptRecord, Folder, PointKey, runs};

/// Those of some archives, the latest first.
pub struct Members<'a> {
    setup: &'a Setup,
    archives: Vec<(Folder, Archive)>,
    all: Vec<Member>,
}

#[derive(Clone, Copy)]
pub struct Member {
    /// By their places.
    pub archive: usize,
    attempt: usize,
    pub fidelity: Fidelity,
    pub point: PointKey,
}

/// What the model gave at one point.
pub struct Given {
    /// Of every observation in turn.
    pub observed: Vec<f64>,
    pub others: Surplus,
    /// For each forecast, why it could not be read from the run's files, if that was tried.
    pub faults: Vec<Option<String>>,
}

impl<'a> Members<'a> {
    /// The latest of `folders` comes first.
    pub fn open(setup: &'a Setup, folders: &[Folder]) -> Result<Self> {
        let (mut archives, mut all) = (Vec::new(), Vec::new());
        for (place, folder) in folders.iter().enumerate() {
            let archive = Archive::open(folder)?;
            let ends = archive.run_ends();
            let mut worked: Vec<usize> = (0..ends.len())
                .filter(|&index| ends[index] && archive.attempts[index].failure.is_none())
                .collect();
            worked.sort_by_key(|&index| std::cmp::Reverse(archive.attempts[index].run));
            all.extend(worked.into_iter().map(|attempt| Member {
                archive: place,
                attempt,
                fidelity: archive.attempts[attempt].run.fidelity,
                point: archive.point(attempt),
            }));
            archives.push((folder.clone(), archive));
        }
        Ok(Self { setup, archives, all })
    }

    pub fn count(&self) -> usize {
        self.all.len()
    }

    pub fn of(&self, fidelity: Fidelity) -> Vec<Member> {
        self.all.iter().copied().filter(|member| member.fidelity == fidelity).collect()
    }

    /// The real model's run at each of these latent points, if it was run at them all.
    pub fn at<'p>(&self, points: impl Iterator<Item = &'p [f64]>) -> Option<Vec<Member>> {
        let made: HashMap<_, _> =
            self.of(Fidelity::High).into_iter().rev().map(|own| (own.point, own)).collect();
        points.map(|point| made.get(&PointKey::of(point)).copied()).collect()
    }

    pub fn latent(&self, member: Member) -> Result<Vec<f64>> {
        self.archives[member.archive].1.latent(member.attempt)
    }

    /// As the journal has them. `None` if they are damaged.
    pub fn observed(&self, member: Member) -> Option<Vec<f64>> {
        let archive = &self.archives[member.archive].1;
        Some(archive.load(member.attempt, &self.setup.problem).ok()?.1?.outputs)
    }

    /// What the journal lacks is read from the run's folder, if that is still there: a forecast may
    /// be newer than the run. `looks_for_gaps` does so for the places where data are missing too.
    pub fn given(&self, member: Member, looks_for_gaps: bool) -> Result<Given> {
        let (setup, (folder, archive)) = (self.setup, &self.archives[member.archive]);
        let (record, numbers) = archive.load(member.attempt, &setup.problem)?;
        let numbers = numbers.unwrap_or_default();
        let others = Surplus { names: record.other_outputs.clone(), values: numbers.other_outputs };
        let mut given = Given { observed: numbers.outputs, others, faults: Vec::new() };
        let lacks_gaps = looks_for_gaps && given.observed.iter().any(|output| output.is_nan());
        if lacks_gaps || setup.predicted.iter().any(|own| own.find(&given.others).is_err()) {
            self.read_again(folder, &record, &mut given);
        }
        Ok(given)
    }

    fn read_again(&self, folder: &Folder, record: &AttemptRecord, given: &mut Given) -> Option<()> {
        let setup = self.setup;
        let folder = folder.root().join(runs::attempt_folder(record.run, record.attempt));
        staged_request(&folder)?;
        let read = |wanted| read_answer(&folder, wanted, None).ok();
        let mut answer = read(&setup.wanted).or_else(|| read(setup.lenient_wanted.as_ref()?))?;
        // Someone may have run another model in the folder since.
        let mut pairs = given.observed.iter().zip(&answer.outputs);
        pairs.all(|(old, new)| old == new || old.is_nan()).then_some(())?;
        given.faults = read_predicted(&folder, &setup.predicted, &mut answer.surplus);
        (given.observed, given.others) = (answer.outputs, answer.surplus);
        Some(())
    }
}
