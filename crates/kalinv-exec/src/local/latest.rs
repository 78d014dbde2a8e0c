//! One costly look at the world, shared by all the runs that want it at about the same time.

use std::sync::Arc;
use std::time::Instant;

use tokio::sync::Mutex;

pub(super) struct Latest<T>(Mutex<Option<(Instant, Arc<T>)>>);

impl<T: Default + Send + Sync + 'static> Latest<T> {
    pub const fn new() -> Self {
        Self(Mutex::const_new(None))
    }

    /// What a `look` saw that began at `moment` or later. The look may block.
    pub async fn since(&self, moment: Instant, look: fn() -> T) -> Arc<T> {
        let mut latest = self.0.lock().await;
        if let Some((_, seen)) = latest.as_ref().filter(|(began, _)| *began >= moment) {
            return Arc::clone(seen);
        }
        let began = Instant::now();
        let seen = Arc::new(tokio::task::spawn_blocking(look).await.unwrap_or_default());
        *latest = Some((began, Arc::clone(&seen)));
        seen
    }
}
