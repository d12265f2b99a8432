//! Whether the units that fail had the higher risks. Tied risks count half.
//!
//! Each fold's model has its own baseline, which is low just where the fold took many events from it. Across folds,
//! noise would thus rank worse than chance, and so only the pairs within one count.

use super::horizon::Horizon;
use super::linear::Linear;
use super::outcomes::Outcomes;
use rayon::slice::ParallelSliceMut;

/// Each row's place among the distinct risks of its fold.
pub struct Ranks {
    places: Vec<(u32, u32)>,
    counts: Vec<usize>,
}

/// Weights by rank, in a Fenwick tree for each fold.
struct Tally<'a> {
    ranks: &'a Ranks,
    trees: Vec<Vec<f64>>,
    ties: Vec<Vec<f64>>,
    totals: Vec<f64>,
}

impl<'a> Tally<'a> {
    fn new(ranks: &'a Ranks) -> Self {
        let zeros = || Vec::from_iter(ranks.counts.iter().map(|&count| vec![0.0; count + 1]));
        Self { ranks, trees: zeros(), ties: zeros(), totals: vec![0.0; ranks.counts.len()] }
    }

    fn add(&mut self, row: usize, weight: f64) {
        let (fold, rank) = self.ranks.of(row);
        let mut node = rank + 1;
        while let Some(sum) = self.trees[fold].get_mut(node) {
            *sum += weight;
            node += node & node.wrapping_neg();
        }
        self.ties[fold][rank] += weight;
        self.totals[fold] += weight;
    }

    /// The weight with a lower risk than the row's, and all of its fold's.
    fn below(&self, row: usize) -> [f64; 2] {
        let (fold, mut node) = self.ranks.of(row);
        let mut sum = self.ties[fold][node] / 2.0;
        while node > 0 {
            sum += self.trees[fold][node];
            node &= node - 1;
        }
        [sum, self.totals[fold]]
    }

    /// The weight with a higher risk, less the `share` of all.
    fn excess_above(&self, row: usize, share: f64) -> f64 {
        let [below, all] = self.below(row);
        (1.0 - share) * all - below
    }
}

/// The rows by rising risk.
pub fn by_risk(risks: &[f64]) -> Vec<u32> {
    let mut keys = Vec::from_iter(risks.iter().map(|risk| (risk + 0.0).to_bits()).zip(0_u32..));
    keys.par_sort_unstable();
    keys.into_iter().map(|key| key.1).collect()
}

impl Ranks {
    /// From the rows' `order` by risk.
    pub fn new(outcomes: &Outcomes, risks: &[f64], order: &[u32]) -> Self {
        let mut places = Vec::from_iter(outcomes.rows.iter().map(|row| (row.fold as u32, 0)));
        let folds = places.iter().map(|place| place.0 as usize + 1).max().unwrap_or(0);
        let (mut counts, mut lasts) = (vec![0; folds], vec![f64::NAN; folds]);
        for row in order.iter().map(|&row| row as usize) {
            let fold = places[row].0 as usize;
            counts[fold] += usize::from(std::mem::replace(&mut lasts[fold], risks[row]) != risks[row]);
            places[row].1 = counts[fold] as u32 - 1;
        }
        Self { places, counts }
    }

    /// A row's fold and rank.
    fn of(&self, row: usize) -> (usize, usize) {
        (self.places[row].0 as usize, self.places[row].1 as usize)
    }

    /// The cases by the horizon against all others, also those that failed otherwise (Blanche et al. 2013).
    pub fn auc(&self, horizon: &Horizon) -> Linear {
        let mut masses = Vec::from_iter(self.counts.iter().map(|&count| vec![[0.0; 2]; count + 1]));
        for row in 0..self.places.len() {
            let (fold, rank) = self.of(row);
            masses[fold][rank + 1][usize::from(horizon.is_case(row))] += horizon.masses[row];
        }
        let (mut concordant, mut pairs) = (0.0, 0.0);
        for sums in &mut masses {
            for rank in 1..sums.len() {
                let (earlier, own) = (sums[rank - 1], sums[rank]);
                concordant += own[1] * (earlier[0] + own[0] / 2.0);
                sums[rank] = [earlier[0] + own[0], earlier[1] + own[1]];
            }
            pairs += sums[sums.len() - 1][0] * sums[sums.len() - 1][1];
        }
        let auc = concordant / pairs;
        horizon.linear(auc, |row| {
            let ((fold, rank), other) = (self.of(row), usize::from(!horizon.is_case(row)));
            let sums = &masses[fold];
            let (below, all) = (sums[rank][other].midpoint(sums[rank + 1][other]), sums[sums.len() - 1][other]);
            (if horizon.is_case(row) { below } else { all - below } - auc * all) / pairs
        })
    }

