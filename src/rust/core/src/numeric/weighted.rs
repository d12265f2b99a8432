//! Summaries of values with frequency weights.

/// Values with their weights, in rising order of value.
pub struct Weighted {
    pairs: Vec<(f64, f64)>,
    pub total: f64,
}

impl Weighted {
    /// Takes (value, weight) pairs, and leaves out those without weight.
    pub fn new(pairs: impl Iterator<Item = (f64, f64)>) -> Self {
        let mut pairs: Vec<_> = pairs.filter(|pair| pair.1 > 0.0).collect();
        pairs.sort_unstable_by(|left, right| left.0.total_cmp(&right.0));
        Self { total: pairs.iter().map(|pair| pair.1).sum(), pairs }
    }

    pub fn range(&self) -> f64 {
        self.pairs.last().map_or(0.0, |last| last.0 - self.pairs[0].0)
    }

    /// Each distinct value, with its share of the weight.
    pub fn shares(&self) -> Vec<(f64, f64)> {
        let share = |equal: &[(f64, f64)]| (equal[0].0, equal.iter().map(|pair| pair.1).sum::<f64>() / self.total);
        self.pairs.chunk_by(|left, right| left.0 == right.0).map(share).collect()
    }

    /// R's default quantile of the values, each repeated by its weight.
    pub fn quantile(&self, probability: f64) -> f64 {
        // Weights too small to be counts are taken as shares of two rows.
        let unit = (self.total / 2.0).min(1.0);
        let from = probability * (self.total - unit);
        let (mut passed, mut sum) = (0.0, 0.0);
        for &(value, weight) in &self.pairs {
            let (begin, end) = (passed - from, passed - from + weight);
            sum += value * (end.min(unit) - begin.max(0.0)).max(0.0);
            if end >= unit {
                break;
            }
            passed += weight;
        }
        sum / unit
    }

    pub fn standard_deviation(&self) -> f64 {
        let range = self.range();
        if range == 0.0 {
            return 0.0;
        }
        let scaled = || self.pairs.iter().map(|&(value, weight)| ((value - self.pairs[0].0) / range, weight));
        let mean = scaled().map(|(value, weight)| value * weight).sum::<f64>() / self.total;
        let squares: f64 = scaled().map(|(value, weight)| weight * (value - mean).powi(2)).sum();
        range * (squares / (self.total - (self.total / 2.0).min(1.0))).sqrt()
    }

    /// The smaller of the standard deviation and a positive IQR/1.34, which a long tail does not inflate.
    pub fn spread(&self) -> f64 {
        let deviation = self.standard_deviation();
        let from_quartiles = (self.quantile(0.75) - self.quantile(0.25)) / 1.34;
        if from_quartiles > 1e-12 * deviation {
            deviation.min(from_quartiles)
        } else {
            deviation
        }
    }
}

/// The variance of normal effects, each of which has a score and an information, by the method of moments.
pub fn variance_between(sums: impl Iterator<Item = (f64, f64)> + Clone) -> f64 {
    let excess: f64 = sums.clone().map(|(score, information)| score * score - information).sum();
    (excess / sums.map(|(_, information)| information * information).sum::<f64>()).max(0.0)
}

/// Σ u² over independent units, each with its influence u and its number of copies, and Satterthwaite's degrees of
/// freedom of that sum. Those are few where a few units carry it.
pub fn sum_of_squares(units: impl Iterator<Item = (f64, f64)>) -> (f64, f64) {
    let add = |[count, squares, fourths]: [f64; 3], (own, copies): (f64, f64)| {
        [count + copies, squares + copies * own * own, fourths + copies * (own * own) * (own * own)]
    };
    let [count, squares, fourths] = units.fold([0.0; 3], add);
    (squares, (2.0 / (fourths / squares / squares - 1.0 / count).max(0.0)).min(count - 1.0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_count_as_repeats() {
        // In R, for c(1, 2, 2, 2, 7, 10): quantile() at 0.75 and sd().
        let values = Weighted::new([(7.0, 1.0), (2.0, 3.0), (1.0, 1.0), (10.0, 1.0), (99.0, 0.0)].into_iter());
        assert_eq!(values.quantile(0.75), 5.75);
        assert_eq!(values.quantile(1.0), 10.0);
        assert!((values.standard_deviation() - 13.2_f64.sqrt()).abs() < 1e-12);
    }
}
