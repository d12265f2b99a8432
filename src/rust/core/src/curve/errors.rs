//! The errors of the jumps dH of a curve's hazard. By the delta method, every variance is that of a weighted sum of
//! them.
//!
//! There is a jump for each step and cause. Its error has a sampling part, which is independent of all other steps'
//! unless rows are clustered, and a part that comes from the coefficients of a regression.

use super::clusters::{Clusters, InfluenceSums};
use super::risk_table::{RiskTable, Step};
use crate::control::Control;
use crate::error::Result;
use crate::numeric::linalg::{add_scaled, dot};
use ndarray::Array2;

/// The jumps of one cause.
#[derive(Default)]
pub struct JumpErrors {
    /// The variance of each as a Poisson count's.
    pub variances: Vec<f64>,
    /// The number of independent standard normal errors in the regression.
    pub width: usize,
    /// Vectors of that width, one after the other.
    pub directions: Vec<f64>,
    /// For each jump, the number of the direction in which it moves with those errors, and how far. Or none.
    pub moves: Vec<(usize, f64)>,
    /// How far each is from that of a less shrunk estimate, to first order. Or none.
    pub shifts: Vec<f64>,
}

#[derive(Default)]
pub struct Errors {
    pub causes: Vec<JumpErrors>,
    /// The variance of each step's jumps together: binomial, so less than the sum of theirs, where rows fail only once.
    pub variance_of_total: Vec<f64>,
    /// −∂ln S/∂dH at each step: Y/d for a product limit, and 1 for exp(−H). Infinite where S falls to 0.
    pub sensitivity: Vec<f64>,
    /// S is exp(−H), and not a product limit.
    pub is_exponential: bool,
    pub clusters: Option<Clusters>,
}

/// The variances of two sums, with their covariance between them.
pub type Covariance2 = [f64; 3];

/// The covariances of two sums, by where they come from.
#[derive(Clone, Copy, Default)]
pub struct Covariances {
    pub sampling: Covariance2,
    pub model: Covariance2,
}

impl Covariances {
    pub fn whole(self) -> Covariance2 {
        std::array::from_fn(|place| self.sampling[place] + self.model[place])
    }

    /// The variance of the first sum less `factor` times the second.
    pub fn of_difference(self, factor: f64) -> f64 {
        let [first, both, second] = self.whole();
        (first - 2.0 * factor * both + factor * factor * second).max(0.0)
    }
}

/// One running sum as a normal process. Entry k of each field holds after k steps.
pub struct Process {
    /// The variance of the part that has independent increments.
    pub sampling: Vec<f64>,
    /// How the sum moves with each error of the regression.
    pub model: Array2<f64>,
}

impl Errors {
    /// For a product limit. With a the weight of one effective unit, a jump's Poisson variance is a·dH/Y, and that of
    /// all together a·(Σ w·μ² − e²/Y)/Y². `hazards` has each cause's jumps, or none if there is one kind of event.
    pub fn of_table(table: &RiskTable, hazards: &[Vec<f64>]) -> Self {
        let per_step = |of: &dyn Fn(usize, f64) -> f64| -> Vec<f64> {
            let value =
                |index, step: &Step| if step.events > 0.0 { of(index, step.survivors + step.events) } else { 0.0 };
            table.steps.iter().enumerate().map(|(index, step)| value(index, step)).collect()
        };
        let unit = |step: usize, exposed: f64| table.details[step].unit / exposed;
        let of_cause = |cause: usize| {
            let jump =
                |step: usize, exposed| hazards.get(cause).map_or(table.steps[step].events / exposed, |own| own[step]);
            let variances = per_step(&|step, exposed| unit(step, exposed) * jump(step, exposed));
            JumpErrors { variances, ..JumpErrors::default() }
        };
        let mut causes: Vec<JumpErrors> = (0..hazards.len().max(1)).map(of_cause).collect();
        if table.event_loadings.ncols() > 0 {
            causes[0].width = table.event_loadings.ncols();
            causes[0].directions = table.event_loadings.iter().copied().collect();
            causes[0].moves = per_step(&|_, exposed| exposed.recip()).into_iter().enumerate().collect();
        }
        Self {
            causes,
            variance_of_total: per_step(&|step, exposed| {
                unit(step, exposed) * (table.details[step].share_variation / exposed)
            }),
            sensitivity: per_step(&|step, exposed| exposed / table.steps[step].survivors),
            ..Self::default()
        }
    }

    /// The sensitivity, or 0 where nothing is left for the jump to act on.
    pub fn finite_sensitivity(&self, step: usize) -> f64 {
        Some(self.sensitivity[step]).filter(|sensitivity| sensitivity.is_finite()).unwrap_or(0.0)
    }

    /// Goes on with the `later` steps of the same model.
    pub fn append(&mut self, later: Self) {
        if let (Some(own), Some(later)) = (&mut self.clusters, later.clusters) {
            own.append(later, self.variance_of_total.len());
        }
        for (own, later) in self.causes.iter_mut().zip(later.causes) {
            let passed = own.directions.len() / own.width.max(1);
            own.moves.extend(later.moves.iter().map(|&(direction, length)| (passed + direction, length)));
            own.variances.extend(later.variances);
            own.shifts.extend(later.shifts);
            own.directions.extend(later.directions);
        }
        self.variance_of_total.extend(later.variance_of_total);
        self.sensitivity.extend(later.sensitivity);
    }

