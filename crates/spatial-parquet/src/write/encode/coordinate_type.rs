//! Finds a portable column's dimensions and decimal scale, from all its rows before any is written.

use arrow_array::ArrayRef;
use geoschema::{Columns, Dims};
use rayon::prelude::*;

use crate::portable::Form;
use crate::portable::decimal::{ScaleSearch, Scaler};
use crate::write::buffer::wkb_array;
use crate::{Error, Result, Scale};

const TASK_ROWS: usize = 2048;

#[derive(Clone, Copy, Default)]
pub(crate) struct CoordinateTypeDetector {
    dims: Dims,
    search: ScaleSearch,
}

fn check_exact(values: &[f64], digits: u8) -> Result<()> {
    let scaler = Scaler::new(digits);
    let Some(value) = values.iter().find(|&&value| scaler.exact(value).is_none()) else {
        return Ok(());
    };
    Err(Error::data(format!(
        "the coordinate {value:?} does not fit {digits} decimals, and nothing is rounded unasked"
    )))
}

impl CoordinateTypeDetector {
    /// Looks at more rows of WKB, and refuses a coordinate that the caller's own `scale` cannot hold.
    pub(crate) fn see(&mut self, array: &ArrayRef, scale: Scale, first_row: u64) -> Result<()> {
        let wkb = wkb_array(array);
        let see_rows = |start: usize| {
            let _parallel = tracing::trace_span!("measure").entered();
            let (mut detector, mut columns) = (*self, Columns::new());
            for row in start..array.len().min(start + TASK_ROWS) {
                let at = |error: Error| error.in_row(first_row + row as u64);
                columns.clear();
                if let Some(wkb) = wkb.get(row) {
                    columns.push_wkb(wkb).map_err(|error| at(Error::data(error)))?;
                }
                detector.dims = detector.dims.union(columns.dims());
                for axis in [columns.x(), columns.y()] {
                    match scale {
                        Scale::Auto => detector.search.see(axis),
                        Scale::Decimals(digits) => check_exact(axis, digits).map_err(at)?,
                        Scale::Double => {}
                    }
                }
            }
            Ok(detector)
        };
        let starts = (0..array.len()).into_par_iter().step_by(TASK_ROWS);
        for part in starts.map(see_rows).collect::<Vec<Result<_>>>() {
            let part = part?;
            (self.dims, self.search) = (self.dims.union(part.dims), self.search.merge(part.search));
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
