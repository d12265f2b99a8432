//! Splits the sums over the rows, which are most of a wide fit, over workers on other machines.
//!
//! Each worker has all the rows, and sums some of the stripes that threads would sum. So no bit of the fit changes.

use super::clock::Clock;
use super::design::Design;
use super::likelihood::{Likelihood, Stripe};
use super::rows::{Rows, Timeline};
use crate::control::Control;
use crate::error::{require, Error, Result};
use crate::numeric::linalg::CrossProducts;
use crate::record::Record;

/// With fewer columns, the sums are done before an order for them would have arrived.
pub const LEAST_COLUMNS: usize = 40;

/// Asks the caller to have the workers sum the stripes of one `cause` at `coefficients`.
pub fn order(likelihood: &Likelihood, coefficients: &[f64], cause: usize, control: &Control) {
    let Likelihood { design, clock, .. } = likelihood;
    let order = design.write().with("blocks", Record::list(design.blocks.iter().map(|block| block.write())));
    control.ask(
        order.with("clock", clock.write()).with("coefficients", coefficients.to_vec()).with("cause", cause as f64),
    );
}

/// The stripes that were ordered, once they have all come.
pub fn collect(likelihood: &Likelihood, control: &Control) -> Result<Vec<Stripe>> {
    let (reply, width) = (control.reply()?, likelihood.design.width());
    let stripes = reply.records("stripes")?;
    require(stripes.len() == likelihood.rows.stripes(width).len(), "the workers have summed every stripe")?;
    let read = |stripe: &Record| {
        let products = CrossProducts::from_lower_half(width, stripe.numbers("products")?);
        Ok((stripe.numbers("score")?.to_vec().into(), products.ok_or(Error::Field("products"))?))
    };
    stripes.into_iter().map(read).collect()
}

/// A worker's life. Each order is the reply to the sums of the last, and says which `share` of how many is its own.
pub fn serve(request: &Record, control: &Control) -> Result<Record<'static>> {
    control.ask(Record::default());
    let mut order = control.reply()?;
    let all = Rows::read(request, &Design::read(&order)?.codings, control)?;
    loop {
        let cause = order.number("cause")?;
        let rows = all.of_cause(cause as usize);
        let timeline = Timeline::new(&rows);
        while order.number("cause")? == cause {
            let likelihood =
                Likelihood::new(&rows, &timeline, Design::read(&order)?, &Clock::read(order.record("clock")?)?);
            let (state, stripes) =
                (likelihood.state(order.numbers("coefficients")?, control)?, rows.stripes(likelihood.design.width()));
            let [share, shares] = order.array("share")?.map(|number| number as usize);
            let own = &stripes[stripes.len() * (share - 1) / shares..stripes.len() * share / shares];
            let write = |(score, products): Stripe| {
                Record::default().with("score", score).with("products", products.lower_half())
            };
            control.ask(Record::list(likelihood.sum_stripes(&state, own, control)?.into_iter().map(write)));
            order = control.reply()?;
        }
    }
}
