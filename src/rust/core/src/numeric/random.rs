//! Random draws. Each replicate has its own seed, so threads and workers never change a result.

use rand::SeedableRng;
use rand_distr::{Binomial, Distribution};

pub type Generator = rand_pcg::Pcg64Mcg;

pub fn generator(seed: u64) -> Generator {
    Generator::seed_from_u64(seed)
}

/// How often each row is drawn when as many units as the rows stand for are drawn with replacement.
///
/// Saved accelerated fits hold seeds for this function: other draws would need a new format version.
pub fn bootstrap_counts(frequency: &[f64], seed: u64) -> Vec<f64> {
    let mut random = generator(seed);
    let mut counts = frequency.to_vec();
    let mut remaining = 0.0;
    for count in counts.iter_mut().rev() {
        remaining += *count;
        *count = if remaining > 0.0 { *count / remaining } else { 0.0 };
    }
    let mut draws = remaining.round().clamp(1.0, 1e18) as u64;
    for count in &mut counts {
        let drawn = Binomial::new(draws, *count).map_or(0, |binomial| binomial.sample(&mut random));
        draws -= drawn;
        *count = drawn as f64;
    }
    counts
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counts_keep_the_total_and_follow_the_frequencies() {
        let mut first = 0.0;
        for seed in 0..2000 {
            let counts = bootstrap_counts(&[6.0, 0.0, 3.0, 1.0], seed);
            assert_eq!((counts.iter().sum::<f64>(), counts[1]), (10.0, 0.0));
            first += counts[0] / 2000.0;
        }
        assert!((first - 6.0).abs() < 0.15);
    }
}
