//! Likelihood-ratio tests between parametric models, and the test of the law itself.

use super::fitting::{maximum, SINGULAR};
use super::law::{LOCATION, SHAPE};
use super::likelihood::{Cause, Likelihood};
use super::profile::Profile;
use super::row::{Bend, Outcome};
use super::scoring::Form;
use crate::control::Control;
use crate::data::sample::count_labels;
use crate::error::Result;
use crate::numeric::linalg::Cholesky;
use crate::numeric::weighted::Weighted;
use ndarray::{s, Array1, ArrayView1, Axis};
use statrs::distribution::{ChiSquared, ContinuousCDF, FisherSnedecor};

/// The sizes of the bend that are tried on each side, as arguments of tanh.
const BEND_STEP: f64 = 0.1;
const BEND_STEPS: usize = 15;

#[derive(Clone, Copy)]
pub struct Test {
    pub statistic: f64,
    pub degrees_of_freedom: f64,
    pub p_value: f64,
}

impl Profile<'_> {
    /// The test of this model against a smaller one, whose maximum is `lesser` with `added` coefficients fewer.
    pub fn against(&self, lesser: f64, added: usize) -> Test {
        self.test(2.0 * (self.top - lesser), added as f64, self.naive.nrows() as f64)
    }

    /// Wald's test that the coefficients at `places` are 0, which serves clustered rows.
    pub fn wald_test(&self, places: &[usize]) -> Test {
        let own = self.fit.model.coefficients.select(Axis(0), places);
        let covariance = self.fit.covariance.select(Axis(0), places).select(Axis(1), places);
        let statistic = own.dot(&Cholesky::new(covariance.view(), SINGULAR).solve(own.view()));
        let (count, added) =
            (self.likelihood.clusters.as_deref().map_or(usize::MAX, count_labels), places.len() as f64);
        let left = (count as f64 - self.naive.nrows() as f64).clamp(1.0, 1e5);
        let ratio = statistic / added * left / (left + self.naive.nrows() as f64);
        let p_value = FisherSnedecor::new(added, left).map_or(f64::NAN, |law| law.sf(ratio));
        Test { statistic, degrees_of_freedom: added, p_value }
    }

    /// The test of a straight line on the law's probability paper, against one that bends among the failures.
    pub fn law_test(&self, control: &Control) -> Result<Test> {
        let (likelihood, estimate) = (self.likelihood, &self.fit.model.coefficients);
        let mut gain = 0.0;
        for (cause, rows) in likelihood.causes.iter().enumerate() {
            let own = likelihood.of_cause(estimate, cause);
            let residual = |row: usize| {
                let predictors = likelihood.law(own, row).predictors;
                (
                    predictors[SHAPE].exp() * (rows.outcomes[row].log_time() - predictors[LOCATION]),
                    likelihood.weights[row],
                )
            };
            let failed =
                Weighted::new((0..rows.outcomes.len()).filter(|&row| rows.outcomes[row].is_failure()).map(residual));
            let bend = Bend { size: 0.0, centre: failed.quantile(0.5), width: failed.standard_deviation().max(0.3) };
            let (held, start) = with_slopes_held(likelihood, cause, own);
            gain += best_bend(held, bend, start, control)?;
        }
        let added = likelihood.causes.len() as f64;
        // Slopes that were fitted to few failures bend the residuals' line by themselves.
        let failures: f64 = likelihood.causes.iter().map(|cause| cause.failures).sum();
        let unspent = (1.0 - added * (likelihood.form.location_columns - 1) as f64 / failures).max(0.2);
        Ok(self.test(2.0 * gain * unspent, added, estimate.len() as f64 + added))
    }

    /// A `deviance` between models, of which the larger has `size` coefficients. It is too large with few failures, by
    /// about Bartlett's factor for a normal regression unless time has censored most rows. Clusters enlarge it by the
    /// mean design effect (Rao and Scott 1981).
    fn test(&self, deviance: f64, added: f64, size: f64) -> Test {
        let failures: f64 = self.likelihood.causes.iter().map(|cause| cause.failures).sum();
        let spent = (size + 1.0) * (1.0 - 0.5 * self.correction.time_censored);
        let information = Cholesky::new(self.naive.view(), SINGULAR).inverse();
        let design_effect = (information.dot(&self.fit.covariance).diag().sum() / self.naive.nrows() as f64).max(1.0);
        let statistic = deviance.clamp(0.0, f64::INFINITY) * (1.0 - spent / failures).max(0.2) / design_effect;
        let p_value =
            ChiSquared::new(added).ok().filter(|_| !statistic.is_nan()).map_or(f64::NAN, |law| law.sf(statistic));
        Test { statistic, degrees_of_freedom: added, p_value }
    }
}

/// One cause's likelihood of its times less the slopes' part, and the other `coefficients`. Free slopes could line a few
/// failures up on the edge that a sharp bend has, and so the test would reject most samples of a right law.
fn with_slopes_held(likelihood: &Likelihood, cause: usize, coefficients: ArrayView1<f64>) -> (Likelihood, Array1<f64>) {
    let slopes = 1..likelihood.form.location_columns;
    let shifts = likelihood.design.slice(s![.., slopes.clone()]).dot(&coefficients.slice(s![slopes.clone()]));
    let shifted = |(outcome, shift): (&Outcome, &f64)| match *outcome {
        Outcome::At(time) => Outcome::At(time - shift),
        Outcome::After(time) => Outcome::After(time - shift),
        Outcome::Between(left, right) => Outcome::Between(left - shift, right - shift),
    };
    let own = &likelihood.causes[cause];
    let kept = Vec::from_iter((0..coefficients.len()).filter(|column| !slopes.contains(column)));
    let held = Likelihood {
        form: Form { location_columns: 1, ..likelihood.form },
        causes: vec![Cause { outcomes: own.outcomes.iter().zip(&shifts).map(shifted).collect(), ..*own }],
        entries: likelihood.entries.iter().zip(&shifts).map(|(entry, shift)| entry - shift).collect(),
        design: likelihood.design.select(Axis(1), &kept).as_standard_layout().into_owned(),
        reaches: likelihood.reaches.select(Axis(0), &kept),
        ..likelihood.clone()
    };
    (held, coefficients.select(Axis(0), &kept))
}

/// What the log-likelihood of one cause gains by its best bend. The search climbs a grid, and ends on a parabola.
fn best_bend(mut likelihood: Likelihood, bend: Bend, estimate: Array1<f64>, control: &Control) -> Result<f64> {
    let straight = likelihood.expand(&estimate, control)?.log_likelihood;
    // A few failures fit a sharp bend by chance.
    let most_steps = (4 + likelihood.causes[0].failures as usize / 10).min(BEND_STEPS);
    let mut at = |steps: f64, start: &Array1<f64>| {
        likelihood.bend = Some(Bend { size: (BEND_STEP * steps).tanh(), ..bend });
        maximum(&likelihood, start.clone(), control)
            .map(|own| (own.expansion.log_likelihood - straight, own.coefficients))
    };
    let (up, down) = (at(1.0, &estimate)?, at(-1.0, &estimate)?);
    let (side, mut before, mut next) = if up.0 > down.0 { (1.0, down.0, up) } else { (-1.0, up.0, down) };
    let mut here = 0.0;
    for steps in 2..=most_steps {
        if next.0 <= here {
            let rise = (next.0 - before).powi(2) / (8.0 * (2.0 * here - before - next.0));
            return Ok(here + if rise.is_finite() { rise } else { 0.0 });
        }
        (before, here) = (here, next.0);
        next = at(side * steps as f64, &next.1)?;
    }
    Ok(here.max(next.0))
}
