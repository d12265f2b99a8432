//! The sandwich of a Cox curve: each cluster's influence on the coefficients, and on the baseline through its own
//! events.
//!
//! `survfit.coxph` leaves the second as if rows were independent, and its bands are too narrow under clusters.

use super::posterior::HazardPosterior;
use crate::control::Control;
use crate::curve::clusters::{Clusters, Episode, Influence, JumpGradient};
use crate::error::{require, Error, Result};
use crate::model::cox::likelihood::{cluster_scores, risk_set_means, EventTimes, PartialLikelihood, Regression, Rows};
use crate::model::cox::scoring::{Hazard, Unit};
use crate::numeric::exact_sum::ExactSum;
use crate::numeric::linalg::{dot, product, side_by_side, Cholesky};
use crate::numeric::random::Generator;
use ndarray::{s, Array1, Array2, Array3};
use rand::Rng;
use rand_distr::{Exp1, StandardNormal};
use std::ops::Range;
use std::sync::{Arc, Mutex, PoisonError};

pub struct Sandwich {
    pub causes: Vec<Cause>,
    pub influence: Arc<Influence>,
    /// The last that were asked for. Units of one stratum share them.
    merged: Mutex<Arc<MergedSteps>>,
}

/// By step, cluster and bin of time, the cluster's influence on the baseline over that step's piece of the event times.
#[derive(Default)]
struct MergedSteps {
    pieces: Vec<Range<usize>>,
    influences: Array3<f64>,
}

pub struct Cause {
    /// Their steps are the baseline's event times.
    pub episodes: Vec<Episode>,
    /// What one unit of weight that fails adds to the baseline's jump at each of those.
    pub jump_per_event: Vec<f64>,
    /// Its columns of the influence.
    pub columns: Range<usize>,
    /// A factor of the part of the coefficients' covariance that comes from the prior.
    rest: Array2<f64>,
}

impl Sandwich {
    pub fn new(all: &Rows, posteriors: &[HazardPosterior], control: &Control) -> Result<Self> {
        let labels = all.sample.labels.clusters.as_deref().ok_or(Error::Invalid("the rows have clusters"))?;
        let (mut causes, mut dfbeta) = (Vec::<Cause>::new(), Vec::new());
        for (cause, posterior) in posteriors.iter().enumerate() {
            let (rows, hazard) = (all.of_cause(cause), &posterior.hazard);
            let event_times = EventTimes::new(&rows);
            require(event_times.times == hazard.baseline.times, "the baseline has the rows' event times")?;
            let regression = Regression::new(
                &rows,
                &event_times,
                hazard.design.clone(),
                &hazard.time_bins,
                Arc::new(PartialLikelihood),
            );
            let state = regression.state(&hazard.coefficients, control)?;
            let (means, _) = risk_set_means(&regression, &state, control)?;
            let scores = cluster_scores(&regression, &state, &means, labels, control)?;
            let own = product(scores.view(), posterior.score_loadings()?.view());

            let mut episodes = Vec::new();
            for (row, span) in (0..rows.count()).map(|row| (row, event_times.span(row))) {
                for bin in regression.segments.bins_of(&span) {
                    let (events, weight) =
                        (regression.segments.events(rows.stratum(row), bin), regression.risk(&state, row, bin));
                    let steps = span.start.max(events.start) as u32..span.end.min(events.end) as u32;
                    let failing = if event_times.is_in_tie(row) && span.end <= events.end {
                        rows.sample.frequency[row] * rows.sample.status[row]
                            + weight * state.efron_adjustment[span.end - 1]
                    } else {
                        0.0
                    };
                    let (cluster, cause) = (labels[row] as u32 - 1, cause as u32);
                    episodes.extend((!steps.is_empty()).then_some(Episode { cluster, cause, steps, weight, failing }));
                }
            }
            let first = causes.last().map_or(0, |last| last.columns.end);
            let rest = Array2::eye(own.ncols()) - product(own.t(), own.view());
            let jump_per_event =
                state.jumps.iter().zip(&event_times.weights).map(|(jump, weight)| jump / weight).collect();
            let rest = Cholesky::new(rest.view(), 1e-8).lower();
            causes.push(Cause { episodes, jump_per_event, columns: first..first + own.ncols(), rest });
            dfbeta.push(own);
        }
        let dfbeta = side_by_side(&dfbeta).as_standard_layout().into_owned();
        let mut between = if causes.len() > 1 { product(dfbeta.t(), dfbeta.view()) } else { Array2::zeros((0, 0)) };
        for cause in causes.iter().filter(|_| causes.len() > 1) {
            between.slice_mut(s![cause.columns.clone(), cause.columns.clone()]).fill(0.0);
        }
        Ok(Self { causes, influence: Arc::new(Influence { dfbeta, between }), merged: Mutex::default() })
    }

    pub fn count(&self) -> usize {
        self.influence.dfbeta.nrows()
    }

