//! The error of a mean of many units' curves, by the delta method.
//!
//! Survival, its area and an incidence at t all move with a unit's jump at an earlier step j by α(j) − β(t). β is the
//! quantity itself at t. α is 0 for the survival, the area up to j for the area, and for an incidence its value at j
//! plus the jump's own gain. The time lost to a cause moves by a further t·γ(j): γ is the incidence's α, and its own α
//! the time lost by j, less that time times γ. So one pass over the steps gives the gradients at every t.

use super::fit::CoxFit;
use super::sandwich::Sandwich;
use crate::control::Control;
use crate::curve::incidence::failing_per_jump;
use crate::curve::quantity::{Quantity, Question};
use crate::data::arrange::not_after;
use crate::data::points::Groups;
use crate::data::subsample::evenly;
use crate::error::Result;
use crate::model::cox::design::{DEGREES, MAX_BINS};
use crate::model::cox::scoring::{CoxModel, Hazard};
use crate::model::{HazardRatios, Model};
use crate::numeric::linalg::{add_scaled, dot, product, side_by_side};
use ndarray::{aview1, s, Array1, Array2, Array3};
use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

/// With more event times, neighbours are taken together. That touches only the errors, and those hardly.
const MAX_STEPS: usize = 500;
const STRIPES: usize = 4;
const CHUNK_POINTS: usize = 128;

type Jump = (Range<usize>, f64);

/// A stratum's steps, none of which has events in two bins of time.
struct Grid {
    times: Vec<f64>,
    /// The step at which each requested time lies.
    asked: Vec<usize>,
    /// For each cause, each step's bin.
    bins: Vec<Vec<usize>>,
    /// For each cause, each step's event times and the baseline's jump over them.
    steps: Vec<Vec<Jump>>,
}

/// By stratum.
type Grids = BTreeMap<usize, Grid>;

impl Grid {
    /// What γ is multiplied by. An infinite time would make NaN of a γ of 0.
    fn finite_time(&self, step: usize) -> f64 {
        self.times[step].min(f64::MAX)
    }

    /// Of the rising `times`, it keeps those that are `asked` and those by which the stratum has had another event.
    fn new(hazards: &[Arc<Hazard>], stratum: usize, times: &[f64], asked: &[f64]) -> Self {
        let mut kept = asked.to_vec();
        for Hazard { baseline, .. } in hazards.iter().map(AsRef::as_ref) {
            let events = baseline.times[baseline.events(stratum, 0.0)].iter();
            kept.extend(events.map_while(|&event| times.get(times.partition_point(|&time| !not_after(event, time)))));
        }
        kept.sort_by(f64::total_cmp);
        kept.dedup();
        kept.shrink_to_fit();
        let steps = |hazard: &Arc<Hazard>| {
            let pieces = hazard.baseline.cut(stratum, 0.0, kept.iter().copied());
            pieces.map(|events| (events.clone(), hazard.baseline.jumps[events].iter().sum())).collect()
        };
        let bins = |hazard: &Arc<Hazard>| kept.iter().map(|&time| hazard.time_bins.bin_at(time)).collect();
        let asked = asked.iter().map(|&at| kept.partition_point(|&time| time < at)).collect();
        Self {
            asked,
            bins: hazards.iter().map(bins).collect(),
            steps: hazards.iter().map(steps).collect(),
            times: kept,
        }
    }

    fn by_stratum(model: &CoxModel, groups: Groups, question: Question) -> Grids {
        let mut times = question.at.to_vec();
        if !matches!(question.quantity, Quantity::Survival) {
            let events = model.follow_up().map_or(Vec::new(), |rows| rows.sample().event_times());
            times.extend(evenly(events.iter().map(|event| event.0), events.len(), events.len().min(MAX_STEPS)));
        }
        times.extend(model.hazards.iter().flat_map(|hazard| &hazard.time_bins.ends));
        times.retain(|time| question.at.last().is_some_and(|last| time <= last));
        times.sort_by(f64::total_cmp);
        let mut grids = Grids::new();
        for stratum in (0..groups.points.count()).map(|index| model.stratum(groups.points.get(index))) {
            grids.entry(stratum).or_insert_with(|| Self::new(&model.hazards, stratum, &times, question.at));
        }
        grids
    }
}

