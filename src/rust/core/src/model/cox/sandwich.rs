//! How each cluster moves a fitted hazard: its baseline through the cluster's own events, and its coefficients.
//!
//! `survfit.coxph` leaves the first of these as if rows were independent, and its bands are too narrow under clusters.

use super::fit::turnover;
use super::hazard::Hazard;
use super::likelihood::Likelihood;
use super::means::risk_set_means;
use super::rows::{Rows, Timeline};
use super::scores::cluster_scores;
use crate::control::Control;
use crate::curve::clusters::{Influence, Stay};
use crate::error::{require, Error, Result};
use crate::numeric::linalg::{product, Cholesky};
use crate::numeric::random::Generator;
use crate::record::Record;
use ndarray::{concatenate, s, Array1, Array2, Axis};
use rand::Rng;
use rand_distr::{Exp1, StandardNormal};
use std::ops::Range;
use std::sync::Arc;

pub struct Sandwich {
    pub causes: Vec<Cause>,
    pub influence: Arc<Influence>,
}

pub struct Cause {
    /// Their steps are the baseline's event times.
    pub stays: Vec<Stay>,
    /// What one unit of weight that fails adds to the baseline's jump at each of those.
    pub reach: Vec<f64>,
    /// Its columns of the influence.
    pub columns: Range<usize>,
    /// A factor of the part of the coefficients' covariance that comes from the prior.
    rest: Array2<f64>,
}

impl Sandwich {
    pub fn new(request: &Record, hazards: &[Hazard], control: &Control) -> Result<Self> {
        let all = Rows::read(request, &hazards[0].design.codings, control)?;
        let labels = all.sample.labels.clusters.as_deref().ok_or(Error::Field("clusters"))?;
        let (mut causes, mut moves) = (Vec::<Cause>::new(), Vec::new());
        for (cause, hazard) in hazards.iter().enumerate() {
            let rows = all.of_cause(cause);
            let timeline = Timeline::new(&rows);
            require(timeline.times == hazard.baseline.times, "the baseline has the rows' event times")?;
            let likelihood = Likelihood::new(&rows, &timeline, hazard.design.clone(), &hazard.clock);
            let state = likelihood.state(&hazard.coefficients, control)?;
            let (means, _) = risk_set_means(&likelihood, &state, turnover(&hazard.design), control)?;
            let scores = cluster_scores(&likelihood, &state, &means, labels, control)?;
            let own = product(scores.view(), hazard.score_to_noise()?.view());

            let mut stays = Vec::new();
            for (row, span) in (0..rows.count()).map(|row| (row, timeline.span(row))) {
                for bin in likelihood.segments.bins_of(&span) {
                    let (events, weight) =
                        (likelihood.segments.events(rows.stratum(row), bin), likelihood.risk(&state, row, bin));
                    let steps = span.start.max(events.start) as u32..span.end.min(events.end) as u32;
                    let fails = rows.sample.status[row] > 0.0 && span.end <= events.end;
                    let failing =
                        if fails { rows.sample.frequency[row] + weight * state.spared[span.end - 1] } else { 0.0 };
                    stays.extend((!steps.is_empty()).then(|| Stay {
                        cluster: labels[row] as u32 - 1,
                        cause: cause as u32,
                        steps,
                        weight,
                        failing,
                    }));
                }
            }
            let first = causes.last().map_or(0, |last| last.columns.end);
            let rest = Array2::eye(own.ncols()) - product(own.t(), own.view());
            let reach = state.jumps.iter().zip(&timeline.weights).map(|(jump, weight)| jump / weight).collect();
            causes.push(Cause {
                stays,
                reach,
                columns: first..first + own.ncols(),
                rest: Cholesky::new(rest.view(), 1e-8).lower(),
            });
            moves.push(own);
        }
        let views: Vec<_> = moves.iter().map(Array2::view).collect();
        let moves = concatenate(Axis(1), &views).expect("a row for each cluster").as_standard_layout().into_owned();
        let mut between = if causes.len() > 1 { product(moves.t(), moves.view()) } else { Array2::zeros((0, 0)) };
        for cause in causes.iter().filter(|_| causes.len() > 1) {
            between.slice_mut(s![cause.columns.clone(), cause.columns.clone()]).fill(0.0);
        }
        Ok(Self { causes, influence: Arc::new(Influence { moves, between }) })
    }

    pub fn count(&self) -> usize {
        self.influence.moves.nrows()
    }

    /// The `hazards` after one step towards the fit in which each cluster has an exponential weight.
    pub fn drawn<'a>(&self, hazards: &[Hazard<'a>], random: &mut Generator) -> Vec<Hazard<'a>> {
        let weights = Array1::from_shape_simple_fn(self.count(), || random.sample::<f64, _>(Exp1));
        let moved = (&weights - 1.0).dot(&self.influence.moves);
        let draw = |(cause, hazard): (&Cause, &Hazard<'a>)| {
            let rest = Array1::from_shape_simple_fn(cause.columns.len(), || random.sample::<f64, _>(StandardNormal));
            // For each event time, the weights that fail and that join or leave, as drawn and as they are.
            let mut sums = vec![[0.0; 4]; cause.reach.len() + 1];
            for Stay { cluster, steps, weight, failing, .. } in &cause.stays {
                for (side, factor) in [weights[*cluster as usize], 1.0].into_iter().enumerate() {
                    sums[steps.end as usize - 1][side] += factor * failing;
                    sums[steps.start as usize][2 + side] += factor * weight;
                    sums[steps.end as usize][2 + side] -= factor * weight;
                }
            }
            let mut at_risk = [0.0; 2];
            let factor = |sums: &[f64; 4]| {
                at_risk = [at_risk[0] + sums[2], at_risk[1] + sums[3]];
                Some(sums[0] / sums[1] * (at_risk[1] / at_risk[0]))
                    .filter(|factor| factor.is_finite() && *factor > 0.0)
                    .unwrap_or(1.0)
            };
            hazard.moved(&(cause.rest.dot(&rest) + moved.slice(s![cause.columns.clone()])), sums.iter().map(factor))
        };
        self.causes.iter().zip(hazards).map(draw).collect()
    }
}
