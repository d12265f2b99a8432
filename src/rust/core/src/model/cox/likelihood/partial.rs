//! Cox's (1972) partial likelihood, for coefficients that are constant within the bins of time:
//!
//! ℓ = Σ over events of w·η − Σ over event times of W · mean over k of ln(S⁽⁰⁾ − (k/d)·F),
//!
//! where d events of weight W tie, S⁽⁰⁾ is Σ w·exp(η) over the risk set, and F the same over those events. The
//! baseline's jump is W · mean of 1/(S⁽⁰⁾ − (k/d)·F): Breslow's (1972) with Efron's rule, as `coxph` has it.

use super::event_times::EventTimes;
use super::regression::add_stripes;
use super::regression::{clear_column, Likelihood, Regression, RiskSetMeans, RowDerivatives, State};
use super::risk_set_means::risk_set_means;
use crate::arrays::Numbers;
use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::{DEGREES, MAX_BINS};
use crate::model::cox::stored::StoredBaseline;
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::add_scaled;
use crate::numeric::newton::Expansion;

pub struct PartialLikelihood;

impl Likelihood for PartialLikelihood {
    fn state(&self, regression: &Regression, predictors: Vec<[f64; DEGREES]>, control: &Control) -> Result<State> {
        let (sample, zeros) = (&regression.rows.sample, vec![0.0; regression.event_times.times.len()]);
        let mut state = State {
            converged: true,
            predictors,
            sums: vec![(0.0, 0.0); zeros.len()],
            jumps: zeros.clone(),
            efron_adjustment: zeros,
            ..State::default()
        };
        let mut risk_sets: [ExactSum; MAX_BINS] = Default::default();
        let mut log_likelihood = ExactSum::default();
        for change in regression.event_times.backwards() {
            control.check_at(change.event)?;
            let (event, own_bin, mut failing) = (change.event, regression.segments.bin(change.event), 0.0);
            for row in change.joining.iter().map(|&row| row as usize) {
                let mut risk = 0.0;
                for bin in regression.segments.bins_of(&regression.event_times.span(row)) {
                    risk = regression.risk(&state, row, bin);
                    risk_sets[bin].add(risk);
                }
                if sample.status[row] > 0.0 {
                    failing += risk;
                    log_likelihood
                        .add(sample.frequency[row] * regression.time_bins.log_risk(&state.predictors[row], own_bin));
                }
            }
            state.sums[event] = (risk_sets[own_bin].value().max(failing), failing);
            let [log_sum, jump, efron_adjustment] =
                regression.tie(&state, event).mean(|share, risk| [risk.ln(), 1.0 / risk, share / risk]);
            let weight = regression.event_times.weights[event];
            log_likelihood.add(-weight * log_sum);
            (state.jumps[event], state.efron_adjustment[event]) = (weight * jump, weight * efron_adjustment);
            for &row in change.leaving {
                risk_sets[own_bin].add(-regression.risk(&state, row as usize, own_bin));
            }
            if change.is_first {
                risk_sets = Default::default();
            }
        }
        Ok(State {
            log_likelihood: log_likelihood.value(),
            cumulated: regression.segments.cumulate(&state.jumps),
            ..state
        })
    }

    /// With e a row's expected events in a bin, and δ its observed ones: r_k = Σ (δ − e)·g_k and E_kl = Σ e·g_k·g_l.
    #[inline(always)]
    fn row_derivatives(&self, regression: &Regression, state: &State, row: usize) -> RowDerivatives {
        let (span, stratum, mut derivatives) =
            (regression.event_times.span(row), regression.rows.stratum(row), RowDerivatives::default());
        let bins = regression.segments.bins_of(&span);
        for bin in bins.clone() {
            let (mut hazard, mut events) = (regression.segments.sum(&state.cumulated, stratum, bin, &span), 0.0);
            if bin + 1 == bins.end && regression.rows.sample.status[row] > 0.0 {
                hazard -= state.efron_adjustment[span.end - 1];
                events = regression.rows.sample.frequency[row];
            }
            let (expected, basis) = (regression.risk(state, row, bin) * hazard, &regression.time_bins.basis[bin]);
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
            regression.sum_stripes(
                #[inline(always)]
                |row| self.row_derivatives(regression, state, row),
                control,
            )
        };
        let (over_events, stripes) = rayon::join(|| risk_set_means(regression, state, control), over_rows);
        let (means, products) = over_events?;
        let subtracted = products.diagonal();
        let (score, mut information) = add_stripes(stripes?, products);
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
