//! The error of a mean of many units' curves, by the delta method.
//!
//! Survival, its area and an incidence at t all move with a unit's jump at an earlier step j by α(j) − β(t). So one
//! pass over the steps gives their gradients at every t.

use super::clock::{MOST_BINS, SHAPES};
use super::sandwich::Sandwich;
use super::CoxModel;
use crate::control::Control;
use crate::curve::incidence::failing_per_jump;
use crate::curve::quantity::{Quantity, Question};
use crate::data::subsample::evenly;
use crate::error::Result;
use crate::model::{Groups, Model};
use crate::numeric::linalg::{add_scaled, dot, product};
use ndarray::{concatenate, s, Array1, Array2, Array3, ArrayView1, Axis};
use std::collections::BTreeMap;
use std::ops::Range;

/// With more event times, neighbours are taken together. That touches only the errors, and those hardly.
const MOST_STEPS: usize = 2000;
const STRIPES: usize = 4;
const CHUNK_POINTS: usize = 128;

type Jump = (Range<usize>, f64);

/// The steps, none of which spans two bins of time.
struct Grid {
    times: Vec<f64>,
    /// The step at which each requested time lies.
    asked: Vec<usize>,
    /// For each cause, each step's bin.
    bins: Vec<Vec<usize>>,
    /// For each stratum and cause, each step's event times and the baseline's jump over them.
    steps: BTreeMap<usize, Vec<Vec<Jump>>>,
}

impl Grid {
    fn new(model: &CoxModel, groups: Groups, question: Question) -> Self {
        let mut times = question.at.to_vec();
        if !matches!(question.quantity, Quantity::Survival) {
            let events = model.sample().event_times();
            times.extend(evenly(events.iter().map(|event| event.0), events.len(), events.len().min(MOST_STEPS)));
        }
        times.extend(model.hazards.iter().flat_map(|hazard| &hazard.clock.ends));
        times.retain(|time| question.at.last().is_some_and(|last| time <= last));
        times.sort_by(f64::total_cmp);
        times.dedup();
        let mut steps = BTreeMap::new();
        for stratum in
            groups.points.design.column(groups.points.design.ncols() - 1).iter().map(|&stratum| stratum as usize - 1)
        {
            steps.entry(stratum).or_insert_with(|| {
                let baselines = model.hazards.iter().map(|hazard| &hazard.baseline);
                let cuts = baselines.map(|baseline| {
                    baseline
                        .cut(stratum, 0.0, times.iter().copied())
                        .map(|events| (events.clone(), baseline.jumps[events].iter().sum()))
                        .collect()
                });
                cuts.collect()
            });
        }
        let bins =
            model.hazards.iter().map(|hazard| times.iter().map(|&time| hazard.clock.bin_at(time)).collect()).collect();
        Self {
            asked: question.at.iter().map(|&at| times.partition_point(|&time| time < at)).collect(),
            times,
            bins,
            steps,
        }
    }
}

/// How a mean moves with one baseline's jump at step j, for the requested time t: `steady[j] − moving[[t, bin]]`.
#[derive(Clone)]
struct Pulls {
    steady: Array1<f64>,
    moving: Array2<f64>,
}

/// The derivatives of one group's mean.
struct Gradient {
    /// For each cause, a row for each requested time and a column for each coefficient.
    coefficients: Vec<Array2<f64>>,
    /// For each stratum and cause.
    pulls: BTreeMap<usize, Vec<Pulls>>,
}

impl Gradient {
    fn pulls(&mut self, stratum: usize, grid: &Grid) -> &mut [Pulls] {
        let none =
            || Pulls { steady: Array1::zeros(grid.times.len()), moving: Array2::zeros((grid.asked.len(), MOST_BINS)) };
        self.pulls.entry(stratum).or_insert_with(|| vec![none(); grid.bins.len()])
    }

    fn pull(&self, grid: &Grid, stratum: usize, cause: usize, asked: usize) -> Vec<f64> {
        let Some(Pulls { steady, moving }) = self.pulls.get(&stratum).map(|pulls| &pulls[cause]) else {
            return Vec::new();
        };
        (0..=grid.asked[asked]).map(|step| steady[step] - moving[[asked, grid.bins[cause][step]]]).collect()
    }

