//! What a config describes: priors, noise, data, and the files of a wrapped solver.

mod exact_priors;
mod expressions;
mod files;
mod noise;
mod pairing;
mod pest;
mod pest_faults;
mod priors;
mod wrapping;
