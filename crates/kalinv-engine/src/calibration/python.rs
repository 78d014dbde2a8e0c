//! Lets any Python model `import kalinv`, with nothing installed.

use std::fs;

use kalinv_exec::Model;

use crate::durable::{Survives, replace};
use crate::error::{IoContext, Result};
use crate::store::Folder;

const ADAPTER: &str = include_str!("../../assets/kalinv.py");

/// Puts the adapter in the folder, which cluster nodes can read too, and last on the models' path.
pub fn offer_adapter<'a>(
    folder: &Folder,
    models: impl Iterator<Item = &'a mut Model>,
) -> Result<()> {
    let home = folder.root().join("python");
    let file = home.join("kalinv.py");
    if fs::read(&file).ok().as_deref() != Some(ADAPTER.as_bytes()) {
        fs::create_dir_all(&home).to("create", &home)?;
        replace(&file, Survives::ProcessDeath, |writer| writer.write_all(ADAPTER.as_bytes()))?;
    }
    for model in models {
        let own = model
            .env
            .iter()
            .position(|(name, _)| name == "PYTHONPATH")
            .map(|index| model.env.remove(index).1);
        let before =
            own.or_else(|| std::env::var("PYTHONPATH").ok()).filter(|path| !path.is_empty());
        let entries: Vec<String> =
            before.into_iter().chain([home.to_string_lossy().into_owned()]).collect();
        model.env.push(("PYTHONPATH".into(), entries.join(":")));
    }
    Ok(())
}
