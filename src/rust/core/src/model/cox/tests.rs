//! The heart of the model, against finite differences, quadrature and values worked by hand.

use super::design::{Block, Design, Scale, Term, TimeBins};
use super::likelihood::{learn_codings, EventTimes, IntervalLikelihood, Likelihood, PartialLikelihood};
use super::likelihood::{Pooled, Regression, Rows};
use super::prior::EpPrior;
use super::{fit, Columns, CoxModel, Data};
use crate::control::Control;
use crate::data::sample::Sample;
use crate::numeric::linalg::Cholesky;
use crate::numeric::newton::Expansion;
use crate::numeric::weighted::Weighted;
use ndarray::{array, Array1, Array2};
use statrs::function::erf::erf;
use std::sync::Arc;

fn column(rows: usize, value: impl Fn(f64) -> f64) -> Vec<f64> {
    (0..rows).map(|row| value(row as f64)).collect()
}

/// On 24 weighted rows with ties, strata and offsets. `entry` is a late one, or an interval's left end.
fn check_derivatives(is_interval: bool, blocks: &[(Term, Option<Term>, usize)]) {
    let (control, exit) = (&Control::default(), column(24, |row| 1.0 + (row / 2.0).floor()));
    let entry = column(24, |row| ((row / 2.0).floor() - row * 7.0 % 9.0).max(0.0));
    let status = column(24, |row| f64::from(is_interval || row % 5.0 > 0.0));
    let (weights, strata) =
        (column(24, |row| 1.0 + row % 3.0 / 2.0), column(24, |row| 1.0 + f64::from(row % 7.0 < 2.0)));
    let (x, z, offsets) =
        (column(24, f64::sin), column(24, |row| (row * row).cos()), column(24, |row| row % 4.0 / 9.0));
    let ordinary = Array2::from_shape_fn((24, 1), |(row, _)| (row * 5 % 11) as f64);
    let (sample, flexible) = (Sample::new(&exit, Some(&entry), &status, &weights, &[]).unwrap(), vec![&x[..], &z]);
    let columns = Columns {
        copies: &[1.0; 24],
        joint_ties: false,
        is_breslow: false,
        groups: Vec::new(),
        strata: &strata,
        offsets: &offsets,
        ordinary: ordinary.view(),
        flexible,
    };
    let codings = learn_codings(&columns, &[0.0; 2], &weights, Scale::COMPRESSED, false, control).unwrap().0;
    let rows = Rows::new(&sample, &columns, &codings, control).unwrap();
    let blocks = blocks.iter().map(|&(term, partner, degree)| Block { term, partner, degree }).collect();
    let design = Design::new(codings, blocks, Vec::new()).unwrap();
    let (bins, times) =
        (TimeBins::new(&Weighted::new(exit.iter().map(|&time| (time, 1.0))), 24.0), EventTimes::new(&rows));
    let smooth = design.is_penalised().then_some(&bins);
    let intervals = IntervalLikelihood::new(&rows, &Pooled::new(&rows, control).unwrap(), smooth);
    let likelihood: Arc<dyn Likelihood> = if is_interval { Arc::new(intervals) } else { Arc::new(PartialLikelihood) };
    let regression = Regression::new(&rows, &times, design, &bins, likelihood);

    let at = |theta: Array1<f64>| {
        let state = regression.state(&theta.to_vec(), control).unwrap();
        regression.expand_at(&theta, &state, control).unwrap().0
    };
    let theta = Array1::from(column(regression.design.width(), |place| 0.1 * (place + 1.0).cos()));
    let here = at(theta.clone());
    for (place, step) in (Array2::<f64>::eye(theta.len()) * 1e-3).rows().into_iter().enumerate() {
        let (above, below) = (at(&theta + &step), at(&theta - &step));
        assert!(
            ((above.log_likelihood - below.log_likelihood) / 2e-3 - here.score[place]).abs() < 1e-3,
            "score {place}"
        );
        let gaps = (below.score - above.score) / 2e-3 - here.information.row(place);
        assert!(gaps.iter().all(|gap| gap.abs() < 2e-3) && here.information[[place, place]] > 0.1, "{place}: {gaps}");
    }
}

#[test]
fn the_score_and_the_information_are_the_derivatives_of_each_likelihood() {
    let (x, z) = (Term::Linear(0), Term::Linear(1));
    let blocks = [(Term::Ordinary, None, 0), (x, None, 0), (z, None, 0), (x, Some(z), 0), (x, None, 1), (z, None, 2)];
    for is_interval in [false, true] {
        check_derivatives(is_interval, &blocks[..1]);
        check_derivatives(is_interval, &blocks);
    }
    // These splines are summed by their hats.
    let (bend, other) = (Term::Spline(0), Term::Spline(1));
    for drifting in [x, bend] {
        check_derivatives(false, &[(x, None, 0), (z, None, 0), (bend, None, 0), (other, None, 0), (drifting, None, 1)]);
    }
}

