//! The functions that R calls. They convert a request, run the core, and convert the answer. No statistics here.

mod answer;
mod convert;
mod effects;
mod job;
mod request;

use extendr_api::prelude::*;
use job::Job;
use localsurv_core::model::{self, Family};
use request::Request;

/// Each model, under the tag by which R asks for it.
const FAMILIES: &[(&str, Family)] = &[
    ("kernel", model::kernel::FAMILY),
    ("interval", model::interval::FAMILY),
    ("aft", model::aft::FAMILY),
    ("cox", model::cox::FAMILY),
];

#[extendr]
fn core_start(request: List, threads: f64, vectorised: bool) -> ExternalPtr<Job> {
    let work: job::Work = |request, control| answer::answer(Request::read(request, FAMILIES, control)?, control);
    ExternalPtr::new(Job::start(request, work, threads as usize, vectorised))
}

/// The share of the work that is done, or NA once it has ended or has a question.
#[extendr]
fn core_wait(mut job: ExternalPtr<Job>) -> Option<f64> {
    job.wait()
}

#[extendr]
fn core_answer(job: ExternalPtr<Job>) -> Robj {
    job.answer.as_ref().map_or(().into(), convert::to_r)
}

#[extendr]
fn core_reply(mut job: ExternalPtr<Job>, reply: List) {
    job.reply(&reply);
}

#[extendr]
fn core_close(mut job: ExternalPtr<Job>) {
    job.close();
}

extendr_module! {
    mod localsurv;
    fn core_start;
    fn core_wait;
    fn core_answer;
    fn core_reply;
    fn core_close;
}
