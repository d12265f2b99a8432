//! Newton's method with step halving, for a concave log-likelihood less a quadratic penalty.

use super::linalg::Cholesky;
use crate::error::{Error, Result};
use ndarray::{Array1, Array2};

const MAX_HALVINGS: usize = 30;
/// The share of itself by which the objective may seem to fall through rounding alone.
const ROUNDING: f64 = 1e-12;

/// A log-likelihood with its gradient, and its negative Hessian.
pub struct Expansion {
    pub log_likelihood: f64,
    pub score: Array1<f64>,
    pub information: Array2<f64>,
}

impl Expansion {
    /// The sum of those of several chunks of rows, in their order. There must be one.
    pub fn sum(chunks: Vec<Self>) -> Self {
        let add = |sum: Self, chunk: Self| Self {
            log_likelihood: sum.log_likelihood + chunk.log_likelihood,
            score: sum.score + chunk.score,
            information: sum.information + chunk.information,
        };
        chunks.into_iter().reduce(add).expect("there are rows")
    }
}

/// Σ (precision·θ²/2 − shift·θ): independent normal priors on the coefficients θ.
#[derive(Clone)]
pub struct Penalty {
    pub precisions: Array1<f64>,
    pub shifts: Array1<f64>,
}

impl Penalty {
    pub fn none(size: usize) -> Self {
        Self::ridge(Array1::zeros(size))
    }

    pub fn ridge(precisions: Array1<f64>) -> Self {
        Self { shifts: Array1::zeros(precisions.len()), precisions }
    }

    pub fn added_to(&self, information: &Array2<f64>) -> Array2<f64> {
        let mut sum = information.clone();
        sum.diag_mut().scaled_add(1.0, &self.precisions);
        sum
    }
}

/// The most that a step moves any coefficient.
pub fn longest(step: &Array1<f64>) -> f64 {
    step.fold(0.0, |most, own| own.abs().max(most))
}

/// What a problem makes of a step that is proposed.
pub struct StepControl {
    /// The share of the step that is tried first.
    pub length: f64,
    pub is_last: bool,
}

pub trait Problem {
    /// A coefficient whose pivot is under this share of its information is not moved.
    const SINGULAR: f64;
    const MAX_ITERATIONS: usize;

    fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion>;

    /// Whether this last step is checked and expanded. If not, the maximum has the information from before
    /// it, and the score that this foretells.
    fn needs_last_expansion(&self, _step: &Array1<f64>, _gain: f64) -> bool {
        true
    }

    /// `gain` is twice what the objective's quadratic approximation gains by `step`.
    fn judge(&self, step: &Array1<f64>, gain: f64) -> StepControl;

    fn penalty(&self) -> Option<&Penalty> {
        None
    }

    /// Where a step leads, which need not be along a straight line.
    fn moved(&self, coefficients: &Array1<f64>, step: &Array1<f64>) -> Array1<f64> {
        coefficients + step
    }

    /// Whether a step may stand on which the log-likelihood was `expected` to gain so much, and `gained` so much.
    fn trusts(&self, _expected: f64, _gained: f64) -> bool {
        true
    }

    /// Updates the penalty before each step.
    fn prepare(&mut self, _coefficients: &Array1<f64>, _here: &Expansion) -> Result<()> {
        Ok(())
    }

    /// Updates the penalty between two steps. `last` is the penalised information of the step just taken.
    fn learn(&mut self, _coefficients: &Array1<f64>, _here: &Expansion, _last: &Cholesky) -> Result<()> {
        Ok(())
    }
}

pub struct Maximum {
    pub coefficients: Array1<f64>,
    pub expansion: Expansion,
    /// It stays long where the likelihood has no maximum.
    pub last_step: Array1<f64>,
    pub converged: bool,
}

pub fn maximise<P: Problem>(problem: &mut P, start: Array1<f64>) -> Result<Maximum> {
    let none = Penalty::none(start.len());
    let mut best = Maximum {
        expansion: problem.expand(&start)?,
        coefficients: start,
        last_step: none.shifts.clone(),
        converged: false,
    };
    if best.expansion.log_likelihood.is_nan() {
        return Err(Error::NotFinite("the likelihood"));
    }
    for _ in 0..P::MAX_ITERATIONS {
        problem.prepare(&best.coefficients, &best.expansion)?;
        let penalty = problem.penalty().unwrap_or(&none);
        let Penalty { precisions, shifts } = penalty;
        let objective = |coefficients: &Array1<f64>, expansion: &Expansion| {
            expansion.log_likelihood - (precisions * coefficients).dot(coefficients) / 2.0 + shifts.dot(coefficients)
        };
        let factor = Cholesky::new(penalty.added_to(&best.expansion.information).view(), P::SINGULAR);
        let gradient = &best.expansion.score - precisions * &best.coefficients + shifts;
        best.last_step = factor.solve(gradient.view());
        let gain = best.last_step.dot(&gradient);
        let StepControl { length, is_last } = problem.judge(&best.last_step, gain);

        if is_last && !problem.needs_last_expansion(&best.last_step, gain) {
            best.coefficients.scaled_add(length, &best.last_step);
            best.expansion.score.scaled_add(-length, &best.expansion.information.dot(&best.last_step));
            return Ok(Maximum { converged: true, ..best });
        }

        let (before, mut has_gained) = (objective(&best.coefficients, &best.expansion), false);
        for halvings in 0..MAX_HALVINGS {
            let (step, here) = (&best.last_step * (length / f64::from(1 << halvings)), &best.expansion);
            let trial = problem.moved(&best.coefficients, &step);
            let expansion = problem.expand(&trial)?;
            let expected = step.dot(&here.score) - step.dot(&here.information.dot(&step)) / 2.0;
            let is_trusted = problem.trusts(expected, expansion.log_likelihood - here.log_likelihood);
            if is_trusted && objective(&trial, &expansion) >= before - ROUNDING * before.abs() {
                (best.coefficients, best.expansion, has_gained) = (trial, expansion, true);
                break;
            }
        }
        best.converged = is_last;
        if is_last || !has_gained {
            break;
        }
        problem.learn(&best.coefficients, &best.expansion, &factor)?;
    }
    Ok(best)
}

#[cfg(test)]
mod tests {
    use super::*;
    use ndarray::array;

    /// −ln cosh(θ − 3), on which whole steps from 0 run away.
    struct Overshooting(Option<Penalty>);

    impl Problem for Overshooting {
        const SINGULAR: f64 = 1e-12;
        const MAX_ITERATIONS: usize = 50;

        fn expand(&self, coefficients: &Array1<f64>) -> Result<Expansion> {
            let gap = coefficients[0] - 3.0;
            let information = array![[gap.cosh().powi(-2)]];
            Ok(Expansion { log_likelihood: -gap.cosh().ln(), score: array![-gap.tanh()], information })
        }

        fn judge(&self, _: &Array1<f64>, gain: f64) -> StepControl {
            StepControl { length: 1.0, is_last: gain < 1e-16 }
        }

        fn penalty(&self) -> Option<&Penalty> {
            self.0.as_ref()
        }
    }

    #[test]
    fn halving_reaches_the_maximum_and_a_penalty_draws_it_in() {
        let solved = |penalty| maximise(&mut Overshooting(penalty), array![0.0]).unwrap().coefficients[0];
        assert!((solved(None) - 3.0).abs() < 1e-9);
        assert!((solved(Some(Penalty::ridge(array![1_f64.tanh() / 2.0]))) - 2.0).abs() < 1e-9);
    }
}
