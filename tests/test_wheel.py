import subprocess
import sys
import zipfile

from tests.support import EXAMPLES, ROOT, import_file


def test_the_wheel_works_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", str(tmp_path)]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    zipfile.ZipFile(next(tmp_path.glob("*.whl"))).extractall(tmp_path / "site")
    script = "import symgrad.cli.app as app; print(app.__file__); app.main()"
    command = [sys.executable, "-c", script, "generate", str(EXAMPLES / "families" / "lomax.toml")]
    result = subprocess.run(
        command, cwd=tmp_path / "site", check=True, capture_output=True, text=True
    )
    assert str(tmp_path) in result.stdout
    assert import_file(tmp_path / "site" / "pareto2.py").sf(1, alpha=1, lambda_=1) == 0.5
