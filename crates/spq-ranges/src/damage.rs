use std::fmt;

/// How a file contradicts itself. The crates above turn it into their own errors, which add the place.
#[derive(Debug)]
pub struct Damage(pub String);

impl Damage {
    /// Damage with this cause.
    pub fn new(cause: impl fmt::Display) -> Damage {
        Damage(cause.to_string())
    }
}

/// Runs decoders from other crates, which may panic on bytes that no writer made.
pub fn contain_panic<T, E: From<Damage>>(decode: impl FnOnce() -> Result<T, E>) -> Result<T, E> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(decode))
        .unwrap_or_else(|_| Err(Damage::new("its contents contradict its metadata").into()))
}
