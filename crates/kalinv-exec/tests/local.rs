//! The local executor's promises to its host, with shell scripts as models.

use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use kalinv_exec::local::{Local, Settings};
use kalinv_exec::{
    Attempt, Ending, Error, Executor, Host, HostError, Launch, Model, Models, Next, Stop,
};
use kalinv_protocol::Fidelity::{self, High, Low};
use tokio::sync::watch;

#[derive(Clone, Debug, PartialEq)]
enum Event {
    Started(usize),
    Finished(usize, Ending),
}
use Event::{Finished, Started};

type OnFinish = Box<dyn Fn(&Attempt) -> Result<Next, HostError> + Send + Sync>;

/// A host that notes its calls. Scripts run in `<root>/<run>-<attempt>`.
struct Recorder {
    root: tempfile::TempDir,
    events: Mutex<Vec<Event>>,
    on_finish: OnFinish,
    stop: watch::Sender<Stop>,
}

impl Host for Recorder {
    fn prepare(&self, attempt: &Attempt) -> Result<Vec<u8>, HostError> {
        if attempt.run == 0 {
            // A slow folder must not let later runs overtake.
            std::thread::sleep(Duration::from_millis(50));
        }
        fs::create_dir(&attempt.folder)?;
        fs::write(attempt.folder.join("input.json"), attempt.run.to_string())?;
        Ok(attempt.run.to_string().into())
    }

    fn started(&self, attempt: &Attempt) {
        self.events.lock().unwrap().push(Started(attempt.run));
    }

    fn has_answer(&self, attempt: &Attempt) -> bool {
        attempt.folder.join("output.json").exists()
    }

    fn finish(
        &self,
        attempt: &Attempt,
        ending: Ending,
        _: SystemTime,
        _: Duration,
    ) -> Result<Next, HostError> {
        let next = (self.on_finish)(attempt);
        self.events.lock().unwrap().push(Finished(attempt.run, ending));
        next
    }
}

impl Recorder {
    fn new() -> Arc<Self> {
        Self::with(|_| Ok(Next::Done))
    }

    fn with(
        on_finish: impl Fn(&Attempt) -> Result<Next, HostError> + Send + Sync + 'static,
    ) -> Arc<Self> {
        Arc::new(Self {
            root: tempfile::tempdir().unwrap(),
            events: Mutex::default(),
            on_finish: Box::new(on_finish),
            stop: watch::Sender::default(),
        })
    }

    fn path(&self, name: &str) -> PathBuf {
        self.root.path().join(name)
    }

    fn events(&self) -> Vec<Event> {
        self.events.lock().unwrap().clone()
    }

    async fn run(
        self: &Arc<Self>,
        models: Models,
        jobs: usize,
        runs: &[Fidelity],
    ) -> Result<(), Error> {
        let settings = Settings { jobs: Some(jobs), grace: Duration::from_secs(600), srun: false };
        let mut executor = Executor::Local(Box::new(Local::new(vec![models], settings)?));
        let attempts = runs.iter().enumerate().map(|(run, &fidelity)| Attempt {
            run,
            number: 0,
            variant: 0,
            fidelity,
            folder: self.path(&format!("{run}-0")),
            key: run as u64,
        });
        let batch = executor.run(attempts.collect(), self.clone(), self.stop.subscribe());
        let outcome = tokio::time::timeout(Duration::from_secs(120), batch).await.unwrap();
        executor.close(self.stop.subscribe()).await;
        outcome
    }

    /// Runs the script once, and raises the stop when it has made the file `ready`.
    async fn run_and_stop(self: &Arc<Self>, script: &str, level: Stop) {
        let stop = async {
            appears(&self.path("0-0/ready")).await;
            self.stop.send_replace(level);
        };
        tokio::join!(self.run(only(script), 1, &[High, High]), stop).0.unwrap();
    }
}

async fn appears(path: &Path) {
    let began = Instant::now();
    while !path.exists() {
        assert!(began.elapsed() < Duration::from_secs(60), "no {}", path.display());
        tokio::time::sleep(Duration::from_millis(2)).await;
    }
}

