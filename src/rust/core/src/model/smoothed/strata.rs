//! One cause's smooth baselines. A large stratum has its own, and the small ones share one, with gamma frailties.

use super::baseline::Baseline;
use super::broken_line::{BrokenLine, LogIntensity};
use super::exposure::{Exposure, Spell};
use crate::control::Control;
use crate::data::sample::count_labels;
use crate::error::Result;
use crate::numeric::random::Generator;
use crate::numeric::weighted::variance_between;
use rand::Rng;
use rand_distr::Gamma;

/// A stratum is large with so many failures, if they are also this share of all.
const LARGE: (f64, f64) = (30.0, 0.02);

pub struct Strata {
    /// The shared one comes first.
    baselines: Vec<Baseline>,
    /// For each stratum, the number of its baseline, and the shape and rate of its frailty if that is the shared one.
    members: Vec<(usize, Option<(f64, f64)>)>,
}

/// The estimate of `Strata`, or a draw.
pub struct Lines {
    baselines: Vec<BrokenLine>,
    members: Vec<(usize, f64)>,
}

impl Strata {
    /// `strata` has each spell's, from 0.
    pub fn new(mut spells: Vec<Spell>, strata: &[usize], clusters: Option<&[f64]>, control: &Control) -> Result<Self> {
        let count = strata.iter().max().map_or(1, |last| last + 1);
        let fit = |spells: Vec<&Spell>, dispersion: f64| Baseline::new(&Exposure::new(&spells, dispersion), control);
        let mut found = Self { baselines: vec![fit(spells.iter().collect(), 1.0)?], members: vec![(0, None); count] };
        if count == 1 && clusters.is_none() {
            return Ok(found);
        }
        let (shared, mut sums) = (found.baselines[0].estimate(), vec![[0.0; 2]; count]);
        let expected = Vec::from_iter(spells.iter().map(|spell| {
            let own = LogIntensity { baseline: &shared, ratio: spell.ratio.clone(), level: 0.0 };
            spell.weight * own.between(spell.entry, spell.exit())
        }));
        let observed = Vec::from_iter(spells.iter().map(|spell| spell.weight * f64::from(spell.failed.is_some())));
        for (row, &stratum) in strata.iter().enumerate() {
            sums[stratum] = [sums[stratum][0] + observed[row], sums[stratum][1] + expected[row]];
        }
        // A few strata cannot show that they are alike, so the prior is worth at most half a failure for each.
        let prior =
            variance_between(sums.iter().map(|[seen, due]| (seen - due, *due))).recip().clamp(0.5, count as f64 / 2.0);
        let frailty =
            |stratum: usize| if count > 1 { (prior + sums[stratum][0]) / (prior + sums[stratum][1]) } else { 1.0 };
        let failures: f64 = observed.iter().sum();
        let dispersion = clusters.map_or(1.0, |clusters| {
            let mut residuals = vec![0.0; count_labels(clusters)];
            for (row, &cluster) in clusters.iter().enumerate() {
                residuals[cluster as usize - 1] += observed[row] - frailty(strata[row]) * expected[row];
            }
            (residuals.iter().map(|own| own * own).sum::<f64>() / failures).max(1.0)
        });
        spells.iter_mut().zip(strata).for_each(|(spell, &stratum)| spell.level = frailty(stratum).ln());
        found.baselines[0] = fit(spells.iter().collect(), dispersion)?;
        spells.iter_mut().for_each(|spell| spell.level = 0.0);
        for (stratum, [seen, due]) in sums.iter().enumerate().filter(|_| count > 1) {
            found.members[stratum] = (0, Some(((prior + seen) / dispersion, (prior + due) / dispersion)));
            if *seen >= LARGE.0.max(LARGE.1 * failures) {
                let own = spells.iter().zip(strata).filter(|pair| *pair.1 == stratum).map(|pair| pair.0);
                found.members[stratum] = (found.baselines.len(), None);
                found.baselines.push(fit(own.collect(), dispersion)?);
            }
        }
        Ok(found)
    }

    pub fn estimate(&self) -> Lines {
        let member = |&(own, frailty): &(usize, Option<(f64, f64)>)| {
            (own, frailty.map_or(0.0, |(shape, rate)| (shape / rate).ln()))
        };
        Lines {
            baselines: self.baselines.iter().map(Baseline::estimate).collect(),
            members: self.members.iter().map(member).collect(),
        }
    }

    pub fn draw(&self, random: &mut Generator) -> Lines {
        let baselines = self.baselines.iter().map(|baseline| baseline.draw(random)).collect();
        let member = |&(own, frailty): &(usize, Option<(f64, f64)>)| {
            let law = frailty.and_then(|(shape, rate)| Gamma::new(shape, rate.recip()).ok());
            (own, law.map_or(0.0, |law| random.sample(law).max(1e-100).ln()))
        };
        Lines { baselines, members: self.members.iter().map(member).collect() }
    }
}

impl Lines {
    pub fn of(&self, stratum: usize, ratio: Option<BrokenLine>) -> LogIntensity<'_> {
        let (own, level) = self.members.get(stratum).copied().unwrap_or((0, 0.0));
        LogIntensity { baseline: &self.baselines[own], ratio, level }
    }
}
