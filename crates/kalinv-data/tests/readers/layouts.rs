//! Random tables in real layouts, with names that collide with units, titles and cells. Reading
//! any name gives that column or an error, and never other numbers.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, subsequence};

use crate::properties::config;
use crate::support::*;

const NAMES: [&str; 16] = [
    "T", "K", "S", "h", "m", "Q", "Q_obs", "Rn", "flow", "head", "level", "d1", "p", "Pa", "mm",
    "A",
];
const UNITS: [&str; 11] = ["K", "s", "h", "m", "RN", "Pa", "mm", "m3/s", "degC", "W/m^2", "psu"];
/// `_` stands for one of the names.
const TITLES: [&str; 9] = [
    "_ at gauge",
    "Values of _ in the river",
    "# _ in m3/s",
    "# _ observations",
    "Gauge _ record",
    "Run 12",
    "Station: _",
    "% exported 2024-01-31",
    "",
];
const REMARKS: [&str; 4] = ["# _ drifts", "# _ checked twice", "! _ = 3", ""];
const FOOTERS: [&str; 5] =
    ["", "end", "Source: _ gauge 12", "Loop time of 1.5 on 2 procs", "# _ 1 2"];

#[derive(Clone, Copy, Debug)]
enum Style {
    Delimited(char),
    Quoted,
    DecimalCommas,
    Markdown,
    Spaces,
    Aligned,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Lead {
    Nothing,
    Time,
    Date,
    Site,
    /// As R writes them, with no header.
    RowNames,
}

#[derive(Clone, Debug)]
struct Layout {
    style: Style,
    lead: Lead,
    names: Vec<&'static str>,
    /// In quarters, so that every spelling is exact. `None` is missing.
    rows: Vec<Vec<Option<i32>>>,
    units: Option<Vec<&'static str>>,
    is_commented: bool,
    titles: Vec<String>,
    remark: Option<(usize, String)>,
    footer: String,
}

impl Layout {
    fn line(&self, lead: &str, cells: impl Iterator<Item = String>) -> String {
        let cells: Vec<_> = Some(lead.to_owned())
            .filter(|lead| !lead.is_empty())
            .into_iter()
            .chain(cells)
            .collect();
        let each = |spell: fn(&String) -> String| cells.iter().map(spell).collect::<Vec<_>>();
        match self.style {
            Style::Delimited(mark) => cells.join(&mark.to_string()),
            Style::Quoted => each(|cell| format!("\"{cell}\"")).join(","),
            Style::DecimalCommas => cells.join(";").replace('.', ","),
            Style::Markdown => format!("| {} |", cells.join(" | ")),
            Style::Spaces => cells.join(" "),
            Style::Aligned => {
                let has_lead = self.lead == Lead::Nothing || !lead.is_empty();
                " ".repeat(if has_lead { 0 } else { 12 })
                    + &each(|cell| format!("{cell:>12}")).concat()
            }
        }
    }

    fn text(&self) -> String {
        let (name, unit) = match self.lead {
            Lead::Nothing | Lead::RowNames => ("", ""),
            Lead::Time => ("t", "s"),
            Lead::Date => ("date", "UTC"),
            Lead::Site => ("site", "-"),
        };
        let words = |words: &[&str]| {
            words.iter().map(|word| word.to_string()).collect::<Vec<_>>().into_iter()
        };
        let mark = if self.is_commented { "# " } else { "" };
        let mut lines = self.titles.clone();
        lines.push(format!("{mark}{}", self.line(name, words(&self.names))));
        lines.extend(self.units.as_ref().map(|units| self.line(unit, words(units))));
        for (at, row) in self.rows.iter().enumerate() {
            lines.extend(
                self.remark.iter().filter(|remark| remark.0 == at).map(|remark| remark.1.clone()),
            );
            let lead = match self.lead {
                Lead::Nothing => String::new(),
                Lead::Time | Lead::RowNames => (at + 1).to_string(),
                Lead::Date => format!("2024-03-{:02}", at + 13),
                Lead::Site => NAMES[at].into(),
            };
            let spell = |value: &Option<i32>| {
                value.map_or("NA".into(), |value| (f64::from(value) / 4.0).to_string())
            };
            lines.push(self.line(&lead, row.iter().map(spell)));
        }
        lines.push(self.footer.clone());
        lines.join("\n")
    }

    fn column(&self, name: &str) -> Option<Vec<f64>> {
        let exact = self.names.iter().position(|own| *own == name);
        let at =
            exact.or_else(|| self.names.iter().position(|own| own.eq_ignore_ascii_case(name)))?;
        Some(
            self.rows
                .iter()
                .map(|row| row[at].map_or(NAN, |value| f64::from(value) / 4.0))
                .collect(),
        )
    }
}

fn layouts() -> impl Strategy<Value = Layout> {
    use Style::*;
    let styles = vec![
        Delimited(','),
        Delimited('\t'),
        Delimited(';'),
        Quoted,
        DecimalCommas,
        Markdown,
        Spaces,
        Spaces,
        Aligned,
    ];
    let leads = vec![Lead::Nothing, Lead::Time, Lead::Time, Lead::Date, Lead::Site, Lead::RowNames];
    let about = |phrases: &[&'static str]| {
        (select(phrases.to_vec()), select(NAMES.to_vec()))
            .prop_map(|(phrase, name)| phrase.replace('_', name))
    };
    let columns = subsequence(NAMES.to_vec(), 1..5).prop_shuffle().prop_flat_map(|names| {
        let rows = vec(vec(proptest::option::weighted(0.95, -20..4000), names.len()), 2..8);
        let units = proptest::option::weighted(0.4, vec(select(UNITS.to_vec()), names.len()));
        (Just(names), rows, units)
    });
    let prose = (
        vec(about(&TITLES), 0..3),
        proptest::option::of((0..4_usize, about(&REMARKS))),
        about(&FOOTERS),
    );
    (select(styles), select(leads), columns, proptest::bool::weighted(0.2), prose).prop_map(
        |(style, lead, (names, rows, units), is_commented, (titles, remark, footer))| {
            let is_r = lead == Lead::RowNames;
            let style = if is_r && matches!(style, Markdown) { Spaces } else { style };
            let (units, is_commented) = (units.filter(|_| !is_r), is_commented && !is_r);
            Layout { style, lead, names, rows, units, is_commented, titles, remark, footer }
        },
    )
}

#[test]
fn a_column_is_read_as_itself_or_refused() {
    let [asked, refused] = [0, 0].map(std::cell::Cell::new);
    proptest!(config(600), |(layout in layouts())| {
        let (text, folder) = (layout.text(), folder(&[]));
        std::fs::write(folder.path().join("data"), &text).unwrap();
        let files = kalinv_data::Files::new(folder.path());
        for name in NAMES.iter().chain(&["RN", "degC", "gauge", "1", "2", "NA"]) {
            let found = files.read(&source(&format!(r#""column": "{name}""#)), Default::default());
            if layout.names.contains(name) {
                asked.set(asked.get() + 1);
                refused.set(refused.get() + usize::from(found.is_err()));
            }
            if let Ok(found) = found {
                let (found, own) = (Some(found.values), layout.column(name));
                prop_assert_eq!(format!("{found:?}"), format!("{own:?}"), "{} of\n{}", name, text);
            }
        }
    });
    // Refusing everything would pass the test above.
    assert!(10 * refused.get() < asked.get(), "{refused:?} of {asked:?} were refused");
}
