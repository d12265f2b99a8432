//! Turns the core's results into R lists.

use extendr_api::prelude::*;
use extendr_api::ToVectorValue;
use localsurv_core::arrange::Arrangement;
use localsurv_core::logistic::{LogisticFit, ScoreTest};
use localsurv_core::report::Report;
use localsurv_core::resample::Draw;
use localsurv_core::risk_table::Support;
use localsurv_core::{life_table, thesis};
use ndarray::{ArrayView2, ArrayViewMut2, ShapeBuilder, Zip};

/// The core's NaN means "no value", which in R is NA.
fn or_missing(value: f64) -> f64 {
    if value.is_nan() {
        f64::na()
    } else {
        value
    }
}

fn field<T, V: ToVectorValue>(items: &[T], read: impl Fn(&T) -> V) -> Robj {
    items.iter().map(read).collect_robj()
}

pub fn matrix(values: ArrayView2<f64>) -> Robj {
    let mut matrix = RMatrix::<f64>::new(values.nrows(), values.ncols());
    let cells = ArrayViewMut2::from_shape(values.dim().f(), matrix.data_mut()).expect("the shapes are equal");
    Zip::from(cells).and(values).for_each(|cell, &value| *cell = or_missing(value));
    matrix.into()
}

pub fn columns(columns: &[Vec<f64>]) -> Robj {
    let rows = columns.first().map_or(0, Vec::len);
    RMatrix::new_matrix(rows, columns.len(), |row, column| or_missing(columns[column][row])).into()
}

pub fn arrangement(arranged: Arrangement) -> List {
    let from_one = |indices: Vec<u32>| field(&indices, |&index| index as i32 + 1);
    list!(
        source = from_one(arranged.source),
        place = from_one(arranged.place),
        exit = arranged.exit,
        entry = arranged.entry.map_or(Robj::from(()), Robj::from),
        frequency = arranged.frequency
    )
}

pub fn logistic(fit: &LogisticFit, test: &ScoreTest) -> List {
    list!(
        coefficients = fit.coefficients.to_vec(),
        covariance = matrix(fit.covariance.view()),
        kept = field(&fit.kept, |&kept| kept),
        deviance = fit.deviance,
        separated = fit.separated,
        test =
            list!(statistic = test.statistic, df = test.degrees_of_freedom as i32, p_value = or_missing(test.p_value))
    )
}

pub fn support(support: &[Support]) -> List {
    list!(
        size = field(support, |support| support.effective_size),
        interrupted = field(support, |support| support.interrupted),
        unsettled = field(support, |support| support.unsettled)
    )
}

pub fn reports(reports: Vec<Report>) -> List {
    let supports: Vec<Support> = reports.iter().map(|report| report.support).collect();
    let curve = |report: Report| {
        let masses = list!(
            left = field(&report.masses, |mass| mass.left),
            right = field(&report.masses, |mass| mass.right),
            mass = field(&report.masses, |mass| mass.probability)
        );
        list!(
            time = report.time,
            n_risk = report.at_risk,
            n_event = report.events,
            n_censor = report.censored,
            surv = report.survival,
            std_err = report.log_error,
            cumhaz = report.cumulative_hazard,
            std_chaz = report.hazard_error,
            lower = report.limits.lower,
            upper = report.limits.upper,
            size = report.support.effective_size,
            masses = masses
        )
    };
    list!(curves = reports.into_iter().map(curve).collect::<List>(), support = support(&supports))
}

pub fn draws(draws: Vec<Draw>) -> List {
    let unsettled = draws.iter().any(|draw| draw.unsettled);
    list!(values = columns(&draws.into_iter().map(|draw| draw.values).collect::<Vec<_>>()), unsettled = unsettled)
}

pub fn thesis(rows: &[thesis::Row]) -> List {
    list!(
        time = field(rows, |row| row.time),
        n_risk = field(rows, |row| row.at_risk),
        n_event = field(rows, |row| row.events),
        n_censor = field(rows, |row| row.censored),
        surv = field(rows, |row| row.survival),
        lower = field(rows, |row| row.lower),
        upper = field(rows, |row| row.upper)
    )
}

pub fn life_table(rows: &[life_table::Row]) -> List {
    list!(
        entering = field(rows, |row| row.entering),
        events = field(rows, |row| row.events),
        censored = field(rows, |row| row.censored),
        at_risk = field(rows, |row| row.at_risk),
        surv = field(rows, |row| row.survival),
        std_err = field(rows, |row| row.error)
    )
}
