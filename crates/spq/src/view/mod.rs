//! `spq view`: a server on loopback for the map's page and its tiles.

mod assets;
mod routes;

use std::io;
use std::net::{Ipv4Addr, TcpListener};
use std::path::Path;

use geoconvert::{Map, Options, Result};
use spq_storage::display_name;
use tiny_http::{Header, Method, Request, Response, Server};
use url::Url;

use self::routes::Answer;
use crate::args::ViewArgs;
use crate::{options, terminal};

/// A browser asks for this many tiles at once, and each may wait on a store.
const WORKERS: usize = 6;

/// The request's address, unless it names another host. A page elsewhere could otherwise read the data, by
/// pointing its own name at 127.0.0.1.
fn own_address(request: &Request, port: u16) -> Option<Url> {
    let host = request.headers().iter().find(|header| header.field.equiv("Host"))?.value.as_str();
    let path = Some(request.url()).filter(|path| path.starts_with('/'))?;
    let url = Url::parse(&format!("http://{host}{path}")).ok()?;
    let is_ours = matches!(url.host_str(), Some("127.0.0.1" | "localhost"))
        && url.port_or_known_default() == Some(port);
    is_ours.then_some(url)
}

fn respond(request: Request, map: &Map, name: &str, port: u16) {
    let Answer { status, header, body } = match own_address(&request, port) {
        None => Answer::refusal(
            403,
            format!("this server answers only as 127.0.0.1:{port} and localhost:{port}"),
        ),
        Some(url) if matches!(request.method(), Method::Get | Method::Head) => {
            routes::answer(map, name, &url)
        }
        Some(_) => Answer::refusal(405, "this server takes only GET and HEAD"),
    };
    let always = [
        ("Content-Security-Policy", assets::security_policy()),
        ("Cross-Origin-Resource-Policy", "same-origin".to_owned()),
        ("X-Content-Type-Options", "nosniff".to_owned()),
        // The next run may serve other data on this port.
        ("Cache-Control", "no-store".to_owned()),
    ];
    let headers = always
        .into_iter()
        .chain([header])
        .filter_map(|(name, value)| Header::from_bytes(name, value).ok());
    let response =
        Response::from_data(body).with_status_code(status).with_chunked_threshold(usize::MAX);
    // A browser drops the requests for tiles that have left the view.
    let _ = request.respond(headers.fold(response, Response::with_header));
}

pub(crate) fn run(args: &ViewArgs) -> Result<()> {
    let port = args.port.unwrap_or(0);
    let failed = |error: io::Error| spq_storage::Error::from(error).in_file(format!("port {port}"));
    // A port that is taken is found before any time is spent on the inputs.
    let listener = TcpListener::bind((Ipv4Addr::LOCALHOST, port)).map_err(failed)?;
    // Connections inherit this. Without it, the end of each answer waits 40 ms for the browser's acknowledgement.
    socket2::SockRef::from(&listener).set_tcp_nodelay(true).map_err(failed)?;
    let port = listener.local_addr().map_err(failed)?.port();

    let options = args.selection.added_to(options::reading(Options::new(), &args.source))?;
    let options = args.overview_columns.iter().fold(options, Options::overview_column);
    let map = Map::open(&args.inputs, &options, terminal::progress_bar())?;
    terminal::warn(map.warnings());
    let name = display_name(&args.inputs[0]);
    let name =
        Path::new(&name).file_name().map_or(name.clone(), |own| own.to_string_lossy().into_owned());

    let server =
        Server::from_listener(listener, None).map_err(|error| failed(io::Error::other(error)))?;
    let address = format!("http://127.0.0.1:{port}/");
    terminal::print(&address)?;
    terminal::remark(format_args!(
        "Showing {name}. TileJSON is at {address}tiles.json. Ctrl-C stops the server."
    ));
    if !args.no_open && open::that_detached(&address).is_err() {
        terminal::remark("warning: no browser could be started, so open that address in one");
    }
    std::thread::scope(|scope| {
        for _ in 0..WORKERS {
            scope.spawn(|| {
                server.incoming_requests().for_each(|request| respond(request, &map, &name, port))
            });
        }
    });
    Ok(())
}