/// A mean's derivative by one baseline's jump at step j, for the requested time t: α(j) + t·γ(j) − β(t, bin of j).
#[derive(Clone)]
struct BaselineGradient {
    alpha: Array1<f64>,
    beta: Vec<[f64; MAX_BINS]>,
    gamma: Array1<f64>,
}

/// The derivatives of one group's mean.
struct Gradient {
    /// For each cause, a row for each requested time and a column for each coefficient.
    coefficients: Vec<Array2<f64>>,
    /// For each stratum and cause.
    baselines: BTreeMap<usize, Vec<BaselineGradient>>,
}

impl Gradient {
    fn baselines(&mut self, stratum: usize, grid: &Grid) -> &mut [BaselineGradient] {
        let none = || BaselineGradient {
            alpha: Array1::zeros(grid.times.len()),
            beta: vec![[0.0; MAX_BINS]; grid.asked.len()],
            gamma: Array1::zeros(grid.times.len()),
        };
        self.baselines.entry(stratum).or_insert_with(|| vec![none(); grid.bins.len()])
    }

    fn by_jump(&self, grid: &Grid, stratum: usize, cause: usize, asked: usize) -> Vec<f64> {
        let Some(own) = self.baselines.get(&stratum).map(|own| &own[cause]) else { return Vec::new() };
        let (last, beta) = (grid.asked[asked], &own.beta[asked]);
        let of_step =
            |step: usize| own.alpha[step] + grid.finite_time(last) * own.gamma[step] - beta[grid.bins[cause][step]];
        (0..=last).map(of_step).collect()
    }

    /// Of the `members` of a group, with the baselines held.
    fn of_units(
        model: &CoxModel,
        grids: &Grids,
        groups: Groups,
        group: usize,
        members: Range<usize>,
        question: Question,
        control: &Control,
    ) -> Result<Self> {
        let (hazards, count, own) = (&model.hazards, question.at.len(), question.cause.unwrap_or(0));
        let coefficients = hazards.iter().map(|hazard| Array2::zeros((count, hazard.design.width()))).collect();
        let (mut gradient, mut jumps) = (Self { coefficients, baselines: BTreeMap::new() }, vec![0.0; hazards.len()]);
        let (first, shares) = groups.get(group);
        for members in Vec::from_iter(members.filter(|&unit| shares[unit] > 0.0)).chunks(CHUNK_POINTS) {
            control.check()?;
            let units: Vec<_> = members.iter().map(|unit| model.units(groups.points.get(first + unit))).collect();
            let mut factors = vec![Array3::zeros((DEGREES, units.len(), count)); hazards.len()];
            for (place, units) in units.iter().enumerate() {
                let (share, grid) = (shares[members[place]], &grids[&units[0].stratum]);
                let (baselines, mut sums) =
                    (gradient.baselines(units[0].stratum, grid), vec![[[0.0; DEGREES]; 3]; hazards.len()]);
                let (mut alive, mut area, mut risk, mut lost, mut previous, mut asked) = (1.0, 0.0, 0.0, 0.0, 0.0, 0);
                for (step, &time) in grid.times.iter().enumerate() {
                    jumps.iter_mut().enumerate().for_each(|(cause, jump)| {
                        *jump = units[cause].risks[grid.bins[cause][step]] * grid.steps[cause][step].1
                    });
                    let total: f64 = jumps.iter().sum();
                    let (ratio, slope) = failing_per_jump(total);
                    lost += risk * (time - previous);
                    (area, risk, previous) =
                        (area + alive * (time - previous), risk + alive * jumps[own] * ratio, time);
                    for cause in (0..hazards.len()).filter(|&cause| jumps[cause] > 0.0) {
                        let of_risk = risk + alive * (f64::from(cause == own) * ratio + jumps[own] * slope);
                        let (alpha, gamma) = match question.quantity {
                            Quantity::RestrictedMean => (area, 0.0),
                            Quantity::Risk => (of_risk, 0.0),
                            Quantity::TimeLost => (lost - time * of_risk, of_risk),
                            _ => (0.0, 0.0),
                        };
                        let bin = grid.bins[cause][step];
                        baselines[cause].alpha[step] += share * alpha * units[cause].risks[bin];
                        baselines[cause].gamma[step] += share * gamma * units[cause].risks[bin];
                        for (sum, factor) in sums[cause].iter_mut().zip([alpha, gamma, 1.0]) {
                            add_scaled(sum, factor * jumps[cause], &hazards[cause].time_bins.basis[bin]);
                        }
                    }
                    alive *= (1.0 - ratio * total).max(0.0);
                    while grid.asked.get(asked) == Some(&step) {
                        let beta = match question.quantity {
                            Quantity::RestrictedMean => area,
                            Quantity::Risk => risk,
                            Quantity::TimeLost => lost,
                            _ => alive,
                        };
                        for (cause, [alpha, gamma, passed]) in sums.iter().enumerate() {
                            add_scaled(&mut baselines[cause].beta[asked], share * beta, &units[cause].risks);
                            for degree in 0..DEGREES {
                                factors[cause][[degree, place, asked]] = share
                                    * (alpha[degree] + grid.finite_time(step) * gamma[degree] - beta * passed[degree]);
                            }
                        }
                        asked += 1;
                    }
                }
            }
            for (cause, hazard) in hazards.iter().enumerate() {
                for (columns, factors) in hazard.design.by_degree.iter().zip(factors[cause].outer_iter()) {
                    let cell = |(unit, column): (usize, usize)| units[unit][cause].columns[columns.start + column];
                    let sums = product(factors.t(), Array2::from_shape_fn((units.len(), columns.len()), cell).view());
                    gradient.coefficients[cause].slice_mut(s![.., columns.clone()]).scaled_add(1.0, &sums);
                }
            }
        }
        Ok(gradient)
    }

