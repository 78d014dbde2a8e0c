//! The files that a run's folder gets: `copy`, `link` and `templates`.

use std::fs;
use std::path::{Component, Path, PathBuf};

use indexmap::IndexMap;
use kalinv_data::{Template, ValueNames, Wanted};
use kalinv_protocol::{INPUT_FILE, OUTPUT_FILE, Request, STDERR_FILE, STDOUT_FILE};

use super::key::Key;
use super::loader::Loader;
use crate::error::Result;

const OWN_FILES: [&str; 4] = [INPUT_FILE, OUTPUT_FILE, STDOUT_FILE, STDERR_FILE];

/// Every output that is read of a run, each with the place of its table.
pub(super) type Outputs = [(Key, Wanted)];

/// What the templates must be able to render.
pub struct Sample {
    pub request: Request,
    pub names: ValueNames,
}

/// The three keys, each with the place where it was written.
pub(super) struct StagingConfig<'a> {
    pub copy: Option<(Key, &'a [PathBuf])>,
    pub link: Option<(Key, &'a [PathBuf])>,
    pub templates: Option<(Key, &'a IndexMap<PathBuf, PathBuf>)>,
}

/// Each map goes from a name in the run's folder to what it is made from.
#[derive(Debug, Default)]
pub struct Staging {
    pub copies: IndexMap<PathBuf, PathBuf>,
    pub links: IndexMap<PathBuf, PathBuf>,
    pub templates: IndexMap<PathBuf, Template>,
    /// The files that the model writes and kalinv reads.
    pub outputs: Vec<PathBuf>,
}

impl Staging {
    /// Whether a run's folder gets a file at this relative path.
    pub fn provides(&self, path: &Path) -> bool {
        inside(path).is_some_and(|path| {
            OWN_FILES.iter().any(|own| path == Path::new(own))
                || self
                    .copies
                    .keys()
                    .chain(self.links.keys())
                    .any(|staged| path.starts_with(staged))
                || self.templates.keys().chain(&self.outputs).any(|file| *file == path)
        })
    }

    /// Writing there would change the user's original, for all runs at once.
    fn link_over(&self, path: &Path) -> Option<&PathBuf> {
        self.links.keys().find(|link| path.starts_with(link))
    }
}

impl StagingConfig<'_> {
    pub fn resolve(self, loader: &Loader, wanted: &Outputs, sample: &Sample) -> Result<Staging> {
        let mut staging = Staging::default();
        for (list, linked) in [(&self.copy, false), (&self.link, true)] {
            let Some((key, paths)) = list else { continue };
            for path in *paths {
                let (name, original) =
                    locate(loader.base, path).map_err(|message| loader.error(key, message))?;
                if staging.provides(&name) {
                    return Err(loader.error(
                        key,
                        format!(
                            "a run's folder already gets a file named {}; rename one",
                            name.display()
                        ),
                    ));
                }
                if linked { &mut staging.links } else { &mut staging.copies }
                    .insert(name, original);
            }
        }
        if let Some((key, templates)) = &self.templates {
            for (written, file) in *templates {
                let key = key.join(&written.to_string_lossy());
                let target = inside(written).filter(|target| !OWN_FILES.iter().any(|own| target == Path::new(own))).ok_or_else(|| {
                    loader.error(&key, format!("the written file must lie inside the run's folder, and not be one of {}", OWN_FILES.join(", ")))
                })?;
                if let Some(link) = staging.link_over(&target) {
                    return Err(loader.error(
                        &key,
                        format!(
                            "would be written through the link {}; use `copy` for that",
                            link.display()
                        ),
                    ));
                }
                if !loader.base.join(file).exists() && loader.base.join(written).is_file() {
                    return Err(loader.error(&key, format!("there is no template {}. Swap the sides: the written file comes first, then its template", file.display())));
                }
                let template = Template::load_with_names(
                    &loader.base.join(file),
                    &sample.request,
                    &sample.names,
                )
                .map_err(|error| loader.error(&key, error))?;
                template.warnings().iter().for_each(|warning| loader.warn(&key, warning));
                staging.templates.insert(target, template);
            }
        }
        for (table, output) in wanted {
            let Some(source) = &output.source else { continue };
            let key = table.join("output");
            let file = inside(&source.file).filter(|file| staging.link_over(file).is_none()).ok_or_else(|| {
                loader.error(&key, "parallel runs would share this file. Name one inside the run's folder, by a relative path that passes through no `link`")
            })?;
            staging.outputs.push(file);
        }
        Ok(staging)
    }
}

/// The name that a staged file gets, and its original.
fn locate(base: &Path, path: &Path) -> std::result::Result<(PathBuf, PathBuf), String> {
    let original = base.join(path);
    let metadata = fs::metadata(&original).map_err(|error| {
        format!("cannot read {}: {error}. Paths are relative to the config", original.display())
    })?;
    match path.file_name() {
        Some(name) if metadata.is_file() || metadata.is_dir() => Ok((name.into(), original)),
        _ => Err(format!(
            "{} is not a file or folder with a name of its own; list the files that the model needs",
            path.display()
        )),
    }
}

/// The path without `.`, if it stays inside the folder that it starts in.
fn inside(path: &Path) -> Option<PathBuf> {
    let parts = path.components().filter(|part| *part != Component::CurDir);
    let cleaned: Option<PathBuf> =
        parts.map(|part| matches!(part, Component::Normal(_)).then_some(part)).collect();
    cleaned.filter(|path| !path.as_os_str().is_empty())
}
