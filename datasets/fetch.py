"""Fetches the datasets of manifest.toml into a folder: `python3 fetch.py FOLDER`."""

import csv
import hashlib
import json
import shutil
import subprocess
import sys
import tarfile
import tempfile
import zipfile
from pathlib import Path

import tomllib


def download(source: str, sha256: str, cache: Path) -> Path:
    archive = cache / f".{sha256}"
    if not archive.exists():
        registry, package = source.split(":", 1)
        pip = [sys.executable, "-m", "pip", "download", "-q", "--no-deps", "--only-binary=:all:"]
        client = {"pypi": pip, "npm": ["npm", "pack", "--silent"]}[registry]
        with tempfile.TemporaryDirectory(dir=cache) as folder:
            subprocess.run([*client, package], cwd=folder, check=True, stdout=subprocess.DEVNULL)
            (fetched,) = Path(folder).iterdir()
            if hashlib.sha256(fetched.read_bytes()).hexdigest() != sha256:
                raise ValueError(f"{source} does not have the checksum in the manifest")
            fetched.rename(archive)
    return archive


def read(archive: Path, member: str) -> bytes:
    if zipfile.is_zipfile(archive):
        return zipfile.ZipFile(archive).read(member)
    with tarfile.open(archive) as tar:
        file = tar.extractfile(member)
        return file.read() if file else b""


def places(data: bytes) -> list[list[str]]:
    keys = ["name", "countrycode", "population", "longitude", "latitude"]
    return [keys, *([str(city[key]) for key in keys] for city in json.loads(data).values())]


def voyages(data: bytes) -> list[list[str]]:
    """A line holds a header of 11 fields, then a vessel, a time, x and y for each point."""
    rows = [["vessel", "start", "wkt"]]
    for line in data.decode().splitlines():
        fields = line.split(",")[11:]
        points = ",".join(f"{x} {y}" for x, y in zip(fields[2::4], fields[3::4], strict=True))
        rows.append([fields[0], fields[1], f"MULTIPOINT({points})"])
    return rows


def unpack(name: str, archive: Path, member: str, folder: Path) -> None:
    if member.endswith(".shp"):
        for extension in "dbf", "prj", "shx", "shp":
            (folder / f"{name}.{extension}").write_bytes(read(archive, member[:-3] + extension))
    elif member.endswith(".geo.json"):
        (folder / f"{name}.geojson").write_bytes(read(archive, member))
    else:
        rows = {"places": places, "voyages": voyages}[name](read(archive, member))
        with (folder / f"{name}.csv").open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)


def main(cache: Path) -> None:
    cache.mkdir(parents=True, exist_ok=True)
    manifest = tomllib.loads(Path(__file__).with_name("manifest.toml").read_text(encoding="utf-8"))
    failures = []
    for name, entry in manifest.items():
        if entry["source"].startswith("npm:") and not shutil.which("npm"):
            print(f"skipping {name}, which needs npm", file=sys.stderr)
            continue
        try:
            unpack(name, download(entry["source"], entry["sha256"], cache), entry["member"], cache)
        except (subprocess.CalledProcessError, ValueError) as error:
            failures.append(f"cannot fetch {name}: {error}")
    if failures:
        sys.exit("\n".join(failures))


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