    /// Of the `members` of a group, with the baselines held.
    fn of_units(
        model: &CoxModel,
        grid: &Grid,
        groups: Groups,
        group: usize,
        members: Range<usize>,
        question: Question,
        control: &Control,
    ) -> Result<Self> {
        let (hazards, count, own) = (&model.hazards, grid.asked.len(), question.cause.unwrap_or(0));
        let coefficients = hazards.iter().map(|hazard| Array2::zeros((count, hazard.design.width()))).collect();
        let (mut gradient, mut jumps) = (Self { coefficients, pulls: BTreeMap::new() }, vec![0.0; hazards.len()]);
        let (first, shares) = groups.get(group);
        for members in Vec::from_iter(members.filter(|&unit| shares[unit] > 0.0)).chunks(CHUNK_POINTS) {
            control.check()?;
            let units: Vec<_> = members.iter().map(|unit| model.units(groups.points.get(first + unit))).collect();
            let mut factors = vec![Array3::zeros((SHAPES, units.len(), count)); hazards.len()];
            for (place, units) in units.iter().enumerate() {
                let (share, steps) = (shares[members[place]], &grid.steps[&units[0].stratum]);
                let (pulls, mut sums) =
                    (gradient.pulls(units[0].stratum, grid), vec![[[0.0; SHAPES]; 2]; hazards.len()]);
                let (mut alive, mut area, mut risk, mut previous, mut asked) = (1.0, 0.0, 0.0, 0.0, 0);
                for (step, &time) in grid.times.iter().enumerate() {
                    jumps.iter_mut().enumerate().for_each(|(cause, jump)| {
                        *jump = units[cause].risks[grid.bins[cause][step]] * steps[cause][step].1
                    });
                    let total: f64 = jumps.iter().sum();
                    let (ratio, slope) = failing_per_jump(total);
                    (area, risk, previous) =
                        (area + alive * (time - previous), risk + alive * jumps[own] * ratio, time);
                    for cause in (0..hazards.len()).filter(|&cause| jumps[cause] > 0.0) {
                        let steady = match question.quantity {
                            Quantity::RestrictedMean => area,
                            Quantity::Risk => risk + alive * (f64::from(cause == own) * ratio + jumps[own] * slope),
                            _ => 0.0,
                        };
                        let bin = grid.bins[cause][step];
                        pulls[cause].steady[step] += share * steady * units[cause].risks[bin];
                        add_scaled(&mut sums[cause][0], steady * jumps[cause], &hazards[cause].clock.shapes[bin]);
                        add_scaled(&mut sums[cause][1], jumps[cause], &hazards[cause].clock.shapes[bin]);
                    }
                    alive *= (1.0 - ratio * total).max(0.0);
                    while grid.asked.get(asked) == Some(&step) {
                        let moving = match question.quantity {
                            Quantity::RestrictedMean => area,
                            Quantity::Risk => risk,
                            _ => alive,
                        };
                        for (cause, [steady, passed]) in sums.iter().enumerate() {
                            pulls[cause]
                                .moving
                                .row_mut(asked)
                                .scaled_add(share * moving, &ArrayView1::from(&units[cause].risks));
                            (0..SHAPES).for_each(|shape| {
                                factors[cause][[shape, place, asked]] = share * (steady[shape] - moving * passed[shape])
                            });
                        }
                        asked += 1;
                    }
                }
            }
            for (cause, hazard) in hazards.iter().enumerate() {
                for (columns, factors) in hazard.design.by_shape.iter().zip(factors[cause].outer_iter()) {
                    let cells = Array2::from_shape_fn((units.len(), columns.len()), |(unit, column)| {
                        units[unit][cause].columns[columns.start + column]
                    });
                    gradient.coefficients[cause]
                        .slice_mut(s![.., columns.clone()])
                        .scaled_add(1.0, &product(factors.t(), cells.view()));
                }
            }
        }
        Ok(gradient)
    }

    fn add(mut self, other: Self, grid: &Grid) -> Self {
        self.coefficients.iter_mut().zip(&other.coefficients).for_each(|(sum, other)| *sum += other);
        for (&stratum, other) in &other.pulls {
            for (sum, other) in self.pulls(stratum, grid).iter_mut().zip(other) {
                sum.steady += &other.steady;
                sum.moving += &other.moving;
            }
        }
        self
    }

    /// Adds that a baseline's jump falls as the hazard of its risk set rises.
    fn with_baselines(mut self, model: &CoxModel, grid: &Grid) -> Self {
        for (stratum, pulls) in &self.pulls {
            for (cause, (hazard, Pulls { steady, moving })) in model.hazards.iter().zip(pulls).enumerate() {
                let (baseline, width, mut asked) = (&hazard.baseline, hazard.design.width(), 0);
                let (mut passed, mut by_bin) = (Array1::<f64>::zeros(width), Array2::<f64>::zeros((MOST_BINS, width)));
                for (step, (events, _)) in grid.steps[stratum][cause].iter().enumerate() {
                    for (run, events) in baseline.by_run(events.clone()) {
                        let jump: f64 = baseline.jumps[events].iter().sum();
                        passed.scaled_add(jump * steady[step], &baseline.means.row(run));
                        by_bin.row_mut(grid.bins[cause][step]).scaled_add(jump, &baseline.means.row(run));
                    }
                    while grid.asked.get(asked) == Some(&step) {
                        self.coefficients[cause]
                            .row_mut(asked)
                            .scaled_add(1.0, &(moving.row(asked).dot(&by_bin) - &passed));
                        asked += 1;
                    }
                }
            }
        }
        self
    }

