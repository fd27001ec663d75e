//! From a store's refusal to a message that gives the service's own reason and no secret.

use std::io;

use crate::display_name;

pub(super) const REPLACED: &str = "the object was replaced while it was being read";
/// A page of HTML is no use in a message, so a reason is cut at this many characters.
const LONGEST_REASON: usize = 300;

/// The text of the first XML element with this name.
fn element<'a>(xml: &'a str, name: &str) -> Option<&'a str> {
    let (_, rest) = xml.split_once(&format!("<{name}>"))?;
    Some(rest.split_once(&format!("</{name}>"))?.0)
}

/// What replaces the body of an error response, for [`explain`] to find in `object_store`'s error. S3, Google and
/// Azure all give a `Code` and a `Message`. Other text may repeat the request's query, which may be a signature.
pub(super) fn reason_for_refusal(body: &str, had_query: bool, lacks_credentials: bool) -> String {
    let code = element(body, "Code").filter(|code| code.chars().all(char::is_alphanumeric));
    let message = element(body, "Message").and_then(|message| message.lines().next());
    let reason = match (code, message) {
        (Some(code), Some(message)) if !had_query => format!("{code}: {message}"),
        (Some(code), _) => code.to_owned(),
        (None, _) if had_query || body.trim_start().starts_with('<') => String::new(),
        (None, _) => body.trim().to_owned(),
    };
    let reason: String = reason.chars().filter(|c| !c.is_control()).take(LONGEST_REASON).collect();
    let hint =
        lacks_credentials.then_some("no AWS credentials were found, so the request was unsigned");
    let remarks: Vec<_> =
        Some(&*reason).filter(|text| !text.is_empty()).into_iter().chain(hint).collect();
    match remarks.is_empty() {
        true => String::new(),
        false => format!("<Reason>{}</Reason>", remarks.join("; ")),
    }
}

pub(super) fn explain(error: object_store::Error) -> io::Error {
    use object_store::Error::{
        AlreadyExists, NotFound, NotImplemented, NotSupported, PermissionDenied, Precondition,
        Unauthenticated,
    };
    let text = error.to_string();
    let with_reason = |summary: &str| match element(&text, "Reason") {
        Some(reason) => format!("{summary} ({reason})"),
        None => summary.to_owned(),
    };
    match error {
        NotFound { .. } => {
            io::Error::new(io::ErrorKind::NotFound, with_reason("there is no such object"))
        }
        NotSupported { source } => io::Error::new(io::ErrorKind::Unsupported, source),
        NotImplemented { .. } => io::Error::new(io::ErrorKind::Unsupported, error),
        AlreadyExists { .. } => crate::error::already_exists(),
        Precondition { .. } => io::Error::other(REPLACED),
        PermissionDenied { .. } | Unauthenticated { .. } => io::Error::new(
            io::ErrorKind::PermissionDenied,
            with_reason("the server refused access"),
        ),
        other => {
            // The outer messages say only that a request failed, and the innermost says why.
            let chain = std::iter::successors(Some(&other as &dyn std::error::Error), |error| {
                error.source()
            });
            let cause = chain.last().map(ToString::to_string).unwrap_or_default();
            let text = if text.contains(&cause) { text } else { format!("{text}: {cause}") };
            let text = text.replace("<Reason>", "").replace("</Reason>", "");
            io::Error::other(text.split(' ').map(without_secrets).collect::<Vec<_>>().join(" "))
        }
    }
}

fn without_secrets(word: &str) -> String {
    let (before, url) = word.split_at(word.find("http").unwrap_or(0));
    before.to_owned() + &display_name(url)
}
