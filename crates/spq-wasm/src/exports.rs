//! The module's functions. JavaScript writes a request to the input, calls `call`, and reads the outputs.
#![allow(
    unsafe_code,
    reason = "an exported name is unsafe, and nothing else in the module has these"
)]

use std::cell::RefCell;

use crate::session::Session;

thread_local! {
    static SESSION: RefCell<Session> = RefCell::default();
    static INPUT: RefCell<Vec<u8>> = RefCell::default();
    static OUTPUTS: RefCell<Vec<bytes::Bytes>> = RefCell::default();
}

/// Makes room for so many bytes, and returns where they go.
#[unsafe(no_mangle)]
extern "C" fn input(len: usize) -> *mut u8 {
    INPUT.with_borrow_mut(|input| {
        *input = vec![0; len];
        input.as_mut_ptr()
    })
}

/// Gives the input to a part of a job, as the bytes at `offset` of the file that it asked for.
#[unsafe(no_mangle)]
extern "C" fn push(job: u32, part: usize, offset: f64) {
    SESSION.with_borrow_mut(|session| session.push(job, part, offset as u64, INPUT.take().into()));
}

/// Answers the input, which is a request in JSON. Returns the number of outputs, of which the first is JSON too.
#[unsafe(no_mangle)]
extern "C" fn call() -> usize {
    OUTPUTS.take();
    let reply =
        SESSION.with_borrow_mut(|session| session.answer(&INPUT.take())).unwrap_or_else(Into::into);
    OUTPUTS.set([vec![reply.json.to_string().into()], reply.buffers].concat());
    OUTPUTS.with_borrow(Vec::len)
}

#[unsafe(no_mangle)]
extern "C" fn output_start(index: usize) -> *const u8 {
    OUTPUTS.with_borrow(|outputs| outputs[index].as_ptr())
}

#[unsafe(no_mangle)]
extern "C" fn output_length(index: usize) -> usize {
    OUTPUTS.with_borrow(|outputs| outputs[index].len())
}
