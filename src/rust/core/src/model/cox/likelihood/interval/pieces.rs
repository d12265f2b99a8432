//! The pieces of time that each have a jump of the baseline, and which of them each row survives or fails in.

use crate::control::Control;
use crate::error::Result;
use crate::model::cox::design::TimeBins;
use crate::model::cox::likelihood::event_times::EventTimes;
use crate::model::cox::likelihood::rows::Rows;
use crate::model::interval::pooled::Turnbull;
use crate::numeric::weighted::Weighted;

/// A smooth baseline's jumps have gamma priors that are worth so many events.
const PRIOR_EVENTS: f64 = 0.25;
/// Events are counted as at least so many, which gives a smooth baseline four pieces.
const MIN_EVENTS: f64 = 32.0;
/// The share of all finite ends that makes a visit a common one.
const COMMON_VISIT: f64 = 0.05;
/// An exact time is an interval of this share of its piece, over which ln(1 − exp(−D)) is ln D.
const INSTANT: f64 = 1e-9;

/// Turnbull's estimate in each stratum, without covariates.
pub struct Pooled {
    strata: Vec<Turnbull>,
    /// Each row's place among those of its stratum.
    places: Vec<usize>,
    /// The right ends of the masses of all strata, and the events that each is expected to hold.
    events: Vec<(f64, f64)>,
}

impl Pooled {
    pub fn new(rows: &Rows, control: &Control) -> Result<Self> {
        let (sample, mut members, mut places) = (&rows.sample, Vec::<Vec<u32>>::new(), Vec::new());
        for row in 0..rows.count() {
            members.resize(members.len().max(rows.stratum(row) + 1), Vec::new());
            places.push(members[rows.stratum(row)].len());
            members[rows.stratum(row)].push(row as u32);
        }
        let strata = control
            .map_unplanned(members.len(), |own| Turnbull::of_sample(&sample.select(&members[own]), true, control))?;
        let mut events = Vec::new();
        for (estimate, members) in strata.iter().zip(&members) {
            let total: f64 = members.iter().map(|&row| sample.frequency[row as usize]).sum();
            let masses = estimate.masses.iter().zip(&estimate.seen);
            events.extend(masses.map(|(mass, seen)| (mass.right, total * mass.probability * seen)));
        }
        events.retain(|event| event.0.is_finite() && event.1 > 0.0);
        events.sort_by(|left, right| left.0.total_cmp(&right.0));
        Ok(Self { strata, places, events })
    }

    pub fn event_times(&self) -> EventTimes {
        let (times, weights): (Vec<f64>, Vec<f64>) = self.events.iter().copied().unzip();
        let factor = (MIN_EVENTS / weights.iter().sum::<f64>()).max(1.0) * (1.0 + 1e-9);
        EventTimes::without_rows(times, weights.iter().map(|weight| weight * factor).collect(), weights)
    }

    /// Where a smooth baseline may turn: at the bins' ends, where failures begin and end, and at common visits.
    fn knots(&self, rows: &Rows, time_bins: &TimeBins) -> Vec<f64> {
        let sample = &rows.sample;
        let ends = sample.entry.as_deref().unwrap_or_default().iter().chain(&sample.exit[..]).copied();
        let ends = Weighted::new(ends.zip(sample.frequency.iter().copied().cycle()).filter(|end| end.0.is_finite()));
        let common = ends.shares().into_iter().filter(|end| end.1 >= COMMON_VISIT).map(|end| end.0);
        let first = self.strata.iter().filter_map(|own| own.bounded().next()).map(|mass| mass.left).reduce(f64::min);
        let last = self.events.last().map(|event| event.0);
        let mut knots: Vec<f64> = time_bins.ends.iter().copied().chain(common).chain(first).chain(last).collect();
        knots.sort_by(f64::total_cmp);
        knots.dedup();
        knots
    }

    /// A rough Weibull law of all rows, as its shape and a time with the cumulative hazard there.
    fn weibull(&self) -> (f64, f64, f64) {
        let (events, count) = (Weighted::new(self.events.iter().copied()), self.strata.len() as f64);
        let hazard = |time: f64| {
            let failed = |estimate: &Turnbull| -> f64 {
                estimate.bounded().take_while(|mass| mass.right <= time).map(|mass| mass.probability).sum()
            };
            -(1.0 - self.strata.iter().map(failed).sum::<f64>() / count).clamp(0.02, 0.999).ln()
        };
        let [early, late] = [0.2, 0.8].map(|share| events.quantile(share));
        let shape = (hazard(late) / hazard(early)).ln() / (late / early).ln();
        (if shape > 0.0 { shape.clamp(0.5, 4.0) } else { 1.0 }, late, hazard(late))
    }
}

/// The part `share` of each of the pieces `from..to`, which lie in one bin of time.
#[derive(Clone, Copy)]
pub struct Stretch {
    pub from: u32,
    pub to: u32,
    pub share: f64,
    pub bin: u8,
}

#[derive(Default)]
pub struct Pieces {
    /// The ends of each piece, one stratum after the other, and where each stratum starts.
    pub spans: Vec<(f64, f64)>,
    pub starts: Vec<usize>,
    /// Within a piece of a smooth baseline, the hazard is a line in this power of time.
    pub power: Option<f64>,
    /// For each stratum, an interval by whose end every unit has failed. Its jump is infinite.
    pub finals: Vec<Option<(f64, f64)>>,
    pub first_guess: Vec<f64>,
    pub prior_events: f64,
    pub prior_costs: Vec<f64>,
    /// For each row, where its survived stretches start and where its failing ones do.
    bounds: Vec<usize>,
    stretches: Vec<Stretch>,
}

