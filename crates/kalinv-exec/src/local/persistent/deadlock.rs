//! Recognizes a model that waits for more input while kalinv waits for its answer.
//!
//! That is the fate of a model that reads its input to the end, or does not flush its answer.
//! Only proof counts: where `/proc` does not give it, the model is taken to be at work.

use std::fs;
use std::path::Path;

/// Whether the process and its descendants can do nothing until more comes through this pipe.
pub(super) fn waits_only_for(process: u32, pipe_inode: u64) -> bool {
    let mut pipes = Vec::new();
    all_blocked(&process.to_string(), &mut pipes).is_some()
        && pipes.contains(&format!("pipe:[{pipe_inode}]"))
}

/// Succeeds if every thread waits, with no time limit, for a pipe, a child or another thread.
fn all_blocked(process: &str, pipes: &mut Vec<String>) -> Option<()> {
    for thread in fs::read_dir(format!("/proc/{process}/task")).ok()? {
        let thread = thread.ok()?.path();
        if let Wait::Pipe(name) = wait_of(&thread)? {
            pipes.push(name);
        }
        for child in fs::read_to_string(thread.join("children")).ok()?.split_whitespace() {
            all_blocked(child, pipes)?;
        }
    }
    Some(())
}

#[cfg_attr(not(target_os = "linux"), expect(dead_code))]
enum Wait {
    Pipe(String),
    ChildOrThread,
}

#[cfg(target_os = "linux")]
fn wait_of(thread: &Path) -> Option<Wait> {
    // The call's number in decimal, then its arguments in hexadecimal; or "running".
    let call = fs::read_to_string(thread.join("syscall")).ok()?;
    let words: Vec<_> = call.split_whitespace().collect();
    let argument = |index: usize| u64::from_str_radix(words.get(index + 1)?.get(2..)?, 16).ok();
    match words.first()?.parse().ok()? {
        libc::SYS_read | libc::SYS_readv => {
            let file = fs::read_link(thread.join(format!("fd/{}", argument(0)?))).ok()?;
            let name = file.to_str().filter(|name| name.starts_with("pipe:"))?;
            Some(Wait::Pipe(name.to_owned()))
        }
        libc::SYS_wait4 | libc::SYS_waitid => Some(Wait::ChildOrThread),
        // The fourth argument is the time limit.
        libc::SYS_futex if argument(3)? == 0 => Some(Wait::ChildOrThread),
        _ => None,
    }
}

#[cfg(not(target_os = "linux"))]
fn wait_of(_thread: &Path) -> Option<Wait> {
    None
}