    /// Uno et al. (2011): each case against the rows that outlast it, with the weight q². As in Wolbers et al. (2014),
    /// a row that has failed otherwise outlasts every case, and stands for its mass.
    pub fn concordance(&self, horizon: &Horizon) -> Linear {
        let (outcomes @ Outcomes { rows, late, .. }, masses) = (horizon.outcomes, &horizon.masses);
        let cases = Vec::from_iter((0..rows.len()).filter(|&row| horizon.is_case(row)));
        let others =
            Vec::from_iter((0..rows.len()).filter(|&row| horizon.step_of(row).is_some() && rows[row].status > 1));
        let step = |row: usize| rows[row].span.end - 1;
        // A row outlasts the event times of its span before this one.
        let end = |row: usize| rows[row].span.end - usize::from(rows[row].status > 0);
        let mut by_end = Vec::from_iter(0..rows.len());
        by_end.sort_by_key(|&row| end(row));

        let (mut tally, mut outlasting) = (Tally::new(self), vec![[0.0; 2]; cases.len()]);
        let (mut joining, mut leaving) = (by_end.iter().rev().peekable(), late.iter().rev().peekable());
        for (&case, found) in cases.iter().zip(&mut outlasting).rev() {
            while let Some(&row) = joining.next_if(|&&row| end(row) > step(case)) {
                tally.add(row, rows[row].weight);
            }
            while let Some(&row) = leaving.next_if(|&&row| rows[row].span.start > step(case)) {
                tally.add(row, -rows[row].weight);
            }
            *found = tally.below(case).map(|own| own * outcomes.unit_mass(step(case)));
        }
        let (mut tally, mut joining) = (Tally::new(self), others.iter().peekable());
        let failed_before = |&case: &usize| {
            while let Some(&row) = joining.next_if(|&&row| step(row) <= step(case)) {
                tally.add(row, masses[row]);
            }
            if others.is_empty() {
                [0.0; 2]
            } else {
                tally.below(case)
            }
        };
        let failed = Vec::from_iter(cases.iter().map(failed_before));
        let [concordant, pairs] = [0, 1].map(|part| {
            (0..cases.len()).map(|own| masses[cases[own]] * (outlasting[own][part] + failed[own][part])).sum::<f64>()
        });
        let value = concordant / pairs;

        // The derivatives of concordant − value·pairs: as a case, as a row that failed otherwise, and as one at risk.
        let (mut influence, mut by_log) = (vec![0.0; rows.len()], vec![0.0; horizon.passed + 1]);
        for (own, &case) in cases.iter().enumerate() {
            let [first, second] = [outlasting[own], failed[own]].map(|sums| masses[case] * (sums[0] - value * sums[1]));
            influence[case] = (first + second) / rows[case].weight;
            by_log[step(case)] += 2.0 * first + second;
        }
        let (mut tally, mut joining) = (Tally::new(self), cases.iter().rev().peekable());
        for &row in others.iter().rev() {
            while let Some(&case) = joining.next_if(|&&case| step(case) >= step(row)) {
                tally.add(case, masses[case]);
            }
            let slope = masses[row] * tally.excess_above(row, value);
            influence[row] = slope / rows[row].weight;
            by_log[step(row)] += slope;
        }
        let mut add_earlier_cases = |order: &[usize], limit: &dyn Fn(usize) -> usize, sign: f64| {
            let (mut tally, mut joining) = (Tally::new(self), cases.iter().peekable());
            for &row in order {
                while let Some(&case) = joining.next_if(|&&case| step(case) < limit(row)) {
                    tally.add(case, masses[case] * outcomes.unit_mass(step(case)));
                }
                influence[row] += sign * tally.excess_above(row, value);
            }
        };
        add_earlier_cases(&by_end, &end, 1.0);
        add_earlier_cases(late, &|row| rows[row].span.start, -1.0);
        horizon.through_masses(Linear { value, influence }, &by_log).mapped(value, 1.0 / pairs)
    }
}
