//! The χ² tests for rows with exit times: weighted log-rank tests, and Pepe and Fleming's (1989) weighted areas.
//!
//! Their variances follow from the risk sets, and not from permuting the rows, so censoring may differ by group.

use super::risk_sets::{risk_sets, RiskSet};
use super::{Method, NullCurve, Scores, Stratum, Test};
use ndarray::{Array1, Array2, Axis};

pub(super) fn scores(test: &Test, stratum: &Stratum) -> Scores {
    let risk_sets = risk_sets(test, stratum);
    match (test.method, test.against) {
        (Method::WeightedKaplanMeier, None) => areas(&risk_sets, test.groups()),
        (Method::WeightedKaplanMeier, Some(given)) => area_against(&risk_sets, given),
        (method, None) if test.is_sampled => {
            Scores(ranks(&risk_sets, method, test.groups()).0, robust_covariance(test, stratum, &risk_sets))
        }
        (method, None) => ranks(&risk_sets, method, test.groups()),
        (method, Some(given)) => ranks_against(&risk_sets, method, given),
    }
}

/// U = Σ w·(d_g − d·p_g), with the hypergeometric covariance Σ w²·d·(Y − d)/(Y − 1)·p_g·(1{g = h} − p_h). Here p_g is a
/// group's share of the Y at risk, and w is 1 (log-rank), Y (Gehan) or S₋ (Peto).
fn ranks(risk_sets: &[RiskSet], method: Method, groups: usize) -> Scores {
    let (mut scores, mut survival) = (Scores::none(groups), 1.0);
    for risk_set in risk_sets.iter().filter(|risk_set| risk_set.events.sum() > 0.0) {
        let (at_risk, events) = (risk_set.at_risk.sum(), risk_set.events.sum());
        let weight = rank_weight(method, at_risk, survival);
        let shares = &risk_set.at_risk / at_risk;
        scores.0.scaled_add(weight, &(&risk_set.events - &shares * events));
        let spread = weight * weight * events * (at_risk - events) / (at_risk - 1.0).max(1.0);
        scores.1.indexed_iter_mut().for_each(|((row, column), sum)| {
            *sum += spread * shares[row] * (f64::from(row == column) - shares[column])
        });
        survival *= 1.0 - events / at_risk;
    }
    scores
}

fn rank_weight(method: Method, at_risk: f64, survival: f64) -> f64 {
    match method {
        Method::Gehan => at_risk,
        Method::Peto => survival,
        _ => 1.0,
    }
}

/// The sum of the squares of each row's weighted part of U, which is Σ w·(1{g} − p)·(dN − d/Y) while it is at risk (Lin
/// and Wei 1989).
fn robust_covariance(test: &Test, stratum: &Stratum, risk_sets: &[RiskSet]) -> Array2<f64> {
    let (sample, groups) = (test.sample, test.groups());
    // For each risk set: w, p, and the sums of w·p·d/Y before it.
    let (mut weights, mut shares, mut passed) = (Vec::new(), Vec::new(), vec![Array1::<f64>::zeros(groups)]);
    let mut survival = 1.0;
    for risk_set in risk_sets {
        let at_risk = risk_set.at_risk.sum().max(f64::MIN_POSITIVE);
        let (weight, hazard) = (rank_weight(test.method, at_risk, survival), risk_set.events.sum() / at_risk);
        weights.push(weight);
        shares.push(&risk_set.at_risk / at_risk);
        passed.push(&passed[passed.len() - 1] + weight * hazard * &shares[shares.len() - 1]);
        survival *= 1.0 - hazard;
    }
    let after = |time: f64| risk_sets.partition_point(|risk_set| risk_set.time <= time);
    let mut covariance = Array2::zeros((groups, groups));
    for (&row, &group) in stratum.rows.iter().zip(&stratum.groups) {
        let (first, end) = (sample.entry.as_ref().map_or(0, |entry| after(entry[row])), after(sample.exit[row]));
        if first < end {
            let mut part = &passed[end] - &passed[first] - sample.status[row] * weights[end - 1] * &shares[end - 1];
            // The shares add up to 1.
            part[group] -= part.sum();
            let part = (sample.frequency[row] * part).insert_axis(Axis(1));
            covariance += &part.dot(&part.t());
        }
    }
    covariance
}

