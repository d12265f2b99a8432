//! Cox's (1972) partial likelihood, for coefficients that are constant within the bins of time:
//!
//! ℓ = Σ over events of w·η − Σ over event times of W · mean over k of ln(S⁽⁰⁾ − (k/d)·F),
//!
//! where d events of weight W tie, S⁽⁰⁾ is Σ w·exp(η) over the risk set, and F the same over those events. The
//! baseline's jump is W · mean of 1/(S⁽⁰⁾ − (k/d)·F): Breslow's (1972) with Efron's rule, as `coxph` has it.
//!
//! With `joint_ties`, d and F count the events of all causes at that time, and W those of the one that is fitted. Else a
//! unit that fails by another cause would seem to be at risk for the whole of a year in which it failed.

use super::event_times::EventTimes;
use super::regression::{clear_column, Likelihood, Regression, RiskSetMeans, RowDerivatives, State};
use super::risk_set_means::risk_set_means;
use crate::arrays::Numbers;
use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::{DEGREES, MAX_BINS};
use crate::model::cox::scoring::hazard_in_bin;
use crate::model::cox::stored::StoredBaseline;
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::add_scaled;
use crate::numeric::newton::Expansion;

/// A risk set is added up anew once so many times its risk has left it: an exact sum has some 32 digits.
const MAX_DEPARTED: f64 = 1e16;

pub struct PartialLikelihood;

#[inline(always)]
fn sum_risk_sets(regression: &Regression, predictors: Vec<[f64; DEGREES]>, control: &Control) -> Result<State> {
    let (sample, zeros) = (&regression.rows.sample, vec![0.0; regression.event_times.times.len()]);
    let mut state = State {
        converged: true,
        predictors,
        sums: vec![(0.0, 0.0); zeros.len()],
        jumps: zeros.clone(),
        efron_adjustment: zeros,
        ..State::default()
    };
    let (mut risk_sets, mut risks) = ([ExactSum::default(); MAX_BINS], [0.0; MAX_BINS]);
    let (mut log_likelihood, mut departed) = (ExactSum::default(), 0.0);
    for change in regression.event_times.backwards() {
        control.check_at(change.event)?;
        let (event, own_bin, mut failing) = (change.event, regression.segments.bin(change.event), 0.0);
        for row in change.joining.iter().map(|&row| row as usize) {
            regression.risks(&state, row, &mut risks);
            for bin in regression.segments.bins_of(&regression.event_times.span(row)) {
                risk_sets[bin].add(risks[bin]);
            }
            if regression.event_times.is_in_tie(row) {
                failing += risks[own_bin];
            }
            if sample.status[row] > 0.0 {
                log_likelihood
                    .add(sample.frequency[row] * regression.time_bins.log_risk(&state.predictors[row], own_bin));
            }
        }
        if departed > MAX_DEPARTED * risk_sets[own_bin].value() {
            (risk_sets[own_bin], departed) = Default::default();
            for row in regression.event_times.risk_set(event) {
                risk_sets[own_bin].add(regression.risk(&state, row, own_bin));
            }
        }
        state.sums[event] = (risk_sets[own_bin].value().max(failing), failing);
        let [log_sum, jump, efron_adjustment] =
            regression.tie(&state, event).mean(|share, risk| [risk.ln(), 1.0 / risk, share / risk]);
        let weight = regression.event_times.weights[event];
        log_likelihood.add(-weight * log_sum);
        (state.jumps[event], state.efron_adjustment[event]) = (weight * jump, weight * efron_adjustment);
        for &row in change.leaving {
            let risk = regression.risk(&state, row as usize, own_bin);
            risk_sets[own_bin].add(-risk);
            departed += risk;
        }
        if change.is_first {
            (risk_sets, departed) = Default::default();
        }
    }
    Ok(State { log_likelihood: log_likelihood.value(), cumulated: regression.segments.cumulate(&state.jumps), ..state })
}

impl Likelihood for PartialLikelihood {
    fn state(&self, regression: &Regression, predictors: Vec<[f64; DEGREES]>, control: &Control) -> Result<State> {
        control.vectorised(
            #[inline(always)]
            || sum_risk_sets(regression, predictors, control),
        )
    }

    /// With e a row's expected events in a bin, and δ its observed ones: r_k = Σ (δ − e)·g_k and E_kl = Σ e·g_k·g_l.
    #[inline(always)]
    fn row_derivatives(&self, regression: &Regression, state: &State, row: usize) -> RowDerivatives {
        let (span, stratum, mut derivatives) =
            (regression.event_times.span(row), regression.rows.stratum(row), RowDerivatives::default());
        let (bins, mut risks) = (regression.segments.bins_of(&span), [0.0; MAX_BINS]);
        regression.risks(state, row, &mut risks);
        for bin in bins.clone() {
            let mut hazard = hazard_in_bin(&regression.segments, &state.jumps, &state.cumulated, stratum, bin, &span);
            let mut events = 0.0;
            if bin + 1 == bins.end && regression.event_times.is_in_tie(row) {
                hazard -= state.efron_adjustment[span.end - 1];
                events = regression.rows.sample.frequency[row] * regression.rows.sample.status[row];
            }
            let (expected, basis) = (risks[bin] * hazard, &regression.time_bins.basis[bin]);
            add_scaled(&mut derivatives.residuals, events - expected, basis);
            for (products, degree) in derivatives.expected.iter_mut().zip(basis) {
                add_scaled(products, expected * degree, basis);
            }
        }
        derivatives
    }

    /// The information is Σ over rows of E·x·xᵀ, less Σ over events of w·x̄·x̄ᵀ.
    fn expand(&self, regression: &Regression, state: &State, control: &Control) -> Result<(Expansion, RiskSetMeans)> {
        let over_rows = || {
            regression.sum_rows(
                #[inline(always)]
                |row| self.row_derivatives(regression, state, row),
                control,
            )
        };
        let (over_events, over_rows) = rayon::join(|| risk_set_means(regression, state, control), over_rows);
        let ((means, products), (score, mut information)) = (over_events?, over_rows?);
        let subtracted = products.diagonal();
        information += &products.symmetric();
        // What is left of a column that is constant in every risk set is rounding.
        for column in 0..score.len() {
            if information[[column, column]] < -1e-13 * subtracted[column] {
                clear_column(&mut information, column);
            }
        }
        Ok((Expansion { log_likelihood: state.log_likelihood, score, information }, means))
    }

    /// A jump's variance is W · mean of 1/(S⁽⁰⁾ − (k/d)·F)².
    fn baseline(
        &self,
        regression: &Regression,
        state: State,
        means: RiskSetMeans,
        _: &Control,
    ) -> Result<StoredBaseline<'static>> {
        let EventTimes { times, starts, weights, .. } = regression.event_times;
        let variance = |event: usize| weights[event] * regression.tie(&state, event).mean(|_, risk| [risk.powi(-2)])[0];
        let has_ties = state.efron_adjustment.iter().any(|&own| own > 0.0);
        Ok(StoredBaseline {
            times: times.clone().into(),
            starts: Numbers::of_indices(starts.clone()),
            variances: Vec::from_iter((0..times.len()).map(variance)).into(),
            efron_adjustment: Some(if has_ties { state.efron_adjustment.into() } else { Numbers::default() }),
            joint_ties: regression.rows.joint_ties,
            jumps: state.jumps.into(),
            run_starts: Numbers::of_indices(means.starts),
            means: means.values.into(),
            joint_loadings: None,
            expected: None,
        })
    }

    fn has_risk_sets(&self) -> bool {
        true
    }
}
