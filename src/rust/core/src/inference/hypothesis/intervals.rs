//! The tests for interval-censored rows, from Turnbull's curves at the rows' own end points.

use super::{gaps, Method, Scores, Stratum, Test};
use crate::control::Control;
use crate::error::Result;
use crate::model::interval::{IntervalModel, Placement};
use crate::model::kernel::weights::{Kernel, Shape};
use crate::numeric::random::{generator, Generator};
use ndarray::{Array1, Array2, Axis};
use rand::seq::{IndexedRandom, SliceRandom};

/// The bootstrap samples behind a variance.
const MAX_RESAMPLED: usize = 400;

struct Curves<'a> {
    test: &'a Test<'a>,
    model: IntervalModel<'a>,
    /// The stratum's finite end points, and its rows by group.
    times: Vec<f64>,
    members: Vec<Vec<usize>>,
    control: &'a Control,
}

impl<'a> Curves<'a> {
    fn new(test: &'a Test<'a>, stratum: &Stratum, control: &'a Control) -> Result<Self> {
        let mut sample = test.sample.clone();
        sample.covariates.clear();
        let mut times: Vec<f64> =
            stratum.rows.iter().flat_map(|&row| ends(test, row)).filter(|time| time.is_finite()).collect();
        times.sort_by(f64::total_cmp);
        times.dedup();
        let mut members = vec![Vec::new(); test.groups()];
        stratum.rows.iter().zip(&stratum.groups).for_each(|(&row, &group)| members[group].push(row));
        let model = IntervalModel::new(sample, Kernel::new(Shape::Gaussian, &[], &[], false)?, Placement::Midpoint)?;
        Ok(Self { test, model, times, members, control })
    }

    /// The curve of `rows` at the end points. Within an interval that has mass, it falls evenly.
    fn of(&self, rows: &[usize]) -> Result<Array1<f64>> {
        let mut weights = vec![0.0; self.test.sample.rows()];
        rows.iter().for_each(|&row| weights[row] += self.test.sample.frequency[row].recip());
        let masses = self.model.weighted_table(weights, 0.0, &[], self.control)?.masses;
        let (mut passed, mut survival) = (0, 1.0);
        let at = |&time: &f64| {
            while let Some(mass) = masses.get(passed).filter(|mass| mass.right <= time) {
                (passed, survival) = (passed + 1, survival - mass.probability);
            }
            let within = masses.get(passed).filter(|mass| mass.left < time);
            (survival - within.map_or(0.0, |mass| mass.probability * (time - mass.left) / (mass.right - mass.left)))
                .max(0.0)
        };
        Ok(self.times.iter().map(at).collect())
    }

    fn resampled(&self, group: usize, random: &mut Generator) -> Result<Array1<f64>> {
        let own = &self.members[group];
        self.of(&own.iter().filter_map(|_| own.choose(random).copied()).collect::<Vec<_>>())
    }

    /// The curve that the hypothesis gives every group.
    fn common(&self, stratum: &Stratum) -> Result<Array1<f64>> {
        let Some(given) = self.test.against else { return self.of(&stratum.rows) };
        Ok(self.times.iter().map(|&time| given.at(time)).collect())
    }

    /// How many of the end points lie within the follow-up of every group.
    fn shared(&self) -> usize {
        let last = |rows: &Vec<usize>| {
            rows.iter().flat_map(|&row| ends(self.test, row)).filter(|time| time.is_finite()).reduce(f64::max)
        };
        let end = self.members.iter().filter_map(last).fold(f64::INFINITY, f64::min);
        self.times.partition_point(|&time| time <= end)
    }
}

fn ends(test: &Test, row: usize) -> [f64; 2] {
    [test.sample.entry.as_ref().map_or(0.0, |left| left[row]), test.sample.exit[row]]
}

pub(super) fn scores(test: &Test, stratum: &Stratum, number: usize, control: &Control) -> Result<Scores> {
    let curves = Curves::new(test, stratum, control)?;
    let common = curves.common(stratum)?;
    if test.method == Method::WeightedKaplanMeier {
        return areas(&curves, &common, number);
    }
    let is_mantel = test.method == Method::Gehan && test.against.is_none();
    let own = if is_mantel { mantel(test, stratum) } else { rank_scores(&curves, stratum, &common) };
    let (groups, count) = (test.groups(), own.len() as f64);
    let share = |rows: &Vec<usize>| if test.against.is_some() { 0.0 } else { rows.len() as f64 / count };
    let shares: Array1<f64> = curves.members.iter().map(share).collect();
    let (mut scores, mut squares) = (Scores::none(groups), vec![0.0; groups]);
    for (score, &group) in own.iter().zip(&stratum.groups) {
        scores.0[group] += score;
        squares[group] += score * score;
    }
    // Mantel's variance takes the groups' scores to spread alike. The other tests' let each group have its own spread.
    let pooled = squares.iter().sum::<f64>() / (count - 1.0).max(1.0);
    for group in 0..groups {
        let mut gaps = -&shares;
        gaps[group] += 1.0;
        let spread = if is_mantel { pooled * curves.members[group].len() as f64 } else { squares[group] };
        scores.1.scaled_add(spread, &(&gaps * &gaps.view().insert_axis(Axis(1))));
    }
    Ok(scores)
}

