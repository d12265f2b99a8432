//! Masses where censoring depends on the covariates, through a hazard ratio r for each row.
//!
//! A row that is seen to the end has a mass in proportion to w·exp(r·Λ), with Λ the baseline of censoring while it was
//! followed. Where rows of the weight d and the risk R = Σ w·r are lost from the risk Y, Λ rises by
//! (d/R)·ln(Y/(Y − R)). So equal ratios give the product limit's masses, whatever the ties.
//!
//! The ratios are taken as known, which overstates the errors (Robins and Rotnitzky 1992).

use super::linear::Linear;
use super::outcomes::Row;
use std::ops::Range;

/// The `rows` that exit at one time at which some are lost.
struct Loss {
    rows: Range<usize>,
    weight: f64,
    risk: f64,
    /// Y − R.
    remaining: f64,
}

impl Loss {
    fn jump(&self) -> f64 {
        self.weight / self.risk * (self.risk / self.remaining).ln_1p()
    }

    /// The jump's derivative by the weight of a row of this `ratio`, which is lost here or goes on.
    fn slope(&self, ratio: f64, is_lost: bool) -> f64 {
        let direct = self.weight / self.risk * ratio / (self.risk + self.remaining);
        match is_lost {
            true => direct + self.jump() * (1.0 / self.weight - ratio / self.risk),
            false => -direct * self.risk / self.remaining,
        }
    }
}

pub struct Censoring<'a> {
    rows: &'a [Row],
    ratios: Vec<f64>,
    losses: Vec<Loss>,
    /// For each row, the number of the losses that it has outlasted.
    outlasted: Vec<usize>,
}

impl<'a> Censoring<'a> {
    /// The `rows` enter at 0. Those that are lost have none of the product limit's `masses`, which are replaced.
    pub fn new(rows: &'a [Row], ratios: Vec<f64>, masses: &mut [f64]) -> Self {
        let (mut losses, mut remaining, mut end) = (Vec::new(), 0.0, rows.len());
        for tie in rows.chunk_by(|left, right| left.exit == right.exit).rev() {
            let own = end - tie.len()..end;
            let (mut weight, mut risk, mut whole) = (0.0, 0.0, 0.0);
            for row in own.clone() {
                whole += rows[row].weight * ratios[row];
                if masses[row] == 0.0 {
                    (weight, risk) = (weight + rows[row].weight, risk + rows[row].weight * ratios[row]);
                }
            }
            if weight > 0.0 && remaining > 0.0 {
                losses.push(Loss { rows: own.clone(), weight, risk, remaining });
            }
            (remaining, end) = (remaining + whole, own.start);
        }
        losses.reverse();

        let (mut outlasted, mut passed, mut baseline) = (Vec::with_capacity(rows.len()), 0, 0.0);
        let mut logs = vec![f64::NEG_INFINITY; rows.len()];
        for (row, log) in logs.iter_mut().enumerate() {
            if let Some(loss) = losses.get(passed).filter(|loss| loss.rows.end <= row) {
                (passed, baseline) = (passed + 1, baseline + loss.jump());
            }
            outlasted.push(passed);
            if masses[row] > 0.0 {
                *log = rows[row].weight.ln() + ratios[row] * baseline;
            }
        }
        let most = logs.iter().copied().fold(f64::MIN, f64::max);
        masses
            .iter_mut()
            .zip(logs)
            .for_each(|(mass, log)| *mass = (log - most).max(-600.0).exp() * f64::from(*mass > 0.0));
        let total: f64 = masses.iter().sum();
        masses.iter_mut().for_each(|mass| *mass /= total);
        Self { rows, ratios, losses, outlasted }
    }

    /// An estimate that has the derivative `by_mass` by each of the `masses`.
    pub fn linear(&self, value: f64, masses: &[f64], by_mass: impl Fn(usize) -> f64) -> Linear {
        let slope = |(row, &mass): (usize, &f64)| if mass > 0.0 { mass * by_mass(row) } else { 0.0 };
        let mut influence = Vec::from_iter(masses.iter().enumerate().map(slope));
        let (mean, mut by_jump) = (influence.iter().sum::<f64>(), vec![0.0; self.losses.len() + 1]);
        for (row, own) in influence.iter_mut().enumerate() {
            let by_log = *own - masses[row] * mean;
            by_jump[self.outlasted[row]] += by_log * self.ratios[row];
            *own = by_log / self.rows[row].weight;
        }
        // From here on, a place has the derivative by the jump before it.
        (0..self.losses.len()).rev().for_each(|place| by_jump[place] += by_jump[place + 1]);
        let mut of_outlasting = vec![0.0];
        for (place, loss) in self.losses.iter().enumerate() {
            of_outlasting.push(of_outlasting[place] + by_jump[place + 1] * loss.slope(1.0, false));
            for row in loss.rows.clone().filter(|&row| masses[row] == 0.0) {
                influence[row] += by_jump[place + 1] * loss.slope(self.ratios[row], true);
            }
        }
        for (row, own) in influence.iter_mut().enumerate() {
            *own += self.ratios[row] * of_outlasting[self.outlasted[row]];
        }
        Linear { value, influence }
    }
}
