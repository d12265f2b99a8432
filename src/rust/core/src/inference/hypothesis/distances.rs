//! Kolmogorov's and Smirnov's distances between product-limit curves, and their law if the hypothesis holds.
//!
//! That law is simulated on the scale of the cumulative hazard, where every lifetime is a unit exponential. Each group
//! keeps its own curve of censoring.

use super::{gaps, Method, Stratum, Test};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::random::generator;
use rand::Rng;
use rand_distr::Exp1;

/// A unit's exit on that scale, whether it was censored, and its group.
type Exit = (f64, bool, usize);

/// The observed distance, and then one for each seed. `number` tells the strata's random draws apart.
pub(super) fn distances(test: &Test, stratum: &Stratum, number: usize, control: &Control) -> Result<Vec<f64>> {
    let (sample, groups) = (test.sample, test.groups());
    let (mut exits, mut ties, mut hazard): (Vec<Exit>, Vec<(f64, f64)>, f64) = (Vec::new(), Vec::new(), 0.0);
    for tie in stratum.rows.chunk_by(|&left, &right| sample.exit[left] == sample.exit[right]) {
        let (events, at_risk) =
            (tie.iter().map(|&row| sample.status[row]).sum::<f64>(), (stratum.rows.len() - exits.len()) as f64);
        let before = hazard;
        hazard = match test.against {
            Some(given) => -given.at(sample.exit[tie[0]]).max(1e-300).ln(),
            None => hazard - (1.0 - events / at_risk).max(1e-300).ln(),
        };
        ties.extend((events > 1.0 && test.against.is_none()).then_some((before, hazard)));
        let first = exits.len();
        exits.extend(
            tie.iter().zip(&stratum.groups[first..]).map(|(&row, &group)| (hazard, sample.status[row] == 0.0, group)),
        );
    }
    sort(&mut exits);
    let censoring: Vec<_> = (0..groups).map(|group| censoring(&exits, group)).collect();
    let simulated = control.map(test.seeds.len(), |index| {
        let mut random = generator(test.seeds[index].wrapping_add(number as u64));
        let exit = |&group: &usize| {
            let (drawn, probability): (f64, f64) = (random.sample(Exp1), random.random());
            // Times that tie in the data tie here too.
            let tie = ties.get(ties.partition_point(|tie| tie.1 < drawn));
            let lifetime = tie.filter(|tie| tie.0 < drawn).map_or(drawn, |tie| tie.1);
            let own: &[(f64, f64)] = &censoring[group];
            let leaving =
                own.get(own.partition_point(|step| step.1 > probability)).map_or(f64::INFINITY, |step| step.0);
            (lifetime.min(leaving), leaving < lifetime, group)
        };
        let mut exits: Vec<Exit> = stratum.groups.iter().map(exit).collect();
        sort(&mut exits);
        Ok(distance(test, &exits))
    })?;
    Ok([distance(test, &exits)].into_iter().chain(simulated).collect())
}

fn sort(exits: &mut [Exit]) {
    exits.sort_unstable_by_key(|exit| (exit.0.abs().to_bits(), exit.1, exit.2));
}

/// The times at which a group's units were censored, with the probability of being followed beyond each.
fn censoring(exits: &[Exit], group: usize) -> Vec<(f64, f64)> {
    let own: Vec<&Exit> = exits.iter().filter(|exit| exit.2 == group).collect();
    let mut followed = 1.0;
    let step = |(place, exit): (usize, &&Exit)| {
        followed *= 1.0 - 1.0 / (own.len() - place) as f64;
        (exit.0, followed)
    };
    own.iter().enumerate().filter(|(_, exit)| exit.1).map(step).collect()
}

/// Over the times at which every group's curve is known.
fn distance(test: &Test, exits: &[Exit]) -> f64 {
    let mut at_risk = vec![0.0; test.groups()];
    exits.iter().for_each(|exit| at_risk[exit.2] += 1.0);
    let present: Vec<usize> = (0..at_risk.len()).filter(|&group| at_risk[group] > 0.0).collect();
    let (mut survival, mut curves, mut pooled, mut left) =
        (vec![1.0_f64; at_risk.len()], Vec::new(), 1.0, exits.len() as f64);
    let (mut largest, mut integral) = (0.0_f64, 0.0);
    for tie in exits.chunk_by(|left, right| left.0 == right.0) {
        let (before, pooled_before) = (survival[0], pooled);
        for &(_, is_censored, group) in tie {
            if !is_censored {
                (survival[group], pooled) =
                    (survival[group] * (1.0 - 1.0 / at_risk[group]), pooled * (1.0 - 1.0 / left));
            }
            (at_risk[group], left) = (at_risk[group] - 1.0, left - 1.0);
        }
        if test.against.is_some() {
            pooled = (-tie[0].0).exp();
            largest = largest.max((before - pooled).abs()).max((survival[0] - pooled).abs());
            integral += ((pooled_before - before).powi(3) - (pooled - before).powi(3)) / 3.0;
        } else {
            curves.clear();
            curves.extend(present.iter().map(|&group| survival[group]));
            let (range, squares) = gaps(&curves);
            (largest, integral) = (largest.max(range), integral + squares * (pooled_before - pooled));
        }
        if present.iter().any(|&group| at_risk[group] == 0.0 && survival[group] > 0.0) {
            break;
        }
    }
    if test.method == Method::Kolmogorov {
        largest
    } else {
        integral
    }
}
