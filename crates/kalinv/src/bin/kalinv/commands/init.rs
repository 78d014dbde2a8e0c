//! `kalinv init`.

use std::fs;
use std::path::PathBuf;

use kalinv_engine::error::{Error, IoContext, Result};

use crate::console;

/// Write a commented project that runs as it is
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kalinv init demo
  kalinv init demo --example elliptic")]
pub struct Arguments {
    /// The project's folder
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// The project to write
    #[arg(long, value_enum, value_name = "NAME", ignore_case = true, default_value = "cooling")]
    example: Example,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Example {
    /// A Python model against data in a CSV file, with the usual options explained
    Cooling,
    /// The smallest project: two parameters and two readings
    Elliptic,
}

macro_rules! files {
    ($folder:literal: $($name:literal),+) => {
        &[$(($name, include_str!(concat!("../../../../assets/", $folder, "/", $name)))),+]
    };
}

impl Example {
    fn files(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Cooling => files!("cooling": "kalinv.toml", "model.py", "readings.csv"),
            Self::Elliptic => files!("elliptic": "kalinv.toml", "model.py"),
        }
    }
}

pub fn execute(arguments: Arguments) -> Result<()> {
    let (folder, files) = (&arguments.dir, arguments.example.files());
    if let Some(path) =
        files.iter().map(|(name, _)| folder.join(name)).find(|path| path.symlink_metadata().is_ok())
    {
        return Err(Error::Input(format!(
            "{} already exists, and nothing was written. Give `kalinv init` the name of a new folder",
            path.display()
        )));
    }
    fs::create_dir_all(folder).map_err(|error| {
        Error::Input(format!("cannot make the folder {}: {error}. Name another", folder.display()))
    })?;
    let mut text = String::new();
    for (name, contents) in files {
        let path = folder.join(name);
        fs::write(&path, contents).to("write", &path)?;
        text += &format!("Wrote {}\n", path.display());
    }
    let config = folder.join("kalinv.toml");
    console::print(&format!(
        "{text}\nTry the model once:  kalinv check {0}\nCalibrate it:        kalinv run {0}\n",
        config.display()
    ))
}
