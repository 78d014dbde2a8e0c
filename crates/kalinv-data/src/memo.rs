//! Keeps what was made for each key, be it a value or a refusal.

use std::cell::RefCell;
use std::collections::HashMap;
use std::hash::Hash;

use crate::error::Problem;

pub struct Memo<K, V>(RefCell<HashMap<K, Result<V, Problem>>>);

impl<K, V> Default for Memo<K, V> {
    fn default() -> Self {
        Self(RefCell::default())
    }
}

impl<K: Hash + Eq, V: Clone> Memo<K, V> {
    pub fn get(&self, key: K, make: impl FnOnce() -> Result<V, Problem>) -> Result<V, Problem> {
        if let Some(made) = self.0.borrow().get(&key) {
            return made.clone();
        }
        let made = make();
        self.0.borrow_mut().entry(key).or_insert(made).clone()
    }
}
