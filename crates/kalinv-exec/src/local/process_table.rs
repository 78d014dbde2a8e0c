//! What `/proc` tells of other processes.

use std::fs;
use std::sync::Arc;
use std::time::Instant;

use rustix::process::Pid;

use super::latest::Latest;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Process {
    pub id: Pid,
    /// At most 15 bytes of its program's name.
    pub name: String,
    pub parent: Option<Pid>,
    pub group: Option<Pid>,
    /// In clock ticks. It tells the process from a later one with the same id.
    pub born: u64,
}

/// Every living process, as seen at `moment` or later, if the system lists them as Linux does.
pub(super) async fn since(moment: Instant) -> Arc<Option<Vec<Process>>> {
    static TABLE: Latest<Option<Vec<Process>>> = Latest::new();
    TABLE.since(moment, read_all).await
}

fn read_all() -> Option<Vec<Process>> {
    let entries = fs::read_dir("/proc").ok().filter(|_| cfg!(target_os = "linux"))?.flatten();
    let read = |entry: fs::DirEntry| {
        let id = Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)?;
        parse(id, &String::from_utf8_lossy(&fs::read(entry.path().join("stat")).ok()?))
    };
    Some(entries.filter_map(read).collect())
}

/// See proc_pid_stat(5). The name is in parentheses, and may hold any byte.
fn parse(id: Pid, stat: &str) -> Option<Process> {
    let (name, rest) = stat.split_once('(')?.1.rsplit_once(") ")?;
    let fields: Vec<_> = rest.split(' ').collect();
    let pid = |at: usize| Pid::from_raw(fields.get(at)?.parse().ok().filter(|&id| id > 0)?);
    let born = fields.get(19)?.parse().ok()?;
    let is_alive = !matches!(fields[0], "Z" | "X");
    is_alive.then(|| Process { id, name: name.into(), parent: pid(1), group: pid(2), born })
}
