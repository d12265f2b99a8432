//! Runs a request on threads of its own. R's thread only waits a moment at a time, so that progress, Ctrl-C and time
//! limits are all R's own business.

use crate::convert;
use crate::value::{self, Value};
use extendr_api::List;
use localsurv_core::control::Control;
use std::any::Any;
use std::sync::mpsc::{channel, Receiver, RecvTimeoutError};
use std::sync::Arc;
use std::thread::{self, JoinHandle};
use std::time::Duration;

const POLL: Duration = Duration::from_millis(50);

pub type Work = fn(Value, &Control) -> Value<'static>;

pub struct Job {
    control: Arc<Control>,
    worker: Option<JoinHandle<()>>,
    receiver: Receiver<Value<'static>>,
    /// The answer, or a list with the fields `failure` and `detail`, as R would read a raised message as a format.
    pub answer: Option<Value<'static>>,
    /// Keeps the numbers that the worker borrows from being collected.
    request: Option<List>,
}

impl Job {
    /// Each job has its own pool, because a global one would hang in a forked child.
    pub fn start(request: List, work: Work, threads: usize, vectorised: bool) -> Self {
        // SAFETY: the job keeps `request` until its worker has ended, and R changes no vector that two lists hold.
        let fields = unsafe { convert::from_r(&request) };
        let ((sender, receiver), control) = (channel(), Arc::new(Control::new(vectorised)));
        let shared = control.clone();
        let run = move || {
            let on_pool = |pool: &rayon::ThreadPool| pool.install(|| work(fields, &shared));
            let answered =
                rayon::ThreadPoolBuilder::new().num_threads(threads).build_scoped(rayon::ThreadBuilder::run, on_pool);
            drop(sender.send(answered.unwrap_or_else(|_| failure("threads", ""))));
        };
        let worker = thread::Builder::new().spawn(run).ok();
        let answer = worker.is_none().then(|| failure("threads", ""));
        Self { control, worker, receiver, answer, request: Some(request) }
    }

    /// The share of the work that is done, or `None` once there is an answer.
    pub fn wait(&mut self) -> Option<f64> {
        if self.answer.is_none() {
            self.answer = Some(match self.receiver.recv_timeout(POLL) {
                Ok(answer) => answer,
                Err(RecvTimeoutError::Timeout) => return Some(self.control.progress()),
                Err(RecvTimeoutError::Disconnected) => {
                    let cause = self.worker.take().and_then(|worker| worker.join().err());
                    failure("fault", cause.as_deref().map_or("", panic_text))
                }
            });
        }
        None
    }

    /// Stops the work, and frees all that it holds.
    pub fn close(&mut self) {
        self.control.stop();
        drop(self.worker.take().map(JoinHandle::join));
        drop(self.receiver.try_recv());
        (self.answer, self.request) = (None, None);
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.close();
    }
}

fn panic_text(cause: &(dyn Any + Send)) -> &str {
    cause.downcast_ref::<String>().map(String::as_str).or(cause.downcast_ref::<&str>().copied()).unwrap_or_default()
}

pub fn failure(kind: &str, detail: impl Into<Value<'static>>) -> Value<'static> {
    value::List::default().with("failure", kind).with("detail", detail).into()
}
