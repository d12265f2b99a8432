//! The fitted rows on the log of a model's own time scale, and how far they reach.

use super::exposure::Spell;
use crate::curve::support::Support;
use crate::data::arrange::not_after;
use crate::data::sample::Sample;
use crate::numeric::weighted::Weighted;

/// The data have thinned out once Peto's effective size is under this share of its largest.
const THIN: f64 = 0.1;

/// The spells of one cause, or of all together. Events at rounded times lie within their step, and those at time 0
/// before the first other time.
pub fn spells(sample: &Sample, is_interval: bool, log_time_ratios: &[f64], cause: Option<usize>) -> Vec<Spell> {
    let status = cause.map_or(sample.status[..].into(), |cause| sample.status_of(cause));
    let step = if is_interval { 0.0 } else { sample.rounding() };
    let ends = sample.exit.iter().chain(sample.entry.iter().flat_map(|entry| entry.iter()));
    let first = ends.filter(|&&time| time > 0.0).fold(f64::MAX, |first, &time| first.min(time));
    let spell = |(row, shift): (usize, &f64)| {
        let (entry, exit) = (sample.entry.as_ref().map_or(0.0, |entry| entry[row]), sample.exit[row]);
        let (entry, alive) = match (is_interval, status[row] > 0.0) {
            (true, _) => (0.0, if not_after(exit, entry) { exit } else { entry }),
            (false, true) => (entry, (exit - step).max(entry)),
            (false, false) => (entry, exit),
        };
        let failed = (status[row] > 0.0).then(|| exit.max(first / 2.0).ln() - shift);
        Spell {
            entry: entry.ln() - shift,
            alive: alive.ln() - shift,
            failed,
            weight: sample.frequency[row],
            ratio: None,
            level: 0.0,
        }
    };
    log_time_ratios.iter().enumerate().map(spell).collect()
}

pub struct Reach {
    /// Of all rows together.
    pub support: Support,
    /// The time from which the data are thin.
    pub thin_from: f64,
    /// The log times of the failures until then.
    pub failures: Weighted,
}

impl Reach {
    pub fn new(spells: &[Spell]) -> Self {
        let end = |spell: &Spell| spell.failed.unwrap_or(spell.alive);
        let mut changes = Vec::from_iter(spells.iter().flat_map(|spell| {
            [(spell.entry, spell.weight, false), (end(spell), -spell.weight, spell.failed.is_some())]
        }));
        changes.sort_by(|left, right| left.0.total_cmp(&right.0));
        let (mut at_risk, mut survival, mut largest, mut thin_from) = (0.0, 1.0, 0.0_f64, 0.0);
        for tie in changes.chunk_by(|left, right| left.0 == right.0) {
            largest = largest.max(at_risk / survival);
            if at_risk / survival >= THIN * largest {
                thin_from = tie[0].0;
            }
            let failed: f64 = tie.iter().filter(|change| change.2).map(|change| -change.1).sum();
            if failed < at_risk * (1.0 - 1e-9) {
                survival *= 1.0 - failed / at_risk;
            }
            at_risk += tie.iter().map(|change| change.1).sum::<f64>();
        }
        let failing = || spells.iter().filter(|spell| spell.failed.is_some());
        let first_failure = failing().fold(f64::MAX, |first, spell| first.min(end(spell)));
        let thin_from = thin_from.max(first_failure);
        let failures = Weighted::new(failing().filter(|own| end(own) <= thin_from).map(|own| (own.exit(), own.weight)));
        let support = Support {
            effective_size: spells.iter().map(|spell| spell.weight).sum(),
            from: changes[0].0.exp(),
            until: changes[changes.len() - 1].0.exp(),
            ..Support::default()
        };
        Self { support, thin_from: thin_from.exp(), failures }
    }
}
