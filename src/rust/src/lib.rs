//! The one function that R calls. It converts a request, runs the core, and converts the answer. No statistics here.

mod answer;
mod convert;
mod request;
mod session;

use extendr_api::prelude::*;
use localsurv_core::error::Error;
use localsurv_core::model::{self, Family};
use localsurv_core::record::Record;
use request::Request;
use session::{Failure, Session};

/// Each model, under the tag by which R asks for it.
const FAMILIES: &[(&str, Family)] = &[
    ("kernel", model::kernel::FAMILY),
    ("interval", model::interval::FAMILY),
    ("aft", model::aft::FAMILY),
    ("cox", model::cox::FAMILY),
];

/// The answer to `request`, or a list with the fields `failure` and `detail`.
///
/// A failure goes back as data, since R would read a raised message as a format.
#[extendr]
fn core_answer(request: List, threads: f64, vectorised: bool, show_progress: Function) -> Robj {
    let (request, session) =
        (convert::from_r(&request), Session { threads: threads as usize, vectorised, show_progress });
    let answered = session.run(|control| answer::answer(Request::read(&request, FAMILIES, control)?, control));
    convert::to_r(answered.unwrap_or_else(explain).into())
}

fn explain(failure: Failure) -> Record<'static> {
    let of_kind = |kind: &str| Record::default().with("failure", kind);
    match failure {
        Failure::Core(Error::Interrupted) => of_kind("interrupted"),
        Failure::Core(Error::Collinear(column)) => of_kind("collinear").with("detail", column as f64 + 1.0),
        Failure::Core(error) => of_kind("damaged").with("detail", error.to_string().as_str()),
        Failure::Threads => of_kind("threads"),
        Failure::Panic => of_kind("panic"),
    }
}

extendr_module! {
    mod localsurv;
    fn core_answer;
}
