//! The folder as a record: its archive, its checkpoints, and folders of format 1.

mod archive;
mod checkpoints;
mod fixtures;
mod old_rules;
mod released;
