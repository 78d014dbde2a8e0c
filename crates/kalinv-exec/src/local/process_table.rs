//! What `/proc` tells of other processes.

use std::fs;

use rustix::process::{Pid, test_kill_process_group};

/// Every process, where the system lists them as Linux does.
fn all() -> Option<impl Iterator<Item = Pid>> {
    if !cfg!(target_os = "linux") {
        return None;
    }
    let entries = fs::read_dir("/proc").ok()?.flatten();
    Some(entries.filter_map(|entry| Pid::from_raw(entry.file_name().to_str()?.parse().ok()?)))
}

/// The contents of `/proc/<pid>/<name>`; empty if the process is gone or someone else's.
pub(super) fn read(pid: Pid, name: &str) -> Vec<u8> {
    fs::read(format!("/proc/{}/{name}", pid.as_raw_nonzero())).unwrap_or_default()
}

/// The processes of a group that have not exited.
pub(super) fn living_members(group: Pid) -> Option<impl Iterator<Item = Pid>> {
    // rustix's getpgid does not allow for the group 0 of kernel threads.
    // SAFETY: getpgid takes no pointer and changes nothing.
    let group_of = |pid: Pid| unsafe { libc::getpgid(pid.as_raw_nonzero().get()) };
    Some(all()?.filter(move |&pid| group_of(pid) == group.as_raw_nonzero().get() && is_alive(pid)))
}

/// Whether anything in the group still runs.
pub(super) fn group_is_alive(group: Pid) -> bool {
    match living_members(group) {
        Some(mut members) => members.next().is_some(),
        None => test_kill_process_group(group).is_ok(),
    }
}

fn is_alive(pid: Pid) -> bool {
    // The state follows the name, which is in parentheses and may hold any byte.
    let stat = read(pid, "stat");
    let state = stat.iter().rposition(|&byte| byte == b')').and_then(|end| stat.get(end + 2));
    !matches!(state, None | Some(b'Z' | b'X'))
}
