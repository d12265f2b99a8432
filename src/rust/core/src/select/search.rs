//! A pattern search over a ladder of bandwidths for each covariate.

use super::reference;
use crate::control::Control;
use crate::data::sample::{Sample, Scale};
use crate::error::{Error, Result};
use crate::model::kernel::weights::Kernel;
use crate::numeric::weighted::Weighted;
use std::collections::HashMap;

/// A numeric bandwidth doubles every four rungs. A factor's goes with its square, and doubles every two.
const RUNGS_PER_DOUBLING: f64 = 4.0;
/// How far the ladders reach below their starting rung, 0.
const LOWEST: i32 = -16;
/// A factor's bandwidth is 1 on this rung.
const FACTOR_TOP: i32 = 6;
const MAX_PASSES: usize = 4;

/// One covariate's candidates. The top rung switches it off.
struct Ladder {
    scale: Scale,
    /// The rule's bandwidth.
    start: f64,
    bottom: i32,
    top: i32,
}

impl Ladder {
    fn bandwidth(&self, rung: i32) -> f64 {
        match self.scale {
            Scale::Stratum => 0.0,
            Scale::Numeric if rung == self.top => f64::INFINITY,
            Scale::Numeric => self.start * (f64::from(rung) / RUNGS_PER_DOUBLING).exp2(),
            _ if rung == LOWEST => 0.0,
            _ => (2.0 * f64::from(rung - self.top) / RUNGS_PER_DOUBLING).exp2(),
        }
    }

    fn clamp(&self, rung: i32) -> i32 {
        rung.clamp(self.bottom, self.top)
    }
}

pub struct Ladders(Vec<Ladder>);

impl Ladders {
    /// Ladders for `size` units with the covariates of `sample`.
    pub fn new(kernel: &Kernel, sample: &Sample, size: f64) -> Self {
        let columns: Vec<Weighted> = (0..kernel.scales.len()).map(|column| sample.distribution(column)).collect();
        let spread = |(column, &scale): (&Weighted, &Scale)| (scale == Scale::Numeric).then(|| column.spread());
        let spreads: Vec<Option<f64>> = columns.iter().zip(&kernel.scales).map(spread).collect();
        let ladder = |((column, &scale), start): ((&Weighted, &Scale), f64)| {
            let (bottom, top) = match scale {
                _ if scale == Scale::Stratum || column.range() == 0.0 => (0, 0),
                // A kernel as wide as the data's range is all but flat.
                Scale::Numeric => {
                    let widest = column.range().min(8.0 * column.standard_deviation()) / kernel.shape.spread();
                    (LOWEST, (RUNGS_PER_DOUBLING * (widest / start).log2()).ceil().max(1.0) as i32)
                }
                _ => (LOWEST, FACTOR_TOP),
            };
            Ladder { scale, start, bottom, top }
        };
        Self(columns.iter().zip(&kernel.scales).zip(reference(kernel.shape, &spreads, size)).map(ladder).collect())
    }

    /// The bandwidths that suit `growth` times as many rows, by the rate n^(−1/(4 + p)).
    pub fn grown(&self, bandwidths: &[f64], growth: f64) -> Vec<f64> {
        let is_smoothed =
            |(ladder, bandwidth): &(&Ladder, &f64)| ladder.scale == Scale::Numeric && bandwidth.is_finite();
        let dimension = self.0.iter().zip(bandwidths).filter(is_smoothed).count();
        self.scaled(bandwidths, growth.powf(-1.0 / (4 + dimension) as f64))
    }

    /// Numeric bandwidths times `factor`, and the others to match. What is switched off stays so.
    pub fn scaled(&self, bandwidths: &[f64], factor: f64) -> Vec<f64> {
        let scale = |(ladder, &bandwidth): (&Ladder, &f64)| match ladder.scale {
            Scale::Numeric => bandwidth * factor,
            _ if bandwidth == 1.0 => 1.0,
            _ => (bandwidth * factor * factor).min(bandwidth.sqrt()),
        };
        self.0.iter().zip(bandwidths).map(scale).collect()
    }

