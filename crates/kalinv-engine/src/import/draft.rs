//! The config as it is put together, and the tables of numbers that it points at.

use std::collections::HashSet;
use std::path::{Component, Path, PathBuf};

use crate::output::printable;

/// The folder for tables, beside the config.
pub const TABLES: &str = "kalinv.tables";
/// A longer list goes to a table.
const LONGEST_LIST: usize = 6;
const WIDTH: usize = 100;

pub struct Draft {
    pub text: String,
    /// By their paths from the config.
    pub files: Vec<(PathBuf, Vec<u8>)>,
    /// The way from the config's folder to the case's.
    to_case: PathBuf,
    file_names: Namer,
}

/// Hands out names that differ in more than case.
#[derive(Default)]
pub struct Namer(HashSet<String>);

impl Namer {
    /// `wish`, with a number if that is taken.
    pub fn claim(&mut self, wish: &str) -> String {
        let numbered = (2..).map(|number| format!("{wish}_{number}"));
        let mut candidates = std::iter::once(wish.to_owned()).chain(numbered);
        candidates.find(|name| self.0.insert(name.to_lowercase())).unwrap_or_default()
    }

    pub fn is_taken(&self, name: &str) -> bool {
        self.0.contains(&name.to_lowercase())
    }
}

/// The values of one key, one for each row.
pub enum Cells {
    Numbers(Vec<f64>),
    Texts(Vec<String>),
}

impl Cells {
    fn cell(&self, row: usize) -> String {
        match self {
            Self::Numbers(numbers) => number(numbers[row]),
            Self::Texts(texts) => texts[row].clone(),
        }
    }

    /// As TOML.
    fn value(&self, row: usize) -> String {
        if let Self::Texts(texts) = self { quoted(&texts[row]) } else { self.cell(row) }
    }

    /// The one number that stands for all, if there is one.
    pub fn common(&self) -> Option<String> {
        let Self::Numbers(numbers) = self else { return None };
        numbers.iter().all(|other| *other == numbers[0]).then(|| self.cell(0))
    }
}

/// A file that has been added to the draft.
pub struct Sheet(String);

impl Sheet {
    /// A source for one of its columns, with any further options.
    pub fn column(&self, name: &str, options: &str) -> String {
        format!("{{ file = {}, column = \"{name}\"{options} }}", quoted(&self.0))
    }
}

impl Draft {
    /// Both folders are canonical.
    pub fn new(folder: &Path, case: &Path) -> Self {
        let shared = folder.components().zip(case.components()).take_while(|(a, b)| a == b).count();
        let up = folder.components().skip(shared).map(|_| Component::ParentDir);
        // Folders that share only the root are unlikely to be moved together.
        let to_case = if shared > 1 {
            up.chain(case.components().skip(shared)).collect()
        } else {
            case.into()
        };
        Self { text: String::new(), files: Vec::new(), to_case, file_names: Namer::default() }
    }

    /// A file of the case, as the config names it.
    pub fn path(&self, file: &Path) -> String {
        quoted(&self.to_case.join(super::interface::plain(file)).to_string_lossy())
    }

    pub fn comment(&mut self, line: &str) {
        self.text += format!("# {}", printable(line).replace('\n', " ")).trim_end();
        self.text.push('\n');
    }

    pub fn table(&mut self, path: &[&str]) {
        let path: Vec<_> = path.iter().map(|name| key(name)).collect();
        self.text += &format!("\n[{}]\n", path.join("."));
    }

    pub fn set(&mut self, name: &str, value: impl std::fmt::Display) {
        self.text += &format!("{} = {value}\n", key(name));
    }

    /// On one line if it fits, or else on as few as it takes.
    pub fn set_list(&mut self, name: &str, items: &[String]) {
        let line = format!("[{}]", items.join(", "));
        if name.len() + line.len() + 3 <= WIDTH {
            return self.set(name, line);
        }
        let mut lines: Vec<String> = Vec::new();
        for item in items {
            match lines.last_mut().filter(|line| line.len() + item.len() + 2 <= WIDTH) {
                Some(line) => *line += &format!(" {item},"),
                None => lines.push(format!("    {item},")),
            }
        }
        self.set(name, format!("[\n{}\n]", lines.join("\n")));
    }

    /// Sets each key to the only value of its cells.
    pub fn set_scalars(&mut self, columns: &[(&str, Cells)]) {
        columns.iter().for_each(|(name, cells)| self.set(name, cells.value(0)));
    }

    /// Sets each key to one number, a short list, or a column of a new table.
    pub fn set_vectors(&mut self, table: &str, lines: &[usize], columns: &[(&str, Cells)]) {
        let varied: Vec<_> = columns.iter().filter(|(_, cells)| cells.common().is_none()).collect();
        let sheet = (lines.len() > LONGEST_LIST).then(|| self.sheet(table, lines, &varied));
        for (name, cells) in columns {
            match (cells.common(), &sheet) {
                (Some(number), _) => self.set(name, number),
                (None, Some(sheet)) => self.set(name, sheet.column(name, "")),
                (None, None) => {
                    let items: Vec<_> = (0..lines.len()).map(|row| cells.value(row)).collect();
                    self.set_list(name, &items);
                }
            }
        }
    }

    /// Adds a CSV file. Each row starts with its line in the PEST file, which also keeps a name
    /// such as `total` from being taken for a footer.
    pub fn sheet(&mut self, table: &str, lines: &[usize], columns: &[&(&str, Cells)]) -> Sheet {
        let escaped = |cell: String| match cell.contains([',', '"', ';', '|', '\t']) {
            true => format!("\"{}\"", cell.replace('"', "\"\"")),
            false => cell,
        };
        let mut text =
            columns.iter().fold("pest_line".to_owned(), |text, (name, _)| text + "," + name);
        for (row, line) in lines.iter().enumerate() {
            text += &format!("\n{line}");
            text.extend(columns.iter().map(|(_, cells)| format!(",{}", escaped(cells.cell(row)))));
        }
        Sheet(self.file(table, "csv", (text + "\n").into_bytes()))
    }

    /// Adds a file that is named after a table, and gives its path from the config.
    pub fn file(&mut self, table: &str, extension: &str, bytes: Vec<u8>) -> String {
        let stem = self.file_names.claim(&format!("{:.100}", identifier(table)));
        let path = format!("{TABLES}/{stem}.{extension}");
        self.files.push((path.clone().into(), bytes));
        path
    }
}

/// With `_` for whatever would need quotes as a key, or in an expression.
pub fn identifier(name: &str) -> String {
    name.replace(|c: char| !c.is_ascii_alphanumeric(), "_")
}

/// The fewest digits that read back as it, and never as a whole number.
pub fn number(value: f64) -> String {
    format!("{value:?}")
}

pub fn quoted(text: &str) -> String {
    toml::Value::from(text).to_string()
}

fn key(name: &str) -> String {
    let is_bare = |c: char| c.is_ascii_alphanumeric() || "_-".contains(c);
    if !name.is_empty() && name.chars().all(is_bare) { name.into() } else { quoted(name) }
}