fn script(text: &str, cpus: usize) -> Model {
    let launch = Launch::Command(["sh", "-c", text].map(Into::into).into());
    Model {
        launch,
        launcher: Vec::new(),
        env: Vec::new(),
        timeout: None,
        cpus: Some(cpus),
        gpus: None,
        outputs: Vec::new(),
    }
}

fn only(text: &str) -> Models {
    Models { high: script(text, 1), low: None }
}

#[tokio::test]
async fn runs_start_in_order_and_hold_their_slots_until_recorded() {
    let runs = [High, Low, Low, High, Low, Low, Low, Low, Low, High];
    for (high_cpus, high_width) in [(3, 3), (9, 4)] {
        let host = Recorder::with(|_| {
            std::thread::sleep(Duration::from_millis(20));
            Ok(Next::Done)
        });
        let models = Models { high: script("true", high_cpus), low: Some(script("true", 1)) };
        host.run(models, 4, &runs).await.unwrap();
        let width = |run: usize| if runs[run] == High { high_width } else { 1 };
        let (mut order, mut busy) = (Vec::new(), 0);
        for event in host.events() {
            match event {
                Started(run) => {
                    order.push(run);
                    busy += width(run);
                }
                Finished(run, _) => busy -= width(run),
            }
            assert!(busy <= 4, "{:?}", host.events());
        }
        assert_eq!((order, busy), ((0..runs.len()).collect(), 0));
    }
}

#[tokio::test]
async fn narrow_runs_fill_the_slots_beside_a_wide_one() {
    let meet = "touch here; until [ -e ../0-0/here -a -e ../1-0/here -a -e ../2-0/here ]; do sleep 0.01; done";
    let models = Models { high: script(meet, 2), low: Some(script(meet, 1)) };
    let host = Recorder::new();
    host.run(models, 4, &[High, Low, Low]).await.unwrap();
    assert_eq!(host.events()[..3], [Started(0), Started(1), Started(2)]);
}

#[tokio::test]
async fn the_slots_of_a_quick_wide_run_all_go_to_the_next_runs() {
    let meet = "touch here; until [ -e ../1-0/here -a -e ../2-0/here -a -e ../3-0/here ]; do sleep 0.01; done";
    let models = Models { high: script("true", 3), low: Some(script(meet, 1)) };
    let host = Recorder::new();
    host.run(models, 3, &[High, Low, Low, Low]).await.unwrap();
    let first = [Started(0), Finished(0, Ending::Finished), Started(1), Started(2), Started(3)];
    assert_eq!(host.events()[..5], first);
}

#[tokio::test]
async fn quick_and_slow_runs_in_more_slots_than_threads_are_each_recorded_once() {
    let host = Recorder::new();
    let model = "case $PWD in *7-0) sleep 0.05;; *3-0) exit 3;; esac";
    host.run(only(model), 50, &[High; 400]).await.unwrap();
    let (mut started, mut finished) = (Vec::new(), Vec::new());
    for event in host.events() {
        match event {
            Started(run) => started.push(run),
            Finished(run, ending) => finished.push((run, ending)),
        }
        assert!(started.len() - finished.len() <= 50);
    }
    finished.sort_by_key(|(run, _)| *run);
    let ending = |run| if run % 10 == 3 { Ending::ExitStatus(3) } else { Ending::Finished };
    assert_eq!(started, Vec::from_iter(0..400));
    assert_eq!(finished, Vec::from_iter((0..400).map(|run| (run, ending(run)))));
}

#[tokio::test]
async fn what_a_quick_run_left_behind_is_killed_before_its_answer_is_read() {
    let host = Recorder::with(|attempt| {
        fs::write(attempt.folder.join("reading"), "")?;
        std::thread::sleep(Duration::from_millis(200));
        Ok(Next::Done)
    });
    let model = "(until [ -e reading ]; do sleep 0.01; done; : > late) &";
    host.run(only(model), 1, &[High]).await.unwrap();
    assert!(host.path("0-0/reading").exists() && !host.path("0-0/late").exists());
}

