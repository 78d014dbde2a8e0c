//! The processes of one run: its group, and all that descend from it. MPI ranks lead groups of
//! their own. `slurm/stop.sh` follows the same rules in a job.

use std::collections::HashSet;
use std::time::Instant;

use rustix::process::{Pid, test_kill_process_group};

use super::process_table::{self, Process};

/// Programs that start ranks, alone or with a suffix such as `.hydra`. The last is cut short, as in `/proc`.
const MPI_LAUNCHERS: [&str; 9] = [
    "mpirun",
    "mpiexec",
    "orterun",
    "orted",
    "prterun",
    "prte",
    "prted",
    "hydra_pmi_proxy",
    "hydra_bstrap_pr",
];
/// Those by which they reach other nodes.
const REMOTE_SHELLS: [&str; 3] = ["srun", "ssh", "rsh"];

pub(super) struct Family {
    leader: Pid,
    /// The groups that members have founded, while anything is left in them.
    groups: HashSet<Pid>,
    members: Vec<Process>,
    is_listed: bool,
}

impl Process {
    pub fn is_srun(&self) -> bool {
        self.name == "srun"
    }

    fn is_mpi_launcher(&self) -> bool {
        self.name.split('.').next().is_some_and(|stem| MPI_LAUNCHERS.contains(&stem))
    }
}

impl Family {
    /// As seen at `moment` or later. It has no members where the system lists no processes.
    pub async fn of(leader: Pid, moment: Instant) -> Self {
        let mut family =
            Self { leader, groups: HashSet::new(), members: Vec::new(), is_listed: false };
        family.look(moment).await;
        family
    }

    /// Finds new members, and keeps those whose parents have died.
    pub async fn refresh(&mut self) {
        self.look(Instant::now()).await;
    }

    async fn look(&mut self, moment: Instant) {
        let table = process_table::since(moment).await;
        self.is_listed = table.is_some();
        self.update(table.as_deref().unwrap_or_default());
    }

    fn update(&mut self, table: &[Process]) {
        let known: HashSet<_> = self.members.drain(..).map(|old| (old.id, old.born)).collect();
        let mut ids = HashSet::from([self.leader]);
        let mut found = HashSet::new();
        loop {
            let before = found.len();
            for process in table {
                let belongs = process.id == self.leader
                    || known.contains(&(process.id, process.born))
                    || process.parent.is_some_and(|parent| ids.contains(&parent))
                    || process.group.is_some_and(|g| ids.contains(&g) || self.groups.contains(&g));
                if belongs && found.insert(process.id) {
                    ids.insert(process.id);
                    self.members.push(process.clone());
                }
            }
            if found.len() == before {
                break;
            }
        }
        let groups = self.members.iter().filter_map(|member| member.group);
        self.groups = groups.filter(|g| ids.contains(g) || self.groups.contains(g)).collect();
    }

    pub fn members(&self) -> impl Iterator<Item = &Process> {
        self.members.iter()
    }

    pub fn is_alive(&self) -> bool {
        if self.is_listed {
            !self.members.is_empty()
        } else {
            test_kill_process_group(self.leader).is_ok()
        }
    }

    pub fn has_srun(&self) -> bool {
        self.members().any(Process::is_srun)
    }

    pub fn has_launcher(&self) -> bool {
        self.has_srun() || self.members().any(Process::is_mpi_launcher)
    }

    /// The process, its parent, and so on within the family.
    fn lineage<'a>(&'a self, process: &'a Process) -> impl Iterator<Item = &'a Process> {
        let parent = |child: &&Process| self.members().find(|one| Some(one.id) == child.parent);
        // The table is not read in one instant, so it could hold a loop.
        std::iter::successors(Some(process), parent).take(self.members.len())
    }

    fn children(&self, parent: &Process) -> impl Iterator<Item = &Process> {
        self.members().filter(|child| child.parent == Some(parent.id))
    }

    /// Each `srun` that may have no step yet. Once it has one, it forks a copy to clean up after it.
    pub fn lone_sruns(&self) -> impl Iterator<Item = Pid> {
        let is_lone = |srun: &&Process| {
            !self.lineage(srun).skip(1).take(1).chain(self.children(srun)).any(Process::is_srun)
        };
        self.members().filter(|member| member.is_srun()).filter(is_lone).map(|srun| srun.id)
    }

