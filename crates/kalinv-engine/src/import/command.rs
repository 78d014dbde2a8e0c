//! The model's command lines as one `command`.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use kalinv_data::Error;
use kalinv_data::pest::{Control, Line};

use super::notes::Notes;

/// As PEST++ does, it runs every line in turn and stops at the first that fails. `case` is the
/// control file's folder, as an absolute path.
pub fn arguments(control: &Control, case: &Path, notes: &mut Notes) -> Result<Vec<String>, Error> {
    let mut lines = Vec::new();
    for line in &control.commands {
        let mut words = words(line, case)?;
        check_program(&words[0], case, notes);
        if is_executable(&case.join(&words[0])) && !words[0].contains('/') {
            words[0].insert_str(0, "./");
        }
        // A run's folder lies elsewhere, so a path that leaves the case's must not start from it.
        for word in words.iter_mut().filter(|word| word.starts_with("../")) {
            let outside = case.join(&word);
            if outside.exists() {
                *word = outside.to_string_lossy().into_owned();
            }
        }
        lines.push(words);
    }
    if lines.len() > 1 {
        let chosen = control.parameters.iter().filter(|one| one.has_own_command);
        let what = "`dercom` is not carried over. As in PEST++, every command is run, in turn";
        notes.remark_on(chosen.map(|one| &one.name), what);
    }
    let needs_shell = lines.iter().flatten().any(|word| !operator(word).is_empty());
    if needs_shell {
        notes.remark("The command's redirections and pipes go to the shell, as in PEST. PEST++ would pass them as arguments");
    } else if lines.len() == 1 {
        return Ok(lines.remove(0));
    }
    let spell = |word: &String| {
        let (sign, rest) = word.split_at(operator(word).len());
        let is_bare = rest.is_empty() && !sign.is_empty();
        // A text file holds no NUL, which is all that cannot be quoted.
        format!(
            "{sign}{}",
            if is_bare { "".into() } else { shlex::try_quote(rest).unwrap_or_default() }
        )
    };
    let lines = lines.iter().map(|words| words.iter().map(spell).collect::<Vec<_>>().join(" "));
    Ok(vec!["sh".into(), "-c".into(), lines.collect::<Vec<_>>().join(" && ")])
}

/// There is at least one.
fn words(line: &Line, case: &Path) -> Result<Vec<String>, Error> {
    let mut words = Line { text: line.text.replace('\\', "/"), ..line.clone() }.words()?;
    // PEST wants quotes round a whole command that has arguments.
    if let [whole] = &words[..]
        && !case.join(whole).is_file()
    {
        words = whole.split_whitespace().map(String::from).collect();
    }
    match words.first().is_some_and(|program| !program.is_empty()) {
        true => Ok(words),
        false => Err(line.place.error("this line names no program; write the model's command")),
    }
}

/// The redirection or pipe that a word starts with, or nothing.
fn operator(word: &str) -> &'static str {
    let whole = ["2>&1", "&&", "|"].into_iter().find(|sign| word == *sign);
    let start =
        || ["2>>", "2>", "1>", ">>", ">", "<"].into_iter().find(|sign| word.starts_with(sign));
    whole.or_else(start).unwrap_or_default()
}

fn is_executable(file: &Path) -> bool {
    file.metadata().is_ok_and(|file| file.is_file() && file.permissions().mode() & 0o111 != 0)
}

fn check_program(program: &str, case: &Path, notes: &mut Notes) {
    let path = std::env::var_os("PATH").filter(|_| !program.contains('/')).unwrap_or_default();
    let mut folders = std::env::split_paths(&path).chain([case.to_owned()]);
    let is_for_windows =
        [".bat", ".cmd", ".exe"].iter().any(|end| program.to_lowercase().ends_with(end));
    let remedy = match folders.any(|folder| is_executable(&folder.join(program))) {
        true => return,
        false if is_for_windows => "It is for Windows: put its counterpart in `command`",
        false if case.join(program).is_file() => "Make it executable with `chmod +x`",
        false => "Put it on PATH, or change `command`",
    };
    notes.remark(format!("The program `{program}` cannot be run here. {remedy}"));
}
