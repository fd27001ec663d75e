//! A file server on loopback that is as slow as a distant one.

use std::fs::File;
use std::io::{BufRead, BufReader, Read, Seek, SeekFrom, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

const LATENCY: Duration = Duration::from_millis(20);
const BYTES_A_SECOND: f64 = 100e6 / 8.0;

/// The time at which the simulated link, which all answers share, is next free.
static LINE: Mutex<Option<Instant>> = Mutex::new(None);

/// Serves ranges of the files in `folder` until the process ends, and returns its URL.
pub(crate) fn start(folder: PathBuf) -> Result<String> {
    let listener = TcpListener::bind("127.0.0.1:0")?;
    let url = format!("http://{}", listener.local_addr()?);
    std::thread::spawn(move || {
        for stream in listener.incoming().flatten() {
            let folder = folder.clone();
            // Any failure, a client's leaving too, only ends its connection.
            std::thread::spawn(move || serve(&stream, &folder));
        }
    });
    Ok(url)
}

fn serve(mut stream: &TcpStream, folder: &Path) -> Result<()> {
    stream.set_nodelay(true)?;
    let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
    while let Some(request) = lines.next() {
        let headers: Vec<_> = lines
            .by_ref()
            .take_while(|line| !line.is_empty())
            .map(|line| line.to_lowercase())
            .collect();
        let earliest = Instant::now() + LATENCY;
        let name = request.split(' ').nth(1).and_then(|path| Path::new(path).file_name());
        let mut file = File::open(folder.join(name.context("no file")?))?;
        let size = file.metadata()?.len();
        let range =
            headers.iter().find_map(|line| line.strip_prefix("range: bytes=")?.split_once('-'));
        let (start, end) = match range.context("no range")? {
            ("", len) => (size.saturating_sub(len.parse()?), size),
            (start, last) => {
                (start.parse()?, last.parse().map_or(size, |last: u64| size.min(last + 1)))
            }
        };
        let (len, last) = (end.saturating_sub(start), end.saturating_sub(1));
        let mut answer = format!(
            "HTTP/1.1 206 Partial Content\r\nContent-Length: {len}\r\nContent-Range: bytes {start}-{last}/{size}\r\n\r\n"
        )
        .into_bytes();
        file.seek(SeekFrom::Start(start))?;
        file.take(len).read_to_end(&mut answer)?;
        let sent = {
            let mut free = LINE.lock().unwrap_or_else(std::sync::PoisonError::into_inner);
            let starts = free.map_or(earliest, |free| free.max(earliest));
            *free.insert(starts + Duration::from_secs_f64(answer.len() as f64 / BYTES_A_SECOND))
        };
        std::thread::sleep(sent.saturating_duration_since(Instant::now()));
        stream.write_all(&answer)?;
    }
    Ok(())
}