    /// The baselines' errors at a requested time, as independent terms: one for each jump, or for each cluster.
    fn terms(&self, model: &CoxModel, grid: &Grid, sandwich: Option<&Sandwich>, asked: usize) -> Vec<f64> {
        let mut terms = vec![0.0; sandwich.map_or(0, Sandwich::count)];
        for (cause, baseline) in model.hazards.iter().map(|hazard| &hazard.baseline).enumerate() {
            let mut pulls = vec![0.0; if sandwich.is_some() { baseline.times.len() } else { 0 }];
            for (&stratum, steps) in &grid.steps {
                let own = self.pull(grid, stratum, cause, asked);
                for (step, (events, _)) in steps[cause].iter().enumerate().take(grid.asked[asked] + 1) {
                    let pull = own.get(step).copied().unwrap_or(0.0);
                    match sandwich {
                        Some(_) => pulls[events.clone()].fill(pull),
                        None => terms.push(pull * baseline.variances[events.clone()].iter().sum::<f64>().sqrt()),
                    }
                }
            }
            if let Some(shared) = baseline.shared {
                let mut moves = Array1::<f64>::zeros(shared.ncols());
                for (&stratum, steps) in &grid.steps {
                    for ((events, _), pull) in steps[cause].iter().zip(self.pull(grid, stratum, cause, asked)) {
                        for (run, events) in baseline.by_run(events.clone()) {
                            moves.scaled_add(pull * baseline.jumps[events].iter().sum::<f64>(), &shared.row(run));
                        }
                    }
                }
                terms.extend(moves);
            }
            let Some(own) = sandwich.map(|sandwich| &sandwich.causes[cause]) else { continue };
            let mut passed = vec![0.0];
            (0..pulls.len())
                .for_each(|event| passed.push(passed[event] + pulls[event] * own.reach[event] * baseline.jumps[event]));
            for stay in &own.stays {
                let (first, end) = (stay.steps.start as usize, stay.steps.end as usize);
                terms[stay.cluster as usize] +=
                    stay.failing * pulls[end - 1] * own.reach[end - 1] - stay.weight * (passed[end] - passed[first]);
            }
        }
        terms
    }
}

/// A row for each two groups, and a column for each time.
pub(super) fn mean_covariances(
    model: &CoxModel,
    groups: Groups,
    question: Question,
    control: &Control,
) -> Result<Array2<f64>> {
    let (grid, units, sandwich) = (Grid::new(model, groups, question), groups.units(), model.sandwich(control)?);
    let gradients = control.map_unplanned(groups.count(), |group| {
        let members = |stripe: usize| units * stripe / STRIPES..units * (stripe + 1) / STRIPES;
        let stripes = control.map_unplanned(STRIPES, |stripe| {
            Gradient::of_units(model, &grid, groups, group, members(stripe), question, control)
        })?;
        Ok(stripes
            .into_iter()
            .reduce(|sum, stripe| sum.add(stripe, &grid))
            .expect("there are stripes")
            .with_baselines(model, &grid))
    })?;
    let mut noise = Vec::new();
    for gradient in &gradients {
        let by_cause = model.hazards.iter().zip(&gradient.coefficients);
        let own: Vec<Array2<f64>> = by_cause.map(|(hazard, own)| hazard.to_noise(own.view())).collect();
        noise.push(
            concatenate(Axis(1), &own.iter().map(Array2::view).collect::<Vec<_>>()).expect("a row for each time"),
        );
    }
    let by_time = control.map_unplanned(grid.asked.len(), |asked| {
        let terms: Vec<_> = gradients.iter().map(|gradient| gradient.terms(model, &grid, sandwich, asked)).collect();
        let influence = sandwich.map(|sandwich| &sandwich.influence);
        let moved = |noise: &Array2<f64>| {
            influence.map_or(Vec::new(), |influence| influence.moves.dot(&noise.row(asked)).to_vec())
        };
        let moved: Vec<_> = noise.iter().map(moved).collect();
        let covariance = |first: usize, second: usize| {
            let (left, right) = (noise[first].row(asked), noise[second].row(asked));
            let between = influence
                .filter(|influence| !influence.between.is_empty())
                .map_or(0.0, |influence| influence.between.dot(&left).dot(&right));
            dot(&terms[first], &terms[second])
                + dot(&moved[first], &terms[second])
                + dot(&moved[second], &terms[first])
                + left.dot(&right)
                + between
        };
        let count = gradients.len();
        Ok(Vec::from_iter((0..count * count).map(|pair| covariance(pair / count, pair % count))))
    })?;
    Ok(Array2::from_shape_fn((gradients.len().pow(2), by_time.len()), |(pair, asked)| by_time[asked][pair]))
}