    /// The clusters of one unit's hazard, whose steps hold these `pieces` of each cause's event times, one at most.
    pub fn clusters(&self, hazards: &[Arc<Hazard>], units: &[Unit], pieces: &[Vec<Range<usize>>]) -> Clusters {
        let influence = self.influence.clone();
        let mut clusters = Clusters { count: self.count(), episodes: Vec::new(), gradients: Vec::new(), influence };
        for (((cause, hazard), unit), pieces) in self.causes.iter().zip(hazards).zip(units).zip(pieces) {
            let gradient = |piece: &Range<usize>| {
                let Some(event) = piece.clone().next() else { return JumpGradient::default() };
                let by_event = unit.risks[hazard.baseline.segments.bin(event)] * cause.jump_per_event[event];
                JumpGradient { by_event, by_exposure: by_event * hazard.baseline.jumps[event] }
            };
            clusters.gradients.push(pieces.iter().map(gradient).collect());
            let steps: Vec<u32> =
                pieces.iter().zip(0..).flat_map(|(piece, step)| piece.clone().map(move |_| step)).collect();
            let first = pieces.first().map_or(0, |piece| piece.start);
            for episode in &cause.episodes {
                let own =
                    (episode.steps.start as usize).max(first)..(episode.steps.end as usize).min(first + steps.len());
                if !own.is_empty() {
                    let failing = if own.end == episode.steps.end as usize { episode.failing } else { 0.0 };
                    let steps = steps[own.start - first]..steps[own.end - 1 - first] + 1;
                    clusters.episodes.push(Episode { steps, failing, ..*episode });
                }
            }
        }
        clusters
    }

    fn merged_steps(&self, hazard: &Hazard, pieces: &[Range<usize>]) -> MergedSteps {
        let (Cause { episodes, jump_per_event, .. }, baseline) = (&self.causes[0], &hazard.baseline);
        let per_exposure = jump_per_event.iter().zip(baseline.jumps.iter()).map(|(per_event, jump)| per_event * jump);
        let passed = ExactSum::running(&Vec::from_iter(per_exposure));
        let mut influences = Array3::zeros((pieces.len(), self.count(), hazard.time_bins.count()));
        for episode in episodes {
            let (first, last) = (episode.steps.start as usize, episode.steps.end as usize - 1);
            let met =
                pieces.partition_point(|piece| piece.end <= first)..pieces.partition_point(|piece| piece.start <= last);
            for (step, piece) in met.map(|step| (step, &pieces[step])) {
                let failed = if piece.contains(&last) { episode.failing * jump_per_event[last] } else { 0.0 };
                let exposed = passed[piece.end.min(last + 1)].since(passed[piece.start.max(first)]);
                influences[[step, episode.cluster as usize, baseline.segments.bin(first)]] +=
                    failed - episode.weight * exposed;
            }
        }
        MergedSteps { pieces: pieces.to_vec(), influences }
    }

    /// As `clusters`, for one cause whose `pieces` may be long. A cluster's whole influence on a step counts as if it
    /// failed there.
    pub fn merged_clusters(&self, hazard: &Hazard, unit: &Unit, pieces: &[Range<usize>]) -> Clusters {
        let last = || self.merged.lock().unwrap_or_else(PoisonError::into_inner);
        let mut merged = last().clone();
        if merged.pieces != pieces {
            merged = Arc::new(self.merged_steps(hazard, pieces));
            *last() = merged.clone();
        }
        let mut episodes = Vec::new();
        for (step, clusters) in (0..).zip(merged.influences.outer_iter()) {
            for (cluster, by_bin) in (0..).zip(clusters.rows()) {
                let failing = dot(by_bin.to_slice().expect("stored by row"), &unit.risks);
                episodes.push(Episode { cluster, cause: 0, steps: step..step + 1, weight: 0.0, failing });
            }
        }
        let gradients = vec![vec![JumpGradient { by_event: 1.0, by_exposure: 0.0 }; pieces.len()]];
        Clusters { count: self.count(), episodes, gradients, influence: self.influence.clone() }
    }

    /// The weighted bootstrap in one step: the hazards where each cluster has a standard exponential weight.
    pub fn draw<'a>(&self, posteriors: &[HazardPosterior<'a>], random: &mut Generator) -> Vec<Hazard<'a>> {
        let weights = Array1::from_shape_simple_fn(self.count(), || random.sample::<f64, _>(Exp1));
        let moved = (&weights - 1.0).dot(&self.influence.dfbeta);
        let draw = |(cause, posterior): (&Cause, &HazardPosterior<'a>)| {
            let rest = Array1::from_shape_simple_fn(cause.columns.len(), || random.sample::<f64, _>(StandardNormal));
            // For each event time, the weights that fail and that join or leave, as drawn and as they are.
            let mut sums = vec![[0.0; 4]; cause.jump_per_event.len() + 1];
            for Episode { cluster, steps, weight, failing, .. } in &cause.episodes {
                for (side, factor) in [weights[*cluster as usize], 1.0].into_iter().enumerate() {
                    sums[steps.end as usize - 1][side] += factor * failing;
                    sums[steps.start as usize][2 + side] += factor * weight;
                    sums[steps.end as usize][2 + side] -= factor * weight;
                }
            }
            let mut at_risk = [0.0; 2];
            let factor = |sums: &[f64; 4]| {
                at_risk = [at_risk[0] + sums[2], at_risk[1] + sums[3]];
                let factor = sums[0] / sums[1] * (at_risk[1] / at_risk[0]);
                Some(factor).filter(|factor| factor.is_finite() && *factor > 0.0).unwrap_or(1.0)
            };
            posterior.moved(&(cause.rest.dot(&rest) + moved.slice(s![cause.columns.clone()])), sums.iter().map(factor))
        };
        self.causes.iter().zip(posteriors).map(draw).collect()
    }
}
