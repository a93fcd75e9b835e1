"""List the packages, and let type checkers find an editable install. See also pyproject.toml.

The repository's root is the package, so setuptools installs it through an import hook, which mypy
and pyright do not run. They do follow a path file, here to a folder of links named lmisyn.
"""

import shutil
from pathlib import Path

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).resolve().parent
FOLDERS = ("problems", "iterative", "verify", "synthesis")
CONTENTS = ("__init__.py", "__main__.py", "py.typed", *FOLDERS)


class BuildPackage(build_py):
    def find_package_modules(self, package: str, folder: str) -> list[tuple[str, str, str]]:
        found = super().find_package_modules(package, folder)
        return [module for module in found if module[:2] != ("lmisyn", "setup")]

    def run(self) -> None:
        super().run()
        if not self.editable_mode:
            return
        links = ROOT / "build" / "editable" / "lmisyn"
        shutil.rmtree(links, ignore_errors=True)
        try:
            links.mkdir(parents=True)
            for name in CONTENTS:
                (links / name).symlink_to(Path("..", "..", "..", name), (ROOT / name).is_dir())
        except OSError as error:  # as on Windows without developer mode; the hook still imports
            shutil.rmtree(links, ignore_errors=True)
            self.warn(f"type checkers will not find this editable install: {error}")
        else:
            site = Path(self.get_finalized_command("install").install_lib)
            (site / "lmisyn-editable.pth").write_text(f"{links.parent}\n", encoding="locale")


inside = find_packages(ROOT, include=[*FOLDERS, *(f"{folder}.*" for folder in FOLDERS)])
setup(
    packages=["lmisyn", *(f"lmisyn.{name}" for name in inside)],
    cmdclass={"build_py": BuildPackage},
)