/// The prior of two linear terms as the methods vignette states it, as masses on the square of a `grid`.
fn prior_masses(grid: &[f64]) -> Array2<f64> {
    let (half, mut masses) = ((grid[1] - grid[0]) / 2.0, Array2::zeros((grid.len(), grid.len())));
    for (odds, size) in (-3..=3).flat_map(|odds| (-3..=2).map(move |size| (f64::from(odds), f64::from(size)))) {
        let spike = 1.0 / (1.0 + 0.95 / 0.05 * (1.2 * odds).exp());
        let student = |sd: f64| (1.0 + ((sd / 0.25).ln() / 0.5 - size).powi(2) / 20.0).powf(-10.5);
        let sds = || (0..12).map(|doublings| 0.0025 * 2_f64.powi(doublings));
        let below = |value: f64| {
            let slab: f64 = sds().map(|sd| student(sd) * erf(value / sd / 2_f64.sqrt())).sum();
            (spike * value.signum() + (1.0 - spike) * slab / sds().map(student).sum::<f64>()) / 2.0
        };
        let own = Array2::from_shape_fn((grid.len(), 1), |(at, _)| below(grid[at] + half) - below(grid[at] - half));
        masses.scaled_add((-(odds * odds + size * size) / 2.0).exp(), &own.dot(&own.t()));
    }
    let middle = grid.len() / 2;
    masses[[middle, middle]] += 0.6 * masses.sum();
    masses
}

#[test]
fn expectation_propagation_gives_the_moments_that_quadrature_does() {
    let (control, values, none) = (&Control::default(), [0.0, 1.0], Array2::zeros((2, 0)));
    let columns = Columns {
        copies: &[],
        joint_ties: false,
        is_breslow: false,
        groups: Vec::new(),
        strata: &[],
        offsets: &[],
        ordinary: none.view(),
        flexible: vec![&values; 2],
    };
    let (codings, shapes) = learn_codings(&columns, &[0.0; 2], &[1.0; 2], Scale::COMPRESSED, false, control).unwrap();
    let design = Design::new(codings.clone(), [0, 1].map(Term::Linear).map(Block::of).to_vec(), Vec::new()).unwrap();
    let (grid, information) = (column(301, |step| step / 100.0 - 1.5), array![[60.0, 30.0], [30.0, 50.0]]);
    let masses = prior_masses(&grid);
    for estimates in [array![0.5, 0.05], array![0.1, -0.1], array![-0.4, 0.7]] {
        let here =
            Expansion { log_likelihood: 0.0, score: information.dot(&estimates), information: information.clone() };
        let mut prior = EpPrior::new(&codings, shapes.clone(), 100.0);
        prior.widen(None, &design);
        (0..5).for_each(|_| prior.learn(&design, &Array1::zeros(2), &here, control).unwrap());
        let covariance = Cholesky::new(prior.penalty.added_to(&information).view(), 1e-12).inverse();
        let means = covariance.dot(&(&here.score + &prior.penalty.shifts));

        let mut sums = Array2::<f64>::zeros((3, 2));
        for ((first, second), mass) in masses.indexed_iter() {
            let theta = array![grid[first], grid[second]];
            let density = mass * (here.score.dot(&theta) - information.dot(&theta).dot(&theta) / 2.0).exp();
            (0..3).for_each(|power| sums.row_mut(power).scaled_add(density, &theta.powi(power as i32)));
        }
        for place in 0..2 {
            let mean = sums[[1, place]] / sums[[0, place]];
            let error = (sums[[2, place]] / sums[[0, place]] - mean * mean).sqrt();
            let ratio = covariance[[place, place]].sqrt() / error;
            assert!((means[place] - mean).abs() < 0.06 * error, "{means} for {mean}");
            // The floor under a site's precision takes up to an eighth from the error of a large effect.
            assert!((0.87..1.01).contains(&ratio), "{ratio}");
        }
    }
}

/// In tests, more than 5,000 values are kept in single precision. A frequency of 2 stands for two rows.
#[test]
fn single_precision_keeps_five_digits_of_a_fit() {
    let fitted = |copies: f64| {
        let rows = 3000 * copies as usize;
        let (exit, x) =
            (column(rows, |row| (row / copies).floor()), column(rows, |row| (row / copies).floor().sqrt().sin()));
        let (ones, weights, none) = (vec![1.0; rows], vec![2.0 / copies; rows], Array2::zeros((rows, 0)));
        let sample = Sample::new(&exit, None, &ones, &weights, &[]).unwrap();
        let columns = Columns {
            copies: &weights,
            joint_ties: false,
            is_breslow: false,
            groups: Vec::new(),
            strata: &[],
            offsets: &[],
            ordinary: none.view(),
            flexible: vec![&x],
        };
        let data = Data { sample, is_interval: false, columns, levels: &[0.0], is_wide: false, singled: Vec::new() };
        let hazards = fit(&data, &[], &Control::default()).unwrap().hazards;
        Array1::from(CoxModel::load(&hazards).unwrap().hazards[0].coefficients.clone())
    };
    let (double, single) = (fitted(1.0), fitted(2.0));
    let gap = (&double - single).pow2().sum().sqrt() / double.pow2().sum().sqrt();
    assert!(1e-11 < gap && gap < 1e-5, "{gap}");
}