fn one(score: f64, variance: f64) -> Scores {
    Scores(Array1::from_elem(1, score), Array2::from_elem((1, 1), variance))
}

/// Observed less expected events. Peto's weight is the given survival.
fn ranks_against(risk_sets: &[RiskSet], method: Method, given: NullCurve) -> Scores {
    let (mut score, mut variance, mut before) = (0.0, 0.0, 1.0);
    for risk_set in risk_sets {
        let (now, at_risk) = (given.at(risk_set.time).max(f64::MIN_POSITIVE), risk_set.at_risk[0]);
        let hazard = (before / now).ln();
        let (weight, expected, squares) = match method {
            Method::Peto => (now, before - now, (before * before - now * now) / 2.0),
            Method::Gehan => (at_risk, at_risk * hazard, at_risk * at_risk * hazard),
            _ => (1.0, hazard, hazard),
        };
        (score, variance, before) =
            (score + weight * risk_set.events[0] - at_risk * expected, variance + at_risk * squares, now);
    }
    one(score, variance)
}

/// For each risk set, each group's curve before it, and how many of the group are followed then, failed or not.
fn followed(risk_sets: &[RiskSet], groups: usize) -> Vec<(Array1<f64>, Array1<f64>)> {
    let (mut survival, mut followed) = (Array1::<f64>::ones(groups), Array1::<f64>::zeros(groups));
    let before = |risk_set: &RiskSet| {
        let before = survival.clone();
        for group in (0..groups).filter(|&group| before[group] > 0.0) {
            followed[group] = risk_set.at_risk[group] / before[group];
            survival[group] *= 1.0 - risk_set.events[group] / risk_set.at_risk[group].max(1.0);
        }
        (before, followed.clone())
    };
    risk_sets.iter().map(before).collect()
}

/// The areas under the groups' curves, with a weight that falls as fast as any group's follow-up does.
fn areas(risk_sets: &[RiskSet], groups: usize) -> Scores {
    let (states, sizes) = (followed(risk_sets, groups), &risk_sets[0].at_risk);
    let present = || (0..groups).filter(|&group| sizes[group] > 0.0);
    let mut pooled = vec![1.0];
    risk_sets.iter().for_each(|risk_set| {
        pooled.push(pooled[pooled.len() - 1] * (1.0 - risk_set.events.sum() / risk_set.at_risk.sum()))
    });
    let (mut areas, mut variances, mut later) = (Array1::zeros(groups), Array1::zeros(groups), 0.0);
    for (place, (risk_set, (survival, followed))) in risk_sets.iter().zip(&states).enumerate().rev() {
        if later > 0.0 && pooled[place + 1] > 0.0 {
            let lost = 1.0 / pooled[place + 1] - 1.0 / pooled[place];
            present().for_each(|group| variances[group] += later * later * lost / followed[group]);
        }
        let weight = sizes.sum() / present().map(|group| sizes[group].powi(2) / followed[group]).sum::<f64>();
        let length = weight * (risk_set.time - risk_sets[..place].last().map_or(0.0, |last| last.time));
        areas.scaled_add(length, survival);
        later += length * pooled[place];
    }
    Scores::of_estimates(&areas, &variances)
}

fn area_against(risk_sets: &[RiskSet], given: NullCurve) -> Scores {
    let (states, mut place) = (followed(risk_sets, 1), risk_sets.len() - 1);
    let (mut score, mut variance, mut later) = (0.0, 0.0, 0.0);
    let reached = given.times.partition_point(|&time| time <= risk_sets[risk_sets.len() - 1].time);
    for (times, survival) in given.times[..reached].windows(2).zip(given.survival[..reached].windows(2)).rev() {
        while place > 0 && risk_sets[place - 1].time >= times[1] {
            place -= 1;
        }
        let (own, followed, middle) = (states[place].0[0], states[place].1[0], survival[0].midpoint(survival[1]));
        let length = followed * (times[1] - times[0]);
        score += length * (own - middle);
        if survival[1] > 0.0 {
            variance += (later + length * middle / 2.0).powi(2) * (1.0 / survival[1] - 1.0 / survival[0]) / followed;
        }
        later += length * middle;
    }
    one(score, variance)
}
