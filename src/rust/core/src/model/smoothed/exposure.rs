//! The likelihood of a baseline whose intensity on log time is level within each of many bins.

use super::broken_line::BrokenLine;
use crate::numeric::newton::Expansion;
use crate::numeric::weighted::Weighted;
use ndarray::{s, Array1, Array2};

pub const BINS: usize = 48;
/// The bins' edges lie at this power of equal steps back from the last time, where forecasts need them most.
const CROWDING: f64 = 1.6;

/// A row as one cause's baseline sees it, on log time.
pub struct Spell {
    pub entry: f64,
    /// The last time at which the unit was known to be alive.
    pub alive: f64,
    /// The time by which it had failed, if it did.
    pub failed: Option<f64>,
    pub weight: f64,
    pub ratio: Option<BrokenLine>,
    /// The log frailty of its stratum.
    pub level: f64,
}

impl Spell {
    /// The time that stands for its end.
    pub fn exit(&self) -> f64 {
        self.failed
            .filter(|&failed| failed > self.alive)
            .map_or(self.alive, |failed| self.alive.exp().midpoint(failed.exp()).ln())
    }
}

/// A failure somewhere in the bins from `first` on, with its exposure in each.
struct Window {
    weight: f64,
    first: usize,
    exposures: Vec<f64>,
}

pub struct Exposure {
    pub centres: Vec<f64>,
    pub end: f64,
    /// The failures' number and their median time.
    pub failures: f64,
    pub middle: f64,
    /// In each bin, with a window's at its middle.
    pub spread_failures: Array1<f64>,
    exact_failures: Array1<f64>,
    survived: Array1<f64>,
    windows: Vec<Window>,
}

impl Exposure {
    /// There must be a failure. The weights are divided by the `dispersion`.
    pub fn new(spells: &[&Spell], dispersion: f64) -> Self {
        let failing = || spells.iter().filter(|spell| spell.failed.is_some() && spell.exit().is_finite());
        let times = Weighted::new(failing().map(|spell| (spell.exit(), spell.weight)));
        let end = spells.iter().fold(f64::MIN, |end, spell| end.max(spell.failed.unwrap_or(spell.alive)));
        let (failures, middle) = (times.total / dispersion, times.quantile(0.5));
        // So early, a twentieth of a failure is expected.
        let spread = Some(times.standard_deviation()).filter(|&own| own > 0.0 && failures > 2.0).unwrap_or(1.0);
        let begin = failing()
            .fold(middle - (3.0 + failures.max(1.0).ln()) * spread.clamp(0.02, 10.0), |begin, spell| {
                begin.min(spell.exit() - 0.01)
            });
        let edges = Vec::from_iter(
            (0..=BINS).map(|edge| end - (end - begin) * (1.0 - edge as f64 / BINS as f64).powf(CROWDING)),
        );
        let centres = Vec::from_iter(edges.windows(2).map(|pair| pair[0].midpoint(pair[1])));
        let bin_at = |time: f64| edges[1..BINS].partition_point(|&edge| edge < time);
        let [mut exact_failures, mut spread_failures, mut survived] = [(); 3].map(|()| Array1::zeros(BINS));
        let mut windows = Vec::new();
        for spell in spells {
            let weight = spell.weight / dispersion;
            let exposures = |from: f64, to: f64| {
                let ratio =
                    |bin: usize| (spell.level + spell.ratio.as_ref().map_or(0.0, |own| own.at(centres[bin]))).exp();
                let edges = &edges;
                (bin_at(from)..=bin_at(to))
                    .map(move |bin| (to.min(edges[bin + 1]) - from.max(edges[bin])).max(0.0) * ratio(bin))
            };
            for (sum, own) in survived.iter_mut().skip(bin_at(spell.entry)).zip(exposures(spell.entry, spell.alive)) {
                *sum += weight * own;
            }
            let Some(failed) = spell.failed else { continue };
            spread_failures[bin_at(spell.exit())] += weight;
            match Vec::from_iter(exposures(spell.alive, failed)) {
                exposures if exposures.iter().sum::<f64>() > 0.0 => {
                    windows.push(Window { weight, first: bin_at(spell.alive), exposures })
                }
                _ => exact_failures[bin_at(failed)] += weight,
            }
        }
        Self { centres, end, failures, middle, spread_failures, exact_failures, survived, windows }
    }

    /// The failures that these intensities expect, with each window's up to its end.
    pub fn expected(&self, intensities: &Array1<f64>) -> f64 {
        let of_window = |window: &Window| {
            window.weight
                * window.exposures.iter().zip(intensities.iter().skip(window.first)).map(|(a, b)| a * b).sum::<f64>()
        };
        self.survived.dot(intensities) + self.windows.iter().map(of_window).sum::<f64>()
    }

    /// In the bins' log intensities. A window with the hazard Δ adds ln(1 − exp(−Δ)).
    pub fn expand(&self, log_intensities: &Array1<f64>) -> Expansion {
        let intensities = log_intensities.exp();
        let mut due = &self.survived * &intensities;
        let mut log_likelihood = self.exact_failures.dot(log_intensities) - due.sum();
        let (mut information, mut hazards) = (Array2::zeros((BINS, BINS)), Vec::new());
        for Window { weight, first, exposures } in &self.windows {
            hazards.clear();
            hazards
                .extend(exposures.iter().zip(intensities.iter().skip(*first)).map(|(own, intensity)| own * intensity));
            let whole: f64 = hazards.iter().sum();
            let odds = whole.exp_m1().recip();
            log_likelihood += weight * (-(-whole).exp_m1()).ln();
            for (place, hazard) in hazards.iter().enumerate() {
                due[first + place] -= weight * odds * hazard;
                let (factor, mut row) =
                    (weight * odds * hazard * (1.0 + odds), information.slice_mut(s![first + place, *first..]));
                row.iter_mut().zip(&hazards).for_each(|(cell, other)| *cell += factor * other);
            }
        }
        // What is due is the exact failures, but for chance. Only chance makes it negative.
        information.diag_mut().scaled_add(1.0, &due.mapv(|own| own.max(0.0)));
        let log_likelihood = if (log_likelihood + due.sum()).is_finite() { log_likelihood } else { f64::NEG_INFINITY };
        Expansion { log_likelihood, score: &self.exact_failures - due, information }
    }
}