    fn add(mut self, other: Self, grids: &Grids) -> Self {
        self.coefficients.iter_mut().zip(&other.coefficients).for_each(|(sum, other)| *sum += other);
        for (&stratum, other) in &other.baselines {
            for (sum, other) in self.baselines(stratum, &grids[&stratum]).iter_mut().zip(other) {
                sum.alpha += &other.alpha;
                sum.gamma += &other.gamma;
                add_scaled(sum.beta.as_flattened_mut(), 1.0, other.beta.as_flattened());
            }
        }
        self
    }

    /// Adds that a jump of the baseline falls with the coefficients, by dΛ₀·x̄.
    fn with_baselines(mut self, fit: &CoxFit, grids: &Grids) -> Self {
        for (stratum, baselines) in &self.baselines {
            let grid = &grids[stratum];
            for (cause, posterior) in fit.posteriors.iter().enumerate() {
                let BaselineGradient { alpha, beta, gamma } = &baselines[cause];
                let (baseline, width, mut asked) = (&posterior.hazard.baseline, posterior.means.ncols(), 0);
                let [mut passed, mut per_time] = [(); 2].map(|()| Array1::<f64>::zeros(width));
                let mut by_bin = Array2::<f64>::zeros((MAX_BINS, width));
                for (step, (events, _)) in grid.steps[cause].iter().enumerate() {
                    for (run, events) in posterior.by_run(events.clone()) {
                        let jump: f64 = baseline.jumps[events].iter().sum();
                        passed.scaled_add(jump * alpha[step], &posterior.means.row(run));
                        per_time.scaled_add(jump * gamma[step], &posterior.means.row(run));
                        by_bin.row_mut(grid.bins[cause][step]).scaled_add(jump, &posterior.means.row(run));
                    }
                    while grid.asked.get(asked) == Some(&step) {
                        let gain = aview1(&beta[asked]).dot(&by_bin) - &passed - &per_time * grid.finite_time(step);
                        self.coefficients[cause].row_mut(asked).scaled_add(1.0, &gain);
                        asked += 1;
                    }
                }
            }
        }
        self
    }

