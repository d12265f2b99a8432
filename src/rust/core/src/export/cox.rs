//! A Cox fit as values and pieces. Each block of columns is folded with its coefficients into one function, and the
//! baseline is added up between the times of the grid, so that no event time is left.

use super::format::{self, Curve, Exported, Increment, Op, Piece, Slot, Value};
use super::graph::{Graph, Terms};
use super::shares::{self, Path};
use crate::control::Control;
use crate::data::arrange::not_after;
use crate::error::{require, Error, Result};
use crate::model::cox::stored::{CodingKind, StoredHazard};
use crate::model::cox::{Block, Hazard, Term};
use ndarray::ArrayView1;
use std::collections::BTreeMap;
use std::f64::consts::SQRT_2;

/// What the quadrature of one piece may miss of a risk. The errors of the pieces have either sign.
const RISK_TOLERANCE: f64 = 1e-8;
/// A unit of a high risk fails early, so with causes a piece also ends where the baseline has grown fourfold. This is
/// how often.
const STAGES: f64 = 5.0;

struct Folding<'a, 'b> {
    graph: &'a mut Graph<'b>,
    stored: &'a StoredHazard<'a>,
    hazard: &'a Hazard<'a>,
    may_lack: bool,
}

impl Folding<'_, '_> {
    /// A number's linear term.
    fn code(&mut self, covariate: usize) -> Result<Slot> {
        let (graph, coding) = (&mut *self.graph, &self.stored.codings[covariate]);
        let Some(&[centre, spread, mean, deviation]) = coding.scaling.as_deref() else {
            return Err(Error::Invalid("the model is one that predicts"));
        };
        let score = graph.sum([(graph.design[covariate], spread.recip())], -centre / spread);
        let score = graph.apply(Op::Asinh, &[score], Vec::new());
        Ok(graph.sum([(score, deviation.recip())], -mean / deviation))
    }

    fn or_zero(&mut self, slot: Slot) -> Slot {
        if self.may_lack {
            self.graph.fill(slot, 0.0)
        } else {
            slot
        }
    }

    fn linear(&mut self, covariate: usize, weights: &[f64]) -> Result<(Slot, f64)> {
        let coding = &self.stored.codings[covariate];
        let table = match (&coding.kind, &coding.table) {
            (CodingKind::Constant, _) => return Ok((self.graph.constant(0.0), 0.0)),
            (CodingKind::Indicators, _) => weights.iter().map(|weight| SQRT_2 * weight).collect(),
            (CodingKind::Levels, Some(table)) => table.view().dot(&ArrayView1::from(weights)).to_vec(),
            _ => return self.code(covariate).map(|code| (self.or_zero(code), weights[0])),
        };
        let effect = self.graph.lookup(self.graph.design[covariate], table);
        Ok((self.or_zero(effect), 1.0))
    }

    fn spline(&mut self, covariate: usize, weights: &[f64]) -> Result<Slot> {
        let (code, coding) = (self.code(covariate)?, &self.stored.codings[covariate]);
        let height = |row: ArrayView1<f64>| row.iter().zip(weights).map(|(cell, weight)| cell * weight).sum();
        let heights: Vec<f64> = coding.spline.view().rows().into_iter().map(height).collect();
        let line = |(knots, own): (&[f64], &[f64])| vec![own[0], (own[1] - own[0]) / (knots[1] - knots[0])];
        let lines = coding.knots.windows(2).zip(heights.windows(2)).map(line);
        let polynomials = [vec![heights[0]]].into_iter().chain(lines).chain([vec![heights[heights.len() - 1]]]);
        let (of, numbers) = (vec![code], coding.knots.to_vec());
        let spline = self.graph.add(Value { op: Op::Piecewise, of, numbers, polynomials: polynomials.collect() });
        Ok(self.or_zero(spline))
    }

    /// The components are linear in all linear terms. The last weight is of a column that only the bands use.
    fn components(&mut self, weights: &[f64]) -> Result<Slot> {
        let axes = self.stored.components.as_ref().ok_or(Error::Invalid("the components have axes"))?.axes.view();
        let weights = axes.dot(&ArrayView1::from(&weights[..weights.len().min(axes.ncols())])).to_vec();
        let (mut terms, mut left) = (Vec::new(), &weights[..]);
        for (covariate, coding) in self.hazard.design.codings.flexible.iter().enumerate() {
            let (own, rest) = left.split_at(coding.linear_width());
            terms.push(self.linear(covariate, own)?);
            left = rest;
        }
        Ok(self.graph.sum(terms, 0.0))
    }

