use bytes::Bytes;
use serde_json::{Value, json};

use crate::error::Error;

/// What a request gets back.
#[derive(Default)]
pub(crate) struct Reply {
    pub json: Value,
    pub buffers: Vec<Bytes>,
}

impl From<Value> for Reply {
    fn from(json: Value) -> Reply {
        Reply { json, buffers: Vec::new() }
    }
}

impl From<Error> for Reply {
    fn from(Error { code, message }: Error) -> Reply {
        json!({ "error": { "code": code, "message": message } }).into()
    }
}