    /// The baselines' errors at a requested time, as independent terms: one for each jump, or for each cluster.
    fn terms(&self, fit: &CoxFit, grids: &Grids, sandwich: Option<&Sandwich>, asked: usize) -> Vec<f64> {
        let mut terms = vec![0.0; sandwich.map_or(0, Sandwich::count)];
        for (cause, posterior) in fit.posteriors.iter().enumerate() {
            let baseline = &posterior.hazard.baseline;
            let mut by_event = vec![0.0; if sandwich.is_some() { baseline.times.len() } else { 0 }];
            for (&stratum, grid) in grids {
                let own = self.by_jump(grid, stratum, cause, asked);
                for (step, (events, _)) in grid.steps[cause].iter().enumerate().take(grid.asked[asked] + 1) {
                    let by_jump = own.get(step).copied().unwrap_or(0.0);
                    match sandwich {
                        Some(_) => by_event[events.clone()].fill(by_jump),
                        None => terms.push(by_jump * posterior.variances[events.clone()].iter().sum::<f64>().sqrt()),
                    }
                }
            }
            if let Some(joint) = posterior.joint_loadings {
                let mut moves = Array1::<f64>::zeros(joint.ncols());
                for (&stratum, grid) in grids {
                    for ((events, _), by_jump) in
                        grid.steps[cause].iter().zip(self.by_jump(grid, stratum, cause, asked))
                    {
                        for (run, events) in posterior.by_run(events.clone()) {
                            moves.scaled_add(by_jump * baseline.jumps[events].iter().sum::<f64>(), &joint.row(run));
                        }
                    }
                }
                terms.extend(moves);
            }
            let Some(own) = sandwich.map(|sandwich| &sandwich.causes[cause]) else { continue };
            let mut passed = vec![0.0];
            (0..by_event.len()).for_each(|event| {
                passed.push(passed[event] + by_event[event] * own.jump_per_event[event] * baseline.jumps[event])
            });
            for episode in &own.episodes {
                let (first, end) = (episode.steps.start as usize, episode.steps.end as usize);
                terms[episode.cluster as usize] += episode.failing * by_event[end - 1] * own.jump_per_event[end - 1]
                    - episode.weight * (passed[end] - passed[first]);
            }
        }
        terms
    }
}

impl CoxFit<'_> {
    /// The covariances of the means of `question` over each group, as far as they come from the fit: a row for each
    /// two groups, and a column for each time.
    pub fn mean_covariances(&self, groups: Groups, question: Question, control: &Control) -> Result<Array2<f64>> {
        let model = &self.model;
        let (grids, units, sandwich) =
            (Grid::by_stratum(model, groups, question), groups.units(), self.sandwich(control)?);
        let gradients = control.map_unplanned(groups.count(), |group| {
            let members = |stripe: usize| units * stripe / STRIPES..units * (stripe + 1) / STRIPES;
            let stripes = control.map_unplanned(STRIPES, |stripe| {
                Gradient::of_units(model, &grids, groups, group, members(stripe), question, control)
            })?;
            let sum = stripes.into_iter().reduce(|sum, stripe| sum.add(stripe, &grids));
            Ok(sum.expect("there are stripes").with_baselines(self, &grids))
        })?;
        let mut loadings = Vec::new();
        for gradient in &gradients {
            let by_cause = self.posteriors.iter().zip(&gradient.coefficients);
            let own: Vec<Array2<f64>> = by_cause.map(|(posterior, own)| posterior.to_loadings(own.view())).collect();
            loadings.push(side_by_side(&own));
        }
        let by_time = control.map_unplanned(question.at.len(), |asked| {
            let terms: Vec<_> =
                gradients.iter().map(|gradient| gradient.terms(self, &grids, sandwich, asked)).collect();
            let influence = sandwich.map(|sandwich| &sandwich.influence);
            let moved = |loadings: &Array2<f64>| {
                influence.map_or(Vec::new(), |influence| influence.dfbeta.dot(&loadings.row(asked)).to_vec())
            };
            let moved: Vec<_> = loadings.iter().map(moved).collect();
            let covariance = |first: usize, second: usize| {
                let (left, right) = (loadings[first].row(asked), loadings[second].row(asked));
                let of_baselines = dot(&terms[first], &terms[second]) + dot(&moved[first], &terms[second]);
                let between = influence.map(|influence| &influence.between).filter(|between| !between.is_empty());
                let between = between.map_or(0.0, |between| between.dot(&left).dot(&right));
                of_baselines + dot(&moved[second], &terms[first]) + left.dot(&right) + between
            };
            let count = gradients.len();
            Ok(Vec::from_iter((0..count * count).map(|pair| covariance(pair / count, pair % count))))
        })?;
        Ok(Array2::from_shape_fn((gradients.len().pow(2), by_time.len()), |(pair, asked)| by_time[asked][pair]))
    }
}
