//! The model's side of the protocol, for one request or for a stream of them.

use std::error::Error;
use std::ffi::c_int;
use std::fs::{self, File};
use std::io::{self, BufRead, BufReader, IsTerminal, Read, Write};
use std::os::fd::{AsFd, AsRawFd};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::process::ExitCode;
use std::{env, process};

use crate::{Answer, INPUT_FILE, OUTPUT_FILE, PERSISTENT_VARIABLE, Request, STDOUT_FILE};

type Model<'a> = &'a mut dyn FnMut(&Request) -> Result<Answer, Box<dyn Error>>;

/// Answers kalinv's request, or each of its requests if the model is persistent.
///
/// `model` is called in the run's folder, and what it prints goes to that run's logs. An error
/// or a panic fails the run with its message. Return the exit code from `main`.
#[must_use = "return it from `main`"]
pub fn serve(mut model: impl FnMut(&Request) -> Result<Answer, Box<dyn Error>>) -> ExitCode {
    let served = match env::var_os(PERSISTENT_VARIABLE) {
        Some(value) if value == "1" => serve_lines(&mut model),
        _ => serve_once(&mut model),
    };
    match served {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("kalinv-protocol: {error}");
            ExitCode::FAILURE
        }
    }
}

fn serve_once(model: Model) -> io::Result<()> {
    let folder = env::current_dir()?;
    let request = parse(&read_request()?)?;
    let partial = folder.join(format!("{OUTPUT_FILE}.{}.partial", process::id()));
    fs::write(&partial, answer(model, &request))?;
    fs::rename(partial, folder.join(OUTPUT_FILE))
}

fn serve_lines(model: Model) -> io::Result<()> {
    // The streams move to descriptors that the model's prints and children cannot reach.
    let requests = File::from(io::stdin().as_fd().try_clone_to_owned()?);
    let mut answers = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    redirect(io::stdin(), File::open("/dev/null")?)?;
    redirect(io::stdout(), io::stderr())?;
    io::stdout().flush()?;

    for line in BufReader::new(requests).lines() {
        let line = line?;
        if line.trim().is_empty() {
            continue;
        }
        let request = parse(&line)?;
        if let Some(folder) = &request.folder {
            env::set_current_dir(folder)?;
        }
        redirect(io::stdout(), File::options().create(true).append(true).open(STDOUT_FILE)?)?;
        let answer = answer(model, &request);
        io::stdout().flush()?;
        redirect(io::stdout(), io::stderr())?;
        answers.write_all(answer.as_bytes())?;
    }
    Ok(())
}

fn read_request() -> io::Result<String> {
    match fs::read_to_string(INPUT_FILE) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {}
        read => return read,
    }
    let mut text = String::new();
    if !io::stdin().is_terminal() {
        io::stdin().read_to_string(&mut text)?;
    }
    if text.trim().is_empty() {
        return Err(io::Error::other(format!(
            "there is no {INPUT_FILE} here and no request on standard input; run this model \
             with `kalinv check CONFIG`, or from the folder of an earlier run"
        )));
    }
    Ok(text)
}

fn parse(text: &str) -> io::Result<Request> {
    serde_json::from_str(text)
        .map_err(|error| io::Error::other(format!("the request cannot be read: {error}")))
}

/// Calls the model, and returns one line of JSON with its newline.
fn answer(model: Model, request: &Request) -> String {
    let reason = match catch_unwind(AssertUnwindSafe(|| model(request))) {
        Ok(Ok(answer)) => return answer.to_json() + "\n",
        Ok(Err(error)) => error.to_string(),
        Err(panic) => {
            let owned = panic.downcast_ref::<String>().map(String::as_str);
            let text = owned.or_else(|| panic.downcast_ref::<&str>().copied());
            format!("the model panicked: {}", text.unwrap_or("no message"))
        }
    };
    format!("{}\n", serde_json::json!({ "error": reason }))
}

/// Makes one of the standard streams refer to `target`.
fn redirect(stream: impl AsRawFd, target: impl AsFd) -> io::Result<()> {
    unsafe extern "C" {
        fn dup2(old: c_int, new: c_int) -> c_int;
    }
    // SAFETY: `target` is open, and a standard stream's descriptor is owned by no Rust value.
    match unsafe { dup2(target.as_fd().as_raw_fd(), stream.as_raw_fd()) } {
        -1 => Err(io::Error::last_os_error()),
        _ => Ok(()),
    }
}
