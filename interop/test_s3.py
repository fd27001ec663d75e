"""Reading and writing S3, against a server on loopback."""

import pytest
from tools import bbox_flag, convert, info, plain, query, spq

WINDOW = bbox_flag((10, 10, 10.2, 10.2))


def keys(s3, prefix):
    return [
        item["Key"] for item in s3.list_objects(Bucket="maps", Prefix=prefix).get("Contents", [])
    ]


def test_one_object_on_s3(s3, large):
    spq("convert", large, "s3://maps/one.parquet")
    assert s3.get_object(Bucket="maps", Key="one.parquet")["Body"].read()[:4] == b"PAR1"
    assert query("s3://maps/one.parquet", WINDOW) == query(large, WINDOW)
    assert "--force" in spq("convert", large, "s3://maps/one.parquet", status=1).stderr
    assert "s3://maps/absent" in spq("info", "s3://maps/absent", status=1).stderr


def test_a_folder_on_s3_is_replaced_only_by_a_whole_one(s3, large, tmp_path):
    spq("convert", large, "s3://maps/parts", "--max-file-size", "16M")
    s3.put_object(Bucket="maps", Key="parts/_SUCCESS", Body=b"")
    before = keys(s3, "parts/")
    for url in "s3://maps/parts", "s3://maps/parts/", "s3://maps/parts/part-*":
        assert info(url)["files"] == len(before) - 3 > 1
        assert plain(query(url, WINDOW)) == plain(query(large, WINDOW))

    rows = "".join(f"{n * 7919 % 10007 / 7},{n}\n" for n in range(200_000))
    flags = ["--max-file-size", "64K", "--sort", "none", "--force"]
    (tmp_path / "in.csv").write_text(f"x,y\n{rows}bad,row\n")
    spq("convert", tmp_path / "in.csv", "s3://maps/parts", *flags, status=1)
    assert keys(s3, "parts/") == before
    spq("convert", tmp_path / "in.csv", "s3://maps/parts", *flags, "--skip-invalid")
    assert info("s3://maps/parts")["rows"] == 200_000


@pytest.fixture
def point(tmp_path):
    (tmp_path / "in.csv").write_text("n,lon,lat\n1,2,3\n")
    return convert(tmp_path / "in.csv", tmp_path / "point.parquet")


def test_folder_markers_are_no_files(s3, point):
    for key in "t", "t/", "t/a.parquet", "t/a.parquet/", "t/b_$folder$", "t/empty.parquet/":
        s3.put_object(Bucket="maps", Key=key, Body=b"")
    s3.put_object(Bucket="maps", Key="t/a.parquet/part-0.parquet", Body=point.read_bytes())
    for url in "t", "t/", "t/*", "t/a.parquet":
        assert info(f"s3://maps/{url}")["files"] == 1
    s3.put_object(Bucket="maps", Key="new/", Body=b"")
    spq("convert", point, "s3://maps/new", "--max-file-size", "1M")
    assert info("s3://maps/new")["rows"] == 1


def test_keys_with_empty_segments(s3, point):
    for key in "t//a.parquet", "t/b.parquet", "t/x//notes.txt":
        s3.put_object(Bucket="maps", Key=key, Body=point.read_bytes())
    assert (info("s3://maps/t")["rows"], info("s3://maps/t//a.parquet")["rows"]) == (2, 1)
    for _ in range(2):
        spq("convert", point, "s3://maps/u//v", "--max-file-size", "1M", "--force")
    assert [key[:10] for key in keys(s3, "u")] == ["u//v/_spq_", "u//v/_spq_", "u//v/part-"]


@pytest.mark.parametrize(
    ("pattern", "files"),
    [
        ("a[1].parquet", 1),
        ("a[12].parquet", 1),
        ("run[1]", 2),
        ("run[1]/*.parquet", 1),
        ("run*", 3),
        ("run[2]", 1),
        ("r*/deep", 1),
        ("**/c.parquet", 1),
        ("*", 5),
    ],
)
def test_globs_and_brackets_mean_what_they_do_on_a_disk(s3, point, pattern, files, tmp_path):
    names = ["a[1]", "a1", "run[1]/b", "run[1]/deep/c", "run2/d", "run2/_hidden/e"]
    for name in names:
        path = tmp_path / "t" / f"{name}.parquet"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(point.read_bytes())
        s3.put_object(Bucket="maps", Key=f"t/{name}.parquet", Body=point.read_bytes())
    assert info(f"s3://maps/t/{pattern}")["files"] == files
    assert info(tmp_path / "t" / pattern)["files"] == files


def test_few_parts_and_deletes_go_at_once_and_a_slow_part_is_waited_for(s3, large, point):
    # Half a minute is the client library's limit for a whole request.
    first_part = {"1": 31}
    s3.server.delay = lambda request: first_part.pop(request.args.get("partNumber"), 0.05)
    spq("convert", large, "s3://maps/slow.parquet", "--codec", "fp-delta")
    assert s3.head_object(Bucket="maps", Key="slow.parquet")["ContentLength"] > 5 * 2**23
    assert info("s3://maps/slow.parquet")["rows"] == 2_000_000
    assert 1 < s3.server.most_busy["PUT"] <= 4

    for number in range(40):
        s3.put_object(Bucket="maps", Key=f"old/part-{number}.parquet", Body=b"old")
    spq("convert", point, "s3://maps/old", "--max-file-size", "1M", "--force")
    assert len(keys(s3, "old/part")) == 1 and 1 < s3.server.most_busy["DELETE"] <= 8