    /// Each `srun` but those copies, which die with the step.
    pub fn sruns(&self) -> impl Iterator<Item = &Process> {
        self.members().filter(|member| member.is_srun()).filter(|srun| {
            !self.lineage(srun).skip(1).take(1).any(Process::is_srun)
                || self.children(srun).any(Process::is_srun)
        })
    }

    pub fn is_under_mpi_launcher(&self, process: &Process) -> bool {
        self.lineage(process).any(Process::is_mpi_launcher)
    }

    /// Who must hear of a stop for the model to get its grace period, once the steps of the `srun`s
    /// in `reached` have.
    ///
    /// `mpirun` kills its ranks a second or two after TERM, so they get the signal in its place.
    /// But if some on other nodes have not heard, only it can reach them, and it alone is told.
    pub fn to_be_told(&self, reached: &[Pid]) -> impl Iterator<Item = &Process> {
        let has_heard = |one: &Process| {
            reached.contains(&one.id) || one.parent.is_some_and(|id| reached.contains(&id))
        };
        let remote_shells =
            self.members().filter(|one| REMOTE_SHELLS.contains(&&*one.name) && !has_heard(one));
        let spanning: HashSet<_> = (remote_shells.flat_map(|shell| self.lineage(shell)))
            .filter(|above| above.is_mpi_launcher())
            .map(|launcher| launcher.id)
            .collect();
        self.members().filter(move |member| {
            if self.lineage(member).any(|above| spanning.contains(&above.id)) {
                spanning.contains(&member.id)
            } else if member.is_srun() {
                !has_heard(member) && self.sruns().any(|srun| srun.id == member.id)
            } else {
                !member.is_mpi_launcher() || self.children(member).next().is_none()
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Rows of id, name, parent and group. The leader is 10.
    fn table(rows: &[(i32, &str, i32, i32)]) -> Vec<Process> {
        let process = |&(id, name, parent, group): &(i32, &str, i32, i32)| Process {
            id: Pid::from_raw(id).unwrap(),
            name: name.into(),
            parent: Pid::from_raw(parent),
            group: Pid::from_raw(group),
            born: 0,
        };
        rows.iter().map(process).collect()
    }

    fn family(rows: &[(i32, &str, i32, i32)]) -> Family {
        let leader = Pid::from_raw(10).unwrap();
        let mut family =
            Family { leader, groups: HashSet::new(), members: Vec::new(), is_listed: true };
        family.update(&table(rows));
        family
    }

    fn ids<'a>(processes: impl Iterator<Item = &'a Process>) -> Vec<i32> {
        let mut ids: Vec<_> = processes.map(|process| process.id.as_raw_nonzero().get()).collect();
        ids.sort_unstable();
        ids
    }

    #[test]
    fn orphaned_ranks_stay_members_and_strangers_never_are() {
        let mut family = family(&[
            (2, "kalinv", 1, 2),
            (5, "rank", 10, 5),
            (6, "joiner", 10, 2),
            (10, "mpirun", 2, 10),
        ]);
        assert_eq!(ids(family.members()), [5, 6, 10]);
        let mut later = table(&[(2, "kalinv", 1, 2), (6, "stranger", 1, 2), (7, "child", 1, 5)]);
        later[1].born = 1;
        family.update(&later);
        assert_eq!(ids(family.members()), [7]);
    }

    #[test]
    fn ranks_are_told_in_place_of_mpirun_unless_some_are_out_of_reach() {
        let here = [(10, "sh", 2, 10), (11, "mpirun.openmpi", 10, 10), (12, "rank", 11, 12)];
        assert_eq!(ids(family(&here).to_be_told(&[])), [10, 12]);
        assert_eq!(ids(family(&here[..2]).to_be_told(&[])), [10, 11]);
        let spanning = [&here[..], &[(13, "srun", 11, 13), (14, "srun", 13, 13)]].concat();
        assert_eq!(ids(family(&spanning).to_be_told(&[])), [10, 11]);
        let srun = [Pid::from_raw(13).unwrap()];
        assert_eq!(ids(family(&spanning).to_be_told(&srun)), [10, 12]);
        let by_ssh = [&spanning[..], &[(15, "ssh", 11, 15)]].concat();
        assert_eq!(ids(family(&by_ssh).to_be_told(&srun)), [10, 11]);
    }
}
