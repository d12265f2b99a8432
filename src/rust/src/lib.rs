//! The functions that R calls. They convert a request, run the core, and convert the answer. No statistics here.

mod answer;
mod convert;
mod effects;
mod export;
mod job;
mod models;
mod parametric;
mod points;
mod request;
mod validation;
mod value;

use extendr_api::prelude::*;
use job::Job;
use localsurv_core::data::arrange::TIE_TOLERANCE;
use localsurv_core::model::cox::{MANY_EVENTS, MAX_ROTATED_LEVELS};

#[extendr]
fn core_start(request: List, threads: f64, vectorised: bool) -> ExternalPtr<Job> {
    ExternalPtr::new(Job::start(request, answer::respond, threads as usize, vectorised))
}

/// The share of the work that is done, or NA once it has ended.
#[extendr]
fn core_wait(mut job: ExternalPtr<Job>) -> Option<f64> {
    job.wait()
}

#[extendr]
fn core_answer(job: ExternalPtr<Job>) -> Robj {
    job.answer.as_ref().map_or(().into(), convert::to_r)
}

#[extendr]
fn core_close(mut job: ExternalPtr<Job>) {
    job.close();
}

/// The constants that R shares with the core.
#[extendr]
fn core_constants() -> List {
    list!(
        tie_tolerance = TIE_TOLERANCE,
        most_rotated_levels = MAX_ROTATED_LEVELS as f64,
        many_events = MANY_EVENTS as f64
    )
}

extendr_module! {
    mod localsurv;
    fn core_start;
    fn core_wait;
    fn core_answer;
    fn core_close;
    fn core_constants;
}
