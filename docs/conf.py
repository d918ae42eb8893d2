import os
import shutil
from pathlib import Path

project, copyright = "zfit-sipm", "2026, the zfit-sipm developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["wrap.css"]
exclude_patterns = ["conf.py"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"
napoleon_use_ivar = True
myst_heading_anchors = 3

nb_custom_formats = {".py": ["jupytext.reads", {"fmt": "py:percent"}]}
nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True
nb_output_stderr = "remove"

os.environ["TF_CPP_MIN_LOG_LEVEL"] = "3"
os.environ.pop("MPLBACKEND", None)
here = Path(__file__).parent
shutil.rmtree(here / "tutorials", ignore_errors=True)
(here / "tutorials").mkdir()
for script in (here.parent / "tutorials").glob("*.py"):
    shutil.copy(script, here / "tutorials")