    /// s/√(1 + s²/25), as in `squashed_index`.
    fn index(&mut self) -> Result<Slot> {
        let (design, mut terms) = (&self.hazard.design, Vec::new());
        for (block, columns) in design.blocks.iter().zip(&design.columns) {
            if let Some(weights) = design.index.get(columns.clone()).filter(|_| block.term != Term::Index) {
                terms.push(self.term(block.term, weights)?);
            }
        }
        let sum = self.graph.sum(terms, 0.0);
        let square = self.graph.product(sum, sum);
        let square = self.graph.sum([(square, 0.04)], 1.0);
        let root = self.graph.apply(Op::Sqrt, &[square], Vec::new());
        Ok(self.graph.apply(Op::Divide, &[sum, root], Vec::new()))
    }

    /// Σ weight·column over a term's first columns, as a value and its factor.
    fn term(&mut self, term: Term, weights: &[f64]) -> Result<(Slot, f64)> {
        if weights.iter().all(|&weight| weight == 0.0) {
            return Ok((self.graph.constant(0.0), 0.0));
        }
        let codings = &self.hazard.design.codings;
        let slot = match term {
            Term::Linear(covariate) => return self.linear(covariate, weights),
            Term::Index => return Ok((self.index()?, weights[0])),
            Term::Spline(covariate) => self.spline(covariate, weights)?,
            Term::Components => self.components(weights)?,
            Term::Missing(covariate) => {
                let absent = self.graph.apply(Op::Absent, &[self.graph.design[covariate]], Vec::new());
                self.graph.sum([(absent, 2.0 * weights[0])], -2.0 * weights[0] * codings.flexible[covariate].missing)
            }
            Term::Ordinary => {
                let slopes = Vec::from_iter(weights.iter().zip(&codings.scales).map(|(weight, scale)| weight / scale));
                let centre: f64 = slopes.iter().zip(&codings.centres).map(|(slope, centre)| slope * centre).sum();
                let columns = self.graph.design[codings.flexible.len()..].to_vec();
                self.graph.sum(columns.into_iter().zip(slopes), -centre)
            }
            Term::Random(number) => {
                let group = self.graph.design[codings.flexible.len() + codings.centres.len() + number];
                self.graph.lookup(group, weights.to_vec())
            }
        };
        Ok((slot, 1.0))
    }

    fn block(&mut self, block: Block, weights: &[f64]) -> Result<Vec<(Slot, f64)>> {
        let Some(partner) = block.partner else { return Ok(vec![self.term(block.term, weights)?]) };
        let width = self.hazard.design.codings.term_width(block.term, block);
        let mut products = Vec::new();
        for (column, own) in weights.chunks(width).enumerate() {
            let unit = Vec::from_iter((0..weights.len() / width).map(|other| f64::from(other == column)));
            let (left, right) = (self.term(block.term, own)?, self.term(partner, &unit)?);
            products.push((self.graph.product(left.0, right.0), left.1 * right.1));
        }
        Ok(products)
    }

    fn log_ratios(&mut self) -> Result<Vec<Slot>> {
        let Hazard { design, time_bins, coefficients, mean_offset, .. } = self.hazard;
        require(self.graph.design.len() + 1 == self.hazard.point_width(), "the terms are the model's")?;
        let offset = self.graph.sum([(self.graph.design[self.graph.design.len() - 1], 1.0)], -mean_offset);
        let mut terms = [vec![(offset, 1.0)], Vec::new(), Vec::new()];
        for (&block, columns) in design.blocks.iter().zip(&design.columns) {
            terms[block.degree].extend(self.block(block, &coefficients[columns.clone()])?);
        }
        let predictors = terms.map(|own| self.graph.sum(own, 0.0));
        let bins = if design.is_time_varying() { time_bins.count() } else { 1 };
        let in_bin = |basis: &[f64; 3]| self.graph.sum(predictors.into_iter().zip([1.0, basis[1], basis[2]]), 0.0);
        Ok(time_bins.basis[..bins].iter().map(in_bin).collect())
    }
}

/// For each place in the grid, bin of each hazard and stage, the jumps in each stratum: all hazards' at each event time.
type Jumps = BTreeMap<(usize, Vec<usize>, i32), Vec<Vec<f64>>>;