    /// After each number of steps from 0, the covariances of two sums with these `weights` on each step and cause.
    pub fn running(&self, weights: impl Fn(usize, usize) -> [f64; 2], control: &Control) -> Result<Vec<Covariances>> {
        let width = self.causes.iter().map(|jumps| jumps.width).sum();
        let (mut loadings, mut own) = ([vec![0.0; width], vec![0.0; width]], vec![[0.0; 2]; self.causes.len()]);
        let mut influences = self.clusters.as_ref().map(InfluenceSums::new);
        let mut all = vec![Covariances::default(); self.variance_of_total.len() + 1];
        for step in 0..self.variance_of_total.len() {
            control.check_at(step * 64)?;
            let (mut covariances, has_jump) = (all[step], self.causes.iter().any(|jumps| jumps.variances[step] > 0.0));
            own.iter_mut()
                .enumerate()
                .for_each(|(cause, own)| *own = if has_jump { weights(step, cause) } else { [0.0; 2] });
            if let Some(influences) = &mut influences {
                influences.take(step, &own);
            }
            if has_jump {
                for (sum, loadings) in loadings.iter_mut().enumerate() {
                    self.add_loadings(step, |cause| own[cause][sum], loadings);
                }
                covariances.model =
                    [dot(&loadings[0], &loadings[0]), dot(&loadings[0], &loadings[1]), dot(&loadings[1], &loadings[1])];
                match &influences {
                    Some(influences) => covariances.sampling = influences.covariances(&loadings),
                    None => add_scaled(&mut covariances.sampling, 1.0, &self.own_covariances(step, &own)),
                }
            }
            all[step + 1] = covariances;
        }
        Ok(all)
    }

    /// After each number of steps from 0, the shift of the sum with these `weights`. `None` if no jump has one.
    pub fn shifts(&self, weights: impl Fn(usize, usize) -> f64) -> Option<Vec<f64>> {
        self.causes.iter().any(|jumps| !jumps.shifts.is_empty()).then(|| {
            let mut sums = vec![0.0];
            for step in 0..self.variance_of_total.len() {
                let own = |(cause, jumps): (usize, &JumpErrors)| Some(jumps.shifts.get(step)? * weights(step, cause));
                sums.push(sums[step] + self.causes.iter().enumerate().filter_map(own).sum::<f64>());
            }
            sums
        })
    }

    /// The sum with these `weights`, as if rows were not clustered.
    pub fn process(&self, weights: impl Fn(usize, usize) -> f64) -> Process {
        let width = self.causes.iter().map(|jumps| jumps.width).sum();
        let (mut sampling, mut loadings, mut model) = (vec![0.0], vec![0.0; width], vec![0.0; width]);
        for step in 0..self.variance_of_total.len() {
            let own: Vec<[f64; 2]> = (0..self.causes.len()).map(|cause| [weights(step, cause), 0.0]).collect();
            sampling.push(sampling[step] + self.own_covariances(step, &own)[0]);
            self.add_loadings(step, |cause| own[cause][0], &mut loadings);
            model.extend(&loadings);
        }
        let model = Array2::from_shape_vec((sampling.len(), width), model).expect("a row for each step");
        Process { sampling, model }
    }

    fn add_loadings(&self, step: usize, weight: impl Fn(usize) -> f64, loadings: &mut [f64]) {
        let mut first = 0;
        for (cause, jumps) in self.causes.iter().enumerate() {
            if let Some(&(direction, length)) = jumps.moves.get(step).filter(|loadings| loadings.1 != 0.0) {
                let direction = &jumps.directions[direction * jumps.width..];
                add_scaled(&mut loadings[first..first + jumps.width], weight(cause) * length, direction);
            }
            first += jumps.width;
        }
    }

    /// The total errs by its own variance, and its split among the causes as a multinomial's.
    #[inline]
    fn own_covariances(&self, step: usize, weights: &[[f64; 2]]) -> Covariance2 {
        let products = |factor: f64, [first, second]: [f64; 2]| {
            [factor * first * first, factor * first * second, factor * second * second]
        };
        let total: f64 = self.causes.iter().map(|jumps| jumps.variances[step]).sum();
        if weights.len() == 1 || total == 0.0 {
            return products(self.variance_of_total[step], weights[0]);
        }
        let mut mean = [0.0; 2];
        for (jumps, own) in self.causes.iter().zip(weights) {
            add_scaled(&mut mean, jumps.variances[step] / total, own);
        }
        let mut sums = products(self.variance_of_total[step], mean);
        for (jumps, own) in self.causes.iter().zip(weights) {
            add_scaled(&mut sums, 1.0, &products(jumps.variances[step], [own[0] - mean[0], own[1] - mean[1]]));
        }
        sums
    }
}
