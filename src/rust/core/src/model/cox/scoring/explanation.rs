//! Shapley values of a unit's risk against a reference unit.
//!
//! Each column is a product of at most two main ones and a power of the index. So as a player takes the unit's values
//! in place of the reference's, the linear predictors change by a few sums, and no column is written anew.

use super::{CoxModel, Hazard};
use crate::control::Control;
use crate::curve::incidence::failing_per_jump;
use crate::data::arrange::not_after;
use crate::data::points::{Point, Points};
use crate::error::{require, Result};
use crate::model::cox::design::monomials::Monomial;
use crate::model::cox::design::{squashed_index, Term, DEGREES, MAX_BINS};
use crate::model::Model;
use crate::numeric::linalg::dot;
use crate::numeric::shapley::Walk;
use std::collections::btree_map::{BTreeMap, Entry};

const CHUNK_POINTS: usize = 16;
const POWERS: usize = 3;
/// The sum for each degree of time and power of the index, and then that of the index itself.
type Sums = [f64; INDEX + 1];
const INDEX: usize = DEGREES * POWERS;

/// One cause's columns, as the players own them.
struct Layout<'a> {
    hazard: &'a Hazard<'a>,
    monomials: Vec<Monomial>,
    /// Of each main column. The components have none.
    owners: Vec<Option<usize>>,
    /// The slope that the components give each covariate's linear columns.
    slopes: Vec<f64>,
    reference: Vec<f64>,
}

/// One cause's sums for one unit, as the players come and go.
struct Game {
    sums: Sums,
    /// What each player adds, given the others that are in.
    gains: Vec<Sums>,
    /// For each player, what its coming adds to a partner's gain: the partner, the place among the sums, the amount.
    pairs: Vec<Vec<(usize, usize, f64)>>,
}

/// A stratum's jumps up to the time: for each step and cause, the bin and the size.
type Jumps = Vec<(usize, f64)>;

impl<'a> Layout<'a> {
    fn new(hazard: &'a Hazard<'a>, reference: Point, players: &[usize]) -> Result<Self> {
        let design = &hazard.design;
        let (flexible, ordinary) = (design.codings.flexible.len(), design.codings.centres.len());
        let (mut owners, mut slopes) = (vec![None; design.width()], Vec::new());
        for (block, columns) in design.blocks.iter().zip(&design.columns).filter(|pair| pair.0.is_main()) {
            for (place, column) in columns.clone().enumerate() {
                owners[column] = match block.term {
                    Term::Ordinary => Some(players[flexible + place]),
                    Term::Random(term) => Some(players[flexible + ordinary + term]),
                    term => term.covariate().map(|covariate| players[covariate]),
                };
            }
            if let (Term::Components, Some(components)) = (block.term, &design.codings.components) {
                slopes = components.slopes(&hazard.coefficients[columns.clone()]);
            }
        }
        Ok(Self { hazard, monomials: design.monomials()?, owners, slopes, reference: hazard.unit(reference).columns })
    }

    fn game(&self, point: Point, reference: Point, players: &[usize], count: usize) -> Game {
        let (Hazard { design, coefficients, mean_offset, .. }, own) = (self.hazard, self.hazard.unit(point).columns);
        let mut game =
            Game { sums: [0.0; INDEX + 1], gains: vec![[0.0; INDEX + 1]; count], pairs: vec![Vec::new(); count] };
        let factor = |column: Option<usize>| {
            column.map_or((1.0, None), |column| {
                let change = own[column] - self.reference[column];
                (self.reference[column], self.owners[column].filter(|_| change != 0.0).zip(Some(change)))
            })
        };
        let mut add = |place: usize, coefficient: f64, factors: [Option<usize>; 2]| {
            let [(left, left_change), (right, right_change)] = factors.map(factor);
            game.sums[place] += coefficient * left * right;
            for (change, other) in [(left_change, right), (right_change, left)] {
                change
                    .into_iter()
                    .for_each(|(player, change)| game.gains[player][place] += coefficient * change * other);
            }
            if let Some(((first, left), (second, right))) = left_change.zip(right_change) {
                if first == second {
                    game.gains[first][place] += coefficient * left * right;
                } else {
                    game.pairs[first].push((second, place, coefficient * left * right));
                    game.pairs[second].push((first, place, coefficient * left * right));
                }
            }
        };
        for (monomial, &coefficient) in self.monomials.iter().zip(coefficients) {
            add(monomial.degree * POWERS + monomial.power, coefficient, monomial.factors);
        }
        design.index.iter().enumerate().for_each(|(column, &weight)| add(INDEX, weight, [Some(column), None]));

        let (mut first, mut cells) = (0, Vec::new());
        for (covariate, coding) in design.codings.flexible.iter().enumerate().filter(|_| !self.slopes.is_empty()) {
            cells.resize(coding.linear_width(), 0.0);
            for (value, sign) in [(point.design[covariate], 1.0), (reference.design[covariate], -1.0)] {
                coding.write_linear(coding.code(value), &mut cells);
                game.gains[players[covariate]][0] += sign * dot(&cells, &self.slopes[first..first + cells.len()]);
            }
            first += cells.len();
        }
        let offset = players.len() - 2;
        game.sums[0] += reference.design[offset] - mean_offset;
        game.gains[players[offset]][0] += point.design[offset] - reference.design[offset];
        game
    }
}