impl Pieces {
    pub fn survived(&self, row: usize) -> &[Stretch] {
        &self.stretches[self.bounds[2 * row]..self.bounds[2 * row + 1]]
    }

    pub fn failing(&self, row: usize) -> &[Stretch] {
        &self.stretches[self.bounds[2 * row + 1]..self.bounds[2 * row + 2]]
    }

    fn push(&mut self, stretches: impl Iterator<Item = Stretch>) {
        self.stretches.extend(stretches.filter(|stretch| stretch.from < stretch.to && stretch.share > 0.0));
        self.bounds.push(self.stretches.len());
    }

    /// The innermost intervals, on which alone the maximum likelihood estimate can fall.
    pub fn innermost(rows: &Rows, pooled: &Pooled) -> Self {
        let mut pieces = Self { starts: vec![0], bounds: vec![0], ..Self::default() };
        for estimate in &pooled.strata {
            let (last, earlier) = estimate.masses.split_last().expect("a stratum has rows");
            pieces.finals.push(last.right.is_finite().then_some((last.left, last.right)));
            pieces.spans.extend(earlier.iter().map(|mass| (mass.left, mass.right)));
            let (first, mut later) = (pieces.first_guess.len(), last.probability);
            for mass in earlier.iter().rev() {
                pieces.first_guess.push((mass.probability / later).ln_1p());
                later += mass.probability;
            }
            pieces.first_guess[first..].reverse();
            pieces.starts.push(pieces.spans.len());
        }
        for row in 0..rows.count() {
            let (stratum, first) = (&pooled.strata[rows.stratum(row)], pieces.starts[rows.stratum(row)]);
            let covered = &stratum.covered[pooled.places[row]];
            let place = |mass: usize| (first + mass) as u32;
            let stretch = |from, to| Stretch { from: place(from), to: place(to), share: 1.0, bin: 0 };
            pieces.push([stretch(0, covered.start)].into_iter());
            pieces.push((covered.end < stratum.masses.len()).then(|| stretch(covered.start, covered.end)).into_iter());
        }
        Self { prior_costs: vec![0.0; pieces.spans.len()], ..pieces }
    }

    /// The periods between the knots, up to the last time that each stratum was seen.
    pub fn smooth(rows: &Rows, pooled: &Pooled, time_bins: &TimeBins) -> Self {
        let (left, right) = (rows.sample.entry.as_deref().unwrap_or_default(), &rows.sample.exit);
        let mut lasts = vec![0.0_f64; pooled.strata.len()];
        for row in 0..rows.count() {
            let last = &mut lasts[rows.stratum(row)];
            *last = last.max(if right[row].is_finite() { right[row] } else { left[row] });
        }
        let (power, reference, hazard) = pooled.weibull();
        let reference =
            if reference > 0.0 { reference } else { lasts.iter().copied().fold(f64::MIN_POSITIVE, f64::max) };
        let scaled = |time: f64| (time / reference).powf(power);
        let mut pieces = Self { starts: vec![0], bounds: vec![0], power: Some(power), ..Self::default() };
        let knots = pooled.knots(rows, time_bins);
        for last in lasts {
            let inner = knots.iter().copied().filter(|&end| 0.0 < end && end < last);
            let mut start = 0.0;
            for end in inner.chain([if last > 0.0 { last } else { reference }]) {
                pieces.first_guess.push((hazard * (scaled(end) - scaled(start))).clamp(1e-6, 3.0));
                pieces.spans.push((std::mem::replace(&mut start, end), end));
            }
            pieces.starts.push(pieces.spans.len());
            pieces.finals.push(None);
        }
        let piece = |&(start, end): &(f64, f64)| (scaled(start), scaled(end), time_bins.bin_at(end) as u8);
        let scaled_spans: Vec<_> = pieces.spans.iter().map(piece).collect();
        for row in 0..rows.count() {
            let own = pieces.starts[rows.stratum(row)]..pieces.starts[rows.stratum(row) + 1];
            let bin = |piece: usize| scaled_spans[piece].2;
            let stretch = |piece, share| Stretch { from: piece as u32, to: piece as u32 + 1, share, bin: bin(piece) };
            let between = |from: f64, to: f64| {
                let spans = &scaled_spans;
                own.clone().map(move |piece| {
                    let (start, end, _) = spans[piece];
                    stretch(piece, (to.min(end) - from.max(start)) / (end - start))
                })
            };
            let (from, to) = (scaled(left[row]), scaled(right[row]));
            pieces.push(between(0.0, from));
            if from == to {
                let piece = own.clone().find(|&piece| to <= scaled_spans[piece].1);
                pieces.push(piece.map(|piece| stretch(piece, INSTANT)).into_iter());
            } else {
                pieces.push(between(from, if right[row].is_finite() { to } else { from }));
            }
        }
        let prior_costs = pieces.first_guess.iter().map(|guess| PRIOR_EVENTS / guess).collect();
        Self { prior_events: PRIOR_EVENTS, prior_costs, ..pieces }
    }
}