#[tokio::test]
async fn a_retry_joins_the_queue() {
    let host = Recorder::with(|attempt| {
        let retry = Attempt { number: 1, folder: attempt.folder.with_file_name("0-1"), ..*attempt };
        Ok(if (attempt.run, attempt.number) == (0, 0) { Next::Retry(retry) } else { Next::Done })
    });
    let model = "case $PWD in */0-0) exit 3;; */1-0) kill -SEGV $$;; esac";
    host.run(only(&format!("ulimit -c 0; {model}")), 1, &[High, High]).await.unwrap();
    let expected = [
        Started(0),
        Finished(0, Ending::ExitStatus(3)),
        Started(1),
        Finished(1, Ending::Signal(libc::SIGSEGV)),
        Started(0),
        Finished(0, Ending::Finished),
    ];
    assert_eq!(host.events(), expected);
}

#[tokio::test]
async fn a_host_error_stops_the_other_runs_and_starts_no_more() {
    let host = Recorder::with(|_| Err("the disk is full".into()));
    let model = "case $PWD in */0-0) until [ -e ../1-0/here ]; do sleep 0.01; done;; *) touch here; sleep 600;; esac";
    let error = host.run(only(model), 2, &[High; 3]).await.unwrap_err();
    assert_eq!(error.to_string(), "the disk is full");
    assert_eq!(host.events(), [Started(0), Started(1), Finished(0, Ending::Finished)]);
}

#[tokio::test]
async fn a_model_that_exits_0_on_term_has_not_finished() {
    let host = Recorder::new();
    let model = "trap 'touch output.json; exit 0' TERM; touch ready; while :; do sleep 0.05; done";
    host.run_and_stop(model, Stop::Leave).await;
    assert!(host.path("0-0/output.json").exists());
    assert_eq!(host.events(), [Started(0)]);
}

#[tokio::test]
async fn a_solver_gets_its_grace_after_its_wrapper_has_died() {
    let host = Recorder::new();
    let solver =
        "trap 'sleep 0.3; touch saved; exit' TERM; touch ready; while :; do sleep 0.05; done";
    host.run_and_stop(&format!("({solver}) & wait"), Stop::Cancel).await;
    assert!(host.path("0-0/saved").exists());
}

#[tokio::test]
async fn stop_now_waits_for_no_grace() {
    let host = Recorder::new();
    host.run_and_stop("trap '' TERM; touch ready; sleep 600", Stop::Now).await;
    assert_eq!(host.events(), [Started(0)]);
}

#[tokio::test]
async fn a_model_that_got_the_signal_first_has_not_failed() {
    for death in ["kill -TERM $$", "exit 143"] {
        let host = Recorder::new();
        // `ready` appears only once the leader is as good as dead.
        let model = format!(": > ready; {death}");
        let stop = async {
            appears(&host.path("0-0/ready")).await;
            tokio::time::sleep(Duration::from_millis(50)).await;
            host.stop.send_replace(Stop::Leave);
        };
        tokio::join!(host.run(only(&model), 1, &[High]), stop).0.unwrap();
        assert_eq!(host.events(), [Started(0)], "{death}");
    }
    let host = Recorder::new();
    host.run(only("kill -TERM $$"), 1, &[High]).await.unwrap();
    assert_eq!(host.events()[1], Finished(0, Ending::Signal(libc::SIGTERM)), "with no stop");
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_run_that_ended_just_before_the_stop_is_reported() {
    let host = Recorder::new();
    // The pause leaves the run to the runtime, since no thread stays with it for so long.
    let model = "sleep 0.2; echo $$ > pid; touch ready; until [ -e go ]; do sleep 0.01; done; touch output.json";
    let stop = async {
        appears(&host.path("0-0/ready")).await;
        let pid = fs::read_to_string(host.path("0-0/pid")).unwrap();
        fs::write(host.path("0-0/go"), "").unwrap();
        // Blocking the runtime keeps the executor from hearing of the exit before the stop.
        let stat = format!("/proc/{}/stat", pid.trim());
        while fs::read_to_string(&stat).is_ok_and(|stat| !stat.contains(") Z")) {
            std::thread::sleep(Duration::from_millis(2));
        }
        host.stop.send_replace(Stop::Cancel);
    };
    tokio::join!(host.run(only(model), 1, &[High]), stop).0.unwrap();
    assert_eq!(host.events(), [Started(0), Finished(0, Ending::Finished)]);
}