fn sorted_jumps(hazards: &[Hazard], grid: &[f64]) -> Jumps {
    let (strata, mut jumps) = (hazards[0].baseline.strata(), Jumps::new());
    for stratum in 0..strata {
        let mut events = Vec::new();
        for (place, Hazard { baseline, .. }) in hazards.iter().enumerate() {
            events.extend(baseline.events(stratum, 0.0).map(|own| (baseline.times[own], place, baseline.jumps[own])));
        }
        events.sort_by(|left, right| left.0.total_cmp(&right.0));
        let mut totals = vec![f64::MIN_POSITIVE; hazards.len()];
        events.iter().for_each(|event| totals[event.1] += event.2);
        let mut reached = 0.0;
        for tie in events.chunk_by(|left, right| left.0 == right.0) {
            reached += tie.iter().map(|event| event.2 / totals[event.1]).sum::<f64>() / hazards.len() as f64;
            let stage = if hazards.len() > 1 { reached.log(4.0).ceil().clamp(-STAGES, 0.0) as i32 } else { 0 };
            let bin = |own: &Hazard| if own.design.is_time_varying() { own.time_bins.bin_at(tie[0].0) } else { 0 };
            let place = grid.partition_point(|&time| !not_after(tie[0].0, time));
            let key = (place, hazards.iter().map(bin).collect(), stage);
            if key.0 < grid.len() {
                let own = &mut jumps.entry(key).or_insert_with(|| vec![Vec::new(); strata])[stratum];
                let first = own.len();
                own.resize(first + hazards.len(), 0.0);
                tie.iter().for_each(|event| own[first + event.1] += event.2);
            }
        }
    }
    jumps
}

fn pieces(hazards: &[Hazard], grid: &[f64], control: &Control) -> Result<Vec<Piece>> {
    let (jumps, count, strata) = (sorted_jumps(hazards, grid), hazards.len(), hazards[0].baseline.strata());
    let (mut pieces, mut paths) = (Vec::<Piece>::new(), Vec::new());
    // For each stratum and hazard, the baseline so far: in earlier bins, and in this one.
    let mut passed = vec![vec![[0.0; 2]; count]; strata];
    for ((place, bins, _), by_stratum) in &jumps {
        let mut increments = Vec::new();
        for (jumps, passed) in by_stratum.iter().zip(&mut passed) {
            for (hazard, own) in passed.iter_mut().enumerate() {
                if pieces.last().is_some_and(|last| last.bins[hazard] != bins[hazard]) {
                    *own = [own[0] + own[1], 0.0];
                }
            }
            // The nodes serve units whose ratio in earlier bins was at least a fiftieth of their ratio now.
            let path = Path::new(jumps, passed.iter().map(|own| own[0] / 50.0 + own[1]).collect());
            passed.iter_mut().zip(&path.totals).for_each(|(own, total)| own[1] += total);
            increments.push(Increment { baseline: path.totals.clone(), nodes: Vec::new() });
            paths.push(path);
        }
        pieces.push(Piece { time: grid[*place], bins: bins.clone(), strata: increments });
    }
    let nodes = control.map(paths.len(), |path| shares::nodes(&paths[path], RISK_TOLERANCE, control))?;
    pieces.iter_mut().flat_map(|piece| &mut piece.strata).zip(nodes).for_each(|(own, nodes)| own.nodes = nodes);
    Ok(pieces)
}

/// The design of the `terms` is that of `Hazard::unit`, less the stratum. With `may_lack`, covariates may be missing.
pub fn export(terms: &Terms, stored: &[StoredHazard], may_lack: bool, control: &Control) -> Result<Exported> {
    let loaded: Vec<_> = stored.iter().map(Hazard::load).collect::<Result<_>>().map_err(Error::of_stored_fit)?;
    require(!loaded.is_empty() && loaded.len() == terms.causes.len(), "each cause has a hazard")?;
    let (mut graph, mut hazards) = (Graph::new(terms)?, Vec::new());
    for ((stored, hazard), &cause) in stored.iter().zip(&loaded).zip(&terms.causes) {
        let log_ratios = Folding { graph: &mut graph, stored, hazard, may_lack }.log_ratios()?;
        hazards.push(format::Hazard { cause, log_ratios });
    }
    let curve = Curve::Cox { stratum: graph.stratum, hazards, pieces: pieces(&loaded, &terms.about.grid, control)? };
    graph.finish(curve)
}
