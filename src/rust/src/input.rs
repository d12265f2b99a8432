//! Reads the fields of an R list by name. Numbers are borrowed, not copied.

use crate::session::Failure;
use extendr_api::prelude::{AsStrIter, Attributes, Conversions, List, Rinternals, Robj};
use ndarray::{ArrayView2, ShapeBuilder};
use std::marker::PhantomData;

type Read<T> = Result<T, Failure>;

/// A list within an argument of the current call, which R keeps alive for `'a`.
pub struct Fields<'a> {
    list: List,
    argument: PhantomData<&'a List>,
}

impl<'a> Fields<'a> {
    pub fn new(list: &'a List) -> Self {
        Self { list: list.clone(), argument: PhantomData }
    }

    fn find(&self, name: &str) -> Option<Robj> {
        let index = self.list.names()?.position(|field| field == name)?;
        self.list.elt(index).ok().filter(|value| !value.is_null())
    }

    fn read<T>(&self, name: &'static str, convert: impl FnOnce(&Robj) -> Option<T>) -> Read<T> {
        self.find(name).as_ref().and_then(convert).ok_or(Failure::Field(name))
    }

    /// `None` for a field that is absent or NULL.
    pub fn optional<T>(&self, name: &'static str, read: fn(&Self, &'static str) -> Read<T>) -> Read<Option<T>> {
        self.find(name).map(|_| read(self, name)).transpose()
    }

    pub fn list(&self, name: &'static str) -> Read<Self> {
        self.read(name, |value| Some(Self { list: value.as_list()?, argument: PhantomData }))
    }

    pub fn numbers(&self, name: &'static str) -> Read<&'a [f64]> {
        self.read(name, doubles)
    }

    pub fn number(&self, name: &'static str) -> Read<f64> {
        self.read(name, Robj::as_real)
    }

    pub fn flag(&self, name: &'static str) -> Read<bool> {
        self.read(name, Robj::as_bool)
    }

    pub fn columns(&self, name: &'static str) -> Read<Vec<&'a [f64]>> {
        self.read(name, |value| value.as_list()?.values().map(|column| doubles(&column)).collect())
    }

    pub fn matrix(&self, name: &'static str) -> Read<ArrayView2<'a, f64>> {
        self.read(name, matrix)
    }

    pub fn matrices(&self, name: &'static str) -> Read<Vec<ArrayView2<'a, f64>>> {
        self.read(name, |value| value.as_list()?.values().map(|element| matrix(&element)).collect())
    }

    /// Seeds come as whole doubles, which hold more bits than R's integers.
    pub fn seeds(&self, name: &'static str) -> Read<Vec<u64>> {
        Ok(self.numbers(name)?.iter().map(|&seed| seed as u64).collect())
    }

    /// What `options` has for each string of the field.
    pub fn choices<T: Copy>(&self, name: &'static str, options: &[(&str, T)]) -> Read<Vec<T>> {
        let option = |text: &str| options.iter().find(|option| option.0 == text).map(|option| option.1);
        self.read(name, |value| value.as_str_iter()?.map(option).collect())
    }

    pub fn choice<T: Copy>(&self, name: &'static str, options: &[(&str, T)]) -> Read<T> {
        self.choices(name, options)?.first().copied().ok_or(Failure::Field(name))
    }

    pub fn function(&self, name: &'static str) -> Read<extendr_api::Function> {
        self.read(name, Robj::as_function)
    }
}

fn matrix<'a>(value: &Robj) -> Option<ArrayView2<'a, f64>> {
    let dimensions: Vec<usize> = value.dim()?.iter().map(|size| size.0 as usize).collect();
    let [rows, columns] = dimensions.try_into().ok()?;
    ArrayView2::from_shape((rows, columns).f(), doubles(value)?).ok()
}

fn doubles<'a>(value: &Robj) -> Option<&'a [f64]> {
    let values = value.as_real_slice()?;
    // SAFETY: the vector is part of an argument of the current call, so R neither frees nor moves it during `'a`.
    // extendr can only lend it for as long as the handle `value` lives.
    Some(unsafe { std::slice::from_raw_parts(values.as_ptr(), values.len()) })
}