impl Game {
    #[inline]
    fn step(&mut self, player: usize, sign: f64) {
        self.sums.iter_mut().zip(&self.gains[player]).for_each(|(sum, gain)| *sum += sign * gain);
        self.pairs[player].iter().for_each(|&(partner, place, amount)| self.gains[partner][place] += sign * amount);
    }

    #[inline]
    fn predictors(&self) -> [f64; DEGREES] {
        let index = squashed_index(self.sums[INDEX]);
        std::array::from_fn(|degree| {
            self.sums[degree * POWERS..][..POWERS].iter().rfold(0.0, |sum, own| sum * index + own)
        })
    }
}

impl CoxModel<'_> {
    /// With one cause, the jumps of a bin are one step.
    fn jumps_up_to(&self, stratum: usize, time: f64, control: &Control) -> Result<Jumps> {
        let (mut jumps, count) = (Jumps::new(), self.hazards.len());
        let times = self.event_times(stratum, 0.0, control)?.0;
        let times = times.iter().copied().take_while(|&own| not_after(own, time));
        for (cause, hazard) in self.hazards.iter().enumerate() {
            for (step, events) in hazard.baseline.cut(stratum, 0.0, times.clone()).enumerate() {
                jumps.resize(jumps.len().max((step + 1) * count), (0, 0.0));
                let bin = hazard.baseline.segments.bins_of(&events).start;
                jumps[step * count + cause] = (bin, hazard.baseline.jumps[events].iter().sum());
            }
        }
        let merged = |same: &[(usize, f64)]| (same[0].0, same.iter().map(|own| own.1).sum());
        Ok(if count > 1 { jumps } else { jumps.chunk_by(|left, right| left.0 == right.0).map(merged).collect() })
    }

    #[inline]
    fn risk(&self, games: &[Game], jumps: &Jumps, cause: usize, ratios: &mut [[f64; MAX_BINS]]) -> f64 {
        if let [game] = games {
            let (predictors, time_bins) = (game.predictors(), &self.hazards[0].time_bins);
            let hazard: f64 = jumps.iter().map(|&(bin, jump)| jump * time_bins.log_risk(&predictors, bin).exp()).sum();
            return 1.0 - (-hazard).exp();
        }
        for ((game, hazard), ratios) in games.iter().zip(&self.hazards).zip(&mut *ratios) {
            let predictors = game.predictors();
            (0..hazard.time_bins.count())
                .for_each(|bin| ratios[bin] = hazard.time_bins.log_risk(&predictors, bin).exp());
        }
        let (mut alive, mut risk) = (1.0, 0.0);
        for step in jumps.chunks(games.len()) {
            let jump = |cause: usize| step[cause].1 * ratios[cause][step[cause].0];
            let total: f64 = (0..games.len()).map(jump).sum();
            let failing = alive * failing_per_jump(total).0;
            (alive, risk) = (alive - failing * total, risk + failing * jump(cause));
        }
        risk
    }

    /// For each point, each player's share of its risk by `time`, less that of the `reference`. `players` has the one
    /// that owns each column of a point's design.
    pub fn explain(
        &self,
        points: Points,
        reference: Points,
        players: &[usize],
        walk: &Walk,
        (time, cause): (f64, usize),
        control: &Control,
    ) -> Result<Vec<Vec<[f64; 2]>>> {
        self.check(points).and(self.check(reference))?;
        let is_owned = players.len() == points.design.ncols() && players.iter().all(|&own| own < walk.players);
        require(is_owned && reference.count() == 1 && cause < self.hazards.len(), "each column has its player")?;
        let (reference, stratum) = (reference.get(0), |point: Point| point.design[players.len() - 1] as usize - 1);
        let layouts = self.hazards.iter().map(|hazard| Layout::new(hazard, reference, players));
        let (layouts, mut jumps) = (layouts.collect::<Result<Vec<_>>>()?, BTreeMap::new());
        for own in (0..points.count()).map(|point| stratum(points.get(point))).chain([stratum(reference)]) {
            if let Entry::Vacant(entry) = jumps.entry(own) {
                entry.insert(self.jumps_up_to(own, time, control)?);
            }
        }
        let explain = |point: Point| {
            let mut games = Vec::from_iter(layouts.iter().map(|own| own.game(point, reference, players, walk.players)));
            let (strata, mut is_in) =
                ([stratum(reference), stratum(point)].map(|own| &jumps[&own]), vec![false; walk.players]);
            let (mut worths, mut ratios) =
                (Vec::with_capacity(walk.steps.len() + 1), vec![[0.0; MAX_BINS]; games.len()]);
            worths.push(self.risk(&games, strata[0], cause, &mut ratios));
            for &player in &walk.steps {
                control.check()?;
                is_in[player] = !is_in[player];
                games.iter_mut().for_each(|game| game.step(player, if is_in[player] { 1.0 } else { -1.0 }));
                let jumps = strata[usize::from(is_in[players[players.len() - 1]])];
                worths.push(self.risk(&games, jumps, cause, &mut ratios));
            }
            Ok(walk.values(&worths))
        };
        let chunks = control.map(points.count().div_ceil(CHUNK_POINTS), |chunk| {
            let own = (chunk * CHUNK_POINTS..points.count()).take(CHUNK_POINTS);
            own.map(|point| explain(points.get(point))).collect::<Result<Vec<_>>>()
        })?;
        Ok(chunks.into_iter().flatten().collect())
    }
}
