//! A program that uses the library: `library-host TIMES [block | ignore]`.
//!
//! It calibrates `kalinv.toml` from memory that many times, each in a folder named by its number,
//! with every signal blocked or with SIGCHLD ignored if asked. It adds a line to `host.log` as it
//! starts, and one with its process-wide state before the first calibration and after each.

use std::fs::{self, File};
use std::io::Write;

use kalinv::Calibration;
use serde_json::json;

fn main() -> Result<(), Box<dyn std::error::Error>> {
    let mut log = File::options().append(true).create(true).open("host.log")?;
    writeln!(log, "main")?;
    let words: Vec<String> = std::env::args().skip(1).collect();
    // SAFETY: all zeros is a valid set, and neither call installs a handler.
    unsafe {
        let mut all = std::mem::zeroed();
        libc::sigfillset(&mut all);
        match words.get(1).map(String::as_str) {
            Some("block") => _ = libc::pthread_sigmask(libc::SIG_BLOCK, &all, std::ptr::null_mut()),
            Some("ignore") => _ = libc::signal(libc::SIGCHLD, libc::SIG_IGN),
            _ => {}
        }
    }
    // The C library takes a signal of its own with the first thread.
    std::thread::spawn(|| {}).join().map_err(|_| "no thread")?;
    writeln!(log, "{}", state()?)?;
    for number in 0..words[0].parse()? {
        let config = fs::read_to_string("kalinv.toml")?;
        let calibration = Calibration::from_toml(config, ".", format!("{number}"));
        calibration.jobs(100.try_into()?).run()?;
        writeln!(log, "{}", state()?)?;
    }
    Ok(())
}

fn state() -> std::io::Result<serde_json::Value> {
    // A thread that has been joined may be listed for an instant more.
    let mut status = String::new();
    for _ in 0..1000 {
        status = fs::read_to_string("/proc/self/status")?;
        if status.contains("Threads:\t1\n") {
            break;
        }
        std::thread::sleep(std::time::Duration::from_millis(1));
    }
    let is_wanted = |line: &&str| {
        ["SigCgt", "SigIgn", "SigBlk", "Threads"].iter().any(|name| line.starts_with(name))
    };
    // SAFETY: it only reads the allocator's counters.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    let heap = Some(unsafe { libc::mallinfo2() }).map(|heap| heap.uordblks + heap.hblkhd);
    #[cfg(not(all(target_os = "linux", target_env = "gnu")))]
    let heap: Option<usize> = None;
    Ok(json!({
        "settings": [
            status.lines().filter(is_wanted).collect::<Vec<_>>(),
            fs::read_to_string("/proc/self/limits")?,
            fs::read_to_string("/proc/thread-self/children").unwrap_or_default(),
        ],
        "files": fs::read_dir("/proc/self/fd")?.count(),
        "heap": heap,
    }))
}
