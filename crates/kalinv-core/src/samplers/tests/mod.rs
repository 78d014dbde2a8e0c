mod deterministic;
mod options;
mod random;
mod statistics;
mod support;
