import re
import shutil


def test_the_examples_run(root, spark, tmp_path, monkeypatch):
    shutil.copytree(root / "datasets", tmp_path / "datasets")
    monkeypatch.chdir(tmp_path)
    examples = re.findall(r"```python\n(.*?)```", (root / "docs" / "python.md").read_text(), re.S)
    names = {}
    for example in examples:
        exec(example, names)
    assert len(names["iberia"]) == names["window"].count() > 100
