//! A calibration's ties to whoever runs it: events go out, and orders to stop come in.

use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use kalinv_exec::Stop;
use tokio::sync::watch;

use crate::background::Background;
use crate::error::{Error, Interruption, Result};
use crate::event::{Event, Observer};

/// The time allowed for winding up once the runs are killed.
pub const LAST_MOMENT: Duration = Duration::from_secs(2);

#[derive(Clone)]
pub struct Control {
    pub observer: Observer,
    pub switch: Switch,
    /// The wall time counts from here.
    started: Instant,
}

/// Stops a calibration from any thread.
#[derive(Clone, Debug, Default)]
pub struct Switch {
    orders: watch::Sender<Stop>,
    /// That of the first order.
    cause: Arc<OnceLock<Interruption>>,
}

impl Switch {
    pub fn stop(&self, order: Stop) {
        self.stop_for(Interruption::Cancelled, order);
    }

    fn stop_for(&self, cause: Interruption, order: Stop) {
        self.cause.get_or_init(|| cause);
        self.orders.send_modify(|current| *current = current.and(order));
    }

    pub(super) fn orders(&self) -> watch::Receiver<Stop> {
        self.orders.subscribe()
    }

    /// An error once the calibration has been told to stop.
    pub(super) fn check(&self) -> Result<()> {
        self.cause.get().map_or(Ok(()), |cause| Err(Error::Interrupted(*cause)))
    }
}

impl Control {
    pub fn new(observer: Observer, switch: Switch) -> Self {
        Self { observer, switch, started: Instant::now() }
    }

    /// Stops the calibration within `limit`, from a thread that an analysis cannot keep waiting.
    /// `grace` is how long the executor may need to stop its runs.
    pub(super) fn keep_to(&self, limit: Duration, grace: Duration) -> Result<Background> {
        // Runs get their grace within the limit, but never more than a tenth of it.
        let margin = (grace + 2 * LAST_MOMENT).min(limit / 10);
        let steps = [(margin, Stop::Leave), ((margin / 4).min(LAST_MOMENT), Stop::Now)];
        let Self { observer, switch, started } = self.clone();
        let timer = Background::start(move |owner| {
            for (margin, order) in steps {
                if !owner.outlasts((limit - margin).saturating_sub(started.elapsed())) {
                    return;
                }
                switch.stop_for(Interruption::Walltime, order);
                observer.tell(Event::OutOfTime { killing: order == Stop::Now });
            }
        });
        timer.map_err(|error| Error::Failed(format!("cannot watch the wall time: {error}")))
    }
}
