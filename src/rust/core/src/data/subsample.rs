//! Thins a large sample, for work that costs more than its number of rows. No random number is used.

use crate::data::sample::Sample;

pub struct Subsample {
    /// The chosen rows. A censored row's frequency also stands for those like it that were passed over.
    pub sample: Sample<'static>,
    pub rows: Vec<u32>,
    /// The share of the events that was kept, which is what a bandwidth's size depends on.
    pub fraction: f64,
}

/// At most `most` rows, spread evenly over time. Where events are few, all of them are kept.
pub fn subsample(sample: &Sample, most: usize) -> Subsample {
    let with_status = |status: f64| (0..sample.rows() as u32).filter(move |&row| sample.status[row as usize] == status);
    let events = with_status(1.0).count();
    let censored = sample.rows() - events;
    let kept_events = events.min((most / 2).max((most as f64 * events as f64 / sample.rows() as f64) as usize));
    let kept_censored = censored.min(most - kept_events);

    let mut rows: Vec<u32> = evenly(with_status(1.0), events, kept_events).collect();
    rows.extend(evenly(with_status(0.0), censored, kept_censored));
    rows.sort_unstable();
    let share = |kept: usize, all: usize| if kept > 0 { kept as f64 / all as f64 } else { 1.0 };
    let fraction = share(kept_events, events);
    let mut chosen = sample.select(&rows);
    for (frequency, status) in chosen.frequency.to_mut().iter_mut().zip(&chosen.status[..]) {
        *frequency *= if *status == 0.0 { fraction / share(kept_censored, censored) } else { 1.0 };
    }
    Subsample { sample: chosen, rows, fraction }
}

/// `kept` of the `all` items, at equal distances.
pub fn evenly<T>(items: impl Iterator<Item = T>, all: usize, kept: usize) -> impl Iterator<Item = T> {
    let taken_before = move |index: usize| (index * kept + all / 2) / all;
    items.enumerate().filter(move |&(index, _)| taken_before(index + 1) > taken_before(index)).map(|(_, item)| item)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rare_events_are_all_kept_and_the_rest_keep_their_weight() {
        let exit: Vec<f64> = (0..1000).map(f64::from).collect();
        let status: Vec<f64> = (0..1000).map(|row| f64::from(row % 50 == 0)).collect();
        let chosen = subsample(&Sample::new(&exit, None, &status, &[1.0; 1000], &[]).unwrap(), 100);
        assert_eq!((chosen.rows.len(), chosen.fraction, chosen.sample.status.iter().sum()), (100, 1.0, 20.0));
        assert!((chosen.sample.frequency.iter().sum::<f64>() - 1000.0).abs() < 1e-9);
    }
}
