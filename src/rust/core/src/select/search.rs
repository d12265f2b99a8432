//! A pattern search over a grid of bandwidths for each covariate.

use super::reference;
use crate::control::Control;
use crate::data::sample::{Sample, Scale};
use crate::error::{Error, Result};
use crate::model::kernel::weights::Kernel;
use crate::numeric::weighted::Weighted;
use std::collections::HashMap;

/// A numeric bandwidth doubles every four levels. A factor's goes with its square, and doubles every two.
const LEVELS_PER_DOUBLING: f64 = 4.0;
/// How far the grids reach below their starting level, 0.
const LOWEST: i32 = -16;
/// A factor's bandwidth is 1 on this level.
const FACTOR_TOP: i32 = 6;
const MAX_PASSES: usize = 4;

/// One covariate's candidates. The top level switches it off.
struct Grid {
    scale: Scale,
    /// The rule's bandwidth.
    start: f64,
    bottom: i32,
    top: i32,
}

impl Grid {
    fn bandwidth(&self, level: i32) -> f64 {
        match self.scale {
            Scale::Stratum => 0.0,
            Scale::Numeric if level == self.top => f64::INFINITY,
            Scale::Numeric => self.start * (f64::from(level) / LEVELS_PER_DOUBLING).exp2(),
            _ if level == LOWEST => 0.0,
            _ => (2.0 * f64::from(level - self.top) / LEVELS_PER_DOUBLING).exp2(),
        }
    }

    fn clamp(&self, level: i32) -> i32 {
        level.clamp(self.bottom, self.top)
    }
}

pub struct Grids(Vec<Grid>);

impl Grids {
    /// Grids for `size` units with the covariates of `sample`.
    pub fn new(kernel: &Kernel, sample: &Sample, size: f64) -> Self {
        let columns: Vec<Weighted> = (0..kernel.scales.len()).map(|column| sample.distribution(column)).collect();
        let spread = |(column, &scale): (&Weighted, &Scale)| (scale == Scale::Numeric).then(|| column.spread());
        let spreads: Vec<Option<f64>> = columns.iter().zip(&kernel.scales).map(spread).collect();
        let grid = |((column, &scale), start): ((&Weighted, &Scale), f64)| {
            let (bottom, top) = match scale {
                _ if scale == Scale::Stratum || column.range() == 0.0 => (0, 0),
                // A kernel as wide as the data's range is all but flat.
                Scale::Numeric => {
                    let widest = column.range().min(8.0 * column.standard_deviation()) / kernel.shape.spread();
                    (LOWEST, (LEVELS_PER_DOUBLING * (widest / start).log2()).ceil().max(1.0) as i32)
                }
                _ => (LOWEST, FACTOR_TOP),
            };
            Grid { scale, start, bottom, top }
        };
        Self(columns.iter().zip(&kernel.scales).zip(reference(kernel.shape, &spreads, size)).map(grid).collect())
    }

    /// The bandwidths that suit `growth` times as many rows, by the rate n^(−1/(4 + p)).
    pub fn grown(&self, bandwidths: &[f64], growth: f64) -> Vec<f64> {
        let is_smoothed = |(grid, bandwidth): &(&Grid, &f64)| grid.scale == Scale::Numeric && bandwidth.is_finite();
        let dimension = self.0.iter().zip(bandwidths).filter(is_smoothed).count();
        self.scaled(bandwidths, growth.powf(-1.0 / (4 + dimension) as f64))
    }

    /// Numeric bandwidths times `factor`, and the others to match. What is switched off stays so.
    pub fn scaled(&self, bandwidths: &[f64], factor: f64) -> Vec<f64> {
        let scale = |(grid, &bandwidth): (&Grid, &f64)| match grid.scale {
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
            |levels: &[i32]| self.0.iter().zip(levels).map(|(grid, &level)| grid.bandwidth(level)).collect::<Vec<_>>();
        let mut search = Search {
            score: |levels: &[i32]| score(&bandwidths(levels)).inspect(|_| plan.advance()),
            known: HashMap::new(),
            best: Vec::new(),
        };
        for level in [i32::MAX, 8, 4, 0, -4] {
            search.consider(self.0.iter().map(|grid| grid.clamp(level)).collect())?;
        }
        for stride in [4, 2, 1] {
            for _ in 0..MAX_PASSES {
                let before = search.best.clone();
                for (index, grid) in self.0.iter().enumerate() {
                    search.climb(index, grid, stride)?;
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
    /// Moves to `levels` if they are better by more than rounding, which must not decide.
    fn consider(&mut self, levels: Vec<i32>) -> Result<bool> {
        if self.known.contains_key(&levels) {
            return Ok(false);
        }
        let score = (self.score)(&levels)?;
        if score.is_nan() {
            return Err(Error::NotFinite("the criterion of the bandwidths"));
        }
        let is_better = self.known.get(&self.best).is_none_or(|best| score > best + 1e-9 * best.abs());
        self.known.insert(levels.clone(), score);
        if is_better {
            self.best = levels;
        }
        Ok(is_better)
    }

    fn try_level(&mut self, index: usize, level: i32) -> Result<bool> {
        let mut levels = self.best.clone();
        levels[index] = level;
        self.consider(levels)
    }

    /// Improves one covariate's bandwidth in steps of `stride`.
    fn climb(&mut self, index: usize, grid: &Grid, stride: i32) -> Result<()> {
        // The criterion is flat near the top, where small steps would not show a peak farther down, or the reverse.
        let from_top: &[i32] = if stride == 4 { &[4, 0] } else { &[] };
        let leaps = if self.best[index] < grid.top { &[i32::MAX] } else { from_top };
        for &level in leaps {
            self.try_level(index, grid.clamp(level))?;
        }
        for stride in [stride, -stride] {
            while self.try_level(index, grid.clamp(self.best[index] + stride))? {}
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_search_finds_a_peak_and_switches_off_what_only_costs() {
        let grid = |scale, top| Grid { scale, start: 1.0, bottom: LOWEST, top };
        let grids = Grids(vec![grid(Scale::Numeric, 12), grid(Scale::Numeric, 12), grid(Scale::Unordered, FACTOR_TOP)]);
        let score = |h: &[f64]| Ok(-(h[0].min(1e3).log2() + 1.25).powi(2) - 1.0 / h[1] - (h[2] - 0.25).powi(2));
        let best = grids.maximise(score, &Control::default()).unwrap();
        assert_eq!(best, [(-1.25_f64).exp2(), f64::INFINITY, 0.25]);
        assert!(matches!(grids.maximise(|_| Ok(f64::NAN), &Control::default()), Err(Error::NotFinite(_))));
    }
}
