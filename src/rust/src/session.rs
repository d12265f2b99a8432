//! Runs the core on threads of its own, while R's thread shows progress and watches for Ctrl-C.

use extendr_api::prelude::{pairlist, Function};
use localsurv_core::control::Control;
use localsurv_core::error::Error;
use std::ffi::{c_int, c_void};
use std::panic::{catch_unwind, AssertUnwindSafe};
use std::sync::mpsc::{channel, RecvTimeoutError};
use std::time::Duration;

const POLL: Duration = Duration::from_millis(100);

/// Why a call gave no result.
pub enum Failure {
    Core(Error),
    Threads,
    Panic,
}

pub struct Session {
    pub threads: usize,
    pub vectorised: bool,
    /// An R function that takes the share of the work that is done.
    pub show_progress: Function,
}

impl Session {
    /// `task` must not touch R. Each call has its own pool, because a global one would hang in a forked child.
    pub fn run<T: Send>(&self, task: impl FnOnce(&Control) -> Result<T, Error> + Send) -> Result<T, Failure> {
        let control = &Control::new(self.vectorised);
        let (sender, receiver) = channel();
        let work = move |_: &rayon::Scope| drop(sender.send(catch_unwind(AssertUnwindSafe(|| task(control)))));
        let watch = || loop {
            match receiver.recv_timeout(POLL) {
                Ok(Ok(result)) => return control.check().and(result).map_err(Failure::Core),
                Ok(Err(_)) | Err(RecvTimeoutError::Disconnected) => return Err(Failure::Panic),
                Err(RecvTimeoutError::Timeout) if self.wants_to_stop(control) => control.stop(),
                Err(RecvTimeoutError::Timeout) => {}
            }
        };
        let on_pool = |pool: &rayon::ThreadPool| {
            pool.in_place_scope(|scope| {
                scope.spawn(work);
                watch()
            })
        };
        let builder = rayon::ThreadPoolBuilder::new().num_threads(self.threads);
        builder.build_scoped(rayon::ThreadBuilder::run, on_pool).unwrap_or(Err(Failure::Threads))
    }

    /// Ctrl-C can also arrive while the progress is drawn, and then shows as a failed call.
    fn wants_to_stop(&self, control: &Control) -> bool {
        is_interrupted() || self.show_progress.call(pairlist!(control.progress())).is_err()
    }
}

extern "C" {
    fn R_CheckUserInterrupt();
    fn R_ToplevelExec(function: extern "C" fn(*mut c_void), data: *mut c_void) -> c_int;
}

fn is_interrupted() -> bool {
    extern "C" fn check(_: *mut c_void) {
        // SAFETY: this is R's thread, and the jump on an interrupt leaves only this frame, which owns nothing.
        unsafe { R_CheckUserInterrupt() }
    }
    // SAFETY: this is R's thread, and `R_ToplevelExec` catches any jump out of `check`.
    unsafe { R_ToplevelExec(check, std::ptr::null_mut()) == 0 }
}