/// Each row's score for a shift of the hazard (log-rank), or of the odds (Peto), under the `common` curve.
fn rank_scores(curves: &Curves, stratum: &Stratum, common: &Array1<f64>) -> Vec<f64> {
    let place = |time: f64| curves.times.partition_point(|&own| own < time);
    let entropy = |survival: f64| if survival > 0.0 { survival * survival.ln() } else { 0.0 };
    let score = |&row: &usize| {
        let [left, right] = ends(curves.test, row);
        let after = common.get(place(right)).copied().unwrap_or(0.0);
        let before = match left == right {
            _ if left == 0.0 => 1.0,
            true if curves.test.against.is_none() => place(left).checked_sub(1).map_or(1.0, |earlier| common[earlier]),
            _ => common[place(left)],
        };
        match curves.test.method {
            Method::Logrank if before - after > 1e-9 * before => (entropy(before) - entropy(after)) / (before - after),
            Method::Logrank => 1.0 + before.max(1e-300).ln(),
            _ => before + after - 1.0,
        }
    };
    stratum.rows.iter().map(score).collect()
}

/// For each row, how many others surely fail after it, less those that surely fail before it.
fn mantel(test: &Test, stratum: &Stratum) -> Vec<f64> {
    // An open left end lies just after its time, and a left end of 0 is closed.
    let key = |row: usize| {
        let [left, right] = ends(test, row);
        (left.to_bits() << 1 | u64::from(left < right && (left > 0.0 || right.is_infinite())), right.to_bits() << 1)
    };
    let (mut lefts, rights): (Vec<u64>, Vec<u64>) = stratum.rows.iter().map(|&row| key(row)).unzip();
    lefts.sort_unstable();
    let score = |&row: &usize| {
        let (left, right) = key(row);
        (lefts.len() - lefts.partition_point(|&other| other <= right)) as f64
            - rights.partition_point(|&other| other < left) as f64
    };
    stratum.rows.iter().map(score).collect()
}

/// The area under each group's curve, with its variance over bootstrap samples of that group.
fn areas(curves: &Curves, common: &Array1<f64>, number: usize) -> Result<Scores> {
    let (test, shared) = (curves.test, curves.shared());
    let width = |end: usize| curves.times[end] - curves.times[end - 1];
    let area =
        |curve: &Array1<f64>| (1..shared).map(|end| width(end) * curve[end].midpoint(curve[end - 1])).sum::<f64>();
    let draws = curves.control.map(test.seeds.len().min(MAX_RESAMPLED), |index| {
        let random = &mut generator(test.seeds[index].wrapping_add(number as u64));
        (0..test.groups()).map(|group| Ok(area(&curves.resampled(group, random)?))).collect::<Result<Vec<_>>>()
    })?;
    let spread = |group: usize| draws.iter().map(|draw| draw[group]).collect::<Array1<f64>>().var(1.0);
    let variances: Array1<f64> = (0..test.groups()).map(spread).collect();
    let estimates = curves.members.iter().map(|rows| Ok(area(&curves.of(rows)?))).collect::<Result<Array1<f64>>>()?;
    Ok(match test.against {
        Some(_) => Scores(estimates - area(common), Array2::from_diag(&variances)),
        None => Scores::of_estimates(&estimates, &variances),
    })
}

/// The observed distance, and then one for each seed: of a permutation of the groups, or for one sample, of a bootstrap
/// sample from the sample itself.
pub(super) fn distances(test: &Test, stratum: &Stratum, number: usize, control: &Control) -> Result<Vec<f64>> {
    let curves = Curves::new(test, stratum, control)?;
    let (common, shared, whole) = (curves.common(stratum)?, curves.shared(), curves.of(&stratum.rows)?);
    let distance = |compared: &[Array1<f64>]| {
        let (mut largest, mut integral) = (0.0_f64, 0.0);
        for time in 0..shared {
            let (range, squares) = gaps(&compared.iter().map(|curve| curve[time]).collect::<Vec<_>>());
            largest = largest.max(range);
            integral += squares * (if time > 0 { common[time - 1] } else { 1.0 } - common[time]);
        }
        if test.method == Method::Kolmogorov {
            largest
        } else {
            integral
        }
    };
    let permuted = |mut rows: &[usize]| {
        let sizes = curves.members.iter().map(Vec::len).filter(|&size| size > 0);
        let own = sizes.map(|size| {
            let (own, rest) = rows.split_at(size);
            rows = rest;
            curves.of(own)
        });
        own.collect::<Result<Vec<_>>>().map(|compared| distance(&compared))
    };
    let simulated = control.map(test.seeds.len(), |index| {
        let (random, mut rows) = (&mut generator(test.seeds[index].wrapping_add(number as u64)), stratum.rows.clone());
        if test.against.is_some() {
            return Ok(distance(&[curves.resampled(0, random)?, whole.clone()]));
        }
        rows.shuffle(random);
        permuted(&rows)
    })?;
    let observed = if test.against.is_some() {
        distance(&[whole.clone(), common.clone()])
    } else {
        permuted(&curves.members.concat())?
    };
    Ok([observed].into_iter().chain(simulated).collect())
}
