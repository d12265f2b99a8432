//! Between R's objects and values. Numbers on their way in are borrowed, not copied.

use crate::value::{self, Value};
use extendr_api::prelude::*;
use extendr_ffi::{self as r, SEXP, SEXPTYPE};

/// # Safety
/// `list` must outlive the value.
pub unsafe fn from_r(list: &List) -> Value<'static> {
    fields(list)
}

fn fields<'a>(list: &List) -> Value<'a> {
    let mut names = list.names();
    let field = |element: Robj| {
        let name = names.as_mut().and_then(Iterator::next).unwrap_or_default().to_owned();
        (name, value(&element).unwrap_or(Value::Foreign))
    };
    value::List(list.values().map(field).collect()).into()
}

fn value<'a>(object: &Robj) -> Option<Value<'a>> {
    match object.rtype() {
        Rtype::Doubles => {
            let lent = object.as_real_slice()?;
            // SAFETY: the vector is part of the list that `from_r` was given, so R neither frees nor moves it during
            // `'a`. extendr can only lend it for as long as the handle `object` lives.
            let numbers = unsafe { std::slice::from_raw_parts(lent.as_ptr(), lent.len()) }.into();
            let sizes: Vec<usize> =
                object.dim().iter().flat_map(|sizes| sizes.iter()).map(|size| size.0 as usize).collect();
            Some(if let [rows, columns] = sizes[..] {
                Value::Matrix((rows, columns), numbers)
            } else {
                Value::Numbers(numbers)
            })
        }
        Rtype::Logicals => {
            let known = |flag: &Rbool| (!flag.is_na()).then(|| flag.is_true());
            object.as_logical_slice()?.iter().map(known).collect::<Option<_>>().map(Value::Flags)
        }
        Rtype::Strings => Some(Value::Text(object.as_str_iter()?.map(str::to_owned).collect())),
        Rtype::List => Some(fields(&object.as_list()?)),
        Rtype::Null => Some(Value::Null),
        _ => None,
    }
}

pub fn to_r(value: &Value) -> Robj {
    // SAFETY: this is R's thread, and nothing is allocated between `build` and the protection that `Robj` gives.
    unsafe { Robj::from_sexp(build(value)) }
}

/// By R's own interface, and with nothing owned on the stack: if R cannot allocate, it jumps out past these frames.
unsafe fn build(value: &Value) -> SEXP {
    let new = |kind: SEXPTYPE, length: usize| r::Rf_protect(r::Rf_allocVector(kind, length as isize));
    let text = |text: &str| r::Rf_mkCharLenCE(text.as_ptr().cast(), text.len() as i32, r::cetype_t::CE_UTF8);
    // The core's NaN means "no value", which in R is NA.
    let fill = |object: SEXP, numbers: &[f64]| {
        let cells = r::REAL(object);
        numbers
            .iter()
            .enumerate()
            .for_each(|(place, &number)| *cells.add(place) = if number.is_nan() { f64::na() } else { number });
        object
    };
    let object = match value {
        Value::Numbers(numbers) => fill(new(SEXPTYPE::REALSXP, numbers.len()), numbers),
        Value::Matrix((rows, columns), numbers) => {
            fill(r::Rf_protect(r::Rf_allocMatrix(SEXPTYPE::REALSXP, *rows as i32, *columns as i32)), numbers)
        }
        Value::Integers(integers) => {
            let object = new(SEXPTYPE::INTSXP, integers.len());
            let cells = r::INTEGER(object);
            integers.iter().enumerate().for_each(|(place, &integer)| *cells.add(place) = integer);
            object
        }
        Value::Flags(flags) => {
            let object = new(SEXPTYPE::LGLSXP, flags.len());
            let cells = r::LOGICAL(object);
            flags.iter().enumerate().for_each(|(place, &flag)| *cells.add(place) = flag.into());
            object
        }
        Value::Text(texts) => {
            let object = new(SEXPTYPE::STRSXP, texts.len());
            texts.iter().zip(0..).for_each(|(own, place)| r::SET_STRING_ELT(object, place, text(own)));
            object
        }
        Value::List(value::List(fields)) => {
            let (object, names) = (new(SEXPTYPE::VECSXP, fields.len()), new(SEXPTYPE::STRSXP, fields.len()));
            for ((name, value), place) in fields.iter().zip(0..) {
                r::SET_VECTOR_ELT(object, place, build(value));
                r::SET_STRING_ELT(names, place, text(name));
            }
            if fields.iter().any(|field| !field.0.is_empty()) {
                r::Rf_setAttrib(object, r::R_NamesSymbol, names);
            }
            r::Rf_unprotect(1);
            object
        }
        Value::Null | Value::Foreign => r::Rf_protect(r::R_NilValue),
    };
    r::Rf_unprotect(1);
    object
}
