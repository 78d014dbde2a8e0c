//! The page as a whole, and the verdict that it opens with.

use std::path::PathBuf;

use kalinv_core::{Fit, Problem, Verdict};

use super::correlations::Clouds;
use super::html::{escape, paragraph, table};
use super::{correlations, densities, fit, forecasts, progress, timeline, values};
use crate::durable::{Survives, replace};
use crate::error::Result;
use crate::output::{CalibrationResult, Status, estimate_rows, mode_rows, words};
use crate::store::{Archive, Folder};

const FILE: &str = "report.html";

/// What a report is of.
pub struct Subject<'a> {
    pub folder: &'a Folder,
    pub problem: &'a Problem,
    pub result: &'a CalibrationResult,
    pub fit: Option<&'a Fit>,
}

/// Gives the report's path as the user would write it.
pub fn write(subject: &Subject) -> Result<PathBuf> {
    let mut archive = Archive::open(subject.folder)?;
    archive.iterations.retain(|iteration, _| *iteration <= subject.result.iterations);
    let clouds = Clouds::draw(subject);
    let body = [
        opening(subject),
        forecasts::sections(subject),
        progress::convergence(&archive),
        progress::paths(subject, &archive),
        densities::section_of(subject, &clouds),
        correlations::section_of(subject, &clouds),
        fit::section_of(subject),
        values::profiles(subject),
        timeline::section_of(&archive.attempts),
    ];
    let (title, style, body) =
        (escape(&title(subject.folder)), include_str!("style.css"), body.concat());
    let page = format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title}</title>\n<style>\n{style}</style>\n</head>\n<body>\n<h1>{title}</h1>\n{body}\
         <footer>kalinv {}, method {}</footer>\n</body>\n</html>\n",
        env!("CARGO_PKG_VERSION"),
        subject.result.method
    );
    replace(&subject.folder.root().join(FILE), Survives::ProcessDeath, |file| {
        file.write_all(page.as_bytes())
    })?;
    Ok(subject.folder.name().join(FILE))
}

/// The folder with its parent, which is usually the project.
fn title(folder: &Folder) -> String {
    let parts: Vec<_> = folder.root().iter().map(|part| part.to_string_lossy()).collect();
    format!("Calibration {}", parts[parts.len().saturating_sub(2)..].join("/"))
}

fn opening(subject: &Subject) -> String {
    let (problem, result) = (subject.problem, subject.result);
    let verdict = result.verification.as_ref().map(|verification| verification.found.verdict);
    let warnings = words::warnings(result);
    let is_sound = result.status == Status::Converged
        && warnings.is_empty()
        && matches!(verdict, None | Some(Verdict::Confirmed));
    let standing = match (result.status, verdict, warnings.len()) {
        (Status::Running, ..) => "The figures are those of the last whole iteration.",
        (Status::Failed, ..) => {
            "The failed attempts are listed at the end. Fix their cause, and run the same command again."
        }
        (Status::Interrupted, ..) => "The same command carries on.",
        (_, Some(Verdict::Corrected), _) => {
            "Verification found the estimate wrong, and corrected it."
        }
        (_, _, 1..) => "Read the warnings before you use the answer.",
        (_, Some(Verdict::Confirmed), _) => "Verification confirmed the answer.",
        _ => "No check gave a warning.",
    };
    let mut html = paragraph(
        if is_sound { "verdict sound" } else { "verdict doubtful" },
        &format!("{} {standing}", words::headline(result)),
    );
    html.extend(warnings.iter().map(|warning| paragraph("warning", warning)));
    html.extend(words::verification(result).map(|text| {
        paragraph(if verdict == Some(Verdict::Confirmed) { "" } else { "warning" }, &text)
    }));
    if let Some(found) = result.correction() {
        html += &format!(
            "<h3>Corrected</h3>\n{}<h3>Before the correction</h3>\n",
            table("estimates", &estimate_rows(problem, result, Some(found)))
        );
    }
    let modes = mode_rows(problem, result).map(|rows| table("estimates", &rows));
    let title = result.correction().map_or("Modes", |_| "Corrected modes");
    html + &table("estimates", &estimate_rows(problem, result, None))
        + &modes.map_or_else(String::new, |table| format!("<h3>{title}</h3>\n{table}"))
        + &paragraph("note", &words::notes(result).join(" "))
}
