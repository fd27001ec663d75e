//! What a portable column's type depends on, learnt from all its rows before any is written.

use arrow_array::ArrayRef;
use geoschema::{Columns, Dims};
use rayon::prelude::*;

use crate::portable::Form;
use crate::portable::decimal::{ScaleSearch, Scaler};
use crate::write::buffer::wkb_array;
use crate::{Error, Result, Scale};

const TASK_ROWS: usize = 2048;

#[derive(Clone, Copy, Default)]
pub(crate) struct Survey {
    dims: Dims,
    search: ScaleSearch,
}

impl Survey {
    /// Refuses a coordinate that a named scale does not hold.
    pub(crate) fn see(&mut self, array: &ArrayRef, scale: Scale, first_row: u64) -> Result<()> {
        let wkb = wkb_array(array);
        let see_rows = |start: usize| {
            let _parallel = tracing::trace_span!("measure").entered();
            let (mut survey, mut columns) = (*self, Columns::new());
            for row in start..array.len().min(start + TASK_ROWS) {
                let at = |error: Error| error.in_row(first_row + row as u64);
                columns.clear();
                wkb.get(row)
                    .map_or(Ok(()), |wkb| columns.push_wkb(wkb))
                    .map_err(|error| at(Error::data(error)))?;
                survey.dims = survey.dims.union(columns.dims());
                for axis in [columns.x(), columns.y()] {
                    match scale {
                        Scale::Auto => survey.search.see(axis),
                        Scale::Decimals(digits)
                            if let Some(value) = axis
                                .iter()
                                .find(|&&value| Scaler::new(digits).exact(value).is_none()) =>
                        {
                            return Err(at(Error::data(format!(
                                "the coordinate {value:?} does not fit {digits} decimals, and nothing is rounded unasked"
                            ))));
                        }
                        _ => {}
                    }
                }
            }
            Ok(survey)
        };
        for part in
            (0..array.len()).into_par_iter().step_by(TASK_ROWS).map(see_rows).collect::<Vec<_>>()
        {
            let part = part?;
            *self =
                Survey { dims: self.dims.union(part.dims), search: self.search.merge(part.search) };
        }
        Ok(())
    }

    pub(crate) fn form(self, scale: Scale) -> Form {
        let scale = match scale {
            Scale::Auto => self.search.scale(),
            Scale::Decimals(digits) => Some(digits),
            Scale::Double => None,
        };
        Form { dims: self.dims, scale }
    }
}