    /// The bandwidths with the highest `score` that the search finds.
    pub fn maximise(&self, score: impl Fn(&[f64]) -> Result<f64>, control: &Control) -> Result<Vec<f64>> {
        let plan = control.guess(6 + 14 * self.0.len());
        let bandwidths =
            |rungs: &[i32]| self.0.iter().zip(rungs).map(|(ladder, &rung)| ladder.bandwidth(rung)).collect::<Vec<_>>();
        let mut search = Search {
            score: |rungs: &[i32]| score(&bandwidths(rungs)).inspect(|_| plan.advance()),
            known: HashMap::new(),
            best: Vec::new(),
        };
        for rung in [i32::MAX, 8, 4, 0, -4] {
            search.consider(self.0.iter().map(|ladder| ladder.clamp(rung)).collect())?;
        }
        for stride in [4, 2, 1] {
            for _ in 0..MAX_PASSES {
                let before = search.best.clone();
                for (index, ladder) in self.0.iter().enumerate() {
                    search.climb(index, ladder, stride)?;
                }
                if search.best == before {
                    break;
                }
            }
        }
        Ok(bandwidths(&search.best))
    }
}

struct Search<F> {
    score: F,
    known: HashMap<Vec<i32>, f64>,
    best: Vec<i32>,
}

impl<F: Fn(&[i32]) -> Result<f64>> Search<F> {
    /// Moves to `rungs` if they are better by more than rounding, which must not decide.
    fn consider(&mut self, rungs: Vec<i32>) -> Result<bool> {
        if self.known.contains_key(&rungs) {
            return Ok(false);
        }
        let score = (self.score)(&rungs)?;
        if score.is_nan() {
            return Err(Error::NotFinite("the criterion of the bandwidths"));
        }
        let is_better = self.known.get(&self.best).is_none_or(|best| score > best + 1e-9 * best.abs());
        self.known.insert(rungs.clone(), score);
        if is_better {
            self.best = rungs;
        }
        Ok(is_better)
    }

    fn try_rung(&mut self, index: usize, rung: i32) -> Result<bool> {
        let mut rungs = self.best.clone();
        rungs[index] = rung;
        self.consider(rungs)
    }

    /// Improves one covariate's bandwidth in steps of `stride`.
    fn climb(&mut self, index: usize, ladder: &Ladder, stride: i32) -> Result<()> {
        // The criterion is flat near the top, where small steps would not show a peak farther down, or the reverse.
        let leaps: &[i32] = if self.best[index] < ladder.top {
            &[i32::MAX]
        } else if stride == 4 {
            &[4, 0]
        } else {
            &[]
        };
        for &rung in leaps {
            self.try_rung(index, ladder.clamp(rung))?;
        }
        for stride in [stride, -stride] {
            while self.try_rung(index, ladder.clamp(self.best[index] + stride))? {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_a_peak_and_switches_off_what_only_costs() {
        let ladder = |scale, top| Ladder { scale, start: 1.0, bottom: LOWEST, top };
        let ladders =
            Ladders(vec![ladder(Scale::Numeric, 12), ladder(Scale::Numeric, 12), ladder(Scale::Unordered, FACTOR_TOP)]);
        let score = |h: &[f64]| Ok(-(h[0].min(1e3).log2() + 1.25).powi(2) - 1.0 / h[1] - (h[2] - 0.25).powi(2));
        let best = ladders.maximise(score, &Control::default()).unwrap();
        assert_eq!(best, [(-1.25_f64).exp2(), f64::INFINITY, 0.25]);
        assert!(matches!(ladders.maximise(|_| Ok(f64::NAN), &Control::default()), Err(Error::NotFinite(_))));
    }
}
