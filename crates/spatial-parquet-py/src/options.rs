//! From keywords to the libraries' options.

use geoconvert::{Keywords, Options};
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::errors::to_python;

pub(crate) fn parse(given: &Bound<'_, PyDict>) -> PyResult<Keywords> {
    let mut keywords = Keywords::default();
    for (name, value) in given.iter().filter(|(_, value)| !value.is_none()) {
        let name: String = name.extract()?;
        if Keywords::SWITCHES.contains(&name.as_str()) && value.extract::<bool>().is_err() {
            return Err(PyTypeError::new_err(format!("{name} must be True or False")));
        }
        let unknown = || PyTypeError::new_err(format!("unexpected keyword argument '{name}'"));
        let texts: Vec<String> = match Keywords::LISTS.contains(&name.as_str()) {
            true => value.extract()?,
            false => vec![value.str()?.extract()?],
        };
        for text in texts {
            keywords = keywords.with(&name, &text).map_err(to_python)?.ok_or_else(unknown)?;
        }
    }
    Ok(keywords)
}

pub(crate) fn for_reading(given: &Bound<'_, PyDict>) -> PyResult<Options> {
    parse(given)?.options().map_err(to_python)
}
